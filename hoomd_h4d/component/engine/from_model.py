"""A `Model` as HOOMD-blue's types, rigid bodies and forces."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from hoomd_h4d.component.engine.molecule_tables import TABLE_WIDTH, bonded_forces, template_of
from hoomd_h4d.component.forces import electrostatics, slit
from hoomd_h4d.component.forces.description import Forces, Neighbors, Term, md, type_pairs
from hoomd_h4d.component.forces.lifted_pairs import Tabulated
from hoomd_h4d.component.forces.pair_tables import table_term
from hoomd_h4d.component.forces.switching import switch_term, tail_term
from hoomd_h4d.component.snapshot.contents import BONDED
from hoomd_h4d.component.snapshot.layout import Kind, Layout, Particle
from hoomd_h4d.model import Model, SlitWalls
from hoomd_h4d.model.tabulated import PairCurve
from hoomd_h4d.system import Box, InputError
from hoomd_h4d.system.bodies import member_kinds

_CONSTRAINT_TOLERANCE = 0.01  # beyond which HOOMD-blue warns. It does not change the MD.


def layout_of(model: Model, site_masses: Sequence[float] | None = None) -> Layout:
    """Each rigid molecule gets a centre that feels no force, of a type with the molecule's name."""
    unit = math.sqrt(model.coulomb_constant)  # HOOMD-blue has no such constant
    masses = np.ones(len(model.type_names)) if site_masses is None else site_masses
    types, kinds = list(model.type_names), []
    templates = {first: template_of(model, first) for first in model.molecules}
    for index, body in enumerate(model.bodies):
        sites = zip(body.site_types, body.charges.tolist(), body.offsets.tolist(), strict=True)
        particles = [
            Particle(types[site], unit * charge, tuple(offset), mass=float(masses[site]))
            for site, charge, offset in sites
        ]
        if len(particles) > 1:
            types.append(body.name)
            particles.insert(0, Particle(body.name))
        kind = Kind(tuple(particles), body.mass, tuple(body.inertia.tolist()), body.fixed)
        template = templates.get(member_kinds(model.bodies, index).start)
        kinds.append(replace(kind, template=template, place=body.place, form_of=body.form_of))
    joints = {
        (j.group, j.type) for template in templates.values() for j in template.within(*BONDED)
    }
    by_list = groupby(sorted(joints), lambda joint: joint[0])
    joint_types = tuple((group, tuple(name for _, name in own)) for group, own in by_list)
    return Layout(tuple(types), tuple(kinds), joint_types)


def forces_of(model: Model, layout: Layout, box: Box, ranks: int, kT: float = 1.0) -> Forces:
    """The model's forces, with a mesh that suits this box on this many ranks."""
    tolerance = _CONSTRAINT_TOLERANCE if len(layout.constrained) else None
    return replace(_potential(model, layout, box, ranks, kT), constraint_tolerance=tolerance)


def _potential(model: Model, layout: Layout, box: Box, ranks: int, kT: float) -> Forces:
    if model.shift and model.tail:
        raise InputError("HOOMD-blue adds no tail correction to a shifted potential")
    lists = Neighbors(("body",) if len(layout.types) > len(model.type_names) else ())
    if model.molecules:
        lists = Neighbors((*lists.exclusions, "special_pair"))
    index = {name: i for i, name in enumerate(model.type_names)}
    params, r_cut = {}, {}
    for a, b in type_pairs(layout.types):
        sigma = epsilon = 0.0
        if a in index and b in index:
            sigma, epsilon = (float(m[index[a], index[b]]) for m in (model.sigma, model.lj_epsilon))
        params[a, b] = {"sigma": sigma, "epsilon": epsilon}
        r_cut[a, b] = _inside(model.cutoff, box) if epsilon else 0.0
    settings = {"mode": "shift" if model.shift else "none", "tail_correction": model.tail}
    lj = Term(md.pair.LJ, {"params": params, "r_cut": r_cut}, settings, lists)
    terms: tuple[Term, ...] = (lj,) if model.walls is None else (lj, _walls(model.walls, layout))
    if model.switch is not None and lj.reach:
        lj = replace(lj, settings={"mode": "shift"})
        tail = [tail_term(lj, model)] if model.tail else []
        terms = (lj, switch_term(lj, model.switch), *terms[1:], *tail)
    if curves := {key: curve for key in r_cut if (curve := model.pair_curve(*key))}:
        tables = table_term(Tabulated, lj, {key: _table(curve) for key, curve in curves.items()})
        terms += (tables.with_cutoffs(lambda _, cutoff: _inside(cutoff, box)),)
    terms += bonded_forces(model, kT)
    if not layout.charged_types:
        return Forces(terms)
    cutoff = _inside(model.coulomb_cutoff, box)
    if model.reaction_field is not None:
        return Forces((*terms, _reaction_field(model.reaction_field, cutoff, layout, lists)))
    coulomb = electrostatics.pppm(layout.types, cutoff, model.accuracy, lists, box, ranks)
    if model.walls is not None:
        lower, upper = (s * math.sqrt(model.coulomb_constant) for s in model.walls.surface_charge)
        coulomb = replace(coulomb, slab=(lower, upper))
    return Forces(terms, coulomb)


