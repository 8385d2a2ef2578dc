"""The connected spaces that fixed atoms leave for a molecule: channels, and sealed cages."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hoomd_h4d.system import Box, Floats, Ints, Mask, State
from hoomd_h4d.system.bodies import rotate

FORBIDDEN = 25.0
"""In kT: no molecule is found at this energy, and none crosses it."""
_LEAST_ROOM = 1e-3  # in sigma^3, weighted by exp(-U / kT). A smaller hollow stays empty.
_SLOPE = 2  # cells round a space, into which charges or a crowd may press a molecule


@dataclass(frozen=True)
class Grid:
    """Equal cells along the edges of `box`, from the origin on. A state's box has `repeat` such."""

    box: Box
    shape: tuple[int, ...]
    repeat: tuple[int, ...]

    def index(self, points: Floats) -> Ints:
        """The flat index of the cell that holds each point."""
        index = np.floor(points @ self.to_index).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(index.T), self.shape, mode="wrap"))

    @cached_property
    def to_index(self) -> Floats:
        return np.asarray(np.linalg.inv(self.box.vectors) * self.shape)

    @cached_property
    def steps(self) -> Floats:
        """The edges of a cell, one to a row."""
        return np.asarray(self.box.vectors / np.c_[list(self.shape)])


@dataclass(frozen=True)
class Marker:
    """A point that moves with a molecule."""

    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    """In a rigid body's frame."""
    weights: tuple[float, ...] = (1.0,)
    """Of the bodies that make a flexible molecule, whose anchor is the one at `place`."""
    place: int = 0

    def points(self, state: State, anchors: Ints) -> Floats:
        members = anchors[:, None] - self.place + np.arange(len(self.weights))
        mean = np.array(self.weights) @ state.position[members]
        return np.asarray(mean + self.arms(state.orientation[anchors]))

    def arms(self, orientation: Floats) -> Floats:
        """From the centre of rigid bodies that are turned so."""
        if not any(self.offset):
            return np.zeros((len(orientation), 3))
        return rotate(orientation, np.array([self.offset]))[:, 0]


@dataclass(frozen=True, eq=False)
class Blocked:
    """The cells in which a molecule's marker may not lie."""

    grid: Grid
    marker: Marker
    cells: Mask

    def holds(self, state: State, anchors: Ints) -> Mask:
        return np.asarray(self.cells.take(self.grid.index(self.marker.points(state, anchors))))


@dataclass(frozen=True, eq=False)
class Spaces:
    """Where each of the `markers` can go. Each space has a number, and 0 is for the rest."""

    grid: Grid
    markers: tuple[Marker, ...]
    passable: Mask
    """By cell. It may be so for a lone site, where the molecule does not fit."""
    energy: Floats
    """In kT: the molecule's least, with a marker at the centre of each cell."""
    sigma: float

    @property
    def label(self) -> Ints:
        """By cell."""
        return self._labels[0]

    @property
    def channels(self) -> Mask:
        """By number: the spaces that run on into their own images."""
        return self._labels[1]

    @cached_property
    def roomy(self) -> Mask:
        """By number: the spaces that could hold a molecule."""
        room = self._totals(lambda energy: np.exp(-energy.clip(-FORBIDDEN)))
        room[0] = 0
        return np.asarray(room * np.linalg.det(self.grid.steps) > _LEAST_ROOM * self.sigma**3)

    @property
    def has_cages(self) -> bool:
        return bool((self.roomy & ~self.channels).any())

    @property
    def volumes(self) -> Ints:
        """By number: in how many cells the molecule fits, or 0 for a space that is not roomy."""
        return self._totals(lambda energy: energy < FORBIDDEN).astype(np.int64) * self.roomy

    def outside(self, wanted: Mask) -> tuple[Blocked, ...]:
        """What keeps a molecule to the `wanted` spaces, or nothing if there are no others.

        The walls are blocked too, since a molecule could slide down from them on the wrong side.
        """
        others = self.roomy & ~wanted
        if not (wanted.any() and others.any()):
            return ()
        near, near_others = (
            scipy.ndimage.maximum_filter(spaces[self.label], 2 * _SLOPE + 1, mode="wrap")
            for spaces in (wanted, others)
        )
        cells = ~near | (near_others & ~wanted[self.label])
        return tuple(Blocked(self.grid, marker, cells) for marker in self.markers)

    def _totals(self, of_energy: Callable[[Floats], Floats | Mask]) -> Floats:
        """By number. A layer at a time, since numpy counts in far wider types than the grids'."""
        total = np.zeros(len(self.channels))
        for label, energy in zip(self.label, self.energy, strict=True):
            total += np.bincount(label.ravel(), of_energy(energy).ravel(), len(total))
        return total

    @cached_property
    def _labels(self) -> tuple[Ints, Mask]:
        return _periodic_labels(self.passable)


def _periodic_labels(is_open: Mask) -> tuple[Ints, Mask]:
    """A number for each connected space (0 if closed), and whether each meets its own image."""
    # The first layers are repeated at the far ends, and joined to their copies.
    label, count = scipy.ndimage.label(np.pad(is_open, (0, 1), "wrap"), np.ones((3, 3, 3)))
    joins: dict[int, list[tuple[int, Ints]]] = {}
    for axis, edge in enumerate(np.eye(3, dtype=np.int64)):
        far, near = (label.take(end, axis).astype(np.int64) for end in (-1, 0))
        for pair in np.unique((far * (count + 1) + near)[near > 0]).tolist():
            a, b = divmod(pair, count + 1)
            joins.setdefault(a, []).append((b, edge))
            joins.setdefault(b, []).append((a, -edge))
    root, endless = np.arange(count + 1, dtype=np.min_scalar_type(count)), np.zeros(count + 1, bool)
    image = dict[int, Ints]()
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
