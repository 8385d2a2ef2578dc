"""Forces that are given as tables, and the bonded terms that join a state's sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hoomd_h4d.system import Floats, InputError, Ints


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
    def _inward(self) -> "scipy.interpolate.CubicSpline":
        """The force against -R, so that its integral starts from `r_cut`."""
        return scipy.interpolate.CubicSpline(-self.distances[::-1], self.force[::-1])


@dataclass(frozen=True, eq=False)
class BondedCurve:
    """A bonded force: -dU/dx at evenly spaced x, from `low` to `high` inclusive.

    x is a length, an angle from 0 to pi, or a dihedral from -pi to pi, with the IUPAC sign and
    trans at pi. Outside its range the force keeps its end values.
    """

    low: float
    high: float
    force: Floats
    energy: Floats | None = None
    """U at the same points. Without it, U is the force's integral, and zero at its lowest point."""
    cut: bool = False
    """Whether force and energy are zero beyond `high`."""
    label: tuple[str, str] | None = None
    """As a GSD file has it: its group, such as "impropers", and the name of its type."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """Its `params`, if it is HOOMD-blue's `Harmonic`, `Periodic` or special `LJ` force."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "force", _samples(self.low, self.high, self.force))
        if self.energy is not None:
            object.__setattr__(self, "energy", _samples(self.low, self.high, self.energy))

    @property
    def knots(self) -> Floats:
        """Where `force` is given."""
        return np.linspace(self.low, self.high, len(self.force))

    def force_at(self, x: Floats) -> Floats:
        """-dU/dx at any x."""
        return self._with_cut(x, -self._spline(np.clip(x, self.low, self.high), 1))

    def energy_at(self, x: Floats) -> Floats:
        """U at any x."""
        inside = np.clip(x, self.low, self.high)
        return self._with_cut(x, self._spline(inside) + self._spline(inside, 1) * (x - inside))

    @cached_property
    def least(self) -> float:
        """The lowest energy in its range, between the knots too, or beyond a cut."""
        turns = self._spline.derivative().roots(extrapolate=False)
        lowest = self._spline(np.append(self.knots, turns[np.isfinite(turns)])).min()
        return float(min(lowest, 0.0) if self.cut else lowest)

    def _with_cut(self, x: Floats, values: Floats) -> Floats:
        return np.where(x > self.high, 0.0, values) if self.cut else np.asarray(values)

    @cached_property
    def _spline(self) -> "scipy.interpolate.PPoly":
        if self.energy is not None:
            return scipy.interpolate.CubicHermiteSpline(self.knots, self.energy, -self.force)
        spline = scipy.interpolate.CubicSpline(self.knots, -self.force).antiderivative()
        spline.c[-1] -= spline(self.knots).min()
        return spline


@dataclass(frozen=True, eq=False)
class TorsionMap:
    """CMAP: U on an even grid of two torsions, each from -pi, and a periodic spline between."""

    energy: Floats

    @cached_property
    def patches(self) -> Floats:
        """By cell along each torsion, and then by power of the way through it along each."""
        knots, cubics = np.arange(len(self.energy) + 1), self.energy
        for axis in (1, 2):  # each round puts its powers and its cells first
            closed = np.take(cubics, knots, axis=axis, mode="wrap")
            cubics = scipy.interpolate.CubicSpline(knots, closed, axis, "periodic").c[::-1]
        return np.asarray(cubics.transpose(1, 3, 0, 2))


def _no_rows() -> Ints:
    return np.zeros(0, dtype=np.int64)


