"""A case with harmonic bonds, in real units, as an OpenMM system that is built from its table."""

import itertools

import numpy as np
import openmm
from scipy.sparse.csgraph import shortest_path

KJ, NM = 4.184, 0.1  # in a kcal, and in an Å
BONDED, PAIRS = 0, 1  # groups of forces


def openmm_system(case, state):
    """The system, and its `NonbondedForce`. Rigid molecules get constraints."""
    table, model = case.table.model, case.model
    row, types, position = state.sites(model.bodies)
    system, pairs = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*(state.box.vectors * NM))
    for site in (table.types[model.type_names[t]] for t in types):
        system.addParticle(site.mass)
        pairs.addParticle(site.charge, (site.sigma or 1.0) * NM, (site.epsilon or 0.0) * KJ)
    pairs.setNonbondedMethod(pairs.PME)
    pairs.setCutoffDistance(table.cutoff * NM)
    pairs.setUseDispersionCorrection(table.tail)
    pairs.setForceGroup(PAIRS)
    system.addForce(pairs)
    for body in np.flatnonzero(np.bincount(row) > 1):
        for a, b in itertools.combinations(np.flatnonzero(row == body).tolist(), 2):
            pairs.addException(a, b, 0, 1, 0)
            system.addConstraint(a, b, np.linalg.norm(position[a] - position[b]) * NM)
    for first, molecule in model.molecules.items():
        starts = np.searchsorted(row, np.flatnonzero(state.kind == first))
        _add_bonded_terms(system, table, table.species[molecule.name], starts)
        _add_exceptions(pairs, table, table.species[molecule.name], starts)
    return system, pairs


def openmm_energy_and_forces(case, state):
    """The bonded energy, that of the pairs, and the force on each body."""
    system, pairs = openmm_system(case, state)
    pairs.setNonbondedMethod(pairs.Ewald)
    pairs.setEwaldErrorTolerance(1e-8)
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1), platform)
    row, _, position = state.sites(case.model.bodies)
    context.setPositions(position * NM)
    states = (context.getState(getEnergy=True, groups={group}) for group in (BONDED, PAIRS))
    energies = [each.getPotentialEnergy()._value / KJ for each in states]
    force = np.zeros((len(state), 3))
    np.add.at(force, row, context.getState(getForces=True).getForces(asNumpy=True)._value * NM / KJ)
    return *energies, force


def _add_bonded_terms(system, table, species, starts):
    def each(group):
        for name, rows in (getattr(species, group) or {}).items():
            for sites in (starts[:, None, None] + rows).reshape(-1, len(rows[0])).tolist():
                yield sites, getattr(table, group)[name]

    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    periodic, custom = openmm.PeriodicTorsionForce(), {}
    for sites, term in each("bonds"):
        bonds.addBond(*sites, term.r0 * NM, term.k * KJ / NM**2)
    for sites, term in each("angles"):
        angles.addAngle(*sites, np.radians(term.degrees), term.k * KJ)
    for sites, term in (*each("dihedrals"), *each("impropers")):
        for one in term.periodic or ():
            periodic.addTorsion(
                *sites, one.n, np.radians(one.degrees + 90 * (1 - one.d)), one.k / 2 * KJ
            )
        if not term.periodic:
            formula = f"{KJ} * ({_formula(term)})"
            custom.setdefault(formula, openmm.CustomTorsionForce(formula)).addTorsion(*sites)
    for force in (bonds, angles, periodic, *custom.values()):
        system.addForce(force)


def _formula(term):
    if term.opls:
        signs = zip(term.opls, "+-+-", strict=True)
        return "+".join(f"({k})/2*(1{s}cos({n}*theta))" for n, (k, s) in enumerate(signs, 1))
    if term.cosines:
        return "+".join(f"({c})*cos(theta)^{n}" for n, c in enumerate(term.cosines))
    return f"{term.k}/2*(abs(theta)-{np.radians(term.degrees)})^2"


def _add_exceptions(pairs, table, species, starts):
    bonded = np.zeros((len(species.sites),) * 2)
    bonded[tuple(np.concatenate(list(species.bonds.values())).T)] = 1
    apart, special = shortest_path(bonded, directed=False).astype(int), table.special_bonds
    for a, b in np.argwhere(np.triu(apart <= 3, 1)).tolist():
        one, other = (table.types[species.sites[site]] for site in (a, b))
        product = one.charge * other.charge * special.coulomb[apart[a, b] - 1]
        sigma = ((one.sigma or 1.0) + (other.sigma or 1.0)) / 2
        epsilon = np.sqrt((one.epsilon or 0) * (other.epsilon or 0)) * special.lj[apart[a, b] - 1]
        for start in starts.tolist():
            pairs.addException(start + a, start + b, product, sigma * NM, epsilon * KJ)
