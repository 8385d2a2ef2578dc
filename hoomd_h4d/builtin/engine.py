"""The built-in engine, as the method sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.blends import among_blends, blends, coulomb_gained, with_points_changed
from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.constraints import MoleculeConstraints
from hoomd_h4d.builtin.curves import bonded_curves
from hoomd_h4d.builtin.flexible_terms import FlexibleTerms
from hoomd_h4d.builtin.force_potentials import ForcePotentials, flight_model
from hoomd_h4d.builtin.hosts import cage_search
from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms, with_host
from hoomd_h4d.builtin.hosts.host_fields import with_fields
from hoomd_h4d.builtin.part import Motion, Part
from hoomd_h4d.builtin.potential import charged_wall_energy, own_coulomb_energies, tabulate
from hoomd_h4d.builtin.relaxation import remove_overlaps
from hoomd_h4d.builtin.surroundings import Shells
from hoomd_h4d.model import Dynamics, Energies, Model
from hoomd_h4d.model.cutoff_step import StepTest, switched
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.free_volume import FreeVolume
from hoomd_h4d.moves.interface import Conformations, Stirred, Switch
from hoomd_h4d.moves.region import Region, distance_to_nearest, rows_within
from hoomd_h4d.system import Body, Box, Floats, Inertia, InputError, Ints, Mask, RunError, State
from hoomd_h4d.system.bodies import member_rows
from hoomd_h4d.system.randomness import draw_seed

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Potential, System

_BODIES_PER_THREAD = 200  # fewer are done before a thread has woken
_FEW = 1500  # bodies, among which finding those in reach takes longer than leaving the others in
_OUTGROWN = 1.3  # in volume, at which a mesh has nearly twice its error


@dataclass(frozen=True)
class LocalTerms:
    """What gives the change in energy as one of the `guests`, which are rows, comes or goes."""

    guests: Ints
    potential: Potential
    own: Floats
    """By kind: its Coulomb energy with itself, and its tail correction with any host."""
    tail_times_volume: Floats
    """By pair of kinds."""


class _Potentials:
    """A model's compiled potentials, with meshes that suit one box."""

    def __init__(self, build: native.Build, model: Model, box: Box) -> None:
        self._made_for = build, model, box
        self.for_energy = tabulate(build, model, box, "wolf" if model.wolf else "pppm")
        self.for_forces = ForcePotentials(build, model, box, self.for_energy)
        self.without_mesh = build.without_mesh(self.for_energy)
        # Most trials are rejected, so the next starts from the same state. A measurement has two.
        self.mesh_of = lru_cache(maxsize=2)(partial(build.MeshChange, self.for_energy))

    @cached_property
    def switched(self) -> _Potentials:
        build, model, box = self._made_for
        return _Potentials(build, switched(model), box)


@lru_cache(maxsize=1)  # a run makes several engines at once: to pack, to sample and for each core
def _grown_potentials(build: native.Build, model: Model, box: Box, *levels: int) -> _Potentials:
    """For a box that has been outgrown so many times: as a whole, or along each axis."""
    return _Potentials(build, model, box.stretched(np.resize(_OUTGROWN ** np.divide(levels, 3), 3)))


