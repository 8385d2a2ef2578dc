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
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Floats, Mask, State
from hoomd_h4d.system.randomness import Purpose, stream

# A flight that only adds a unit may dissipate far more than one that measures.
_HASTE, _SHORTEST_FLIGHT = 8, 250
_PILOT_ROUNDS, _PILOT_TRIALS = 3, 10**13  # they draw as trials that no run reaches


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

    A step takes the first of the `shortcuts` that suits it, and otherwise flies. With a `leap`
    above 1, most rounds fly that many units. With a `degree`, they gather where they pin such a
    polynomial best. The `easing` of a leap is given for one unit.
    """

    _: KW_ONLY
    ends: tuple[int, int]
    shortcuts: Sequence[Shortcut] = ()
    open_kinds: Sequence[int] = ()
    leap: int = 1
    degree: int | None = None
    easing: Easing | None = None
    on_root: Callable[[Callable[[], Floats]], Floats] = operator.call
    """Under MPI, what gives every rank the result of one."""

    prefetches = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._shares, self._committed = Shares(*self.ends, self.degree, self.leap), 0
        self._looks = looks()
        self._next_look, self._plan = next(self._looks), self._shares.planned()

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
        if larger - smaller > 1:  # the leaper would count in whole leaps
            (deletion, insertion), states = _round(self._leaper, task, states, abandoned)
            return [replace(deletion, n=larger), replace(insertion, n=smaller)], states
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
        new = with_one_more(self._grower.moves[0], states[-1], settling_steps, rng, hurried=True)
        return *(states if top >= self.ends[0] else ()), new

    def measure_easing(self, states: States, beta_pressure: float) -> Easing:
        """For one unit, from the replicas and a few hasty rounds that leave them as they are."""
        excesses, kinds = list[float](), self.protocols[0].unit.kinds
        for step in np.linspace(0, len(states) - 2, _PILOT_ROUNDS).astype(int):
            numbers = self.numbers(_PILOT_TRIALS + 2 * len(excesses))
            task, pair = Task(numbers, (0, 1), 0), states[step:][:2]
            works = [trial.beta_work for trial in self._grower.attempt(task, pair)[0]]
            densities = np.bincount(pair[1].kind).take(kinds) / pair[1].box.volume
            excesses.append(np.array(works, dtype=float).mean() - np.log(densities).sum())
        volumes = [state.box.volume for state in states]
        energies = [self.engine.energy(state) / self.kT for state in states]
        return Easing.fitted(volumes, energies, excesses, beta_pressure)

    @property
    def wide(self) -> bool:
        return self.ends[1] - self.ends[0] > 2

    @cached_property
    def _stepper(self) -> Measured:
        return self._measured(self.protocols[0])

    @cached_property
    def _grower(self) -> Measured:
        [protocol] = self.protocols
        steps = protocol.flight.steps or 0
        hasty = replace(protocol.flight, steps=max(steps // _HASTE, min(steps, _SHORTEST_FLIGHT)))
        return self._measured(replace(protocol, flight=hasty))

    @cached_property
    def _leaper(self) -> Measured:
        """So many units as one. A bias would crowd them all round the first ion, so it has none."""
        [protocol], leap = self.protocols, self.leap
        unit, flight = protocol.unit, protocol.flight
        w_max = flight.w_max * leap if isinstance(flight.w_max, tuple) else flight.w_max
        leaping = replace(
            protocol,
            unit=replace(unit, kinds=unit.kinds * leap),
            flight=replace(flight, steps=leap * (flight.steps or 0), w_max=w_max),
            bias=Bias(),
            easing=self.easing and self.easing.times(leap),
        )
        return self._measured(leaping)

    def _measured(self, protocol: Protocol) -> Measured:
        return Measured(self.engine, [protocol], self.kT, self.seed, energies=self.energies)


def _round(measured: Measured, task: Task, pair: States, abandoned: Mask | None) -> Result:
    return measured.attempt(task, measured.advance(task, pair), abandoned)
