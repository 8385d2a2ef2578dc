"""MD at fixed N in a private simulation: for case files, for tuning and for replicas at N + 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.engine.held import held_rows
from hoomd_h4d.component.engine.private import INTEGRABLE, Blueprint, PrivateSimulation
from hoomd_h4d.component.forces.description import md
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.replacement import idle_method
from hoomd_h4d.model import Coupling, Dynamics
from hoomd_h4d.moves.interface import Constraints
from hoomd_h4d.system import Box, Inertia, Ints, RunError, State

_LAST_TIME_STEP = 2**55  # HOOMD-blue's generators take 56 bits of it
_STEPS_PER_MESH_CHECK = 100


_LENGTHS = (True, True, True, False, False, False)
_COUPLINGS: dict[Coupling, tuple[str, tuple[bool, ...]]] = {
    "isotropic": ("xyz", _LENGTHS),
    "semi-isotropic": ("xy", _LENGTHS),
    "z": ("none", (False, False, True, False, False, False)),
}


@dataclass(frozen=True)
class Barostat:
    """The arguments of `hoomd.md.methods.ConstantPressure`."""

    S: tuple[float, ...]
    tauS: float
    couple: str = "xyz"
    box_dof: tuple[bool, ...] = _LENGTHS
    rescale_all: bool = False

    @classmethod
    def of(cls, pressure: float, tauS: float, coupling: Coupling) -> "Barostat":
        return cls((pressure,) * 3 + (0.0,) * 3, tauS, *_COUPLINGS[coupling])

    @property
    def coupling(self) -> Coupling | None:
        """In a case's words. None if a case has none for what it does to the box."""
        if self.box_dof == _COUPLINGS["z"][1]:  # nothing is left to couple
            return "z"
        alike = (name for name, own in _COUPLINGS.items() if own == (self.couple, self.box_dof))
        return next(alike, None) if len(set(self.S[:3])) == 1 else None


@dataclass(frozen=True, kw_only=True)
class Bath:
    """The ensemble and the time step of the MD between trials."""

    kT: float
    dt: float
    damping: float
    barostat: Barostat | None = None
    at_rest: bool = False
    """Whether to keep the total momentum at zero, as the user's MD does."""

    @property
    def dynamics(self) -> Dynamics:
        found = Dynamics(kT=self.kT, dt=self.dt, damping=self.damping)
        if (barostat := self.barostat) is None:
            return found
        pressure, coupling = barostat.S[2 * (barostat.coupling == "z")], barostat.coupling
        return replace(found, pressure=pressure, pressure_coupling=coupling or "isotropic")


def with_drift(state: State, inertia: Inertia, kT: float, rng: np.random.Generator) -> State:
    """Draw the velocity of the centre of mass afresh. At a kT of 0, stop it."""
    mass = inertia.mass[state.kind, None]
    noise, total = rng.standard_normal(3), mass.sum()
    if total == 0:
        return state
    change = noise * math.sqrt(kT / total) - state.momentum.sum(axis=0) / total
    return replace(state, momentum=state.momentum + mass * change)


