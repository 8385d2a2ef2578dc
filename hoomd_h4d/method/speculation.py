"""Runs a chain on several cores, by starting each trial before the last one's verdict.

A rejection leaves the state as the MD left it. So the next trial can start from there on the guess
of a rejection, and is abandoned if the guess was wrong. With a share p accepted, two cores make
at most 2 - p trials in the time of one. In a measurement the same goes for rounds and their swaps.
"""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import RLock
from typing import Generic, TypeVar

import numpy as np

from hoomd_h4d.method.arrays import Mask

Walk = TypeVar("Walk")
Record = TypeVar("Record")
Step = Callable[[Walk, Callable[[Walk], None], Mask], tuple[Record, Walk]]

_TRIALS_PER_CORE = 2  # some wait in line, so that a core that is done early goes straight on


def speculate(
    step: Step[Walk, Record], opening: Step[Walk, Record], walk: Walk, cores: int
) -> Generator[tuple[Record, Walk], None, None]:
    """Yield what repeating `step` would, without end.

    `step(walk, if_rejected, abandoned)` calls `if_rejected` as soon as it knows the walk that a
    rejection would leave. Its result is ignored once the flag `abandoned` is set. `opening` is
    the same step for right after an acceptance, when the other cores are idle until that call.
    """
    with ThreadPoolExecutor(cores) as pool:
        line = _Line(step, opening, walk, pool, _TRIALS_PER_CORE * cores)
        try:
            while True:
                yield line.take_first()
        finally:
            line.abandon_after(None)


@dataclass(eq=False)
class _Bet(Generic[Walk, Record]):
    """A trial that counts if those before it end as was guessed."""

    guess: Future[Walk] = field(default_factory=Future)
    """The walk after it: that of a rejection, unless it has been accepted."""
    abandoned: Mask = field(default_factory=lambda: np.zeros(1, dtype=bool))
    outcome: Future[tuple[Record, Walk]] = field(init=False)


class _Line(Generic[Walk, Record]):
    """The trials that have been handed to the cores, in the order of the chain."""

    def __init__(
        self,
        step: Step[Walk, Record],
        opening: Step[Walk, Record],
        walk: Walk,
        pool: Executor,
        length: int,
    ) -> None:
        self._step, self._opening, self._pool, self._length = step, opening, pool, length
        self._bets: deque[_Bet[Walk, Record]] = deque()
        self._lock = RLock()
        self._extend(_known(walk), opening)

    def take_first(self) -> tuple[Record, Walk]:
        outcome = self._bets[0].outcome.result()
        with self._lock:
            last = self._bets[-1]
            self._bets.popleft()
            self._extend(last.guess, self._step)
        return outcome

    def abandon_after(self, kept: _Bet[Walk, Record] | None) -> None:
        with self._lock:
            while self._bets and self._bets[-1] is not kept:
                self._bets.pop().abandoned[0] = True

    def _extend(self, before: Future[Walk], step: Step[Walk, Record]) -> None:
        with self._lock:
            while len(self._bets) < self._length:
                bet: _Bet[Walk, Record] = _Bet()
                bet.outcome = self._pool.submit(self._work, step, before, bet)
                self._bets.append(bet)
                before, step = bet.guess, self._step

    def _work(
        self, step: Step[Walk, Record], before: Future[Walk], bet: _Bet[Walk, Record]
    ) -> tuple[Record, Walk]:
        try:
            if bet.abandoned[0]:
                raise CancelledError
            record, walk = step(before.result(), bet.guess.set_result, bet.abandoned)
        finally:
            bet.guess.cancel()  # if it was never made, this frees the trial that waits for it
        # Here and not in `take_first`: this core would meanwhile start on a lost bet.
        with self._lock:
            if not bet.abandoned[0] and walk != bet.guess.result():
                self.abandon_after(bet)
                bet.guess = _known(walk)
                self._extend(bet.guess, self._opening)
        return record, walk


def _known(walk: Walk) -> Future[Walk]:
    future: Future[Walk] = Future()
    future.set_result(walk)
    return future
