"""The periodic box."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hoomd_h4d.system.arrays import Floats


@dataclass(frozen=True)
class Box:
    """A box centred on the origin, with HOOMD-blue's lengths and tilt factors."""

    lx: float
    ly: float
    lz: float
    xy: float = 0.0
    xz: float = 0.0
    yz: float = 0.0

    @property
    def lengths(self) -> Floats:
        return np.array([self.lx, self.ly, self.lz])

    @property
    def volume(self) -> float:
        return self.lx * self.ly * self.lz

    @property
    def triclinic(self) -> bool:
        return bool(self.xy or self.xz or self.yz)

    @property
    def vectors(self) -> Floats:
        """The three edges, one to a row."""
        shear = np.array([[1.0, 0.0, 0.0], [self.xy, 1.0, 0.0], [self.xz, self.yz, 1.0]])
        return np.asarray(shear * self.lengths[:, None])

    @property
    def edges(self) -> Floats:
        """The lengths of the three edges."""
        return np.asarray(np.linalg.norm(self.vectors, axis=1))

    @property
    def widths(self) -> Floats:
        """The distances between opposite faces."""
        if not self.triclinic:
            return self.lengths
        return np.asarray(1 / np.linalg.norm(np.linalg.inv(self.vectors), axis=0))

    def cut_to(self, pore_width: float | None) -> "Box":
        """The part between walls that stand this far apart, or all of the box if there are none."""
        return self if pore_width is None else replace(self, lz=pore_width)

    def scaled(self, factors: ArrayLike) -> "Box":
        """With its lengths times one factor, or times three."""
        lx, ly, lz = (self.lengths * np.asarray(factors)).tolist()
        return replace(self, lx=lx, ly=ly, lz=lz)

    def stretched(self, factors: ArrayLike) -> "Box":
        """With all of space stretched along x, y and z, as by a barostat, which changes tilts."""
        x, y, z = np.asarray(factors).tolist()
        tilts = {"xy": x / y * self.xy, "xz": x / z * self.xz, "yz": y / z * self.yz}
        return replace(self.scaled(factors), **tilts)

    def repeated(self, repeat: Sequence[int]) -> "Box":
        """The box that holds so many copies of this one along each edge."""
        return self.scaled(repeat)

    def copies_to_span(self, width: float) -> list[int]:
        """The least `repeat` that makes the box this wide."""
        return [int(n) for n in np.ceil(width / self.widths * (1 - 1e-12))]

    def wrap(self, points: Floats) -> Floats:
        """Return the images of `points` that lie inside the box."""
        vectors = self.vectors
        return np.asarray(points - np.rint(points @ np.linalg.inv(vectors)) @ vectors)

    def reduce(self, separations: Floats) -> Floats:
        """Return the images of `separations` within half a box length along x, y and z.

        That brick tiles space in a tilted box too, so a density on it is a periodic density.
        """
        if not self.triclinic:
            lengths = self.lengths
            return separations - np.rint(separations / lengths) * lengths
        for axis, edge in reversed(list(enumerate(self.vectors))):
            separations = separations - np.rint(separations[..., axis, None] / edge[axis]) * edge
        return separations

    def random_point(self, rng: np.random.Generator) -> Floats:
        return (rng.random(3) - 0.5) @ self.vectors
