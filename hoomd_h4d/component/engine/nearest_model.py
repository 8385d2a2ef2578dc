"""A script's particles and forces as a `Model`, to fly on and to read default settings from."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.forces.description import Forces, Term, TypePair
from hoomd_h4d.component.forces.electrostatics import accuracy_of
from hoomd_h4d.component.forces.pair_tables import PairSum
from hoomd_h4d.component.forces.sampled import Site
from hoomd_h4d.component.forces.switching import unswitched
from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.snapshot.layout import Kind, Particle
from hoomd_h4d.model import Model, SlitWalls
from hoomd_h4d.system import Box

_CUTOFF_IN_DIAMETERS = 2.5


def nearest_model(blueprint: Blueprint, census: Census) -> Model:
    """It has the isotropic pair forces, the electrostatics and the slit's walls, but no others.

    A lone Lennard-Jones force keeps the engine's own kernel. Any other is summed into tables.
    """
    layout, origin = blueprint.layout, census.origin
    forces = blueprint.forces.pruned(layout.charged_types)
    (pairs, switch), coulomb = unswitched(forces.with_role("pair")), forces.coulomb
    if switch is not None and not _is_one_lennard_jones(pairs):
        pairs, switch = forces.with_role("pair"), None
    total = None if _is_one_lennard_jones(pairs) else PairSum(pairs)
    by_charge, field = total is not None and total.uses_charges, None
    if total is not None and by_charge and coulomb is None and forces.walls is None:
        field = _reaction_field(total, layout.charged_types)
    charged, by_charge = coulomb is not None or field is not None, by_charge and field is None
    felt = {name for term in pairs for key in _acting(term) for name in key}
    felt |= {origin.types[index] for index in origin.particles["typeid"][origin.tied]}
    # Within a molecule, any law between charges but Coulomb's own is part of the pair curves.
    plain = field is None and (coulomb is None or (coulomb.mesh and not coulomb.alpha))
    apart = by_charge or (bool(layout.templates) and not plain)

    def site(particle: Particle) -> Site:
        """A curve that depends on the charges needs a type for each."""
        return particle.type, particle.charge * apart

    def sites(kind: Kind) -> tuple[Particle, ...]:
        name, charge = kind.name, kind.particles[0].charge * (charged or by_charge)
        inert = not (name in felt or charge or forces.feels_walls(name))
        return kind.particles[inert and len(kind.particles) > 1 :]

    classes = sorted({site(particle) for kind in layout.kinds for particle in sites(kind)})
    names = tuple(name for name, _ in classes)
    unit = census.unit_charge or layout.largest_charge or 1.0  # the defaults read valences
    bodies = tuple(
        replace(
            body,
            site_types=tuple(classes.index(site(particle)) for particle in sites(kind)),
            offsets=np.array([particle.offset for particle in sites(kind)]),
            charges=np.array([particle.charge for particle in sites(kind)]) / unit * charged,
        )
        for body, kind in zip(layout.bodies, layout.kinds, strict=True)
    )
    table = np.array([[_lennard_jones(pairs, a, b) for b in names] for a in names])
    cutoff = max((term.cutoffs[key] for term in pairs for key in _acting(term)), default=0.0)
    cutoff = cutoff or forces.reach or _CUTOFF_IN_DIAMETERS
    strength, k, reach = field or (1.0, None, coulomb.real_space.reach if coulomb else cutoff)
    model = Model(
        type_names=tuple(f"{name} {q!r}" for name, q in classes) if apart else names,
        coulomb_constant=strength * unit**2,
        sigma=table[..., 0],
        epsilon=table[..., 1],
        bodies=bodies,
        cutoff=cutoff,
        shift=switch is None,
        switch=switch,
        coulomb_cutoff=reach,
        reaction_field=k,
        accuracy=accuracy_of(coulomb) if coulomb else Model.accuracy,
        walls=_walls(forces, names, blueprint.box, unit),
    )
    classes = [(name, charge * by_charge) for name, charge in classes]
    return model if total is None else _with_curves(model, total, classes, blueprint.kT)


def _acting(term: Term) -> list[TypePair]:
    return [
        key
        for key, r_cut in term.cutoffs.items()
        if r_cut > 0 and not (term.lennard_jones and term.tables["params"][key]["epsilon"] == 0)
    ]


def _is_one_lennard_jones(pairs: Sequence[Term]) -> bool:
    acting = [(term, key) for term in pairs for key in _acting(term)]
    return len({key for _, key in acting}) == len(acting) and all(
        term.lennard_jones
        and term.tables["params"][key]["epsilon"] > 0
        and np.isclose(term.cutoffs[key], acting[0][0].cutoffs[acting[0][1]])
        for term, key in acting
    )


def _lennard_jones(pairs: Sequence[Term], a: str, b: str) -> tuple[float, float]:
    """Sigma and epsilon, if a single Lennard-Jones force is all that acts. Otherwise zeros."""
    key = min(a, b), max(a, b)
    acting = [term for term in pairs if term.cutoffs[key] > 0 and key in _acting(term)]
    if len(acting) != 1 or not acting[0].lennard_jones:
        return 0.0, 0.0
    params = acting[0].tables["params"][key]
    return (params["sigma"], params["epsilon"]) if params["epsilon"] > 0 else (0.0, 0.0)


def _with_curves(model: Model, total: PairSum, classes: Sequence[Site], kT: float) -> Model:
    names, curves, shared = model.type_names, {}, {}
    sigma, epsilon = model.sigma.copy(), model.epsilon.copy()
    for i, j in combinations_with_replacement(range(len(classes)), 2):
        (a, q), (b, p) = classes[i], classes[j]
        key = a, b, q * p
        if key not in shared:
            whole, plain = (total.between(a, b, (1.0, charges)) for charges in (key[2], 0.0))
            scales = plain.scales(kT) if plain else (0.0, 0.0)
            shared[key] = whole.curve(kT) if whole else None, scales
        curve, scales = shared[key]
        if curve is not None:
            curves[names[i], names[j]] = curve
        if not epsilon[i, j]:
            sigma[i, j], epsilon[i, j] = sigma[j, i], epsilon[j, i] = scales
    return replace(model, sigma=sigma, epsilon=epsilon, pair_curves=curves)


def _reaction_field(total: PairSum, charged: Collection[str]) -> tuple[float, float, float] | None:
    """C, k and the cutoff, if the force between any two charges is C (1 / r^2 - 2 k r).

    The engine then charges a flyer all along its descent, which a table cannot do.
    """
    found = [total.parts(a, b, (0.0, 1.0)) for a, b in combinations_with_replacement(charged, 2)]
    if not found or any(len(parts) != 1 or parts[0][1] is not found[0][0][1] for parts in found):
        return None
    profile = found[0][0][1]
    r, force = (values[len(values) // 8 :] for values in (profile.r, profile.force))
    terms = np.column_stack([r**-2, -2 * r])
    strength, slope = fitted = np.linalg.lstsq(terms, force, rcond=None)[0]
    if strength <= 0 or not np.allclose(terms @ fitted, force, rtol=0, atol=1e-6 * abs(force[0])):
        return None
    return float(strength), float(slope / strength), float(r[-1])


def _walls(
    forces: Forces, names: tuple[str, ...], box: Box, unit_charge: float
) -> SlitWalls | None:
    if forces.walls is None or forces.pore_width is None:
        return None
    params = [forces.walls.tables["params"][name] for name in names]
    lower, upper = (forces.coulomb and forces.coulomb.slab) or (0.0, 0.0)
    return SlitWalls(
        width=forces.pore_width,
        padding=box.lz - forces.pore_width,
        sigma=np.array([p["sigma"] for p in params]),
        epsilon=np.array([p["epsilon"] * (p["sigma"] > 0) for p in params]),
        cutoff=np.array([p["r_cut"] for p in params]),
        surface_charge=(lower / unit_charge, upper / unit_charge),
    )