def _no_numbers() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Topology:
    """The bonded terms of a molecule, of a network, or of all the sites of a state.

    A row of `bonds`, `angles`, `torsions`, `pairs` or `urey_bradley` holds its sites in order, and
    then the index of its curve. A site may belong to a rigid body. An improper is a torsion.
    """

    curves: tuple[BondedCurve, ...] = ()
    bonds: Ints = field(default_factory=_no_rows)
    angles: Ints = field(default_factory=_no_rows)
    torsions: Ints = field(default_factory=_no_rows)
    exclusions: Ints = field(default_factory=_no_rows)
    """Pairs of sites that have neither a pair force nor a Coulomb force between them."""
    pairs: Ints = field(default_factory=_no_rows)
    """Like bonds, but they join nothing, and take no periodic image: scaled 1-4 terms, say."""
    coulomb: Ints = field(default_factory=_no_rows)
    """Pairs of sites with the energy s / r, where s is in `coulomb_strengths`. No image either."""
    coulomb_strengths: Floats = field(default_factory=_no_numbers)
    constraints: Ints = field(default_factory=_no_rows)
    """Pairs of sites that are held at `lengths`."""
    lengths: Floats = field(default_factory=_no_numbers)
    urey_bradley: Ints = field(default_factory=_no_rows)
    """Springs between the ends of angles. They act like bonds, but join nothing."""
    maps: tuple[TorsionMap, ...] = ()
    cmaps: Ints = field(default_factory=_no_rows)
    """Five sites in a row, and the index of the map of their two torsions. No image is taken."""
    virtual_sites: Ints = field(default_factory=_no_rows)
    """A massless site, and its four parents, which need not all differ. No image either."""
    frames: Floats = field(default_factory=_no_numbers)
    """For each: the parents' weights in a point o and in two vectors a and b, then c, x, y and z.

    The site is at o + c a×b, and from there at (x, y, z) in the frame with x along a and z along
    a×b. The weights of o add up to 1, and those of a and of b to 0.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "curves", tuple(self.curves))
        for name, sites in TABLES.items():
            rows = _indices(name, getattr(self, name), sites + (name in _INDEXED))
            object.__setattr__(self, name, rows)
        for name, table in _NUMBERS.items():
            numbers = np.asarray(getattr(self, name), dtype=float)
            object.__setattr__(self, name, numbers.reshape(-1, 16) if name == "frames" else numbers)
            if len(getattr(self, name)) != len(getattr(self, table)):
                raise InputError(f"{name} needs one number for each row of {table}")
        for name, listed in _INDEXED.items():
            count = len(getattr(self, listed))
            if (last := getattr(self, name)[:, -1].max(initial=-1)) >= count:
                raise InputError(f"{name} use {listed[:-1]} {last}, but there are {count}")

    def sites(self, table: str) -> Ints:
        """The rows of one table, without their curves."""
        return np.asarray(getattr(self, table)[:, : TABLES[table]])

    def renumbered(self, number: Ints) -> "Topology":
        """Site i becomes number[i]. Terms with a site that gets a negative number are dropped."""
        tables: dict[str, Any] = {}
        for name, width in TABLES.items():
            sites = number[self.sites(name)]
            kept = (sites >= 0).all(axis=1)
            tables[name] = np.hstack([sites, getattr(self, name)[:, width:]])[kept]
            tables |= {n: getattr(self, n)[kept] for n, of in _NUMBERS.items() if of == name}
        return replace(self, **tables)

    def repeated(self, starts: Ints) -> "Topology":
        """A copy of these terms for each molecule, given by the number of its first site."""
        tables: dict[str, Any] = {
            name: np.tile(getattr(self, name).T, len(starts)).T for name in _NUMBERS
        }
        for name, width in TABLES.items():
            if len(rows := getattr(self, name)):
                is_site = np.arange(rows.shape[1]) < width
                tables[name] = (rows + starts[:, None, None] * is_site).reshape(-1, rows.shape[1])
        return replace(self, **tables)

    @classmethod
    def joined(cls, parts: Sequence["Topology"]) -> "Topology":
        """All the terms of `parts`, which number their sites alike."""
        if len(parts) == 1:
            return parts[0]
        tables: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in (*TABLES, *_NUMBERS)
        }
        for listed in ("curves", "maps"):
            each = [getattr(part, listed) for part in parts]
            tables[listed] = tuple(dict.fromkeys(one for own in each for one in own))
            index = {one: number for number, one in enumerate(tables[listed])}
            numbers = [np.array([index[one] for one in own], dtype=np.int64) for own in each]
            for name in (name for name in _INDEXED if _INDEXED[name] == listed):
                used = (new[getattr(p, name)[:, -1]] for p, new in zip(parts, numbers, strict=True))
                tables[name][:, -1] = np.concatenate(list(used))
        return cls(**tables)


CURVED = {"bonds": 2, "angles": 3, "torsions": 4, "pairs": 2, "urey_bradley": 2}
"""The tables of a topology whose rows end with a curve, and how many sites come before it."""
TABLES = CURVED | {"exclusions": 2, "coulomb": 2, "constraints": 2, "cmaps": 5, "virtual_sites": 5}
_INDEXED = dict.fromkeys(CURVED, "curves") | {"cmaps": "maps"}
_NUMBERS = {"coulomb_strengths": "coulomb", "lengths": "constraints", "frames": "virtual_sites"}


def _samples(low: float, high: float, force: Floats) -> Floats:
    values = np.asarray(force, dtype=float)
    if not -np.inf < low < high < np.inf:
        raise InputError(f"a curve needs a finite range that rises, not {low} to {high}")
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise InputError("a curve needs a list of at least two forces, all of them finite")
    return values


def _indices(name: str, given: Ints, width: int) -> Ints:
    rows = np.asarray(given)
    if rows.size == 0:
        return np.zeros((0, width), dtype=np.int64)
    if rows.dtype.kind not in "iu" or rows.shape != (len(rows), width) or rows.min() < 0:
        raise InputError(f"{name} must be whole numbers of zero or more, in the shape (n, {width})")
    return rows.astype(np.int64, copy=False)
