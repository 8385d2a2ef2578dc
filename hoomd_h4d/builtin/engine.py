"""The built-in engine, as the method sees it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.bonded import Bonding
from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.curves import bonded_curves
from hoomd_h4d.builtin.flexible_terms import FlexibleTerms
from hoomd_h4d.builtin.force_potentials import ForcePotentials, flight_model
from hoomd_h4d.builtin.hosts import cage_search, host_atoms
from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms
from hoomd_h4d.builtin.hosts.host_fields import with_fields
from hoomd_h4d.builtin.potential import charged_wall_energy, own_coulomb_energies, tabulate
from hoomd_h4d.builtin.relaxation import remove_overlaps
from hoomd_h4d.model import Dynamics, Energies, Model
from hoomd_h4d.model.cutoff_step import StepTest, switched
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.free_volume import FreeVolume
from hoomd_h4d.moves.interface import Conformations, Switch
from hoomd_h4d.moves.region import distance_to_nearest, rows_within
from hoomd_h4d.system import Body, Box, Floats, Inertia, InputError, Ints, Mask, RunError, State
from hoomd_h4d.system.bodies import member_rows
from hoomd_h4d.system.randomness import draw_seed
from hoomd_h4d.system.state import COLUMNS

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Potential, System

_BODIES_PER_THREAD = 200  # fewer are done before a thread has woken


@dataclass(frozen=True)
class _Motion:
    """What may move, as the compiled engine reads it."""

    role: Ints
    inverse_mass: Floats
    """By body."""
    inverse_moments: Floats
    """By kind, as is `molecule_size`."""
    molecule_size: Ints
    flyers: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """One body of each."""
    inner_steps: int = 1


@dataclass(frozen=True)
class LocalTerms:
    """What gives the change in energy as one of the `guests`, which are rows, comes or goes."""

    guests: Ints
    potential: Potential
    own: Floats
    """By kind: its Coulomb energy with itself, and its tail correction with any host."""
    tail_times_volume: Floats
    """By pair of kinds."""


class BuiltinEngine:
    """Runs a `Model` in any box. No result depends on `threads`."""

    def __init__(self, model: Model, dynamics: Dynamics, box: Box, threads: int = 1) -> None:
        self.model, self.dynamics, self.threads = model, dynamics, threads
        self._native, self._first_box = native.load(), box
        self._inertia = Inertia.of(model.bodies)
        self._potential = tabulate(self._native, model, box)
        self._for_forces = ForcePotentials(self._native, model, box, self._potential)
        self._flexible = FlexibleTerms(model, dynamics.kT)
        self._molecule_size = np.array([body.molecule_size for body in model.bodies])
        self._own_coulomb = own_coulomb_energies(model)
        types = len(model.type_names)
        sites = np.array([np.bincount(body.site_types, minlength=types) for body in model.bodies])
        self._tail = sites @ model.tail_coefficients() @ sites.T
        self._charged = sites @ (model.charges != 0) > 0
        self._diameter = 2 * max(body.extent for body in model.bodies)
        self._repulsive_range = model.repulsive_range(dynamics.kT)
        self._fixed, self._step_test = host_atoms.fixed_kinds(model), StepTest(model, dynamics.kT)

    @property
    def bodies(self) -> tuple[Body, ...]:
        return self.model.bodies

    @property
    def pore_width(self) -> float | None:
        return self.model.pore_width

    @property
    def has_host(self) -> bool:
        return self.model.has_host and self.dynamics.pressure is None

    def free_volume(self, state: State, kind: int) -> FreeVolume:
        return cage_search.free_volume(self.model, state, kind, self.dynamics.kT)

    def conformations(self, kind: int) -> Conformations:
        molecule = self.model.molecule(kind)
        assert molecule is not None
        return lone_molecule(molecule, self.dynamics.kT)

    def on_one_thread(self) -> BuiltinEngine:
        return BuiltinEngine(self.model, self.dynamics, self._first_box)

    def energy(self, state: State, moving: Mask | None = None) -> float:
        """As `Engine.energy`. A host's energy with itself is left out, but for a constant."""
        if moving is not None and not (self._charged.any() or self.model.walls or moving.any()):
            return self._tail_times_volume(self._counts(state)) / state.box.volume
        return self._energies(state, moving, *self._split(state)).total

    def energies(self, state: State, moving: Mask | None = None) -> Energies:
        return self._energies(state, moving, None, None, itemized=bool(self.model.molecules))

    def _energies(
        self,
        state: State,
        moving: Mask | None,
        guests: Ints | None,
        atoms: HostAtoms | None,
        itemized: bool = False,
    ) -> Energies:
        counts = self._counts(state)
        tail = self._tail_times_volume(counts) / state.box.volume
        own = float(counts @ self._own_coulomb) + charged_wall_energy(self.model, state)
        part = state
        if guests is not None:
            part, moving = state.select(guests), None if moving is None else moving[guests]
        elif moving is not None and moving.any():
            rows = self._rows_in_reach(part, moving)
            part, moving = part.select(rows), moving[rows]
        motion = self._motion(part, self._inertia, moving)
        system = self._system(host_atoms.with_host(self._potential, atoms), part, motion)
        lj, shift, coulomb = system.energy()
        bonded = system.bonded_energy() if itemized else 0.0
        return Energies(
            (lj if self.model.shift else lj + shift) - bonded, tail, coulomb + own, bonded
        )

    def local_terms(self, state: State) -> LocalTerms:
        guests, atoms = self._split(state)
        guests = np.arange(len(state)) if guests is None else guests
        host = self._counts(state) - np.bincount(state.kind[guests], minlength=len(self.bodies))
        own = self._own_coulomb + 2 * (self._tail @ host) / state.box.volume
        return LocalTerms(guests, host_atoms.with_host(self._potential, atoms), own, self._tail)

    def forces(self, state: State, topology: Topology | None = None) -> tuple[Floats, Floats]:
        """The force on each body, and the torque in its own frame."""
        self._bonding(state, topology, flyers=np.zeros(0, dtype=np.int64))
        motion = self._motion(state, self._inertia)
        potential = self._for_forces.for_md(self._counts(state))
        return self._system(potential, state, motion, topology=topology).forces()

    def advance(self, state: State, steps: int, seed: int) -> State:
        end = self._advance(state, self.dynamics, steps, seed, self.model.shift)
        return self._flexible.advanced(state, end)

    def relax(self, state: State, seed: int) -> State:
        """Remove the overlaps of a rough packing at constant volume, and bring it to kT."""
        return self._flexible.relaxed(state, lambda rough: self._relax(rough, seed))

    def _relax(self, state: State, seed: int) -> State:
        rng, dynamics = np.random.default_rng(seed), replace(self.dynamics, pressure=None)
        try:
            state = remove_overlaps(self.forces, state, self.model, dynamics.kT)
        except self._native.Unstable as error:
            raise RunError(f"the packing failed: {error}. Lower system.counts") from None
        for fraction in (0.1, 0.3, 1.0):
            state = state.thermalized(self._inertia, dynamics.kT, rng)
            cooling = replace(dynamics, dt=fraction * dynamics.dt, damping=10 * dynamics.dt)
            state = self._advance(state, cooling, 200, draw_seed(rng), shifted=True)
        return state

    def fly(self, state: State, switch: Switch, topology: Topology | None = None) -> State | None:
        """As `Engine.fly`, and with the bonded terms of a `topology`."""
        bonding = self._bonding(state, topology, switch.flyers)
        rows, atoms = self._split(state) if topology is None else (None, None)
        needed = self._needed_in_flight(state, switch, bonding)
        if needed is not None:
            rows = np.flatnonzero(needed) if rows is None else rows[needed[rows]]
            topology = bonding.among(needed) if bonding else None
        part = state
        if rows is not None:
            part, moving = (
                state.select(rows),
                None if switch.moving is None else switch.moving[rows],
            )
            switch = replace(switch, flyers=np.searchsorted(rows, switch.flyers), moving=moving)
        try:
            system = self.flight_system(part, switch, topology, atoms)
            system.fly(switch.path, switch.region, switch.abandoned)
        except self._native.Unstable:
            return None
        end = _result(system, part)
        if not _finite(end):
            return None
        return self._flexible.flown(state, end if rows is None else state.updated(rows, end))

    def flight_system(
        self,
        state: State,
        switch: Switch,
        topology: Topology | None = None,
        atoms: HostAtoms | None = None,
    ) -> System:
        """The compiled engine's own object, ready to fly or to evaluate a point of the path."""
        moving = switch.moving
        if bonding := self._bonding(state, topology, switch.flyers):
            moving = np.ones(len(state), dtype=bool) if moving is None else moving.copy()
            moving[bonding.still()] = False
        dt = float(switch.path.dt.max(initial=0.0))
        motion = replace(
            self._motion(state, switch.inertia, moving),
            flyers=switch.flyers,
            inner_steps=self._flexible.inner_steps(switch.inertia, dt, in_flight=True),
        )
        rows, flyer = member_rows(self.bodies, state.kind, switch.flyers)
        motion.role[rows] = flyer
        motion.inverse_mass[self._flexible.constrained.take(state.kind)] = 0.0
        if switch.flight.frozen:
            motion.inverse_mass[switch.flyers] = 0.0
        potential = self._for_forces.for_flight(switch.flight, float(switch.path.altitude.max()))
        kinds, kT = np.unique(state.kind).tolist(), self.dynamics.kT
        potential = with_fields(potential, self.model, switch.flight, atoms, kinds, kT)
        return self._system(potential, state, motion, dt, topology=topology)

    def _advance(
        self, state: State, dynamics: Dynamics, steps: int, seed: int, shifted: bool
    ) -> State:
        guests, atoms = self._split(state)
        part = state if guests is None else state.select(guests)
        if self._flexible.constrained.any():
            raise InputError("the built-in engine's MD has no distance constraints")
        inner_steps = self._flexible.inner_steps(self._inertia, dynamics.dt, in_flight=False)
        motion = replace(self._motion(part, self._inertia), inner_steps=inner_steps)
        threads = max(1, min(self.threads, len(part) // _BODIES_PER_THREAD))
        counts, potentials = self._counts(state), self._for_forces
        if not shifted and not self._step_test.passable(counts):
            potentials, shifted = self._switched, True
        try:
            potential = host_atoms.with_host(potentials.for_md(counts), atoms)
            system = self._system(potential, part, motion, dynamics.dt, threads)
            blocks = system.advance(dynamics, shifted, self._tail_times_volume(counts), steps, seed)
        except self._native.Unstable as error:
            raise RunError(f"the MD failed: {error}. Check md.dt and the pressure") from None
        self._step_test.count(*blocks)
        end = _result(system, part)
        if not _finite(end):
            raise RunError("the MD failed: the motion blew up. Check md.dt and the pressure")
        return end if guests is None else state.updated(guests, end)

    @cached_property
    def _switched(self) -> ForcePotentials:
        native, model, box = self._native, switched(self.model), self._first_box
        return ForcePotentials(native, model, box, tabulate(native, model, box))

    def _split(self, state: State) -> tuple[Ints, HostAtoms] | tuple[None, None]:
        """The rows of a host's guests, and its own atoms."""
        if not self.has_host:
            return None, None
        fixed = self._fixed.take(state.kind)
        return np.flatnonzero(~fixed), HostAtoms.of(state, fixed)

    def _system(
        self,
        potential: Potential,
        state: State,
        motion: _Motion,
        dt: float = 0.0,
        threads: int = 1,
        topology: Topology | None = None,
    ) -> System:
        fastest = 4.5 * np.sqrt(self.dynamics.kT * motion.inverse_mass.max(initial=0.0))
        topology = self._flexible.topology(state.kind, motion.role >= 0, topology)
        curves = bonded_curves(self._native, topology.curves) if topology else None
        return self._native.System(
            potential, state, motion, fastest * dt, threads, topology, curves
        )

    def _bonding(self, state: State, topology: Topology | None, flyers: Ints) -> Bonding | None:
        return None if topology is None else Bonding.of(topology, self.bodies, state, flyers)

    def _motion(self, state: State, inertia: Inertia, moving: Mask | None = None) -> _Motion:
        role = np.full(len(state), self._native.MOVING)
        inverse_mass = inertia.inverse_mass.take(state.kind)
        if moving is not None:
            role[~moving], inverse_mass[~moving] = self._native.STILL, 0.0
        return _Motion(role, inverse_mass, inertia.inverse_moments, self._molecule_size)

    def _needed_in_flight(
        self, state: State, switch: Switch, bonding: Bonding | None
    ) -> Mask | None:
        """The bodies that a local flight needs, or None for all.

        Round frozen flyers, a flight and its reverse leave out the same still bodies. So this is
        exact even if a moving body strays to where it would have felt them. It must not run into
        their cores, though, or the trial is lost.
        """
        if switch.region is None or switch.moving is None or not switch.flight.frozen:
            return None
        model, region = flight_model(self.model, switch.flight), switch.region
        centres = state.position[switch.flyers]
        edge = region.radius + region.edge + self._diameter
        cores = region.outskirts + self._diameter + self._repulsive_range
        needed = switch.moving.copy()
        needed[_rows_near(state, centres, max(edge + model.cutoff, cores))] = True
        charged = np.flatnonzero(self._charged.take(state.kind))
        if switch.flight.electrostatics == "wolf" or model.reaction_field is not None:
            distance = distance_to_nearest(state.box, state.position[charged], centres)
            charged = charged[distance < edge + model.coulomb_cutoff]
        needed[charged] = True
        if bonding is not None:
            needed[bonding.partners(switch.moving)] = True
        return self._flexible.whole(state.kind, needed)

    def _rows_in_reach(self, state: State, moving: Mask) -> Ints:
        """Every body that a moving one can interact with, and more."""
        points = state.position[moving]
        offsets = state.box.reduce(points - points[0])
        centre = points[0] + offsets.mean(axis=0, keepdims=True)
        spread = distance_to_nearest(state.box, points, centre).max()
        needed = self._charged.take(state.kind)
        needed[_rows_near(state, centre, spread + self._diameter + self.model.cutoff)] = True
        return np.flatnonzero(self._flexible.whole(state.kind, needed))

    def _counts(self, state: State) -> Ints:
        return np.bincount(state.kind, minlength=len(self.bodies))

    def _tail_times_volume(self, counts: Ints) -> float:
        return float(counts @ self._tail @ counts)


def _rows_near(state: State, centres: Floats, radius: float) -> Ints:
    """At least those within `radius`. A tilted box hides nearest images beyond half its length."""
    if state.box.triclinic and 2 * radius > state.box.lengths.min():
        return np.arange(len(state))
    return rows_within(state, centres, radius)


def _result(system: System, start: State) -> State:
    lengths, position, orientation, momentum, angular_momentum = system.result()
    box = Box(*lengths, start.box.xy, start.box.xz, start.box.yz)
    return State(box, start.kind, position, orientation, momentum, angular_momentum, start.tag)


def _finite(state: State) -> bool:
    return all(np.isfinite(getattr(state, name)).all() for name in COLUMNS)
