"""How well the forecast holds on the shipped examples.

Each example is run once, and its log is then cut where a run gives its first forecast and its
second. The target is an error a little above the one that the run reached, and the outcome is the
trial at which `until` stops for it. A species that has no number by the end is left out. Times are
those of the process, so the load does not matter. The runs are kept, so a change to the forecast is
judged without sampling again. It fails if a forecast is off by more than a factor of two.
"""

import argparse
import sys
import time
import tomllib
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

import hoomd_h4d
from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.case.settings import Settings
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.estimators.outlook import Outlook
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.record import RESOLVED_FILE_NAME
from hoomd_h4d.run.forecast import FIRST_SECONDS, FIRST_TRIALS, LATER, Forecaster
from hoomd_h4d.run.job import Job
from hoomd_h4d.run.precision import Precision
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import SharedFolder
from hoomd_h4d.system import Floats

EXAMPLES = Path(hoomd_h4d.__file__).with_name("examples")
TRIALS = {
    "charged-pore": 80_000,
    "demo": 2500,
    "ethanol": 120,
    "lj-fluid": 16_000_000,
    "lj-measure": 2500,
    "nacl": 4000,
    "own-model": 850,
    "reservoir": 8000,
    "water": 600,
}
HOURS = ["nacl"]
ABOVE_THE_LAST, FACTOR = 1.3, 2.0


def clock_of(name: str, folder: Path) -> Floats:
    """The trials of its run and their seconds, which are stored beside it."""
    if not (path := folder.with_suffix(".txt")).exists():
        case = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
        job = Job(hoomd_h4d.build_case(case | {"run": {"trials": TRIALS[name]}}))
        with SharedFolder(job.ranks, folder, job.record, job.settings) as run:
            job.prepare(run, Progress(quiet=True))
            if run.latest is None or run.latest.walk.trial:
                sys.exit(f"{folder} was left unfinished: delete it")
            began, clock = time.process_time(), []
            for rows, latest in job.steps(run.latest, TRIALS[name], list):
                run.update(latest, *rows)
                clock.append((latest.walk.trial, time.process_time() - began))
        np.savetxt(path, clock)
    return np.loadtxt(path).T


def ratios(folder: Path, trials: Floats, seconds: Floats) -> tuple[list[str], list[float]]:
    """The cells of a row, and each forecast over its outcome."""
    reached = [each for each in watch(folder, int(trials[-1]), ()) if each[2].estimate]
    labels = {label for _, label, _ in reached}

    def answered(*arguments: Any) -> Iterator[tuple[str, str, Outlook]]:
        return (each for each in watch(*arguments) if each[1] in labels)

    key, _, worst = max(reached, key=lambda each: each[2].error)
    until = {key: float(f"{ABOVE_THE_LAST * worst.error:.2g}")}
    document = tomllib.loads((folder / RESOLVED_FILE_NAME).read_text())
    document["run"]["until"] = until
    settings = Settings.of_resolved(hoomd_h4d.build_case(document))
    precision = Precision(folder, until, answered, settings.stretches)
    for look in takewhile(lambda look: look <= trials[-1], settings.stretches.looks()):
        if (stop := precision.at(look).trials) <= look:
            stop = look
            break
    # A stop beyond the end of the log is where its last looks put it.
    taken = np.interp(stop, trials, seconds) * max(stop / trials[-1], 1)
    cells, found = [f"`{key} = {until[key]:g}`", f"{stop:,.0f}", f"{taken:.0f}"], []
    forecaster = Forecaster(settings, partial(answered, folder), 0.0)
    due = FIRST_SECONDS
    for _ in range(2):
        at = np.searchsorted(((seconds >= due) & (trials >= FIRST_TRIALS))[:-1], True)
        forecast = forecaster.forecast(Checkpoint(Walk(int(trials[at]), ()), seconds=seconds[at]))
        found.append(forecast.seconds_at(forecaster.goal(forecast)) / taken)
        cells += [f"{trials[at]:,.0f}", f"{found[-1]:.2f}"]
        due = LATER * seconds[at]
    return cells, found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    quick = [name for name in TRIALS if name not in HOURS]
    parser.add_argument("--examples", nargs="+", choices=TRIALS, default=quick, metavar="NAME")
    parser.add_argument("--out", type=Path, default=Path("build/forecast"))
    options, failed = parser.parse_args(), []
    heads = "example", "until", "trials", "seconds", "first at", "ratio", "second at", "ratio"
    print("|", " | ".join(heads), "|\n" + "| --- " * len(heads) + "|")
    for name in options.examples:
        cells, found = ratios(options.out / name, *clock_of(name, options.out / name))
        print("|", " | ".join([name, *cells]), "|", flush=True)
        failed += [name] * any(not 1 / FACTOR <= ratio <= FACTOR for ratio in found)
    if failed:
        print("off by more than a factor of two:", *failed, file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
