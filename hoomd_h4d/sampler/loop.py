"""Runs an ensemble's tasks, several at a time, with the trials that one at a time would give.

A task waits only for those before it that hold its replicas. If the ensemble prefetches, it does
not even wait for their verdicts. A rejection leaves a state as the MD left it, so the task starts
from there, and is abandoned if that guess was wrong. With a share p accepted, two cores then make
at most 2 - p trials in the time of one.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from threading import RLock
from typing import Any, TypeVar

import numpy as np

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task, Walk
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.sampler.remote import Remote
from hoomd_h4d.system import Mask

T = TypeVar("T")
_Source = tuple[Future[States], int]

_TASKS_PER_CORE = 3  # some wait in line, so that a core that is done early goes straight on
_MOST_PREFETCHED, _MOST_AT_ONCE = 16, 256


def sample(
    ensemble: Ensemble, walk: Walk, end: float = math.inf, remote: Remote | None = None
) -> Generator[tuple[list[Trial], Walk], None, None]:
    """Yield the rows of the log with the walk after them, until the trial `end`.

    A walk that stopped partway through a task replays it, and goes on with its other rows.
    """
    cores = ensemble.cores
    if remote is not None:
        cores = min(remote.workers, _MOST_PREFETCHED if ensemble.prefetches else _MOST_AT_ONCE)
        cores = cores if ensemble.wide else 1
    # A thread that waits for another task must not keep a remote worker idle.
    threads = cores * (_TASKS_PER_CORE if remote and not ensemble.prefetches else 1)
    with ThreadPoolExecutor(threads) if cores > 1 else InTurn() as executor:
        line = _Line(ensemble, walk, end, executor, cores, remote)
        try:
            while walk.trial < end:
                numbers, trials, after = line.take_first()
                for stop in (int(min(pause + numbers.step, end)) for pause in numbers):
                    if stop > walk.trial:
                        rows = [trial for trial in trials if walk.trial <= trial.trial < stop]
                        walk = after if stop == numbers.stop else replace(walk, trial=stop)
                        yield rows, walk
        finally:
            line.abandon_after(None)


def whole_tasks(
    ensemble: Ensemble, walk: Walk, trials: int
) -> Generator[tuple[list[Trial], Walk], None, None]:
    """As `sample`, but task by task, until there are at least so many more trials."""
    rows: list[Trial] = []
    with closing(sample(ensemble, walk, ensemble.numbers(walk.trial + trials - 1).stop)) as made:
        for new, after in made:
            rows += new
            if after.trial == ensemble.numbers(after.trial).start:
                yield rows, after
                rows = []


class InTurn(Executor):
    """Runs each call at once, on the caller's thread, which HOOMD-blue and Ctrl-C both need."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        return _known(fn(*args, **kwargs))


@dataclass(eq=False)
class _Bet:
    """A task that counts if those before it end as was guessed."""

    task: Task
    guess: Future[States] = field(default_factory=Future)
    """Its replicas after it: those of a rejection, unless it has been accepted."""
    abandoned: Mask = field(default_factory=lambda: np.zeros(1, dtype=bool))
    result: Future[Result] = field(init=False)


class _Line:
    """The tasks that have been handed to the cores, in the order of their trials."""

    def __init__(
        self,
        ensemble: Ensemble,
        walk: Walk,
        end: float,
        executor: Executor,
        cores: int,
        remote: Remote | None,
    ) -> None:
        self._ensemble, self._walk, self._end, self._executor = ensemble, walk, end, executor
        self._alone, self._length = remote or ensemble, _TASKS_PER_CORE * cores if cores > 1 else 1
        self._worker = remote or (ensemble.on_one_thread() if cores > 1 else ensemble)
        self._bets: deque[_Bet] = deque()
        self._lock = RLock()

    def take_first(self) -> tuple[range, Sequence[Trial], Walk]:
        self._extend(alone=not self._bets)
        trials, states = (first := self._bets[0]).result.result()
        with self._lock:
            self._bets.popleft()
            self._walk = self._walk.after(first.task, states)
            self._ensemble.commit(trials)
        return first.task.trials, trials, self._walk

    def abandon_after(self, kept: _Bet | None) -> None:
        with self._lock:
            while self._bets and self._bets[-1] is not kept:
                self._bets.pop().abandoned[0] = True

    def _extend(self, alone: bool) -> None:
        """A first task that is `alone` may use every core for its MD, which the others await."""
        worker = self._alone if alone and self._ensemble.prefetches else self._worker
        with self._lock:
            while len(self._bets) < self._length:
                trial = self._bets[-1].task.trials.stop if self._bets else self._walk.trial
                if trial >= self._end or (task := self._ensemble.task(trial)) is None:
                    return
                sources = [self._source(replica) for replica in task.replicas]
                self._bets.append(bet := _Bet(task))
                bet.result = self._executor.submit(self._work, worker, bet, sources)
                worker = self._worker

    def _source(self, replica: int) -> _Source:
        for bet in reversed(self._bets):
            if replica in bet.task.replicas:
                return bet.guess, bet.task.replicas.index(replica)
        return _known(self._walk.states), replica

    def _work(self, worker: Ensemble | Remote, bet: _Bet, sources: list[_Source]) -> Result:
        try:
            states = tuple(holder.result()[place] for holder, place in sources)
            if bet.abandoned[0]:
                raise CancelledError
            states = worker.advance(bet.task, states)
            if worker.prefetches:
                bet.guess.set_result(states)
            trials, states = worker.attempt(bet.task, states, bet.abandoned)
            if not worker.prefetches:
                bet.guess.set_result(states)
        finally:
            bet.guess.cancel()  # if it was never made, this frees the tasks that wait for it
        # Here and not in `take_first`: this core would meanwhile start on a lost bet.
        with self._lock:
            if not bet.abandoned[0] and states != bet.guess.result():
                self.abandon_after(bet)
                bet.guess = _known(states)
                self._extend(alone=True)
        return trials, states


def _known(value: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(value)
    return future
