"""A system that trades units with reservoirs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task
from hoomd_h4d.moves.leap import LeapingMove
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import ReactionProtocol
from hoomd_h4d.moves.within import Following, Sphere, inside
from hoomd_h4d.system import Mask, State
from hoomd_h4d.system.randomness import Purpose, stream

_MOST_FILLINGS = 20


@dataclass(eq=False)
class Open(Ensemble):
    """Each trial picks a species or a reaction, and then one of its directions with equal odds."""

    beta_mu: Mapping[str, float] = field(kw_only=True)
    """That of a reaction is its ln_k."""

    def task(self, trial: int) -> Task:
        return self._task(trial, (0,))

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        rows = self.stretches.rows(task.trials[0])
        rng = stream(self.seed, Purpose.TRIAL, rows.start)
        beta_mu = [self.beta_mu[move.reaction.name] for move in self.moves]
        log, state = self._loop(states[0], abandoned).exchange(rows, states[0], beta_mu, rng)
        if len(self.protocols) > len(self.species) or (self.energies and len(self.species) > 1):
            log[0] = replace(log[0], counts=self._counts(states[0]))
        if self.energies and (held := self._inside(states[0])):
            log[0] = replace(log[0], inside=held)
        return log, (state,)

    def filling(
        self, state: State, tasks: int, trial: int = 0, trials_per_unit: int = 0
    ) -> Iterator[State]:
        """Yield the state after each block of trials, until it has stopped gaining bodies.

        A block has so many `tasks`, or more if that gives too few trials for each open unit.
        """
        for _ in range(_MOST_FILLINGS):
            before, units = len(state), sum(protocol.count(state) for protocol in self.protocols)
            for _ in range(max(tasks, trials_per_unit * units // self.stretches.last.trials)):
                task = self.task(trial)
                [state] = self.attempt(task, self.advance(task, (state,)))[1]
                trial = task.trials.stop
            yield state
            if len(state) - before < math.sqrt(before + 1):
                return

    def _move(self, species: int) -> Move:
        move, leap = super()._move(species), self.leaps.get(species)
        return LeapingMove(move, leap, self.energies) if leap else move

    def _inside(self, state: State) -> dict[str, int]:
        return {
            each.unit.name: each.unit.count(state.kind[inside(each.within, state)])
            for each in self.species
            if isinstance(each.within, Sphere | Following)
        }

    def _counts(self, state: State) -> dict[str, int]:
        bodies = self.engine.bodies
        counts = np.bincount(state.kind, minlength=len(bodies)).tolist()
        reactions = (each for each in self.protocols if isinstance(each, ReactionProtocol))
        partners = {one.name: one.count(state.kind) for each in reactions for one in each.partners}
        free = {bodies[k].name: counts[k] for each in self.species for k in each.unit.kinds}
        return free | partners
