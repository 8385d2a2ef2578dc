"""A grid over a host, and the cells of it that are closed to a molecule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hoomd_h4d.system import Box, Floats, Ints, Mask, State
from hoomd_h4d.system.bodies import rotate

FORBIDDEN = 25.0
"""In kT: no molecule is found at this energy, and none crosses it."""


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
