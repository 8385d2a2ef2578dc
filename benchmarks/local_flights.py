"""Accepted exchanges for a core-second with default settings, over those of an earlier release.

    python benchmarks/local_flights.py OTHER_ENVIRONMENT/bin/python [--turns N] [--learn]

Each system is an open run on one core, with its MD, log and frames. The two releases take turns to
extend their runs, which gives the cost of a trial. The acceptance needs far more trials, but no
idle machine. So it is kept in local_flights.json, and --learn measures it again.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hoomd_h4d import equilibrate_case
from hoomd_h4d.stages import run_in_folder

STORED = Path(__file__).with_suffix(".json")
WATER = {"temperature": 298.15, "seed": 1, "model": {"name": "spce"}}
LJ = {"temperature": 1.0, "pressure": 1.0, "seed": 1, "model": {"name": "lj-electrolyte"}}
BLOCKS = 20


@dataclass(frozen=True)
class System:
    """Each pair of numbers is for the earlier release and for this one."""

    base: dict[str, Any]
    counts: dict[str, int]
    """Of the cell, which is equilibrated at constant pressure and then repeated."""
    repeat: list[int]
    species: str
    beta_mu: float
    timed: tuple[int, int]
    """The trials of one turn."""
    learnt: tuple[int, int]


# Flights that move the whole box heat a large one more, so the earlier release is given the
# acceptance that it has among 500 waters. That understates the ratio.
SYSTEMS = {
    "500 waters": System(WATER, {"water": 500}, [1] * 3, "water", -15.35, (24, 160), (600, 2400)),
    "5000 waters": System(WATER, {"water": 625}, [2] * 3, "water", -15.35, (3, 160), (0, 1500)),
    "50,000 waters": System(WATER, {"water": 625}, [4, 4, 5], "water", -15.35, (0, 200), (0, 800)),
    "LJ salt": System(
        LJ, {"solvent": 5000, "salt": 100}, [1] * 3, "salt", -14.81, (400, 800), (4000, 5000)
    ),
}


def case_of(system: System, folder: Path) -> dict[str, Any]:
    exchange = {"exchange": {system.species: {"beta_mu": system.beta_mu}}}
    cell = {"pressure": 1.0, "system": {"counts": system.counts}, "exchange": {system.species: {}}}
    cell["md"] = {"equilibrate": 10_000 if system.species == "water" else 3000}
    file = equilibrate_case(system.base | cell, folder / f"cell-{sum(system.counts.values())}")
    start = {"system": {"file": str(file), "repeat": system.repeat}, "md": {"equilibrate": 0}}
    return system.base | exchange | start


def serve() -> None:
    """Answer each case and folder on the standard input with the seconds that its run takes."""
    for line in sys.stdin:
        case, out = json.loads(line)
        began = time.process_time()
        run_in_folder(case, out)
        print(time.process_time() - began, flush=True)


def seconds(worker: subprocess.Popen, case: dict[str, Any], out: Path, trials: int) -> float:
    print(json.dumps([case | {"run": {"trials": trials}}, str(out)]), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        sys.exit(f"the run in {out} failed")
    return float(answer)


def mean_and_error(values: Any) -> list[float]:
    return [float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))]


def acceptance(out: Path, beta_mu: float) -> list[float]:
    """The mean probability, which is less noisy than the share that was accepted."""
    with open(out / "trials.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    excess = np.array([float(row["beta_work"] or "nan") - beta_mu for row in rows])
    excess *= [1 if row["direction"] == "insert" else -1 for row in rows]
    odds = np.nan_to_num(np.exp(-np.maximum(excess, 0)))
    return mean_and_error([block.mean() for block in np.array_split(odds, BLOCKS)])


def learn(workers: list[subprocess.Popen], folder: Path) -> None:
    found = {}
    for name, system in SYSTEMS.items():
        case, found[name] = case_of(system, folder), []
        for side, (worker, trials) in enumerate(zip(workers, system.learnt, strict=True)):
            if trials:
                seconds(worker, case, out := folder / f"{name}-{side}", trials)
            found[name].append(
                acceptance(out, system.beta_mu) if trials else found["500 waters"][0]
            )
    STORED.write_text(json.dumps(found, indent=1) + "\n")


def compare(workers: list[subprocess.Popen], folder: Path, turns: int) -> None:
    stored = json.loads(STORED.read_text())
    for name, system in SYSTEMS.items():
        case, costs = case_of(system, folder), {side: [] for side in (0, 1) if system.timed[side]}
        for turn in range(turns + 1):
            for side, found in costs.items():
                run = workers[side], case, folder / f"{name}-{side}", 1 + turn * system.timed[side]
                spent = seconds(*run)
                if turn:  # less what it costs to open the run, which a second call shows
                    found.append((spent - seconds(*run)) / system.timed[side])
        print(name)
        rates = []
        for side, found in costs.items():
            (cost, error), (odds, spread) = mean_and_error(found), stored[name][side]
            rates.append((odds / cost, relative := np.hypot(error / cost, spread / odds)))
            print(
                f"  {('earlier', 'this')[side]:8}{1e3 * cost:7.1f} ± {1e3 * error:.1f} ms a trial, "
                f"{odds:.3f} ± {spread:.3f} accepted, "
                f"{cost / odds:.3g} ± {relative * cost / odds:.2g} core-seconds an exchange"
            )
        if len(rates) == 2:
            (old, old_error), (new, new_error) = rates
            print(f"  ratio {new / old:.3g} ± {new / old * np.hypot(old_error, new_error):.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("other", nargs="?", help="the Python that has the earlier release")
    which.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--learn", action="store_true", help="measure the acceptances again")
    options = parser.parse_args()
    if options.serve:
        sys.exit(serve())
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with TemporaryDirectory() as scratch:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        commands = ([python, __file__, "--serve"] for python in (options.other, sys.executable))
        both = [subprocess.Popen(command, env=one_core, **pipes) for command in commands]
        with both[0], both[1]:
            if options.learn:
                learn(both, Path(scratch))
            else:
                compare(both, Path(scratch), options.turns)
