"""Independent walkers of one run, each in a folder of its own, with one end for them all.

A worker takes a walker's checkpoint some seconds on, and sends back what a run would have written.
A run goes on alike from any checkpoint, so no result depends on where those legs end, or on who
ran them. Only this process writes, so the workers need none of its files.
"""

import math
import resource
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Any

from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.formats import trial_log
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.walker_folders import walker_folder
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run import mesh
from hoomd_h4d.run.job import Job, Step
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import SharedFolder
from hoomd_h4d.run.workers import Parcel, Workers

LEG_SECONDS = 10.0
"""As long as a run goes between checkpoints. Legs are shorter at first, and longer if many."""
WALKERS_PER_SECOND = 20
"""Legs that end in a second, which leaves time to store them."""
_FIRST_LEG_SECONDS = 1.0
AHEAD = 1.5
"""Times the trials of the next look, up to which a walker goes on while it waits."""
_FILES_PER_WALKER = 4


@dataclass(eq=False)
class _Walker:
    folder: SharedFolder
    ahead: Checkpoint
    """The last that a worker has sent."""
    log: list[Trial]
    """Of a range, which learns from it where to put its rounds."""
    held: deque[Step] = field(default_factory=deque)
    """What lies beyond the next look. It is dropped if the run ends there."""
    leg: Future[list[Step]] | None = None


def open_folders(job: Job, first: SharedFolder) -> list[SharedFolder]:
    """Those of the further walkers, which close with the `first`."""
    count, (soft, hard) = job.settings.walkers, resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(soft + _FILES_PER_WALKER * count, hard), hard))
    folders = []
    for number in range(1, count):
        settings, record = job.walker(number).settings, first.record
        record = replace(record, case=record.case | {"seed": settings.seed})
        folders.append(first.beside(walker_folder(first.path, number), record, settings))
    return folders


def walk_together(job: Job, first: SharedFolder, workers: Workers, progress: Progress) -> None:
    """Take a run whose `first` walker is ready to sample to its end."""
    assert first.latest is not None
    # The others equilibrate anew from its state, and so part from it.
    start = Checkpoint(Walk(0, first.latest.walk.states[:1]), **mesh.sizes_in(first.latest))
    walkers = [
        _Walker(folder, folder.latest or start, _log_of(folder) if job.settings.ranged else [])
        for folder in (first, *open_folders(job, first))
    ]
    limits, parcel = job.case.table.run, Parcel.of(job)
    ending = job.ending(first, max(len(walkers) / workers.count, 1.0))
    trials, seconds = limits.trials or math.inf, 60 * (limits.minutes or math.inf)
    longest, began = max(LEG_SECONDS, len(walkers) / WALKERS_PER_SECOND), time.monotonic()
    progress.stage(f"sampling with {len(walkers)} walkers")
    look: Future[float] | None = None
    with ThreadPoolExecutor(1) as aside, ExitStack() as stack:
        stack.callback(lambda: [walker.leg.cancel() for walker in walkers if walker.leg])
        while True:
            if look is None or look.done():
                slowest, horizon = _slowest(walkers), ending.next_look
                if look is None and slowest.walk.trial >= horizon:  # the workers go on meanwhile
                    look = aside.submit(ending.share_done, slowest, progress)
                elif (done := look.result() if look else ending.share_done(slowest, progress)) < 1:
                    progress.advance_to(done)
                    ending.foretell(slowest, progress)
                    look = None
                else:
                    break
            if any(w.ahead.seconds >= seconds and w.ahead.walk.trial < horizon for w in walkers):
                horizon = math.inf  # the time is up, so that look never comes
            for number, walker in enumerate(walkers):
                trial, left = walker.ahead.walk.trial, seconds - walker.ahead.seconds
                if walker.leg is None and left > 0 and trial < min(trials, AHEAD * horizon):
                    length = min(left, longest, max(time.monotonic() - began, _FIRST_LEG_SECONDS))
                    end = min(trials, ending.look_after(trial))
                    leg = parcel, number, walker.ahead, walker.log, end, length
                    walker.leg = workers.executor.submit(_leg, *leg)
            if sum(_store(w, horizon, progress if w is walkers[0] else None) for w in walkers):
                continue
            pending: list[Future[Any]] = [f for f in (look, *(w.leg for w in walkers)) if f]
            if not pending:
                break  # some have made their trials, and the others have had their time
            wait(pending, return_when=FIRST_COMPLETED)
            _collect(walkers)
    progress.advance_to(1.0)
    ending.say_what_is_left(slowest)


def _log_of(folder: SharedFolder) -> list[Trial]:
    return list(trial_log.read_trials(folder.path / trial_log.FILE_NAME))


def _slowest(walkers: Sequence[_Walker]) -> Checkpoint:
    """The fewest trials and the fewest seconds that any has stored."""
    stored = [walker.folder.latest or Checkpoint(Walk(0, ())) for walker in walkers]
    trials, seconds = min(one.walk.trial for one in stored), min(one.seconds for one in stored)
    return Checkpoint(Walk(trials, ()), seconds=seconds)


def _collect(walkers: Sequence[_Walker]) -> None:
    """Take in every leg that has ended."""
    for walker in walkers:
        if walker.leg and walker.leg.done():
            steps, walker.leg = walker.leg.result(), None
            walker.held += steps
            walker.ahead = steps[-1][1]
            if walker.folder.settings.ranged:
                walker.log = [*walker.log, *(row for rows, _ in steps for row in rows)]


def _store(walker: _Walker, horizon: float, progress: Progress | None) -> bool:
    """Whether it had anything to store."""
    held = len(walker.held)
    while walker.held and walker.held[0][1].walk.trial <= horizon:
        rows, latest = walker.held.popleft()
        walker.folder.update(latest, *rows)
        if progress:
            progress.count(rows, walker.folder.record)
    return len(walker.held) < held


def _leg(
    parcel: Parcel,
    number: int,
    latest: Checkpoint,
    log: Sequence[Trial],
    end: float,
    seconds: float,
) -> list[Step]:
    """On a worker. Of the checkpoints, only the last and those with a frame are sent."""
    job, deadline = parcel.open().walker(number), time.perf_counter() + seconds
    if not latest.sampling:
        for after in job.prepare_alike(latest):
            if after is not latest and time.perf_counter() > deadline:
                break
        return [([], after)]
    steps, rows, numbers = list[Step](), list[Trial](), job.ensemble().numbers
    with closing(
        job.steps(latest, end, lambda: [*log, *(r for s in steps for r in s[0]), *rows])
    ) as made:
        for new, after in made:
            rows += new
            trial = after.walk.trial
            last = trial >= end or (
                time.perf_counter() > deadline and trial == numbers(trial).start
            )
            if last or trial % job.settings.trials_per_frame == 0:
                steps.append((rows, after))
                rows = []
            if last:
                break
    return steps
