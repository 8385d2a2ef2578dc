"""A measurement of the works between N and N + 1.

It goes in rounds of two trials: a deletion from a replica at N + 1, and an insertion at N. Accepted
together, they would leave one system at each count again, so the round ends with a Metropolis test
on that swap. Its odds are the product of the two trials' own, in which beta_mu cancels. Without it
only MD would move the replicas, and in a dilute salt that takes far too long to change which ions
are paired.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task, Walk
from hoomd_h4d.ensembles.replicas import with_one_more
from hoomd_h4d.moves.trial import Trial, acceptance_probability
from hoomd_h4d.system import Mask, State
from hoomd_h4d.system.randomness import Purpose, stream


@dataclass(eq=False)
class Measured(Ensemble):
    """Each round picks a species. Its task takes the system at N, and that species' replica."""

    def begin(self, state: State, settling_steps: int) -> Walk:
        replicas = (
            with_one_more(move, state, settling_steps, stream(self.seed, Purpose.REPLICA, index))
            for index, move in enumerate(self.moves)
        )
        return Walk(0, (state, *replicas))

    def task(self, trial: int) -> Task:
        species, _ = self._species((numbers := round_of(trial))[0])
        return self._task(numbers, (0, 1 + species))

    def advance(self, task: Task, states: States) -> States:
        (smaller, larger), (deleting, inserting) = states, task.trials
        larger = self._md(larger, task.md_steps, deleting)
        return self._md(smaller, task.md_steps, inserting), larger

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        (smaller, larger), (deleting, inserting) = states, task.trials
        species, rng = self._species(deleting)
        move = self.moves[species]
        # These reservoirs accept whatever lands, which gives the state at the end of each flight.
        deletion, shrunk = move.trial(deleting, larger, "delete", -math.inf, rng, abandoned)
        rng = stream(self.seed, Purpose.TRIAL, inserting)
        insertion, grown = move.trial(inserting, smaller, "insert", math.inf, rng, abandoned)
        if rng.random() < swap_probability(deletion, insertion):
            states = in_rows_of(smaller, shrunk), grown
        return [replace(trial, accepted=False) for trial in (deletion, insertion)], states

    def _species(self, number: int) -> tuple[int, np.random.Generator]:
        """That of a round, and the stream from which its deletion goes on to draw."""
        rng = stream(self.seed, Purpose.TRIAL, number)
        return int(rng.integers(len(self.protocols))), rng


def round_of(trial: int) -> range:
    """The numbers of the deletion and the insertion, in the round that holds this trial."""
    return range(trial - trial % 2, trial - trial % 2 + 2)


def swap_probability(deletion: Trial, insertion: Trial) -> float:
    """That of the insertion, in a reservoir whose beta_mu is the work of the deletion."""
    if deletion.beta_work is None or insertion.beta_work is None:
        return 0.0
    return acceptance_probability("insert", insertion.beta_work, deletion.beta_work)


def in_rows_of(old: State, new: State) -> State:
    """Give each row its old kind and tag, since readers of a trajectory at fixed N assume so."""
    rows = np.empty(len(old), dtype=np.int64)
    rows[np.argsort(old.kind, kind="stable")] = np.argsort(new.kind, kind="stable")
    return replace(new.select(rows), tag=old.tag)
