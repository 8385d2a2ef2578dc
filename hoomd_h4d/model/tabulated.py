"""Forces that are given as tables, and the bonded terms that join a state's sites."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.method.errors import InputError


@dataclass(frozen=True, eq=False)
class PairCurve:
    """A pair force: -dU/dR at evenly spaced R, from `r_min` to `r_cut` inclusive.

    Below `r_min` the force is constant, and past `r_cut` it is zero. In flight R is the distance
    in four dimensions. `r_min` may be 0, for a soft potential.
    """

    r_min: float
    r_cut: float
    force: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "force", _samples(self.r_min, self.r_cut, self.force))
        if self.r_min < 0:
            raise InputError(f"a pair curve cannot start at the distance {self.r_min}")

    @property
    def distances(self) -> Floats:
        """Where `force` is given."""
        return np.linspace(self.r_min, self.r_cut, len(self.force))

    def energy(self) -> Floats:
        """U at the same points. It is zero at `r_cut`."""
        return self.energy_at(self.distances)

    def force_at(self, r: Floats) -> Floats:
        """-dU/dR at any distances up to `r_cut`."""
        return np.asarray(self._inward(-np.maximum(r, self.r_min)))

    def energy_at(self, r: Floats) -> Floats:
        """U at any distances up to `r_cut`."""
        outside = np.maximum(r, self.r_min)
        return np.asarray(self._inward.antiderivative()(-outside) + self.force[0] * (outside - r))

    @cached_property
    def _inward(self) -> CubicSpline:
        """The force against -R, so that its integral starts from `r_cut`."""
        return CubicSpline(-self.distances[::-1], self.force[::-1])


@dataclass(frozen=True, eq=False)
class BondedCurve:
    """A bonded force: -dU/dx at evenly spaced x, from `low` to `high` inclusive.

    x is a length, an angle from 0 to pi, or a dihedral from -pi to pi, with the IUPAC sign and
    trans at pi. Outside its range the force keeps its end values.
    """

    low: float
    high: float
    force: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "force", _samples(self.low, self.high, self.force))


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Topology:
    """The bonded terms of one state, whose sites are numbered as in `State.sites`.

    A row of `bonds`, `angles` or `torsions` holds its sites in order, and then the index of its
    curve. A site may belong to a rigid body, but not to a flyer.
    """

    curves: tuple[BondedCurve, ...] = ()
    bonds: Ints = field(default_factory=_no_rows)
    angles: Ints = field(default_factory=_no_rows)
    torsions: Ints = field(default_factory=_no_rows)
    exclusions: Ints = field(default_factory=_no_rows)
    """Pairs of sites that have neither a pair force nor a Coulomb force between them."""
    still: Ints = field(default_factory=_no_rows)
    """Sites whose bodies exert forces in flight, but keep their position and momentum."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "curves", tuple(self.curves))
        for name, row in _ROW_SHAPES.items():
            object.__setattr__(self, name, _indices(name, getattr(self, name), row))
        for name in ("bonds", "angles", "torsions"):
            if (last := getattr(self, name)[:, -1].max(initial=-1)) >= len(self.curves):
                raise InputError(f"{name} use curve {last}, but there are {len(self.curves)}")


_ROW_SHAPES = {"bonds": (3,), "angles": (4,), "torsions": (5,), "exclusions": (2,), "still": ()}


def _samples(low: float, high: float, force: Floats) -> Floats:
    values = np.asarray(force, dtype=float)
    if not -np.inf < low < high < np.inf:
        raise InputError(f"a curve needs a finite range that rises, not {low} to {high}")
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise InputError("a curve needs a list of at least two forces, all of them finite")
    return values


def _indices(name: str, given: Ints, row: tuple[int, ...]) -> Ints:
    rows = np.asarray(given)
    if rows.size == 0:
        return np.zeros((0, *row), dtype=np.int64)
    if rows.dtype.kind not in "iu" or rows.shape != (len(rows), *row) or rows.min() < 0:
        shape = ", ".join(map(str, ("n", *row)))
        raise InputError(f"{name} must be whole numbers of zero or more, in the shape ({shape})")
    return rows.astype(np.int64, copy=False)
