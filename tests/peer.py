"""Energies and forces by OpenMM, in double precision and with its own Ewald sum and constants."""

import itertools
from pathlib import Path

import numpy as np
import openmm
from openmm import unit

from hoomd_h4d.case.case import build_case

_KCAL, _ANGSTROM = unit.kilocalorie_per_mole, unit.angstrom
_LJ, _COULOMB = 0, 1  # groups of forces
_SHIFTED = """4 * sqrt(epsilon1 * epsilon2) * (x^2 - x - edge^2 + edge);
x = (sigma / r)^6; edge = (sigma / {cutoff})^6; sigma = (sigma1 + sigma2) / 2"""


class Peer:
    """A model in Å and kcal/mol with Lorentz-Berthelot mixing, in one state.

    A massless site is a virtual one, which OpenMM places itself: at `weights` of the three before.
    """

    def __init__(self, model, state, weights=None):
        self.model, self.state = model, state
        self.row, self.types, position = state.sites(model.bodies)
        self.real = model.masses[self.types] > 0
        self.position = position * self.real[:, None]
        system, box = openmm.System(), state.box
        edges = [[1, 0, 0], [box.xy, 1, 0], [box.xz, box.yz, 1]] * box.lengths[:, None]
        system.setDefaultPeriodicBoxVectors(*(edges * _ANGSTROM))
        for index, mass in enumerate(model.masses[self.types]):
            system.addParticle(mass)
            if mass == 0:
                site = openmm.ThreeParticleAverageSite(*range(index - 3, index), *weights)
                system.setVirtualSite(index, site)
        system.addForce(self._shifted() if model.shift else self._truncated())
        if model.charged:
            system.addForce(self._ewald())
        platform = openmm.Platform.getPlatformByName("Reference")
        self._context = openmm.Context(system, openmm.VerletIntegrator(1), platform)
        self._context.setPositions(self.position * _ANGSTROM)
        self._context.computeVirtualSites()

    def energies(self):
        """Of Lennard-Jones with any tail, and of Coulomb."""
        states = (self._context.getState(getEnergy=True, groups={g}) for g in (_LJ, _COULOMB))
        return [state.getPotentialEnergy() / _KCAL for state in states]

    def forces(self):
        """On each body, and the torque about its centre in the box's frame."""
        found = self._context.getState(getForces=True).getForces(asNumpy=True)
        on_sites = found.value_in_unit(_KCAL / _ANGSTROM) * self.real[:, None]
        arms = self.position - self.state.position[self.row]
        force, torque = np.zeros((2, len(self.state), 3))
        np.add.at(force, self.row, on_sites)
        np.add.at(torque, self.row, np.cross(arms, on_sites))
        return force, torque

    def _own_pairs(self):
        pairs = itertools.combinations(range(len(self.row)), 2)
        return [(i, j) for i, j in pairs if self.row[i] == self.row[j]]

    def _sizes(self):
        sigma, epsilon = np.diag(self.model.sigma), np.diag(self.model.epsilon)
        return [(sigma[site] * _ANGSTROM, epsilon[site] * _KCAL) for site in self.types]

    def _shifted(self):
        cutoff = self.model.cutoff * _ANGSTROM
        force = openmm.CustomNonbondedForce(_SHIFTED.format(cutoff=cutoff / unit.nanometer))
        force.addPerParticleParameter("sigma")
        force.addPerParticleParameter("epsilon")
        for size in self._sizes():
            force.addParticle(size)
        for pair in self._own_pairs():
            force.addExclusion(*pair)
        force.setNonbondedMethod(force.CutoffPeriodic)
        force.setCutoffDistance(cutoff)
        return force

    def _truncated(self):
        force = self._nonbonded([(0, *size) for size in self._sizes()])
        force.setNonbondedMethod(force.CutoffPeriodic)
        force.setUseDispersionCorrection(self.model.tail)
        return force

    def _ewald(self):
        force = self._nonbonded([(charge, 1, 0) for charge in self.model.charges_in(self.state)])
        tilted = self.state.box.triclinic  # which OpenMM's direct sum does not take
        force.setNonbondedMethod(force.PME if tilted else force.Ewald)
        force.setEwaldErrorTolerance(1e-6 if tilted else 1e-8)
        force.setForceGroup(_COULOMB)
        return force

    def _nonbonded(self, parameters):
        force = openmm.NonbondedForce()
        for each in parameters:
            force.addParticle(*each)
        for pair in self._own_pairs():
            force.addException(*pair, 0, 1, 0)
        force.setCutoffDistance(self.model.cutoff * _ANGSTROM)
        return force


def real_model(**table):
    """A case's `[model]`, cut at 7 Å."""
    model = {"cutoff": 7.0, "accuracy": 1e-7, **table}
    system = {"counts": {}, "box": [20.0] * 3}
    return build_case({"temperature": 300.0, "model": model, "system": system}, Path()).model


def noble_gases(**table):
    types = {
        "Ar": {"mass": 39.9, "sigma": 3.4, "epsilon": 0.238},
        "Ne": {"mass": 20.2, "sigma": 2.8, "epsilon": 0.069},
    }
    species = {name.lower(): {"sites": [name]} for name in types}
    return real_model(units="real", types=types, species=species, **table)
