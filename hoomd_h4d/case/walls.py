"""Add a `[walls]` table to a force field."""

import math
from dataclasses import replace

import numpy as np

from hoomd_h4d.case.host import with_fixed_atoms
from hoomd_h4d.case.schema.case import WallsTable, WallTypeTable
from hoomd_h4d.model import Model, SlitWalls
from hoomd_h4d.model.padding import needed_padding
from hoomd_h4d.protocol.defaults import rounded
from hoomd_h4d.system import Box, Floats, InputError, located
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.checks import require_known


def with_walls(model: Model, table: WallsTable, pore: Box) -> Model:
    """The walls stand on the two faces of `pore` along z."""
    if pore.triclinic:
        raise InputError("[walls] needs a box without tilt")
    if model.tail:
        raise InputError("[walls] cannot go with model.tail, which assumes a uniform fluid")
    with located("walls.fixed"):
        model = with_fixed_atoms(model, table.fixed or [])
    lower, upper = table.surface_charge or (0.0, 0.0)
    if (lower or upper) and not model.charged:
        raise InputError("walls.surface_charge acts on nothing: the model has no charges")
    sigma, epsilon, cutoff = _by_type(model, table).T
    held = np.array([epsilon[list(body.site_types)].any() for body in model.bodies])
    held[model.written_kinds[~held]] = False  # a site that reacts must be held in each form
    for kind, body in enumerate(model.bodies):
        if not body.fixed and not held[member_kinds(model.bodies, kind)].any():
            raise InputError(
                f"{body.name} would pass through the walls: give it a sigma and an epsilon above "
                "zero, under [walls] or [walls.types]"
            )
    walls = SlitWalls(
        width=pore.lz,
        padding=_padding(model, pore, table.padding),
        sigma=sigma,
        epsilon=epsilon,
        cutoff=cutoff,
        surface_charge=(lower, upper),
    )
    return replace(model, walls=walls)


def _by_type(model: Model, table: WallsTable) -> Floats:
    """Rows of sigma, epsilon and the cutoff."""
    if (table.sigma is None) != (table.epsilon is None):
        raise InputError("walls: give both sigma and epsilon, or neither")
    fixed = {body.name for body in model.bodies if body.fixed}
    own = dict.fromkeys(_default_types(model) if table.sigma else (), WallTypeTable())
    rows = np.tile([0.0, 0.0, math.inf], (len(model.type_names), 1))
    for name, entry in (own | (table.types or {})).items():
        with located(f"walls.types.{name}"):
            require_known("type", name, model.type_names)
            if name in fixed:
                raise InputError("a fixed atom feels no wall")
            sigma = entry.sigma or table.sigma
            epsilon = table.epsilon if entry.epsilon is None else entry.epsilon
            if epsilon is None or (epsilon and sigma is None):
                raise InputError("give both sigma and epsilon")
        cutoff = entry.cutoff or table.cutoff or math.inf
        rows[model.type_names.index(name)] = sigma or 0.0, epsilon, cutoff
    return rows


def _default_types(model: Model) -> list[str]:
    """Of each molecule, the sites with a Lennard-Jones core, or all if it has none."""
    sites: list[int] = []
    for kind, body in enumerate(model.bodies):
        every = *model.member_types(kind), *body.site_types  # the two differ for a reacted form
        cores = [site for site in every if model.epsilon[site, site] > 0]
        sites += [] if body.fixed else cores or body.site_types
    return [model.type_names[site] for site in sites]


def _padding(model: Model, pore: Box, given: float | None) -> float:
    cutoff = max(model.cutoff, model.coulomb_cutoff * model.charged)
    least = cutoff + 2 * max(body.extent for body in model.bodies)
    if given is not None and given < least:
        raise InputError(
            f"walls.padding should be at least {least:.4g}, or pairs would reach across it"
        )
    return given or rounded(max(2 * least, needed_padding(pore, model.accuracy) * model.charged))
