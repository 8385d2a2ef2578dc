"""A script's flexible molecule as a `Molecule`, whose inner energy is that of the user's forces.

HOOMD-blue's own evaluations fill its tables. The same tables give the conformations and the energy
at the top of a flight, so a trial is exact whatever their error, which could only offset beta_mu.
A comparison with the energy of whole molecules bounds that offset.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.conformers.isomers import isomer_of
from hoomd_h4d.component.engine.energies import EnergyMeter
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.topologies import ScriptTopology
from hoomd_h4d.component.forces.description import Forces, Term, class_name
from hoomd_h4d.component.forces.electrostatics import ewald_term
from hoomd_h4d.component.forces.pair_tables import PairSum
from hoomd_h4d.component.forces.probe import OutOfRange, lone_device
from hoomd_h4d.component.forces.sampled import as_sampled
from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.snapshot.layout import Kind, Layout
from hoomd_h4d.component.snapshot.template import Template
from hoomd_h4d.model import Model
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.species import Species
from hoomd_h4d.system import Box, Floats, InputError, State

_DRAWS = 24
_MOST_OFFSET = 0.01  # kT
_MOST_SLOPE_ERROR = 0.2  # a coarse table's force is only roughly the slope of its energy
_NUDGE = 1e-7  # of a bond
_UNREACHED = 15.0  # kT
_NO_STEP = 1e-3  # kT
_SCREENING_LENGTHS = 20.0
_NO_SPLITTING = 1e-12


def with_molecules(
    model: Model, blueprint: Blueprint, census: Census, species: Sequence[Species]
) -> Model:
    """`model` with the layout's templates. Raises InputError for one that cannot be exchanged."""
    molecules, barriers = {}, _barriers(model, census, species)
    for first, template in blueprint.layout.templates.items():
        beads = model.bodies[first : first + len(template.beads)]
        molecule = _molecule(blueprint, template, [bead.site_types[0] for bead in beads])
        molecule = molecules[first] = replace(molecule, **barriers.get(first, {}))
        if first in census.exchanged_kinds:
            _require_same_energy(blueprint, template, molecule)
    model = replace(model, molecules=molecules)
    require_own_isomers(model, census, blueprint.kT)
    return model


def require_own_isomers(model: Model, census: Census, kT: float) -> None:
    """A deletion would take another isomer, which no insertion puts back."""
    for first in model.molecules.keys() & census.exchanged_kinds:
        molecule, state = model.molecules[first], census.state
        isomer, copies = isomer_of(molecule, kT), state.position[molecule.rows(state.kind, first)]
        for copy in copies[isomer.others(copies)][:1]:
            raise InputError(
                f"the state has, or its MD has made, a stereoisomer of {molecule.name}, which no "
                "insertion could replace. Give that isomer a particle type of its own, or remove "
                f"it. {isomer.difference(copy)}"
            )


def _barriers(model: Model, census: Census, species: Sequence[Species]) -> dict[int, Any]:
    """What the species give for each flexible molecule, by its first kind."""
    found: dict[int, Any] = {}
    for one, unit in (*census.free_partners, *zip(species, census.units, strict=True)):
        bodies = [model.bodies[kind] for kind in unit.kinds]
        for member, kind, body in zip(one.members, unit.kinds, bodies, strict=True):
            given = one.barriers | member.barriers
            found[kind - body.place] = found.get(kind - body.place, {}) | given
            if given and all(own.molecule_size == 1 for own in bodies):
                raise InputError(f"{one.name} is not flexible, so it takes no {min(given)}")
    return found


def _molecule(blueprint: Blueprint, template: Template, site_types: Sequence[int]) -> Molecule:
    forces, kT = _in_vacuum(blueprint.forces, template), blueprint.kT
    layout = _alone(blueprint.layout, template)
    state = _state(blueprint.box, np.array(template.positions))
    contents = layout.place(state, layout.inertia, None).contents
    try:
        topology = ScriptTopology(replace(blueprint, forces=forces), contents, state, whole=True)
    except OutOfRange:
        raise InputError(
            f"HOOMD-blue refuses the length of a bond in the template of {template.name}: is that "
            "in the simulation's units?"
        ) from None
    total, curves = PairSum(forces.with_role("pair")), {}
    examples = dict(zip(site_types, template.beads, strict=True))
    for (a, one), (b, other) in combinations_with_replacement(examples.items(), 2):
        if profile := total.between(one.type, other.type, (1.0, one.charge * other.charge)):
            curves[a, b] = profile.within_molecule(kT)
    links = np.vstack([topology.terms.sites("bonds"), topology.terms.constraints])
    for link in set(map(frozenset, template.outline.links.tolist())) - set(map(frozenset, links)):
        raise InputError(
            f"nothing holds the particles {sorted(link)} of {template.name} together: give the "
            "integrator a bond force, or hoomd.md.constrain.Distance for the state's constraints"
        )
    molecule = Molecule(
        name=template.name,
        site_types=tuple(site_types),
        masses=template.outline.masses,
        charges=contents.particles["charge"] * (forces.coulomb is not None),
        terms=topology.terms,
        pair_curves=curves,
        positions=state.position,
    )
    _require_short_bonds(molecule, blueprint.box, kT)
    return molecule


