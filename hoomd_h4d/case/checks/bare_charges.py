"""Opposite charges that nothing keeps apart have no equilibrium."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

from hoomd_h4d.model import Model
from hoomd_h4d.model.variants import own_name
from hoomd_h4d.system import Box, Floats, InputError, State

_POINT_LIKE = 0.01  # of the Coulomb cutoff: an attraction below kT at this distance never binds
_INSIDE = 0.5  # of sigma. A hydroxyl's hydrogen is at 0.3.
_CANDIDATES = 6


def require_cores(model: Model, start: State, kinds: list[int], kT: float) -> None:
    """Refuse two of these `kinds` whose charges could meet.

    A fixed charge needs no core of its own if it lies inside that of a fixed neighbour, as the
    hydrogen of a hydroxyl does.
    """
    firsts = [kind for kind in kinds if not model.bodies[kind].place]
    for pair in combinations_with_replacement(firsts, 2):
        mover, other = sorted(pair, key=lambda kind: model.bodies[kind].fixed)
        if model.bodies[mover].fixed:
            continue
        types = np.ix_(model.member_types(mover), model.member_types(other))
        attraction = -model.coulomb_constant * np.outer(*map(model.member_charges, pair)).min()
        if model.epsilon[types].any() or attraction <= kT * _POINT_LIKE * model.coulomb_cutoff:
            continue
        if not (model.bodies[other].fixed and _shielded(model, start, other, mover)):
            names = " and ".join(own_name(model.bodies[kind].name) for kind in pair)
            raise InputError(
                f"{names} have opposite charges and no repulsion, so they would fall into each "
                "other and have no equilibrium. Give them a sigma and an epsilon"
            )


def _shielded(model: Model, start: State, bare: int, mover: int) -> bool:
    """Whether the mover meets the core of a fixed atom on its way to any atom of `bare`."""
    cores: Floats = (model.sigma * (model.epsilon > 0))[model.member_types(mover)].max(axis=0)
    reach = np.array([cores[body.site_types[0]] * body.fixed for body in model.bodies])
    left = start.position[start.kind == bare]
    for size in np.unique(reach[reach > 0]):
        if len(centres := start.position[reach[start.kind] == size]):
            left = left[_distance_to_nearest(start.box, left, centres) > _INSIDE * size]
    return not len(left)


def _distance_to_nearest(box: Box, points: Floats, centres: Floats) -> Floats:
    """The tree ignores any tilt, so it only names some candidates."""
    upright = [
        x @ np.linalg.inv(box.vectors) % 1 * box.edges % box.edges for x in (centres, points)
    ]
    ranks = range(1, min(_CANDIDATES, len(centres)) + 1)
    _, near = KDTree(upright[0], boxsize=box.edges).query(upright[1], [*ranks])
    return np.asarray(np.linalg.norm(box.reduce(centres[near] - points[:, None]), axis=2).min(1))
