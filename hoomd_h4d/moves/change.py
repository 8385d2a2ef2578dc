"""One body takes another kind, where it is and at once."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hoomd_h4d.moves.acceptance import beta_work
from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.moves.trial import Attempt, Direction
from hoomd_h4d.system import Inertia, Mask, State


@dataclass(frozen=True)
class Change:
    """Forward, from the first of two rigid `kinds` to the second."""

    engine: Engine
    kinds: tuple[int, int]
    kT: float

    def attempt(
        self, state: State, direction: Direction, rng: np.random.Generator, _: Mask | None = None
    ) -> Attempt:
        sign = 1 if direction == "insert" else -1
        old, new = self.kinds[::sign]
        if not len(rows := np.flatnonzero(state.kind == old)):
            return Attempt("empty")
        row = rng.choice(rows, 1)
        # Momenta that are drawn at kT leave the masses out of the work.
        body = replace(state.select(row), kind=np.array([new]))
        end = state.updated(row, body.thermalized(Inertia.of(self.engine.bodies), self.kT, rng))
        energy = self.engine.energy(end) - self.engine.energy(state)
        work = beta_work(energy, self.kT, -math.log(len(rows)), -math.log(np.sum(end.kind == new)))
        return Attempt("flown", sign * work, end) if math.isfinite(work) else Attempt("excluded")
