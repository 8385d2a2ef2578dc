"""Our energies and forces beside those of OpenMM's Reference platform, term by term."""

import copy
from dataclasses import replace

import numpy as np
import openmm
from openmm import unit

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.model import Dynamics

KCAL = unit.kilocalorie_per_mole
ENERGY_TOLERANCE, FORCE_TOLERANCE = 1e-5, 1e-4
_TERM_OF = {
    "HarmonicBondForce": "bonds",
    "HarmonicAngleForce": "angles",
    "PeriodicTorsionForce": "torsions",
    "RBTorsionForce": "torsions",
    "CustomTorsionForce": "torsions",
    "CMAPTorsionForce": "cmaps",
    "CustomBondForce": "lj",
    "CustomNonbondedForce": "lj",
    "NonbondedForce": "lj",
}


def misfits(model, state, system):
    """By term, and for the forces: how far ours are from OpenMM's, as a share of those."""
    model = replace(model, accuracy=1e-8)
    (own, own_forces), (theirs, forces) = ours(model, state), reference(model, state, system)
    found = {term: abs(own[term] - theirs[term]) / (abs(theirs[term]) or 1) for term in theirs}
    return found | {"forces": np.linalg.norm(own_forces - forces) / np.linalg.norm(forces)}


def assert_agreement(model, state, system):
    found = misfits(model, state, system)
    assert found.pop("forces") < FORCE_TOLERANCE
    assert max(found.values()) < ENERGY_TOLERANCE, found
    return set(found)


def ours(model, state):
    def engine(model):
        return BuiltinEngine(model, Dynamics(kT=0.6, dt=0.01, damping=1.0), state.box)

    def without(table):
        bare = {
            k: replace(m, terms=replace(m.terms, **{table: []})) for k, m in model.molecules.items()
        }
        return engine(replace(model, molecules=bare)).energies(state).bonded

    whole = engine(model)
    energies = whole.energies(state)
    terms = {table: energies.bonded - without(table) for table in ("angles", "torsions", "cmaps")}
    terms["bonds"] = energies.bonded - sum(terms.values())
    return terms | {"lj": energies.lj, "coulomb": energies.coulomb}, whole.forces(state)[0]


def reference(model, state, system):
    """For the sites of `state`, with the model's cutoffs and no tail. Forces are by body."""
    row, _, positions = state.sites(model.bodies)
    system = periodic(system, model, state)
    terms = [_TERM_OF.get(type(force).__name__) for force in system.getForces()]
    _split_off_coulomb(system, model.charges_in(state))
    names = sorted({*filter(None, terms), "coulomb"})
    for force, term in zip(system.getForces(), [*terms, "coulomb"], strict=True):
        force.setForceGroup(names.index(term) if term else 31)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), platform)
    context.setPositions(positions / 10)
    context.computeVirtualSites()
    energies, forces = {}, np.zeros((len(state), 3))
    real = np.array([not system.isVirtualSite(i) for i in range(len(row))])
    for group, name in enumerate(names):
        found = context.getState(getEnergy=True, getForces=True, groups={group})
        energies[name] = found.getPotentialEnergy().value_in_unit(KCAL)
        on_sites = found.getForces(asNumpy=True).value_in_unit(KCAL / unit.angstrom)
        np.add.at(forces, row[real], on_sites[real])
    return energies, forces


def periodic(system, model, state):
    """A copy in the state's box, which ends its pair terms as the model does."""
    system = copy.deepcopy(system)
    system.setDefaultPeriodicBoxVectors(*state.box.vectors / 10)
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setNonbondedMethod(force.PME)
            force.setEwaldErrorTolerance(2e-7)
            force.setUseDispersionCorrection(False)
        elif isinstance(force, openmm.CustomNonbondedForce):
            force.setNonbondedMethod(force.CutoffPeriodic)
            force.setUseLongRangeCorrection(False)
        else:
            continue
        force.setCutoffDistance(model.cutoff / 10)
        force.setUseSwitchingFunction(model.switch is not None)
        force.setSwitchingDistance((model.switch or 0) / 10)
    return system


def _split_off_coulomb(system, evened):
    """Into a last force of its own, with charges that were evened out as ours were."""
    [force] = (f for f in system.getForces() if isinstance(f, openmm.NonbondedForce))
    coulomb, given = copy.deepcopy(force), []
    force.setNonbondedMethod(force.CutoffPeriodic)
    for index, own in enumerate(evened):
        charge, sigma, epsilon = force.getParticleParameters(index)
        given.append(charge / unit.elementary_charge)
        assert abs(own - given[-1]) < 5e-4
        force.setParticleParameters(index, 0.0, sigma, epsilon)
        coulomb.setParticleParameters(index, own, sigma, 0.0)
    for index in range(force.getNumExceptions()):
        a, b, product, sigma, epsilon = force.getExceptionParameters(index)
        change = evened[a] * evened[b] / (given[a] * given[b] or 1)
        force.setExceptionParameters(index, a, b, 0.0, sigma, epsilon)
        coulomb.setExceptionParameters(index, a, b, product * change, sigma, 0.0)
    system.addForce(coulomb)
