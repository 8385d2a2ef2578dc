"""The equilibrium energy of any state, from copies of the user's forces."""

from dataclasses import replace

import numpy as np
from scipy.special import erfc

import hoomd
from hoomd_h4d.component import extension
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine.private import Blueprint, PrivateSimulation
from hoomd_h4d.component.forces.description import LIFTED, CoulombTerm, Term
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.state import State
from hoomd_h4d.model import Energies


class EnergyMeter:
    """The energies that HOOMD-blue reports."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._private: PrivateSimulation | None = None
        coulomb, kinds = blueprint.forces.coulomb, blueprint.layout.kinds
        self._excluded = np.zeros(len(kinds))
        if coulomb is not None and coulomb.mesh is not None:
            assert coulomb.real_space.neighbors is not None
            if "body" in coulomb.real_space.neighbors.exclusions:
                self._excluded[:] = [mesh_energy_within(kind, coulomb) for kind in kinds]

    def measure(self, state: State, origin: Contents | None) -> Energies:
        layout = self._blueprint.layout
        if len(state) == 0 or not self._blueprint.forces.all_terms:
            return Energies(0.0, 0.0, 0.0)
        contents = layout.place(state, layout.inertia, origin).contents
        private = self._private = self._private or PrivateSimulation(self._blueprint, contents)
        with private.quietly():
            private.load(contents)
            extension.refresh(private.integrator._cpp_obj, 0)
        forces, others = list(private.cpp_forces), len(private.forces.terms)
        energies = [force.calcEnergySum() for force in forces]
        coulomb = sum(energies[others:]) - self._excluded[state.kind].sum()
        tail = from_root(
            self._blueprint.device.communicator,
            lambda: sum(force.getExternalEnergy() for force in forces[:others]),
        )
        return Energies(float(sum(energies[:others]) - tail), float(tail), float(coulomb))


class SampledEnergy:
    """The energy whose Boltzmann distribution HOOMD-blue's MD samples, which trials must share.

    MD feels no force from the step that an unshifted potential makes at its cutoff, so it samples
    the shifted one. Counting those steps pair by pair would add noise to every work and widen the
    distribution of N. They are counted as in a uniform fluid instead, like the tail. A barostat
    feels them only as a part of the tail's pressure, so under one they come and go with the tail.
    """

    def __init__(self, blueprint: Blueprint, isobaric: bool) -> None:
        if hoomd.version.floating_point_precision[0] < 64:
            raise InputError("a trial's energies need a HOOMD-blue built in double precision")
        types, terms = blueprint.layout.types, []
        by_type = np.zeros((len(types), len(types)))
        for term in blueprint.forces.terms:
            if is_truncated(term):
                tail = term.settings.get("tail_correction", False)
                # The others do not act on exchanged types, so theirs would be a constant.
                if term.cls in LIFTED and (tail or not isobaric):
                    by_type += _uniform_coefficients(term, types, tail)
                term = replace(term, cls=LIFTED.get(term.cls, term.cls), settings={"mode": "shift"})
            terms.append(term)
        forces = replace(blueprint.forces, terms=tuple(terms))
        self._meter = EnergyMeter(replace(blueprint, forces=forces))
        bodies = blueprint.layout.bodies
        self._sites = np.array([np.bincount(b.site_types, minlength=len(types)) for b in bodies])
        self._by_type, self._pore_width = by_type, forces.pore_width

    def __call__(self, state: State, origin: Contents | None) -> float:
        counts = np.bincount(state.kind, minlength=len(self._sites)) @ self._sites
        uniform = counts @ self._by_type @ counts / state.box.cut_to(self._pore_width).volume
        return self._meter.measure(state, origin).total + float(uniform)


def is_truncated(term: Term) -> bool:
    """Whether a pair force is unshifted, and could be shifted."""
    modes = getattr(LIFTED.get(term.cls, term.cls), "_accepted_modes", ())
    return term.settings.get("mode") == "none" and "shift" in modes


def _uniform_coefficients(term: Term, types: tuple[str, ...], tail: bool) -> Floats:
    """The steps and any tail come to n @ this @ n / V, where n counts each type."""
    at_cutoff = getattr(extension, LIFTED[term.cls]._cpp_class_name).at_cutoff
    coefficients = np.zeros((len(types), len(types)))
    for key, r_cut in term.cutoffs.items():
        if r_cut > 0:
            step, beyond = at_cutoff(term.tables["params"][key], r_cut)
            i, j = map(types.index, key)
            coefficients[i, j] = 2 * np.pi * (step * r_cut**3 / 3 + tail * beyond)
    return np.where(coefficients == 0, coefficients.T, coefficients)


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
