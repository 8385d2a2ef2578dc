"""A measurement in which some rounds leap over a window of counts, centred on N to N + 1.

Such a round measures the sum of beta_mu over its steps. The window has two replicas of its own, so
the single rounds stay as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from hoomd_h4d.ensembles.ensemble import Result, States, Task
from hoomd_h4d.ensembles.measured import Measured
from hoomd_h4d.ensembles.replicas import with_one_fewer, with_one_more
from hoomd_h4d.moves.move import Move
from hoomd_h4d.system import Mask
from hoomd_h4d.system.randomness import Purpose, stream

# Single rounds alone give a short run its answer, and a very long one what the window's bend hides.
LEAPING_ROUNDS = range(12, 4000, 2)


@dataclass(eq=False)
class Windowed(Measured):
    """After the replicas of a measurement come the lower and the upper one of each of `leaps`."""

    def lacks_replica(self, states: States) -> bool:
        return len(states) <= len(self.protocols) + 2 * len(self.leaps)

    def grown(self, states: States, settling_steps: int) -> States:
        if super().lacks_replica(states):
            return super().grown(states, settling_steps)
        window, upper = divmod(len(states) - 1 - len(self.protocols), 2)
        species, leap = list(self.leaps.items())[window]
        half = self.species[species].times(leap.units // 2)
        move = Move(self.engine, replace(half, within=None), self.kT, energies=False)
        rng = stream(self.seed, Purpose.REPLICA, len(states) - 1)
        if upper:
            return *states, with_one_more(move, states[1 + species], settling_steps, rng, True)
        return *states, with_one_fewer(move, states[0], settling_steps, rng)

    def task(self, trial: int) -> Task | None:
        species = self._species(self.numbers(trial)[0])[0]
        if species not in self.leaps or trial // 2 not in LEAPING_ROUNDS:
            return super().task(trial)
        lower = 1 + len(self.protocols) + 2 * list(self.leaps).index(species)
        return self._task(trial, (lower, lower + 1))

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        if not task.replicas[0]:
            return super().attempt(task, states, abandoned)
        return self._leapers[self._species(task.trials[0])[0]].attempt(task, states, abandoned)

    @cached_property
    def _leapers(self) -> dict[int, Measured]:
        return {species: self.of_one(leap) for species, leap in self.leaps.items()}
