"""A system that trades units with reservoirs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task
from hoomd_h4d.moves.trial import Direction
from hoomd_h4d.system import Mask
from hoomd_h4d.system.randomness import Purpose, stream


@dataclass(eq=False)
class Open(Ensemble):
    """Each trial picks a species, and insertion or deletion with equal odds."""

    beta_mu: Mapping[str, float] = field(kw_only=True)

    def task(self, trial: int) -> Task:
        return self._task(range(trial, trial + 1), (0,))

    def advance(self, task: Task, states: States) -> States:
        return (self._md(states[0], task.md_steps, task.trials[0]),)

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        rng = stream(self.seed, Purpose.TRIAL, number := task.trials[0])
        species, direction = choose(len(self.moves), rng)
        move = self.moves[species]
        beta_mu = self.beta_mu[move.protocol.unit.name]
        trial, state = move.trial(number, states[0], direction, beta_mu, rng, abandoned)
        return [trial], (state,)


def choose(species: int, rng: np.random.Generator) -> tuple[int, Direction]:
    """One of so many species, and what to try with it."""
    return int(rng.integers(species)), "insert" if rng.random() < 0.5 else "delete"
