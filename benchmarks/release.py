"""The process time of some small jobs, over their time in an earlier release.

    python benchmarks/release.py OTHER_ENVIRONMENT/bin/python [--repeats N] [--jobs NAME...]

The two releases take turns, and each repeat has fresh processes and another seed. In all jobs but
gas-until, each setting whose default could differ is written out, so that both do the same work.
The exit status is 1 if a job is slower by more than three errors.
"""

import argparse
import contextlib
import importlib
import io
import itertools
import math
import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import tomli_w

Work = Callable[[], object]
MOST_ERRORS = 3

SALT = {
    "temperature": 1.0,
    "pressure": 1.0,
    "model": {"name": "lj-electrolyte"},
    "system": {"counts": {"solvent": 1000, "salt": 20}},
    "md": {"equilibrate": 400, "damping": 2.0, "steps": 10, "every": 1},
    "exchange": {"salt": {"beta_mu": -14.81, "flight": {"steps": 800}}},
    "run": {"trials": 150, "trials_per_frame": 50},
}
WATER = {
    "temperature": 298.15,
    "pressure": 1.0,
    "model": {"name": "spce-nacl"},
    "system": {"counts": {"water": 250}},
    "md": {"equilibrate": 200, "steps": 40, "every": 1},
    "exchange": {"water": {"flight": {"steps": 400}}},
    "run": {"trials": 16, "trials_per_frame": 8},
}
RANGE = SALT | {
    "system": {"counts": {"solvent": 300, "salt": 0}},
    "md": {"equilibrate": 400, "damping": 2.0, "steps": 30},
    "exchange": {"salt": {"n_range": [0, 4], "leap": 1, "flight": {"steps": 800}}},
}
GAS = {
    "temperature": 1.5,
    "model": {"name": "lj", "cutoff": 3.0, "tail": True},
    "system": {"counts": {"solvent": 70}, "box": [8.0] * 3},
    "md": {"equilibrate": 400, "steps": 40, "every": 2000},
    "exchange": {"solvent": {"beta_mu": -2.6, "flight": {"steps": 0}}},
    "run": {"trials": 1_000_000, "trials_per_row": 50, "trials_per_frame": 20_000},
}
# NIST's dense gas, and the one job that is left to the defaults, as a user's would be.
UNTIL = {key: GAS[key] for key in ("temperature", "model")} | {
    "system": {"counts": {"solvent": 300}, "box": [8.0] * 3},
    "exchange": {"solvent": {"beta_mu": -1.568214}},
    "run": {"until": {"mean_n": 1.5}},
}
WIDOM = GAS | {
    "system": {"counts": {"solvent": 100}, "box": [8.0] * 3},
    "md": {"equilibrate": 400, "steps": 40},
    "exchange": {"solvent": {"n_range": [100, 120], "ghosts": True, "flight": {"steps": 100}}},
    "run": {"trials": 200, "trials_per_frame": 200},
}
HOST = GAS | {
    "model": {
        "name": "lj",
        "types": {"C": {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}},
    },
    "system": {"file": "../rods.xyz", "fixed": ["C"], "repeat": [3, 3, 12]},
    "exchange": {"solvent": {"beta_mu": -4.0, "block_cages": False, "flight": {"steps": 0}}},
    "run": GAS["run"] | {"trials": 500_000},
}
RODS = '2\nLattice="4 0 0 0 4 0 0 0 1"\nC 0 0 0\nC 2 2 0\n'
LOGGED = GAS | {"run": GAS["run"] | {"trials": 200_000, "trials_per_row": 1}}
TINY = SALT | {
    "system": {"counts": {"solvent": 300, "salt": 2}},
    "md": {"equilibrate": 2, "steps": 2, "every": 1},
    "run": {"trials": 2},
}


def command(*arguments: object) -> None:
    from hoomd_h4d.cli import main

    with contextlib.redirect_stderr(io.StringIO()) as said:
        if main([*map(str, arguments)]):
            sys.exit(said.getvalue())


def run_arguments(case: dict[str, Any], seed: int, out: Path | None = None) -> list[str]:
    path = Path(mkdtemp(dir="."), "case.toml")
    path.write_text(tomli_w.dumps(case | {"seed": seed}))
    return ["run", str(path), "--out", str(out or path.with_name("out")), "--threads", "1"]


def run(case: dict[str, Any], seed: int) -> Work:
    """From the packing to the printed results."""
    return partial(command, *run_arguments(case, seed))


