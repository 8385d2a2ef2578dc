"""A measurement along a range of N.

The ladder has one replica at each count, and a round of a measurement works on two neighbours.
Nothing waits for N to wander, and rounds that share no replica run at once.
"""

import math
import typing
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from hoomd_h4d.method.arrays import Floats, Mask
from hoomd_h4d.method.chain import Chain, Round, Walk, trial_by_trial
from hoomd_h4d.method.interface import Engine, ThreadedEngine
from hoomd_h4d.method.move import Protocol
from hoomd_h4d.method.shares import shares_of_rounds, step_of_round
from hoomd_h4d.method.state import State
from hoomd_h4d.method.trial import Trial

# A flight that only adds a unit may dissipate far more than one that measures.
_HASTE, _SHORTEST_FLIGHT = 8, 250
_OVERLAP = 5.0  # kT, which MD takes in its stride after an insertion without a flight
_ROUNDS_PER_CORE = 3
_RUNG_PART = 10  # a new replica settles for this part of the first one's equilibration

States = tuple[State, ...]


class Shortcut(typing.Protocol):
    """A cheaper kind of round, for the steps that need no flight.

    Which kind a step takes depends only on its counts, so both of its directions take the same.
    """

    def suits(self, smaller: State) -> bool: ...

    def round(self, pair: Walk) -> Round: ...


class Ladder:
    """The replicas of one species from `low` to `high` units. A `Walk` holds them in order.

    A step takes the first of the `shortcuts` that suits it, and otherwise flies.
    """

    def __init__(
        self,
        engine: Engine,
        protocol: Protocol,
        kT: float,
        seed: int,
        ends: tuple[int, int],
        shortcuts: Sequence[Shortcut] = (),
    ) -> None:
        (self.low, self.high), self._unit, self._shortcuts = ends, protocol.unit, shortcuts
        steps = protocol.flight.steps or 0
        hasty = replace(protocol.flight, steps=max(steps // _HASTE, min(steps, _SHORTEST_FLIGHT)))
        self._grower = Chain(engine, [replace(protocol, flight=hasty)], kT, seed, measuring=True)
        self._cores = 1
        if isinstance(engine, ThreadedEngine) and engine.threads > 1 and self.high - self.low > 2:
            self._cores, engine = engine.threads, engine.on_one_thread()
        self._chain = Chain(engine, [protocol], kT, seed, measuring=True)

    def count(self, state: State) -> int:
        return self._unit.count(state.kind)

    def flies(self, smaller: State) -> bool:
        """Whether the step up from this replica takes flights."""
        return not any(shortcut.suits(smaller) for shortcut in self._shortcuts)

    def grown(self, state: State, settling_steps: int) -> State:
        """The replica above `state`."""
        count, ions = self.count(state), len(self._unit.kinds)
        overlapping = ions * (_OVERLAP + math.log((count + 1) / state.box.volume))
        gentle = math.inf if self._grower.moves[0].protocol.flight.steps else overlapping
        return self._grower.replica(0, state, settling_steps, count, gentle)

    def grow(self, states: States, equilibration: int) -> Iterator[States]:
        """Yield the replicas after each new one, until there are all. Those below are dropped."""
        settling_steps = equilibration // _RUNG_PART
        while (top := self.count(states[-1])) < self.high:
            states = (*(states if top >= self.low else ()), self.grown(states[-1], settling_steps))
            yield states

    def round_at(self, step: int, walk: Walk, md_steps: int) -> Round:
        """One round, between the replicas at `step` and `step + 1`."""
        trials, pair = self._round(Walk(walk.trial, walk.states[step : step + 2]), md_steps)
        return trials, _with_pair(walk, step, pair)

    def shares(self, trials: Iterable[Trial]) -> Floats:
        """Of the rounds that follow these `trials`, for each step."""
        return shares_of_rounds(trials, self.low, self.high, salt=len(self._unit.kinds) > 1)

    def run(
        self, walk: Walk, md_steps: int, shares: Floats, end: int
    ) -> Generator[tuple[Trial, Walk], None, Walk]:
        """Yield each trial before the even number `end`, and the walk after it. Return the last."""
        rounds = self._in_turn if self._cores == 1 else self._at_once
        return trial_by_trial(walk, lambda start: rounds(start, md_steps, shares, end))

    def _in_turn(
        self, walk: Walk, md_steps: int, shares: Floats, end: int
    ) -> Generator[Round, None, None]:
        while walk.trial < end:
            trials, walk = self.round_at(step_of_round(shares, walk.trial // 2), walk, md_steps)
            yield trials, walk

    def _at_once(
        self, walk: Walk, md_steps: int, shares: Floats, end: int
    ) -> Generator[Round, None, None]:
        """The same rounds, each of which waits only for those before it on its own replicas."""
        abandoned, first = np.zeros(1, dtype=bool), walk
        line: deque[tuple[int, Future[Round]]] = deque()
        holders: dict[int, tuple[Future[Round], int]] = {}

        def work(number: int, step: int, held: list[tuple[Future[Round], int] | None]) -> Round:
            states = (
                holder[0].result()[1].states[holder[1]] if holder else first.states[step + side]
                for side, holder in enumerate(held)
            )
            return self._round(Walk(number, tuple(states)), md_steps, abandoned)

        pool = ThreadPoolExecutor(self._cores)
        try:
            while walk.trial < end:
                last = min(walk.trial + 2 * _ROUNDS_PER_CORE * self._cores, end)
                for number in range(walk.trial + 2 * len(line), last, 2):
                    step = step_of_round(shares, number // 2)
                    future = pool.submit(
                        work, number, step, [holders.get(step + k) for k in (0, 1)]
                    )
                    holders |= {step + side: (future, side) for side in (0, 1)}
                    line.append((step, future))
                step, future = line.popleft()
                trials, pair = future.result()
                walk = _with_pair(walk, step, pair)
                yield trials, walk
        finally:
            abandoned[0] = True
            pool.shutdown(cancel_futures=True)

    def _round(self, pair: Walk, md_steps: int, abandoned: Mask | None = None) -> Round:
        for shortcut in self._shortcuts:
            if shortcut.suits(pair.states[0]):
                return shortcut.round(pair)
        return self._chain.measure(md_steps, pair, abandoned=abandoned)


def _with_pair(walk: Walk, step: int, pair: Walk) -> Walk:
    return Walk(pair.trial, (*walk.states[:step], *pair.states, *walk.states[step + 2 :]))
