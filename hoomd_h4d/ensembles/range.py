"""A measurement along a range of N.

There is one replica at each count, and a round of a measurement works on two neighbours. Nothing
waits for N to wander, and rounds that share no replica run at once.

A round may also leap: it flies k units together, between replicas that are k counts apart. With k
times the steps, its work is about as noisy as that of one unit, but holds k times the beta_mu. So
the variance of beta_mu falls by k^2 for k times the cost.
"""

import operator
import typing
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from hoomd_h4d.ensembles.ensemble import Result, States, Task
from hoomd_h4d.ensembles.measured import Measured
from hoomd_h4d.ensembles.replicas import with_one_more
from hoomd_h4d.ensembles.schedule import looks
from hoomd_h4d.ensembles.shares import Shares, step_of_round
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Floats, Inertia, Mask, State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_MIXING_TRIALS = 2**48  # their random numbers lie beyond those of any run


class Shortcut(typing.Protocol):
    """A cheaper kind of round, for the steps that need no flight.

    Which kind a step takes depends only on its counts, so both of its directions take the same.
    """

    def suits(self, closed: State) -> bool:
        """For the smaller replica, without the bodies of any open species."""

    def round(self, task: Task, pair: States) -> Result: ...


@dataclass(eq=False)
class Range(Measured):
    """The replicas of one species between two `ends`, in order.

    A step takes the first of the `shortcuts` that suits it, and otherwise flies. With `leaps`,
    most rounds fly several units. With a `degree`, they gather where they pin such a polynomial
    best.
    """

    _: KW_ONLY
    ends: tuple[int, int]
    shortcuts: Sequence[Shortcut] = ()
    open_kinds: Sequence[int] = ()
    degree: int | None = None
    coolings: int = 0
    """How often a new replica gets fresh momenta as it settles, which takes its landing's heat."""
    mixings: int = 0
    """The unlogged rounds of a shortcut that a new replica makes before the next is grown."""
    on_root: Callable[[Callable[[], Floats]], Floats] = operator.call
    """Under MPI, what gives every rank the result of one."""

    prefetches = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._shares, self._committed = Shares(*self.ends, self.degree, self.leap), 0
        self._looks = looks()
        self._next_look, self._plan = next(self._looks), self._shares.planned()

    @property
    def leap(self) -> int:
        """The units of most rounds."""
        return self.leaps[0].units if self.leaps else 1

    def task(self, trial: int) -> Task | None:
        """Each step's share of the rounds is set anew at each look, from all rounds before it."""
        if trial >= self._next_look:
            return None
        leaping, step = divmod(step_of_round(self._plan, trial // 2), self.ends[1] - self.ends[0])
        return self._task(trial, (step, step + (self.leap if leaping else 1)))

    def advance(self, task: Task, states: States) -> States:
        return states  # each kind of round has MD of its own

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        smaller, larger = map(self.count, states)
        if larger - smaller > 1:
            rows, states = _round(self._leaper, task, states, abandoned)
            return [replace(row, units=1) for row in rows], states
        if shortcut := self.shortcut(states[0]):
            return shortcut.round(task, states)
        return _round(self._stepper, task, states, abandoned)

    def commit(self, trials: Iterable[Trial]) -> None:
        """Half a round is passed over."""
        each = iter(trials)
        for deletion, insertion in zip(each, each, strict=False):
            self._shares.add(deletion, insertion)
            self._committed += 2
            if self._committed == self._next_look:
                self._next_look, self._plan = next(self._looks), self.on_root(self._shares.planned)

    def count(self, state: State) -> int:
        return self.protocols[0].count(state)

    def shortcut(self, smaller: State) -> Shortcut | None:
        """That of the step up from this replica, or None if it takes flights."""
        if self.open_kinds:
            smaller = smaller.select(~np.isin(smaller.kind, self.open_kinds))
        return next((shortcut for shortcut in self.shortcuts if shortcut.suits(smaller)), None)

    def lacks_replica(self, states: States) -> bool:
        return self.count(states[-1]) < self.ends[1]

    def grown(self, states: States, settling_steps: int) -> States:
        """Each grows from the one before. Those below the range are dropped."""
        rng = stream(self.seed, Purpose.REPLICA, top := self.count(states[-1]))
        inertia, steps = Inertia.of(self.engine.bodies), settling_steps // (1 + self.coolings)
        new = with_one_more(self._grower.moves[0], states[-1], steps, rng, hurried=True)
        for _ in range(self.coolings):
            new = self.engine.advance(new.thermalized(inertia, self.kT, rng), steps, draw_seed(rng))
        pair: States = states[-1], new
        if shortcut := self.shortcut(states[-1]):
            for number in range(top * self.mixings, (top + 1) * self.mixings):
                pair = shortcut.round(self._task(_MIXING_TRIALS + 2 * number, (0, 1)), pair)[1]
        return (*states[:-1], *pair) if top >= self.ends[0] else pair[1:]

    @property
    def wide(self) -> bool:
        return self.ends[1] - self.ends[0] > 2

    @cached_property
    def _stepper(self) -> Measured:
        return self.of_one(self.species[0])

    @cached_property
    def _grower(self) -> Measured:
        """Its works count for nothing, so it is hastier still than a pilot."""
        return self.of_one(self.species[0].hasty().hasty())

    @cached_property
    def _leaper(self) -> Measured:
        return self.of_one(self.leaps[0])


def _round(measured: Measured, task: Task, pair: States, abandoned: Mask | None) -> Result:
    return measured.attempt(task, measured.advance(task, pair), abandoned)