def script(beta_mu: float | None, seed: int) -> Work:
    """With a trial at every step, since HOOMD-blue's own MD would otherwise take all the time."""
    import hoomd
    import hoomd_h4d

    simulation = hoomd.Simulation(hoomd.device.CPU(notice_level=0), seed=seed)
    counts = {"solvent": 400, "salt": 8}
    liquid = hoomd_h4d.preset.create_state(
        simulation, "lj-electrolyte", temperature=1.0, counts=counts
    )
    methods = [hoomd.md.methods.Langevin(liquid.filter, liquid.kT)]
    simulation.operations.integrator = hoomd.md.Integrator(
        0.005, methods=methods, forces=liquid.forces
    )
    flight = hoomd_h4d.Flight(steps=160)  # a longer one would bring a measurement more MD
    exchange = hoomd_h4d.update.Exchange(1, liquid.species["salt"], liquid.kT, beta_mu, flight)
    simulation.operations.updaters.append(exchange)
    simulation.run(2)  # the first trials build the private simulations and settle the replica
    return partial(simulation.run, 60)


def analyze(seed: int) -> Work:
    """Both read the one log, which the earlier release writes as it has the first turn."""
    if not (out := Path("logged")).exists():
        command(*run_arguments(LOGGED, seed, out))
    return partial(command, "analyze", out, "--trials-only", "--no-report")


def start_up(seed: int) -> Work:
    first, timed = ([sys.executable, "-m", "hoomd_h4d", *run_arguments(TINY, seed)] for _ in "ab")
    subprocess.run(first, check=True, capture_output=True)
    return partial(subprocess.run, timed, check=True, capture_output=True)


# Each takes a seed, makes ready, and returns what is to be timed.
JOBS: dict[str, Callable[[int], Work]] = {
    "salt": partial(run, SALT),
    "water": partial(run, WATER),
    "range": partial(run, RANGE),
    "widom": partial(run, WIDOM),
    "gas": partial(run, GAS),
    "gas-until": partial(run, UNTIL),
    "host": partial(run, HOST),
    "script-open": partial(script, -14.81),
    "script-measured": partial(script, None),
    "analyze": analyze,
    "start-up": start_up,
}


def process_seconds() -> float:
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(each.ru_utime + each.ru_stime for each in used)


def serve(seed: int) -> None:
    """Answer each job's name on the standard input with its seconds."""
    answers = sys.stdout
    with contextlib.redirect_stdout(io.StringIO()):
        run(TINY, seed)()  # so that only start-up pays for the imports
        for module in ("scipy.interpolate", "scipy.ndimage"):
            importlib.import_module(module)
        for line in sys.stdin:
            work, began = JOBS[line.strip()](seed), process_seconds()
            work()
            print(process_seconds() - began, file=answers, flush=True)


def one_repeat(pythons: list[str], jobs: list[str], seed: int, folder: str) -> list[list[float]]:
    """The seconds of each job in each Python."""
    settings = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    # pip compiles what it installs, so neither source tree should be compiled at each start.
    one_core |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
    arguments = [os.path.abspath(__file__), "--serve", str(seed)]
    seconds = [[0.0, 0.0] for _ in jobs]
    with (
        subprocess.Popen([pythons[0], *arguments], env=one_core, **settings) as earlier,
        subprocess.Popen([pythons[1], *arguments], env=one_core, **settings) as this,
    ):
        for (row, job), side in itertools.product(enumerate(jobs), (1, 0) if seed % 2 else (0, 1)):
            worker = (earlier, this)[side]
            print(job, file=worker.stdin, flush=True)
            if not (answer := worker.stdout.readline()):
                sys.exit(f"{job} failed in {pythons[side]}")
            seconds[row][side] = float(answer)
    return seconds


def compare(other: str, jobs: list[str], repeats: int) -> bool:
    """Print the ratios, and return whether none is clearly above 1."""
    pythons = [os.path.abspath(other), sys.executable]
    with TemporaryDirectory() as folder:
        Path(folder, "rods.xyz").write_text(RODS)
        found = [one_repeat(pythons, jobs, seed, folder) for seed in range(repeats)]
    print(f"{'job':16}{'earlier':>9}{'this':>9}   this over earlier")
    passed = True
    for job, pairs in zip(jobs, zip(*found, strict=True), strict=True):
        earlier, this = map(statistics.mean, zip(*pairs, strict=True))
        ratio = this / earlier  # a mean of ratios would exceed 1 for two runs that stop at random
        misses = [(new - ratio * old) / earlier for old, new in pairs]
        error = statistics.stdev(misses) / math.sqrt(repeats) if repeats > 1 else math.inf
        passed &= not (slower := ratio - 1 > MOST_ERRORS * error)
        print(
            f"{job:16}{earlier:7.2f} s{this:7.2f} s   {ratio:.3f} ± {error:.3f}", "slower" * slower
        )
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("other", nargs="?", help="the Python that has the earlier release")
    which.add_argument("--serve", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    options = parser.parse_args()
    if options.other is None:
        serve(options.serve)
    else:
        sys.exit(not compare(options.other, options.jobs, options.repeats))
