"""A rough packing: bodies on random points of a lattice, turned at random."""

import numpy as np

from hoomd_h4d.case.unfolding import unfolded
from hoomd_h4d.formats.structures.bonding import contacts
from hoomd_h4d.model import Model
from hoomd_h4d.system import Box, Floats, InputError, Ints, Mask, State
from hoomd_h4d.system.state import random_orientations

_JITTER = 0.1  # of a lattice spacing
_CONTACT = 0.8  # of sigma: no body starts closer than this to a fixed atom
_REFINEMENTS = 1.2 ** np.arange(26)  # lattice points for each body, up to 95


def pack(model: Model, kinds: Ints, fixed: State, kT: float, rng: np.random.Generator) -> State:
    """`fixed`, which gives the box and may be empty, followed by bodies of these kinds.

    An anchor stands for its whole molecule.
    """
    n, room = len(kinds), _room(model, kinds, fixed.box, kT)
    if n == 0:
        return fixed
    for points in n * _REFINEMENTS:
        cells = _cells(points, room)
        grid = np.indices(cells.tolist()).reshape(3, -1).T + 0.5
        grid = grid[_clear_of(fixed, (grid / cells - 0.5) @ room.vectors, model, kinds)]
        if len(grid) >= n:
            chosen = grid[rng.choice(len(grid), n, replace=False)]
            chosen += rng.uniform(-_JITTER, _JITTER, (n, 3)) * (len(fixed) == 0)
            position = (chosen / cells - 0.5) @ room.vectors
            packed = State.at_rest(fixed.box, kinds, position, random_orientations(n, rng))
            return unfolded(model, fixed.extended(packed), kT, rng)
    raise InputError("system.counts: the fixed atoms leave no room")


def _room(model: Model, kinds: Ints, box: Box, kT: float) -> Box:
    """Where a centre may be put, however its body is turned."""
    if model.walls is None:
        return box
    width = model.walls.width
    for body in (model.bodies[kind] for kind in np.unique(kinds)):
        felt = (model.walls.epsilon[list(body.site_types)] > 0).nonzero()[0]
        arm = float(np.linalg.norm(body.offsets[felt], axis=1).max(initial=0.0))
        gap = max(model.walls.closest_approach(site, kT) for site in body.site_types)
        width = min(width, model.walls.width - 2 * (gap + arm))
        if width <= 0:
            raise InputError(f"the pore is too narrow to pack {body.name} between its walls")
    return box.cut_to(width)


def _cells(points: float, box: Box) -> Ints:
    cells = np.maximum(np.floor(box.lengths * np.cbrt(points / box.volume)), 1).astype(np.int64)
    while cells.prod() < points:
        cells[np.argmax(box.lengths / cells)] += 1
    return np.asarray(cells)


def _clear_of(fixed: State, points: Floats, model: Model, kinds: Ints) -> Mask:
    clear = np.ones(len(points), dtype=bool)
    cores = [model.core(kind) for kind in np.unique(kinds).tolist()]
    for kind in np.unique(fixed.kind).tolist():
        pairs = model.core(kind), cores
        contact = _CONTACT * (model.sigma[pairs] * (model.epsilon[pairs] > 0)).max()
        close = contacts(fixed.box, fixed.position[fixed.kind == kind], contact, 1, points)
        clear[close.pairs[:, 0]] = False
    return clear