class Sampler:
    """Bussi's thermostat and the MTK barostat, after a partial redraw of all momenta.

    Bussi's thermostat only scales momenta, so the redraw is what makes the MD ergodic. A state
    holds no velocity of the piston, so that is drawn too.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        bath: Bath,
        constraints: Callable[[Ints], Constraints | None] | None = None,
    ) -> None:
        """`constraints` gives those of the molecules among a state's kinds."""
        self._blueprint, self._bath, self._constraints = blueprint, bath, constraints
        self._private: PrivateSimulation | None = None
        self._fixed_tags: list[int] = []

    def advance(self, state: State, steps: int, seed: int, origin: Contents | None) -> State:
        layout, rng = self._blueprint.layout, np.random.default_rng(seed)
        if steps == 0 or not layout.inertia.mass[state.kind].any():
            return state
        state = self.stirred(state, steps, rng, origin)
        return self.integrate(state, steps, rng, origin)

    def integrate(
        self, state: State, steps: int, rng: np.random.Generator, origin: Contents | None
    ) -> State:
        """The MD alone, which is reversible."""
        layout = self._blueprint.layout
        moves = layout.inertia.mass[state.kind] > 0
        placement = layout.place(state, layout.inertia, origin)
        fixed_tags = placement.centres[~moves].tolist()
        if self._private is None or fixed_tags != self._fixed_tags:
            self._private = self._build(placement.contents, fixed_tags)
            self._fixed_tags = fixed_tags
        private = self._private
        with private.quietly():
            private.load(placement.contents)
            self._draw_piston(private, rng)
            try:
                self._run(private, int(rng.integers(_LAST_TIME_STEP)), steps)
            except RuntimeError as error:
                if self._blueprint.ranks > 1:
                    raise  # the other ranks may not know, so let HOOMD-blue abort them
                self._private = None
                raise RunError(f"the MD failed: {str(error).splitlines()[0]}") from error
        end = private.read(state, placement, layout.inertia)
        if not np.isfinite(end.position).all() or not np.isfinite(end.momentum).all():
            raise RunError("the MD blew up: shorten its time step")
        return end

    def stirred(
        self, state: State, steps: int, rng: np.random.Generator, origin: Contents | None
    ) -> State:
        """Redraw as much of the momenta as a thermostat would forget in so many steps."""
        bath, inertia = self._bath, self._blueprint.layout.inertia
        fresh = state.thermalized(inertia, bath.kT, rng)
        decay = math.exp(-steps * bath.dt / bath.damping)
        # A momentum must not be drawn against a constraint.
        held = held_rows(self._blueprint.forces, self._blueprint.layout, state, origin)
        if self._constraints and (known := self._constraints(state.kind)):
            fresh = known.thermalized(fresh, inertia.inverse_mass[state.kind], bath.kT, rng)
            held[known.rows] = False
        kept = np.where(held[:, None], 1.0, decay)
        drawn = np.sqrt(1 - kept**2)
        state = replace(
            state,
            momentum=kept * state.momentum + drawn * fresh.momentum,
            angular_momentum=kept * state.angular_momentum + drawn * fresh.angular_momentum,
        )
        return with_drift(state, inertia, 0.0, rng) if bath.at_rest else state

    def _run(self, private: PrivateSimulation, timestep: int, steps: int) -> None:
        stretch = _STEPS_PER_MESH_CHECK if self._bath.barostat and private.forces.coulomb else steps
        for done in range(0, steps, stretch):
            box = private.simulation.state.box
            private.suit_mesh(Box(*box.L, *box.tilts))
            private.driver.advance(timestep + done, min(stretch, steps - done))

    def _build(self, contents: Contents, fixed_tags: list[int]) -> PrivateSimulation:
        bath, moving = self._bath, INTEGRABLE
        if fixed_tags:
            moving = hoomd.filter.SetDifference(moving, hoomd.filter.Tags(fixed_tags))
        thermostat = md.methods.thermostats.Bussi(bath.kT, bath.damping)
        method: Any = md.methods.ConstantVolume(moving, thermostat)
        if bath.barostat is not None:
            method = md.methods.ConstantPressure(
                moving, thermostat=thermostat, **vars(bath.barostat)
            )
        tolerance = self._blueprint.forces.constraint_tolerance
        constraints = [] if tolerance is None else [md.constrain.Distance(tolerance)]
        private = PrivateSimulation(self._blueprint, contents, [method], bath.dt, constraints)
        if not bath.at_rest:
            private.integrator._cpp_obj.methods.append(idle_method(private.simulation))
        return private

    def _draw_piston(self, private: PrivateSimulation, rng: np.random.Generator) -> None:
        barostat, method = self._bath.barostat, private.integrator.methods[0]
        if barostat is None:
            return
        freedom = private.simulation.state._get_group(method.filter).getTranslationalDOF()
        # HOOMD-blue gives each of the six a mass of (freedom + 3) kT tauS^2 / 3.
        rates = rng.standard_normal(6) * math.sqrt(3 / (freedom + 3)) / barostat.tauS
        coupled = [a for a in range(3) if "xyz"[a] in barostat.couple and barostat.box_dof[a]]
        if coupled:
            rates[coupled] = rates[coupled[0]] / math.sqrt(len(coupled))
        xx, yy, zz, xy, xz, yz = rates * barostat.box_dof
        method.barostat_dof = (xx, xy, xz, yy, yz, zz)
