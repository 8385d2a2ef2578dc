"""Bodies that change in place during a flight, as src/engine/integrate/blend.h takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.change import Changing
from hoomd_h4d.system import Body, Ints, State
from hoomd_h4d.system.bodies import same_shape

Blend = tuple[int, int, int, bool]
"""Its row, its kinds at the top and at the bottom, and whether those have the same shape."""


def blends(bodies: Sequence[Body], changing: Changing | None, rows: Ints | None) -> list[Blend]:
    """For the engine that gets only these `rows`, or all."""
    if changing is None:
        return []
    own = changing.rows if rows is None else np.searchsorted(rows, changing.rows)
    each = zip(own.tolist(), changing.top.tolist(), changing.bottom.tolist(), strict=True)
    return [(row, a, b, same_shape(bodies[a], bodies[b])) for row, a, b in each]


def among_blends(topology: Topology, model: Model, kind: Ints, each: Sequence[Blend]) -> Topology:
    """A blend of two shapes has the sites of both, which moves the numbers of all that follow."""
    if all(alike for *_, alike in each):
        return topology
    sizes, gained = model.site_counts.sum(axis=1), np.zeros(len(kind), dtype=np.int64)
    for row, top, bottom, alike in each:
        gained[row] = 0 if alike else sizes[top] + sizes[bottom] - sizes[kind[row]]
    shift = np.repeat(np.cumsum(gained) - gained, sizes.take(kind))
    return topology.renumbered(np.arange(len(shift)) + shift)


def with_points_changed(model: Model, top: State, changing: Changing | None) -> State:
    """Only single sites have scaled terms, and the others keep the sites' numbers as they are."""
    assert changing
    sizes, kind = model.site_counts.sum(axis=1), top.kind.copy()
    points = (sizes[changing.top] == 1) & (sizes[changing.bottom] == 1)
    kind[changing.rows[points]] = changing.bottom[points]
    return replace(top, kind=kind)


def coulomb_gained(top: Topology, bottom: Topology | None) -> Topology:
    """What the scaled Coulomb terms of one have beyond those of the other."""
    assert bottom
    pairs, index = np.unique(np.vstack([bottom.coulomb, top.coulomb]), axis=0, return_inverse=True)
    strengths = np.append(bottom.coulomb_strengths, -top.coulomb_strengths)
    gains = np.bincount(index.ravel(), strengths, len(pairs))
    changed = np.abs(gains) > 1e-12 * np.abs(strengths).max(initial=0.0)
    return Topology(coulomb=pairs[changed], coulomb_strengths=gains[changed])
