"""One run with two walkers beside two separate runs, and its scheduler simulated for many workers.

    python benchmarks/walkers.py [TRIALS]

Both need two idle cores. TRIALS are those of each walker, of the open Lennard-Jones salt.
"""

import heapq
import pickle
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import tomli_w
from common import BETA_MU, document, seconds

from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.case.case import build_case
from hoomd_h4d.ensembles.schedule import looks
from hoomd_h4d.run.job import Job
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import SharedFolder
from hoomd_h4d.run.walkers import AHEAD, LEG_SECONDS, WALKERS_PER_SECOND

REPEATS, LATENCY = 3, 0.02  # seconds for a message through a Dask scheduler, which is assumed
NACL_SECONDS = 2.1  # for a trial of NaCl, from exchanges.py


def case_of(seed: int, **run: int) -> dict:
    exchange = {"salt": {"beta_mu": BETA_MU["lj"]}}
    return document("lj") | {"seed": seed, "exchange": exchange, "run": run}


def run_all(folder: Path, cases: list[dict], threads: int) -> None:
    started = []
    for number, case in enumerate(cases):
        (file := folder / f"{number}.toml").write_text(tomli_w.dumps(case))
        command = ["run", file, "--out", folder / str(number), "--threads", str(threads)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen([sys.executable, "-m", "hoomd_h4d", *command], **quiet))
    assert {process.wait() for process in started} == {0}


def on_two_cores(trials: int) -> None:
    """Whole commands, with their set-up, in turns."""
    ways = {
        "separate": ([case_of(seed, trials=trials) for seed in (1, 2)], 1),
        "walkers": ([case_of(1, trials=trials, walkers=2)], 2),
    }
    times = {name: [] for name in ways}
    for _ in range(REPEATS):
        for name, (cases, threads) in ways.items():
            with tempfile.TemporaryDirectory() as folder:
                times[name].append(seconds(lambda: run_all(Path(folder), cases, threads)))  # noqa: B023
    ratios = np.divide(times["separate"], times["walkers"])
    print({name: np.round(each, 1).tolist() for name, each in times.items()}, "seconds")
    error = ratios.std(ddof=1) / np.sqrt(REPEATS)
    print(f"two walkers reach {ratios.mean():.3f} ± {error:.3f} of two separate runs")


def measured_costs(folder: Path) -> tuple[np.ndarray, float, float, float]:
    """The seconds of some trials, of storing a leg, and of a look at a walker and at each row."""
    job, progress = Job(build_case(case_of(1, trials=1000))), Progress(quiet=True)
    with SharedFolder(job.ranks, folder, job.record, job.settings) as stored:
        job.prepare(stored, progress)
        steps, ends = [], [time.perf_counter()]
        for step in job.steps(stored.latest, 1000, list):
            steps.append(step)
            ends.append(time.perf_counter())
        leg = pickle.dumps(([row for rows, _ in steps for row in rows], steps[-1][1]))

        def store() -> None:
            rows, latest = pickle.loads(leg)
            stored.update(latest, *rows)
            stored._folder.save()

        storing = seconds(store)
    few, many = (
        min(seconds(partial(list, watch(folder, n, ["beta_mu"]))) for _ in range(3))
        for n in (100, 1000)
    )
    return np.diff(ends), storing, few, max(many - few, 0.0) / 900


def simulated(workers: int, trials: int, costs: tuple, rng: np.random.Generator) -> float:
    """The share of the workers' time that goes into the trials of a run which `until` ends.

    As in `walk_together`, one thread stores the legs while another looks.
    """
    tasks, storing, each_walker, each_row = costs
    longest, stops = max(LEG_SECONDS, workers / WALKERS_PER_SECOND), list(islice(looks(), 80))
    last = next(look for look in stops if look >= trials)
    done, waiting, events = np.zeros(workers, int), list(range(workers)), []
    now, horizon, looking = 0.0, stops[0], False
    while True:
        if not looking and done.min() >= horizon:
            looking = True
            heapq.heappush(events, (now + workers * (each_walker + each_row * horizon), -1, 0))
        for walker in [w for w in waiting if done[w] < AHEAD * horizon]:
            end = next(look for look in stops if look > done[walker])
            spent = np.cumsum(rng.choice(tasks, min(end - done[walker], 10_000)))
            count = min(np.searchsorted(spent, min(longest, max(now, 1.0))) + 1, len(spent))
            heapq.heappush(events, (now + spent[count - 1] + 2 * LATENCY, walker, count))
            waiting.remove(walker)
        arrival, walker, count = heapq.heappop(events)
        now = max(now, arrival)
        if walker >= 0:
            now, done[walker] = now + storing, done[walker] + count
            waiting.append(walker)
        elif horizon == last:
            return last * tasks.mean() / now
        else:  # far from the goal, `Precision` skips looks
            due = max(min(last / 1.6, 2 * horizon), horizon + 1)
            looking, horizon = False, next(look for look in stops if look >= due)


if __name__ == "__main__":
    if trials := int(sys.argv[1]) if sys.argv[1:] else 3000:
        on_two_cores(trials)
    with tempfile.TemporaryDirectory() as scratch:
        costs = measured_costs(Path(scratch))
    print(f"a trial takes {1e3 * costs[0].mean():.1f} ms, and storing a leg {1e3 * costs[1]:.1f}")
    print(f"a look takes {1e3 * costs[2]:.1f} ms for a walker, and {1e6 * costs[3]:.1f} µs a row")
    salt = costs[0] * NACL_SECONDS / costs[0].mean(), *costs[1:]
    for name, own, minutes in (("LJ", costs, 5), ("NaCl", salt, 60)):
        for workers in (2, 64, 1000):
            each = round(60 * minutes / own[0].mean())
            share = simulated(workers, each, own, np.random.default_rng(1))
            print(
                f"{name}, {minutes} minutes, {workers} workers: {workers * share:.1f} cores' worth"
            )
