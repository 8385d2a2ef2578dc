"""Hybrid Monte Carlo (Duane et al., 1987): MD whose time step leaves no bias."""

import math
from dataclasses import replace

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.system import Box, Inertia, RunError, State

# This many times the MD's step loses about a quarter of the moves of 500 atoms in a liquid. The
# error of the energy grows as the root of their number and the square of the step.
_STRETCH, _ATOMS, _STEPS = 2.5, 512, 25


class HybridMoves:
    """At constant volume, for up to so many `atoms` in this box."""

    def __init__(self, engine: BuiltinEngine, box: Box, atoms: int) -> None:
        dt = engine.dynamics.dt * _STRETCH * min(_ATOMS / atoms, 1) ** 0.25
        newtonian = replace(engine.dynamics, dt=dt, damping=math.inf)
        # The shift leaves the forces as they are, and spares the engine's own test on the cutoff.
        self._mover = BuiltinEngine(replace(engine.model, shift=True), newtonian, box)
        self._engine, self._inertia = engine, Inertia.of(engine.bodies)

    def move(self, state: State, rng: np.random.Generator) -> State:
        kT, inertia = self._engine.dynamics.kT, self._inertia
        start = state.thermalized(inertia, kT, rng)
        try:
            end = self._mover.advance(start, _STEPS, 0)
        except RunError:
            return start
        before, after = (self._engine.energy(s) + s.kinetic_energy(inertia) for s in (start, end))
        return end if after - before < kT * rng.exponential() else start
