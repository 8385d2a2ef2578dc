"""The energy that a site meets in a pore without its fluid: that of walls and fixed atoms."""

from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.method.free_volume import FORBIDDEN, MOST_CELLS, SPACING
from hoomd_h4d.method.state import State
from hoomd_h4d.model.force_field import Model

_REACH = 1.2  # of sigma. Only the repulsion matters here.


class Landscape:
    """The energy of one type of site in kT, on a grid over the pore of an orthorhombic box."""

    def __init__(self, model: Model, state: State, site_type: int, kT: float) -> None:
        self._model, self._type, self._kT = model, site_type, kT
        row, types, position = state.sites(model.bodies)
        fixed = np.array([body.fixed for body in model.bodies])[state.kind[row]]
        felt = fixed & (model.epsilon[site_type, types] > 0)
        self._types, self._atoms = types[felt], state.box.reduce(position[felt])
        self._box, self._pore = state.box, state.box.cut_to(model.pore_width)
        self.sigma = float(min(model.sigma[site_type, np.unique(self._types)], default=np.inf))
        """The least with any fixed atom. It is infinite if the site feels none."""
        step = max(SPACING * self.sigma, np.cbrt(self._pore.volume / MOST_CELLS))
        self._shape = np.maximum(self._pore.lengths / step, 1).astype(np.int64)
        self.spacing = self._pore.lengths / self._shape
        # A grid that had to be coarser sees smaller atoms, so that it closes no open window.
        self._slack = (step - SPACING * self.sigma) / 2 if felt.any() else 0.0

    def cells(self, points: Floats) -> tuple[Ints, ...]:
        """An index into the grid."""
        index = np.floor((self._box.reduce(points) + self._pore.lengths / 2) / self.spacing)
        return tuple(index.astype(np.int64).clip(0, self._shape - 1).T)

    def centres(self, cells: Ints) -> Floats:
        """Of the cells with these rows of three indices."""
        return np.asarray((cells + 0.5) * self.spacing - self._pore.lengths / 2)

    def at(self, points: Floats) -> Floats:
        """The walls' part is exact, however fine the grid."""
        of_walls = self._of_walls(self._box.reduce(points)[:, 2])
        return np.asarray(self._of_atoms[self.cells(points)] + of_walls)

    @cached_property
    def energy(self) -> Floats:
        heights = (np.arange(self._shape[2]) + 0.5) * self.spacing[2] - self._pore.lz / 2
        return np.asarray(self._of_atoms + self._of_walls(heights))

    @cached_property
    def spaces(self) -> Ints:
        """By cell: a number that it shares with those it has a way to, or 0 where it is closed."""
        # The first layers along x and y are repeated at the far ends, and joined to their copies.
        is_open = np.pad(self.energy < FORBIDDEN, [(0, 1), (0, 1), (0, 0)], "wrap")
        label, count = ndimage.label(is_open, np.ones((3, 3, 3)))
        pairs = [np.append(label[end], label[:, end]) for end in (0, -1)]
        joins = coo_array((np.ones(len(pairs[0])), pairs), shape=(count + 1,) * 2)
        return np.asarray(connected_components(joins, directed=False)[1][label[:-1, :-1]])

    def _of_walls(self, heights: Floats) -> Floats:
        walls = self._model.walls
        assert walls is not None
        if not walls.epsilon[self._type]:
            return np.zeros_like(heights)
        sigma, cutoff = walls.sigma[self._type], walls.cutoff[self._type]
        depth = (walls.width / 2 + np.array([heights, -heights])).clip(1e-6 * sigma, cutoff)
        near, far = (2 / 15 * (sigma / d) ** 9 - (sigma / d) ** 3 for d in (depth, cutoff))
        return np.asarray(walls.epsilon[self._type] / self._kT * (near - far).sum(axis=0))

    @cached_property
    def _of_atoms(self) -> Floats:
        model, total = self._model, np.zeros(self._shape)
        places = (self._atoms + self._pore.lengths / 2) / self.spacing - 0.5
        for other, place in zip(self._types, places, strict=True):
            sigma, epsilon = model.sigma[self._type, other], model.epsilon[self._type, other]
            reach = min(_REACH * sigma, model.cutoff)
            low, high = (np.ceil(place + side * reach / self.spacing) for side in (-1, 1))
            low[2], high[2] = max(low[2], 0), min(high[2], self._shape[2])
            near = np.ix_(*map(np.arange, low.astype(int), high.astype(int)))
            x, y, z = ((n - p) * s for n, p, s in zip(near, place, self.spacing, strict=True))
            r = np.sqrt(x**2 + y**2 + z**2) + self._slack
            square = (sigma / np.maximum(r, 1e-3 * sigma)) ** 2
            sixth = square * square * square * (r < reach)
            cells = tuple(n % size for n, size in zip(near, self._shape, strict=True))
            total[cells] += 4 * epsilon / self._kT * sixth * (sixth - 1)
        return total