def _require_same_energy(blueprint: Blueprint, template: Template, molecule: Molecule) -> None:
    """Refuse forces whose energy in a lone molecule is not the sum of its tables."""
    rng, kT = np.random.default_rng(0), blueprint.kT
    gas = lone_molecule(molecule, kT)
    draws = gas.rough(rng, _DRAWS)
    _require_no_step(molecule, draws, kT)
    span = 2 * float(np.linalg.norm(draws, axis=-1).max())
    forces = _in_vacuum(blueprint.forces, template)
    box = Box(*[2.5 * (span + forces.reach)] * 3)
    lone = Blueprint(lone_device(), _alone(blueprint.layout, template), forces, box, kT=kT)
    for term in blueprint.forces.with_role("custom"):
        _require_outer(replace(lone, forces=Forces((term,))), _state(box, draws[0]), template)

    terms = as_sampled(forces, kT).terms
    if forces.coulomb is not None:
        terms += (_unsplit(forces.coulomb.real_space, span, 0.0),)
    terms = tuple(
        replace(t, neighbors=t.neighbors and replace(t.neighbors, tree=True)) for t in terms
    )
    meter, offsets, slopes = EnergyMeter(replace(lone, forces=Forces(terms))), [], []
    for position in draws:
        nudge = _NUDGE * span / len(molecule) * rng.standard_normal(position.shape)
        offsets.append(meter.measure(_state(box, position), None).total - gas.energy(position))
        fall = (gas.energy(position - nudge) - gas.energy(position + nudge)) / 2
        slopes.append((np.sum(meter.last_forces() * nudge) - fall if terms else 0.0, fall))
    names = ", ".join(sorted({class_name(term.cls) for term in forces.all_terms}))
    if not (offset := np.abs(offsets).mean() / kT) < _MOST_OFFSET:
        raise InputError(
            f"the energy of a lone {template.name} is {offset:.2g} kT from the sum of its bonds, "
            "angles, torsions and isotropic pairs, so its conformations cannot be drawn. One of "
            f"{names} acts within it in some other way: exclude that, or write it as tables"
        )
    error, slope = np.linalg.norm(slopes, axis=0)
    if not error <= _MOST_SLOPE_ERROR * slope + _NUDGE * kT * _MOST_OFFSET:
        raise InputError(
            f"the forces within {template.name} are not the slope of its energy, so MD and trials "
            f"would sample different shapes. Check the tables among {names}"
        )


def _in_vacuum(forces: Forces, template: Template) -> Forces:
    """What acts within the molecule. A `coulomb` that is left stands for the plain law."""
    own = forces.acting_on({joint.group for joint in template.joints})
    types, coulomb = set(template.types), forces.coulomb
    terms = tuple(
        term.with_cutoffs(lambda key, r_cut: r_cut * types.issuperset(key))
        if term.role == "pair"
        else term
        for term in own.with_role("pair", "directional", "bonded", "cmap")
    )
    if coulomb is None or not any(bead.charge for bead in template.beads):
        return replace(forces, terms=terms, coulomb=None)
    assert coulomb.real_space.neighbors is not None
    if coulomb.mesh and template.floppy and "body" in coulomb.real_space.neighbors.exclusions:
        raise InputError(
            f"{template.name} is a floppy body with charges, and PPPM's mesh ignores the exclusion "
            "'body' in its forces. Set the particles' body to -1, and exclude by bonds"
        )
    if coulomb.mesh and not coulomb.alpha:
        return replace(forces, terms=terms)
    pair = coulomb.real_space
    if coulomb.mesh:
        pair = _unsplit(pair, _SCREENING_LENGTHS / coulomb.alpha, coulomb.alpha)
    return replace(forces, terms=(*terms, pair), coulomb=None)


def _unsplit(real_space: Term, r_cut: float, alpha: float) -> Term:
    """All of the Coulomb energy as a pair force, which is Ewald's when kappa is zero."""
    return ewald_term(real_space.cutoffs, r_cut, _NO_SPLITTING, alpha, real_space.neighbors)


def _alone(layout: Layout, template: Template) -> Layout:
    return replace(layout, kinds=Kind.beads_of(template))


def _state(box: Box, position: Floats) -> State:
    return State.at_rest(box, np.arange(len(position)), position)


def _require_short_bonds(molecule: Molecule, box: Box, kT: float) -> None:
    half = box.widths.min() / 2
    for index in np.unique(molecule.terms.bonds[:, -1]):
        curve = molecule.terms.curves[index]
        if curve.energy_at(np.array(half)) - curve.least < _UNREACHED * kT:
            raise InputError(
                f"a bond of {molecule.name} can stretch to half the box, {half:.3g}, where "
                "HOOMD-blue would take another image of it. Stiffen it, or use a larger box"
            )


def _require_no_step(molecule: Molecule, draws: Floats, kT: float) -> None:
    """Only a special pair's energy is unshifted at its cutoff, and MD cannot feel that step."""
    for a, b, index in molecule.terms.pairs.tolist():
        curve, r = molecule.terms.curves[index], np.linalg.norm(draws[:, a] - draws[:, b], axis=1)
        near = abs(curve.high - r.mean()) < 4 * r.std() and curve.high < r.max() + r.std()
        if curve.cut and near and abs(curve.energy_at(np.array(curve.high))) > _NO_STEP * kT:
            raise InputError(
                f"a special pair of {molecule.name} reaches its r_cut of {curve.high:.3g}, where "
                "its energy has a step that MD cannot feel. Lengthen that cutoff"
            )


def _require_outer(lone: Blueprint, state: State, template: Template) -> None:
    """A custom force that pulls a lone molecule one way is a field, and part of its beta_mu."""
    meter = EnergyMeter(lone)
    try:
        meter.measure(state, None)
    except (LookupError, ValueError):
        return  # it wants other particles
    forces = meter.last_forces()
    if math.hypot(*forces.sum(axis=0)) < 1e-6 * np.linalg.norm(forces):
        raise InputError(
            f"{class_name(lone.forces.terms[0].cls)} acts between the particles of "
            f"{template.name}, so its conformations cannot be drawn. Write that force as a table"
        )
