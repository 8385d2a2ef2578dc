"""The equilibrium energy of any state, from copies of the user's forces."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import erfc

import hoomd
from hoomd_h4d.component import extension
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine.private import Blueprint, PrivateSimulation, is_broken_bond
from hoomd_h4d.component.forces import sampled
from hoomd_h4d.component.forces.barriers import Barrier
from hoomd_h4d.component.forces.description import CoulombTerm
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.model import Energies
from hoomd_h4d.system import Floats, InputError, State


class EnergyMeter:
    """The energies that HOOMD-blue reports."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._on_root = partial(from_root, blueprint.device.communicator)
        self._private: PrivateSimulation | None = None
        coulomb, kinds = blueprint.forces.coulomb, blueprint.layout.kinds
        self._excluded = np.zeros(len(kinds))
        if coulomb is not None and coulomb.mesh is not None:
            assert coulomb.real_space.neighbors is not None
            if "body" in coulomb.real_space.neighbors.exclusions:
                self._excluded[:] = [mesh_energy_within(kind, coulomb) for kind in kinds]

    def measure(self, state: State, origin: Contents | None, timestep: int = 0) -> Energies:
        """It is infinite inside a forbidden core, and NaN with a bond beyond its range."""
        layout = self._blueprint.layout
        if len(state) == 0 or not self._blueprint.forces.all_terms:
            return Energies(0.0, 0.0, 0.0)
        contents = layout.place(state, layout.inertia, origin).contents
        try:
            private = self._private = self._private or PrivateSimulation(self._blueprint, contents)
            with private.quietly():
                private.load(contents)
                extension.refresh(private.integrator._cpp_obj, timestep)
        except RuntimeError as error:
            if not is_broken_bond(error, self._blueprint):
                raise
            self._private = None
            return Energies(math.nan, 0.0, 0.0)
        forces, terms = list(private.cpp_forces), private.forces.terms
        energies = [force.calcEnergySum() for force in forces]
        if math.inf in energies:  # the force that the core belongs to may give NaN there
            return Energies(math.inf, 0.0, 0.0)
        coulomb = sum(energies[len(terms) :]) - self._excluded[state.kind].sum()
        tails = [forces[i] for i, term in enumerate(terms) if term.settings.get("tail_correction")]
        tail = self._on_root(lambda: sum(force.getExternalEnergy() for force in tails))
        bonded = sum(e for e, t in zip(energies, terms, strict=False) if t.group)
        rest = sum(energies[: len(terms)]) - tail - bonded
        return Energies(float(rest), float(tail), float(coulomb), float(bonded))

    def last_forces(self) -> Floats:
        """The force on each particle of the state that was measured last, by its tag."""
        assert self._private is not None
        forces = [force.getForces() for force in self._private.cpp_forces]
        return np.asarray(self._on_root(lambda: sum(forces)))

    def last_virial(self) -> Floats:
        """The same for the diagonal of its virial."""
        assert self._private is not None
        self._private.simulation.always_compute_pressure = True
        extension.refresh(self._private.integrator._cpp_obj, 0)
        virials = [force.getVirials() for force in self._private.cpp_forces]
        return np.asarray(self._on_root(lambda: sum(virials)))[:, [0, 3, 5]]


class SampledEnergy:
    """The energy whose Boltzmann distribution HOOMD-blue's MD samples, which trials must share.

    It is infinite behind any of the `barriers`, and inside a forbidden core of the `flyer_types`.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        flyer_types: Collection[str] = (),
        barriers: Sequence[Barrier] = (),
    ) -> None:
        if hoomd.version.floating_point_precision[0] < 64:
            raise InputError("a trial's energies need a HOOMD-blue built in double precision")
        layout, kT = blueprint.layout, blueprint.kT
        flyers = [site for site in layout.sites if site[0] in flyer_types]
        forces = sampled.as_sampled(blueprint.forces, kT)
        if cores := sampled.forbidden_cores(blueprint.forces, flyers, layout.sites, kT):
            forces = replace(forces, terms=(*forces.terms, cores))
        self._meter = EnergyMeter(replace(blueprint, forces=forces))
        self._layout, self._barriers, self._pore_width = layout, barriers, forces.pore_width
        counts = np.array(
            [np.bincount(body.site_types, minlength=len(layout.types)) for body in layout.bodies]
        )
        self._tail = counts @ sampled.tail_coefficients(blueprint.forces, layout.types) @ counts.T

    def __call__(self, state: State, origin: Contents | None) -> float:
        if self._barriers:
            points = self._layout.points_by_type(state)
            if any(barrier.hides(points[barrier.name]).any() for barrier in self._barriers):
                return math.inf
        counts = np.bincount(state.kind, minlength=len(self._tail))
        tail = counts @ self._tail @ counts / state.box.cut_to(self._pore_width).volume
        return self._meter.measure(state, origin).total + float(tail)


def mesh_energy_within(kind: Kind, coulomb: CoulombTerm) -> float:
    """What the reciprocal term counts between the particles of one rigid body."""
    charged = [particle for particle in kind.particles if particle.charge]
    charge, offset = np.array([p.charge for p in charged]), np.array([p.offset for p in charged])
    if len(charged) < 2:
        return 0.0
    i, j = np.triu_indices(len(charged), 1)
    r, kappa, alpha = np.linalg.norm(offset[i] - offset[j], axis=1), coulomb.kappa, coulomb.alpha
    halves = (np.exp(a * r) * erfc(kappa * r + a / (2 * kappa)) / 2 for a in (alpha, -alpha))
    return float(np.sum(charge[i] * charge[j] * (np.exp(-alpha * r) - sum(halves)) / r))
