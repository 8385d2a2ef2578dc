"""The room that a periodic host leaves for one kind of body, and how insertions aim at it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from hoomd_h4d.method.arrays import Floats, Ints, Mask
from hoomd_h4d.method.bodies import rotate
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.state import State

FORBIDDEN = 25.0
"""In kT: no site is found at this energy, and none crosses it."""
LEAST_ROOM = 1e-3
"""In sigma^3, weighted by exp(-U / kT). A smaller hollow never holds a site."""
SPACING = 0.1
"""Of a grid, in sigma. A coarser one would miss the middle of a narrow window."""
MOST_CELLS = 8_000_000

_UNAIMED = 0.02  # this share lands anywhere, so that a body can be deleted from anywhere
_SOFTENING = 3.0  # charges and further sites press a core this many kT into its neighbours
_COARSEST = 0.15  # of sigma: the spacing beyond which an open window may look closed


@dataclass(frozen=True, eq=False)
class FreeVolume:
    """The pair energy of a body's core, its largest site, on a grid along the box's edges."""

    box: Box
    energy: Floats
    """In kT, at the centre of each cell. The first cell's corner is the origin."""
    offset: Floats
    """Of the core, in the body's frame."""
    sigma: float
    """The core's least with any atom of the host."""
    whole: bool
    """Whether the body feels nothing of the host but this."""

    def cells(self, state: State, rows: Ints) -> Ints:
        """The flat index of the cell that holds the core of each of these bodies."""
        points = state.position[rows] + self.arms(state.orientation[rows])
        index = np.floor(points @ self._to_index).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(index.T), self.energy.shape, mode="wrap"))

    def arms(self, orientation: Floats) -> Floats:
        """From the centre to the core, for bodies that are turned so."""
        if not self.offset.any():
            return np.zeros((len(orientation), 3))
        return rotate(orientation, self.offset[None])[:, 0]

    @property
    def resolved(self) -> bool:
        """Whether the grid is fine enough to tell a window from a wall."""
        return bool((self.box.edges / self.energy.shape).max() <= _COARSEST * self.sigma)

    @cached_property
    def spaces(self) -> tuple[Mask, Mask, int]:
        """The cells of channels, which run through the host, those of cages, and how many cages."""
        label, endless = _periodic_labels(self.energy < FORBIDDEN)
        weight = np.exp(-self.energy[label > 0].clip(-FORBIDDEN), dtype=float)
        room = np.bincount(label[label > 0], weight, len(endless)) * self._cell_volume
        caged = ~endless & (room > LEAST_ROOM * self.sigma**3)
        return endless[label], caged[label], int(caged.sum())

    @cached_property
    def blocked(self) -> Mask:
        """The cages, with the slopes round them down which a body would slide in."""
        if not self.resolved:
            raise InputError("the box is too large to search for cages: repeat its cell less often")
        channels, cages, count = self.spaces
        if not channels.any():
            raise InputError("no channel of the host admits it, so block_cages would block all")
        return ndimage.maximum_filter(cages, 5, mode="wrap") & ~channels if count else cages

    @cached_property
    def _to_index(self) -> Floats:
        return np.asarray(np.linalg.inv(self.box.vectors) * self.energy.shape)

    @property
    def _cell_volume(self) -> float:
        return self.box.volume / self.energy.size


class Aim:
    """A density for a body's core that is constant within each cell, and so is known exactly."""

    def __init__(self, space: FreeVolume, block_cages: bool) -> None:
        self.space, self._edges = space, space.box.vectors / np.c_[list(space.energy.shape)]
        energy = space.energy if space.whole else space.energy.clip(0) / _SOFTENING
        allowed = ~space.blocked.ravel() if block_cages else np.ones(energy.size, dtype=bool)
        excess = energy.ravel() - energy.ravel()[allowed].min()
        weight = allowed * np.exp(-excess.clip(0, 2 * FORBIDDEN), dtype=float)
        self.share = (1 - _UNAIMED) * weight / weight.sum() + _UNAIMED / energy.size
        self.running_share = np.cumsum(self.share)

    def draw(self, orientation: Floats, rng: np.random.Generator) -> Floats:
        """A centre for a body that is turned so."""
        cell = np.searchsorted(self.running_share[:-1], rng.random())
        index = np.array(np.unravel_index(cell, self.space.energy.shape))
        core = (index + rng.random(3)) @ self._edges
        return np.asarray(core - self.space.arms(orientation[None])[0])

    def log_density(self, state: State, row: int) -> float:
        """ln of the density with which `draw` gives the centre of this body."""
        share = self.share[self.space.cells(state, np.array([row]))[0]]
        return float(np.log(share * len(self.share) / state.box.volume))


def _periodic_labels(is_open: Mask) -> tuple[Ints, Mask]:
    """A number for each connected space (0 if closed), and whether each meets its own image."""
    # The first layers are repeated at the far ends, and joined to their copies.
    label, count = ndimage.label(np.pad(is_open, (0, 1), "wrap"), np.ones((3, 3, 3)))
    joins: dict[int, list[tuple[int, Ints]]] = {}
    for axis, edge in enumerate(np.eye(3, dtype=np.int64)):
        far, near = (label.take(end, axis).astype(np.int64) for end in (-1, 0))
        for pair in np.unique((far * (count + 1) + near)[near > 0]).tolist():
            a, b = divmod(pair, count + 1)
            joins.setdefault(a, []).append((b, edge))
            joins.setdefault(b, []).append((a, -edge))
    root, endless, image = np.arange(count + 1), np.zeros(count + 1, bool), dict[int, Ints]()
    for first in joins:
        if first in image:
            continue
        image[first], reached = np.zeros(3, dtype=np.int64), [first]
        for piece in reached:
            for other, edge in joins[piece]:
                if other not in image:
                    image[other], root[other] = image[piece] + edge, first
                    reached.append(other)
                endless[first] |= (image[other] != image[piece] + edge).any()
    return root[label[:-1, :-1, :-1]], endless
