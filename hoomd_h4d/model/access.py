"""Whether the space in which a unit is exchanged is space that the fluid can reach."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from hoomd_h4d.method.arrays import Floats, Ints, Mask
from hoomd_h4d.method.bodies import Unit
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.free_volume import FORBIDDEN, LEAST_ROOM
from hoomd_h4d.method.state import State, random_orientations
from hoomd_h4d.method.within import Within
from hoomd_h4d.model.force_field import Model
from hoomd_h4d.model.landscape import Landscape

_PROBES = 4000
_MOST_CURES = 3


def require_room(model: Model, unit: Unit, within: Within, state: State, kT: float) -> None:
    """Refuse a region that lies inside a wall or inside fixed atoms."""
    if model.walls is None or state.box.triclinic:
        return
    rng = np.random.default_rng(0)
    drawn = (within.draw(state.box, rng) for _ in range(_PROBES))
    points = np.array([point for point in drawn if point is not None])
    for kind in dict.fromkeys(unit.kinds):
        turned = random_orientations(len(points), rng)
        probes = State.at_rest(state.box, np.full(len(points), kind), points, turned)
        row, site_type, position = probes.sites(model.bodies)
        # The probes hold no fixed atom, so their own landscape is that of the walls alone.
        for obstacle, atoms in (("a wall", probes), ("the fixed atoms", state)):
            energy = np.zeros(len(row))
            for one in np.unique(site_type).tolist():
                sites = site_type == one
                energy[sites] = Landscape(model, atoms, one, kT).at(position[sites])
            if np.bincount(row, energy).min() > FORBIDDEN:
                raise InputError(
                    f"the region lies inside {obstacle}, where {model.bodies[kind].name} has an "
                    f"energy of over {FORBIDDEN:g} kT. Move or widen it: z = 0 is the middle of "
                    f"the pore, and the walls stand at z = ±{model.walls.width / 2:g}"
                )


def sealed_space_warning(
    model: Model, unit: Unit, within: Within | None, state: State, kT: float
) -> str | None:
    """What to tell a user whose trials and fluid are not in one and the same space, or None."""
    if model.walls is None or state.box.triclinic:
        return None
    for kind in sorted(set(unit.kinds), key=model.diameter, reverse=True):
        landscape = Landscape(model, state, model.core(kind), kT)
        if math.isfinite(landscape.sigma):
            name, fluid = model.bodies[kind].name, _cores_of_fluid(model, state, kind)
            if warning := _examine(landscape, state.box, within, fluid, name):
                return warning
    return None


def _cores_of_fluid(model: Model, state: State, kind: int) -> Floats:
    """Those of this kind if there are any, or else of all that move."""
    moving = np.array([not body.fixed for body in model.bodies])[state.kind]
    fluid = state.select(state.kind == kind if kind in state.kind else moving)
    row, site_type, position = fluid.sites(model.bodies)
    cores = np.array([model.core(k) for k in range(len(model.bodies))])
    return np.asarray(position[site_type == cores[fluid.kind[row]]])


def _examine(
    landscape: Landscape, box: Box, within: Within | None, fluid: Floats, name: str
) -> str | None:
    spaces, count = landscape.spaces, landscape.spaces.max() + 1
    if count <= 2:  # the closed cells, and one space
        return None
    space = spaces[spaces > 0]
    room = np.exp(-landscape.energy[spaces > 0].clip(-FORBIDDEN))
    room *= landscape.spacing.prod() / landscape.sigma**3
    held = np.bincount(spaces[landscape.cells(fluid)], minlength=count)
    held[0] = 0
    real = (np.bincount(space, room, count) > LEAST_ROOM) | (held > 0)
    if within is not None:
        inside = within.contains(box, landscape.centres(np.argwhere(spaces > 0)))
        space, room = space[inside], room[inside]
    room = np.bincount(space, room, count)
    tried = room > LEAST_ROOM
    if held.any() and (tried & (held == 0)).any():
        problem = (
            f"trials land in space that the fluid cannot reach: fixed atoms seal it off from "
            f"{name}. It would be filled, or counted in a measured beta_mu"
        )
    elif tried.sum() > 1:
        problem = (
            f"trials land in {tried.sum()} spaces that fixed atoms seal off from each other, and "
            f"{name} in one cannot reach the next. The results mix them"
        )
    elif tried.any() and held[~tried].any():
        return (
            f"fixed atoms seal {held[~tried].sum()} of the fluid's particles off from the region. "
            f"No trial can reach them, and N counts any {name} among them. Start without them"
        )
    else:
        return None
    choices = np.flatnonzero(held if held.any() else tried)
    choices = choices[np.lexsort((-room[choices], -held[choices]))][:_MOST_CURES]
    cures = (_region_in(landscape, box, spaces == c, real[spaces] & (spaces != c)) for c in choices)
    return f"{problem}. To keep to one space, set {' or '.join(f'within = {c}' for c in cures)}"


def _region_in(landscape: Landscape, box: Box, wanted: Mask, unwanted: Mask) -> str:
    """A slab or a sphere that holds much of `wanted` and none of `unwanted`, as TOML."""
    by_layer = wanted.sum(axis=(0, 1)) * ~unwanted.any(axis=(0, 1))
    runs = ndimage.label(by_layer)[0]
    layers = np.flatnonzero(runs == np.argmax(np.bincount(runs, by_layer)))
    centre, radius = _sphere_in(landscape, box, wanted, unwanted)
    in_sphere = min(4 / 3 * np.pi * radius**3 / landscape.spacing.prod(), wanted.sum())
    if by_layer[layers].sum() >= in_sphere / 2:
        low, high = landscape.centres(layers[[0, -1], None])[:, 2]
        margin = 0.4 * landscape.spacing[2]
        return f"{{ z_min = {low - margin:.3f}, z_max = {high + margin:.3f} }}"
    return f"{{ radius = {radius:.3f}, center = {(centre.round(3) + 0.0).tolist()} }}"


def _sphere_in(
    landscape: Landscape, box: Box, wanted: Mask, unwanted: Mask
) -> tuple[Floats, float]:
    def some(cells: Ints, most: int) -> Floats:
        return landscape.centres(np.random.default_rng(0).permutation(cells)[:most])

    surface = some(np.argwhere(unwanted & ~ndimage.binary_erosion(unwanted)), 50 * _PROBES)
    easy = landscape.energy <= landscape.energy[wanted].min().clip(0) + 1
    candidates = some(np.argwhere(wanted & easy), _PROBES // 4)
    tree = KDTree(surface + box.lengths / 2, boxsize=box.lengths)
    distance = tree.query(candidates + box.lengths / 2)[0]
    # The margin leaves out what a smaller ion of the same unit can reach from the other side.
    radius = max(distance.max() - landscape.sigma / 2, distance.max() / 2)
    return candidates[np.argmax(distance)], float(min(radius, 0.499 * box.lengths.min()))