def felt_by_guests(model: Model, box: Box, ranks: int, kT: float) -> tuple[Layout, Forces]:
    """Without those among a host's atoms, which add a constant. Only a mesh still holds them."""
    moves = ~model.fixed @ model.site_counts > 0
    epsilon = model.epsilon * (moves[:, None] | moves)
    felt = replace(model if model.charged_guests else model.without_charges(), epsilon=epsilon)
    layout, still = layout_of(felt), set(np.array(model.type_names)[~moves])
    forces = forces_of(felt, layout, box, ranks, kT)

    def without_host_pairs(term: Term) -> Term:
        if term.neighbors is None:
            return term
        # Cells would still have each atom of the host look at all the others near it.
        term = replace(term, neighbors=replace(term.neighbors, tree=True))
        return term.with_cutoffs(lambda pair, r_cut: 0.0 if still.issuperset(pair) else r_cut)

    coulomb = forces.coulomb and replace(
        forces.coulomb, real_space=without_host_pairs(forces.coulomb.real_space)
    )
    terms = tuple(map(without_host_pairs, forces.terms))
    return layout, replace(forces, terms=terms, coulomb=coulomb)


@lru_cache(maxsize=256)
def _table(curve: PairCurve) -> dict[str, Any]:
    r = np.linspace(curve.r_min, curve.r_cut, TABLE_WIDTH)
    force, limits = curve.force_at(r).tolist(), {"r_min": curve.r_min, "r_max": curve.r_cut}
    return limits | {"core_force": force[0], "U": curve.energy_at(r).tolist(), "F": force}


def _reaction_field(k: float, cutoff: float, layout: Layout, lists: Neighbors) -> Term:
    scaled, pairs = k * cutoff**3, type_pairs(layout.types)
    outside = (1 + scaled) / (1 - 2 * scaled) if scaled < 0.5 else 0.0  # which stands for infinity
    params = {pair: {"epsilon": 1.0, "eps_rf": outside, "use_charge": True} for pair in pairs}
    r_cut = {pair: cutoff * (set(pair) <= set(layout.charged_types)) for pair in pairs}
    return Term(md.pair.ReactionField, {"params": params, "r_cut": r_cut}, {"mode": "shift"}, lists)


def _walls(walls: SlitWalls, layout: Layout) -> Term:
    params = {name: {"sigma": 0.0, "epsilon": 0.0, "r_cut": math.inf} for name in layout.types}
    rows = np.column_stack([walls.sigma, walls.epsilon, walls.cutoff]).tolist()
    for name, row in zip(layout.types, rows, strict=False):  # centres come last
        params[name] = dict(zip(("sigma", "epsilon", "r_cut"), row, strict=True))
    return Term(slit.Walls, {"params": params}, {"width": walls.width})


def _inside(cutoff: float, box: Box) -> float:
    """HOOMD-blue refuses a cutoff of exactly half the box, which reference data like to use."""
    return cutoff * (1 - 1e-10) if math.isclose(2 * cutoff, box.widths.min()) else cutoff
