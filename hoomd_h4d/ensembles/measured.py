"""A measurement of the works between N and N + 1.

It goes in rounds of two trials: a deletion from a replica at N + 1, and an insertion at N. Accepted
together, they would leave one system at each count again, so the round ends with a Metropolis test
on that swap. Its odds are the product of the two trials' own, in which beta_mu cancels. Without it
only MD would move the replicas, and in a dilute salt that takes far too long to change which ions
are paired.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task
from hoomd_h4d.ensembles.replicas import with_one_more
from hoomd_h4d.moves.acceptance import swap_probability
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.system import Mask, State
from hoomd_h4d.system.randomness import Purpose, stream


@dataclass(eq=False)
class Measured(Ensemble):
    """Each round picks a species. Its task takes the system at N, and that species' replica."""

    reacts: bool = field(default=False, kw_only=True)
    """Whether the run has any reaction, measured or not."""

    def lacks_replica(self, states: States) -> bool:
        return len(states) <= len(self.protocols)

    def grown(self, states: States, settling_steps: int) -> States:
        rng = stream(self.seed, Purpose.REPLICA, species := len(states) - 1)
        return *states, with_one_more(self.moves[species], states[0], settling_steps, rng)

    def numbers(self, trial: int) -> range:
        first = trial - trial % 2
        return super().numbers(trial) if self.stretched else range(first, first + 2)

    def task(self, trial: int) -> Task | None:
        if self.stretched:
            return self._task(trial, tuple(range(1 + len(self.protocols))))
        return self._task(trial, (0, 1 + self._species(self.numbers(trial)[0])[0]))

    def advance(self, task: Task, states: States) -> States:
        if self.stretched:
            return super().advance(task, states)
        own = (replace(task, trials=task.trials[index:]) for index in (1, 0))
        return tuple(Ensemble.advance(self, t, (s,))[0] for t, s in zip(own, states, strict=True))

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        if self.stretched:
            rows = self.stretches.rows(task.trials[0])
            rng = stream(self.seed, Purpose.TRIAL, rows.start)
            log, (smaller, *others) = self._loop(states[0]).measure(rows, states, rng)
            return log, (self._like(states[0], smaller), *others)
        (smaller, larger), (deleting, inserting) = states, task.trials
        species, rng = self._species(deleting)
        move = self.moves[species]
        # These reservoirs accept whatever lands, which gives the state at the end of each flight.
        deletion, shrunk = move.trial(deleting, larger, "delete", -math.inf, rng, abandoned)
        rng = stream(self.seed, Purpose.TRIAL, inserting)
        insertion, grown = move.trial(inserting, smaller, "insert", math.inf, rng, abandoned)
        if rng.random() < swap_probability(deletion, insertion):
            states = self._like(smaller, shrunk), grown
        return [replace(trial, accepted=False) for trial in (deletion, insertion)], states

    def of_one(self, protocol: Protocol) -> "Measured":
        """A plain measurement with this protocol alone, for rounds of another kind."""
        own = self.engine, [protocol], self.kT, self.seed
        return Measured(*own, energies=self.energies, reacts=self.reacts)

    def _like(self, old: State, new: State) -> State:
        """Bonds go by rows, so those that a reaction has changed in place must stay as they are."""
        return new if self.reacts else in_rows_of(old, new)

    def _species(self, number: int) -> tuple[int, np.random.Generator]:
        """That of a round, and the stream from which its deletion goes on to draw."""
        rng = stream(self.seed, Purpose.TRIAL, number)
        return int(rng.integers(len(self.protocols))), rng


def in_rows_of(old: State, new: State) -> State:
    """Give each row its old kind and tag, since readers of a trajectory at fixed N assume so."""
    if not np.array_equal(np.sort(old.kind), np.sort(new.kind)):  # an open count came with it
        return new
    rows = np.empty(len(old), dtype=np.int64)
    rows[np.argsort(old.kind, kind="stable")] = np.argsort(new.kind, kind="stable")
    return replace(new.select(rows), tag=old.tag)