class BuiltinEngine:
    """Runs a `Model` in any box. No result depends on `threads`."""

    def __init__(self, model: Model, dynamics: Dynamics, box: Box, threads: int = 1) -> None:
        self.model, self.dynamics, self.threads = model, dynamics, threads
        self._native, self._first_box = native.load(), box
        self._inertia = Inertia.of(model.bodies)
        self._potentials_at = cache(partial(_grown_potentials, self._native, model, box))
        self._potentials_at(0)  # which refuses a mesh that is too fine
        self._flexible = FlexibleTerms(model, dynamics.kT)
        self._molecule_size = np.array([body.molecule_size for body in model.bodies])
        self._own_coulomb = own_coulomb_energies(model)
        self._tail_by_types = model.tail_coefficients()
        self._charged = np.array([body.charges.any() for body in model.bodies])
        self._diameter = 2 * max(body.extent for body in model.bodies)
        self._repulsive_range = model.repulsive_range(dynamics.kT)
        self._step_test = StepTest(model, dynamics.kT)
        # Atoms that something is bonded to must stay among the bodies.
        self._host_apart = self.has_host and not model.fixed[list(model.bonded_kinds)].any()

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

    def constraints(self, state: State) -> MoleculeConstraints | None:
        return self._flexible.constraints(state.kind)

    def on_one_thread(self) -> BuiltinEngine:
        return BuiltinEngine(self.model, self.dynamics, self._first_box)

    def energy(self, state: State, moving: Mask | None = None) -> float:
        """As `Engine.energy`. A host's energy with itself is left out, but for a constant."""
        if moving is not None and not (self.model.charged or self.model.walls or moving.any()):
            return self._tail_times_volume(self._counts(state)) / state.box.volume
        return self._energies(self._guests(state), moving).total

    def energies(self, state: State, moving: Mask | None = None) -> Energies:
        itemized = bool(self.model.molecules or self.model.topology)
        return self._energies(Part(state), moving, itemized)

    def energy_change(self, start: Stirred, end: Stirred, centres: Floats) -> float:
        model, potentials = self.model, self._potentials(start[0].box)
        reach = self._diameter + max(model.cutoff, model.charged * model.coulomb_cutoff)
        moved = [state.select(moving) for state, moving in (start, end)]
        points = np.concatenate([each.position for each in moved])
        spread = distance_to_nearest(start[0].box, points, centres).max()
        in_reach = np.zeros(len(start[0]), dtype=bool)
        in_reach[_rows_near(start[0], centres, spread + reach)] = True
        energies = []
        for state, moving in (start, end):
            needed = moving.copy()
            needed[~moving] = in_reach[~start[1]]
            needed = self._flexible.with_partners(state.kind, needed, moving)
            part = self._guests(state).among(needed)
            energies.append(self._energies(part, moving, potential=potentials.without_mesh).total)
        if model.charged and model.ewald:
            energies[1] += potentials.mesh_of(start[0]).energy(potentials.for_energy, *moved)
            if model.walls is not None:
                slab = partial(self._native.slab_energy, potentials.for_energy)
                energies[1] += slab(end[0]) - slab(start[0])
        return energies[1] - energies[0]

    def _energies(
        self,
        part: Part,
        moving: Mask | None,
        itemized: bool = False,
        potential: Potential | None = None,
    ) -> Energies:
        state, counts = part.whole, self._counts(part.whole)
        tail = self._tail_times_volume(counts) / state.box.volume
        own = float(counts @ self._own_coulomb) + charged_wall_energy(self.model, state)
        if part.rows is None and moving is not None and len(state) > _FEW and moving.any():
            part = part.among(self._in_reach(state, moving))
        potential = with_host(potential or self._potentials(state.box).for_energy, part.atoms)
        system = self._system(potential, part, self._motion(part, self._inertia, moving))
        lj, shift, coulomb = system.energy()
        bonded = system.bonded_energy() if itemized else 0.0
        return Energies(
            (lj if self.model.shift else lj + shift) - bonded, tail, coulomb + own, bonded
        )

    def local_terms(self, state: State) -> LocalTerms:
        part = self._guests(state)
        guests = np.arange(len(state)) if part.rows is None else part.rows
        host = self._counts(state) - self._counts(part.state)
        own = self._own_coulomb + 2 * (self._tail @ host) / state.box.volume
        potential = with_host(self._potentials(state.box).for_energy, part.atoms)
        return LocalTerms(guests, potential, own, self._tail)

    def exclusions(self, kind: Ints) -> tuple[Ints, Topology]:
        """As pairs of rows, and the share of Coulomb's law that some of those keep."""
        topology = (
            self._flexible.topology(kind, None, np.zeros(len(kind), dtype=bool)) or Topology()
        )
        row = np.repeat(np.arange(len(kind)), self.model.site_counts.sum(axis=1).take(kind))
        shares = [self._flexible.shares(kind)]
        shares += [bonding.shares] if (bonding := self._flexible.bonding(kind)) else []
        return row[topology.exclusions], Topology.joined(shares)

    def forces(self, state: State) -> tuple[Floats, Floats]:
        """The force on each body, and the torque in its own frame."""
        part = Part(state)
        potential = self._potentials(state.box).for_forces.for_md(self._counts(state))
        return self._system(potential, part, self._motion(part, self._inertia)).forces()

    def advance(self, state: State, steps: int, seed: int) -> State:
        end = self._advance(state, self.dynamics, steps, seed, not self.model.has_step)
        self.dynamics.require_width(end.box, self.model.cutoff)
        return self._flexible.advanced(state, end)

    def relax(self, state: State, seed: int) -> State:
        """Remove the overlaps of a rough packing at constant volume, and bring it to kT."""
        return self._flexible.relaxed(state, lambda rough: self._relax(rough, seed))

    def _relax(self, state: State, seed: int) -> State:
        rng, dynamics = np.random.default_rng(seed), replace(self.dynamics, pressure=None)
        try:
            state = remove_overlaps(
                self.forces, state, self.model, dynamics.kT, self.within_constraints
            )
        except self._native.Unstable as error:
            raise RunError(f"the packing failed: {error}. Lower system.counts") from None
        for fraction in (0.1, 0.3, 1.0):
            state = state.thermalized(self._inertia, dynamics.kT, rng)
            cooling = replace(dynamics, dt=fraction * dynamics.dt, damping=10 * dynamics.dt)
            state = self._advance(state, cooling, 200, draw_seed(rng), shifted=True)
        return state

    def within_constraints(self, state: State) -> State:
        """The nearest state that keeps all constraints."""
        held = self.constraints(state)
        return held.met(state, self._inertia.inverse_mass.take(state.kind)) if held else state

    def fly(self, state: State, switch: Switch) -> State | None:
        part = self._flown_part(state, switch)
        try:
            system = self._flight_system(part, switch)
            system.fly(switch.path, switch.region, switch.abandoned)
        except self._native.Unstable:
            return None
        return self._flexible.flown(state, part.result(system))

    def flight_system(self, state: State, switch: Switch) -> System:
        """The compiled engine's own object, ready to fly or to evaluate a point of the path."""
        part = self._flown_part(state, switch) if switch.flight.all_pairs else Part(state)
        return self._flight_system(part, switch)

    def _flown_part(self, state: State, switch: Switch) -> Part:
        region, moving = switch.region, switch.moving
        if region is None or moving is None or not (switch.flight.frozen or region.tether):
            return self._guests(state)
        if not switch.flight.all_pairs:
            return self._guests(state).among(self._needed_in_flight(state, switch, region, moving))
        moving = moving & ~self.model.fixed.take(state.kind)
        return Part(state).among(self._flexible.with_partners(state.kind, moving, moving))

    def _flight_system(self, part: Part, switch: Switch) -> System:
        state, moving, flight = part.state, switch.moving, switch.flight
        if bonding := self._flexible.bonding(part.whole.kind):
            bonding.require_free(switch.flyers)
            if len(bonding.held):
                moving = np.ones(len(part.whole), bool) if moving is None else moving.copy()
                moving[bonding.held] = False
        flyers = switch.flyers if part.rows is None else np.searchsorted(part.rows, switch.flyers)
        dt = float(switch.path.dt.max(initial=0.0))
        motion = replace(
            self._motion(part, switch.inertia, moving),
            flyers=flyers,
            inner_steps=self._flexible.inner_steps(switch.inertia, dt, in_flight=True),
            changing=blends(self.bodies, switch.changing, part.rows),
        )
        rows, flyer = member_rows(self.bodies, state.kind, flyers)
        motion.role[rows] = flyer
        if motion.changing and (top := self._topology(part, motion)):
            bottom = replace(
                part, whole=with_points_changed(self.model, part.whole, switch.changing)
            )
            motion = replace(motion, blended=coulomb_gained(top, self._topology(bottom, motion)))
        if flight.frozen:
            motion.inverse_mass[flyers] = 0.0
        altitude = float(switch.path.altitude.max(initial=0.0))
        potential = self._potentials(state.box).for_forces.for_flight(flight, altitude)
        potential = with_fields(
            potential, self.model, flight, part.atoms, state.kind, self.dynamics.kT
        )
        if flight.all_pairs and (region := switch.region):
            still, shells = np.ones(len(part.whole), bool), Shells.of(self.model, flight, region)
            still[part.rows] = False
            region = replace(region, centres=region.centres_in(part.whole, switch.flyers))
            potential = self._native.with_surroundings(potential, part.whole, still, region, shells)
        return self._system(potential, part, motion, dt)

    def _advance(
        self, state: State, dynamics: Dynamics, steps: int, seed: int, shifted: bool
    ) -> State:
        if (bonding := self._flexible.bonding(state.kind)) and len(bonding.held):
            raise InputError("the built-in engine's MD has no distance constraints in a network")
        part = self._guests(state)
        inner_steps = self._flexible.inner_steps(self._inertia, dynamics.dt, in_flight=False)
        motion = replace(self._motion(part, self._inertia), inner_steps=inner_steps)
        threads = max(1, min(self.threads, len(part.state) // _BODIES_PER_THREAD))
        counts, potentials = self._counts(state), self._potentials(state.box)
        if not shifted and not self._step_test.passable(counts):
            potentials, shifted = potentials.switched, True
        try:
            potential = with_host(potentials.for_forces.for_md(counts), part.atoms)
            system = self._system(potential, part, motion, dynamics.dt, threads)
            blocks = system.advance(dynamics, shifted, self._tail_times_volume(counts), steps, seed)
        except self._native.Unstable as error:
            raise RunError(f"the MD failed: {error}. Check md.dt and the pressure") from None
        self._step_test.count(*blocks)
        if (end := part.result(system)) is None:
            raise RunError("the MD failed: the motion blew up. Check md.dt and the pressure")
        return end

    def _potentials(self, box: Box) -> _Potentials:
        """A box that a barostat has taken far beyond the first gets finer meshes."""
        if self.dynamics.pressure is None or not (self.model.charged and self.model.ewald):
            return self._potentials_at(0)
        first = self._first_box
        growth = [box.volume / first.volume]
        if self.dynamics.pressure_coupling != "isotropic":
            growth = ((box.lengths / first.lengths) ** 3).tolist()
        levels = [max(math.floor(math.log(each, _OUTGROWN)), 0) for each in growth]
        return self._potentials_at(*levels) if any(levels) else self._potentials_at(0)

    def _guests(self, state: State) -> Part:
        """All but the atoms of any host."""
        if not self._host_apart:
            return Part(state)
        fixed = self.model.fixed.take(state.kind)
        return Part(state, np.flatnonzero(~fixed), HostAtoms.of(state, fixed))

    def _system(
        self, potential: Potential, part: Part, motion: Motion, dt: float = 0.0, threads: int = 1
    ) -> System:
        fastest = 4.5 * np.sqrt(self.dynamics.kT * motion.inverse_mass.max(initial=0.0))
        topology = self._topology(part, motion)
        curves = bonded_curves(self._native, topology) if topology else None
        return self._native.System(
            potential, part.state, motion, fastest * dt, threads, topology, curves
        )

    def _topology(self, part: Part, motion: Motion) -> Topology | None:
        topology = self._flexible.topology(part.whole.kind, part.rows, motion.role >= 0)
        return topology and among_blends(topology, self.model, part.state.kind, motion.changing)

    def _motion(self, part: Part, inertia: Inertia, moving: Mask | None = None) -> Motion:
        moving = np.ones(len(part.state), bool) if moving is None else part.of(moving)
        role = np.where(moving, self._native.MOVING, self._native.STILL)
        inverse_mass = inertia.inverse_mass.take(part.state.kind) * moving
        return Motion(role, inverse_mass, inertia.inverse_moments, self._molecule_size)

    def _needed_in_flight(self, state: State, switch: Switch, region: Region, moving: Mask) -> Mask:
        """The bodies that a local flight needs.

        Round fixed centres, a flight and its reverse leave out the same still bodies. So this is
        exact even if a moving body strays to where it would have felt them. It must not run into
        their cores, though, or the trial is lost.
        """
        model = flight_model(self.model, switch.flight)
        centres = region.centres_in(state, switch.flyers)
        edge = region.radius + region.edge + self._diameter
        cores = region.outskirts + self._diameter + self._repulsive_range
        needed = moving.copy()
        needed[_rows_near(state, centres, max(edge + model.cutoff, cores))] = True
        charged = np.flatnonzero(self._charged.take(state.kind))
        if switch.flight.electrostatics == "wolf" or model.reaction_field is not None:
            distance = distance_to_nearest(state.box, state.position[charged], centres)
            charged = charged[distance < edge + model.coulomb_cutoff]
        needed[charged] = True
        return self._flexible.with_partners(state.kind, needed, moving)

    def _in_reach(self, state: State, moving: Mask) -> Mask:
        """Every body that a moving one can interact with, and more."""
        points = state.position[moving]
        offsets = state.box.reduce(points - points[0])
        centre = points[0] + offsets.mean(axis=0, keepdims=True)
        spread = distance_to_nearest(state.box, points, centre).max()
        needed = self._charged.take(state.kind)
        needed[_rows_near(state, centre, spread + self._diameter + self.model.cutoff)] = True
        return self._flexible.with_partners(state.kind, needed, moving)

    def _counts(self, state: State) -> Ints:
        return np.bincount(state.kind, minlength=len(self.bodies))

    def _tail_times_volume(self, counts: Ints) -> float:
        sites = counts @ self.model.site_counts
        return float(sites @ self._tail_by_types @ sites)

    @cached_property
    def _tail(self) -> Floats:
        """By pair of kinds, of which a protein has too many to ask for it unless it is needed."""
        return np.asarray(self.model.site_counts @ self._tail_by_types @ self.model.site_counts.T)


def _rows_near(state: State, centres: Floats, radius: float) -> Ints:
    """At least those within `radius`. A tilted box hides nearest images beyond half its length."""
    if state.box.triclinic and 2 * radius > state.box.lengths.min():
        return np.arange(len(state))
    return rows_within(state, centres, radius)
