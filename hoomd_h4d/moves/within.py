"""The user's `within`: the only place where a unit may be inserted or deleted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Self

import numpy as np

from hoomd_h4d.system import Box, Floats, InputError, Ints, Mask, State
from hoomd_h4d.system.bodies import turned
from hoomd_h4d.system.checks import is_finite, is_list, require_number

_ROUNDING = 1 + 1e-6  # a box from a GSD file is in single precision


@dataclass(frozen=True)
class Slab:
    r"""The space between two heights, :math:`z_\mathrm{min} \le z \le z_\mathrm{max}`.

    Args:
        z_min: The lower face [length]. The box is centred on z = 0.
        z_max: The upper face [length].

    Example::

        middle = hoomd_h4d.Slab(z_min=-1.5, z_max=1.5)
    """

    z_min: float
    z_max: float

    def __post_init__(self) -> None:
        if not (is_finite(self.z_min) and is_finite(self.z_max) and self.z_min < self.z_max):
            raise InputError(
                f"a slab needs finite z_min below z_max, not {self.z_min!r} and {self.z_max!r}"
            )

    def at(self, state: State) -> Self:
        return self

    def volume(self, box: Box) -> float:
        return box.lx * box.ly * (self.z_max - self.z_min)

    def contains(self, box: Box, points: Floats) -> Mask:
        z = box.reduce(points)[:, 2]
        return np.asarray((self.z_min <= z) & (z <= self.z_max))

    def draw(self, box: Box, rng: np.random.Generator) -> Floats | None:
        """A point with the density 1 / volume, or None where a shrunken box has no such point."""
        x, y = rng.random(2) - 0.5
        z = rng.uniform(self.z_min, self.z_max) / box.lz
        return np.array([x, y, z]) @ box.vectors if abs(z) < 0.5 else None

    def require_inside(self, box: Box, pore_width: float | None) -> None:
        half = box.cut_to(pore_width).lz / 2
        if max(-self.z_min, self.z_max) > half * _ROUNDING:
            raise InputError(
                f"the slab from z = {self.z_min:g} to {self.z_max:g} reaches beyond "
                f"{'the walls' if pore_width else 'the faces of the box'} at z = ±{half:g}"
            )


@dataclass(frozen=True)
class Sphere:
    r"""The space round a point, :math:`|\mathbf{r} - \mathbf{c}| \le R`.

    Args:
        radius: R [length]. The sphere may lie across the periodic faces of the box.
        center: The point c [length]. The default is the middle of the box.
        tags: In place of `center`, particles whose centroid it follows. They must come before
            all exchanged particles, since a deletion lowers the tags above it.

    Example::

        ball = hoomd_h4d.Sphere(radius=2.0, center=(0.0, 0.0, 1.0))
        site = hoomd_h4d.Sphere(radius=2.0, tags=[3, 17])
    """

    radius: float
    center: Sequence[float] = (0.0, 0.0, 0.0)
    tags: Sequence[int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_number("radius", "None" if self.radius is None else self.radius)
        listed = is_list(self.center) and len(self.center) == 3
        if not listed or not all(map(is_finite, self.center)):
            raise InputError(f"center must be three finite numbers, not {self.center!r}")
        object.__setattr__(self, "center", tuple(map(float, self.center)))
        if self.tags is None:
            return
        tags = list(self.tags) if isinstance(self.tags, Sequence | np.ndarray) else []
        if not tags or not all(isinstance(tag, Integral) and int(tag) >= 0 for tag in tags):
            raise InputError(f"tags must list whole numbers of zero or more, not {self.tags!r}")
        if len(set(tags)) < len(tags):
            raise InputError("tags lists a particle twice")
        if any(self.center):
            raise InputError("a sphere has either a center or tags, not both")
        object.__setattr__(self, "tags", tuple(sorted(map(int, tags))))

    def at(self, state: State) -> Self:
        return self

    def volume(self, box: Box) -> float:
        return 4 / 3 * math.pi * self.radius**3

    def contains(self, box: Box, points: Floats) -> Mask:
        return np.asarray(np.linalg.norm(box.reduce(points - self.center), axis=1) <= self.radius)

    def draw(self, box: Box, rng: np.random.Generator) -> Floats | None:
        """As for a slab. In a shrunken box the sphere's images would otherwise overlap."""
        arm = rng.standard_normal(3)
        arm *= self.radius * np.cbrt(rng.random()) / np.linalg.norm(arm)
        return arm + self.center if (np.abs(arm) < box.lengths / 2).all() else None

    def require_inside(self, box: Box, pore_width: float | None) -> None:
        if 2 * self.radius > box.lengths.min() * _ROUNDING:
            raise InputError(
                f"a sphere of radius {self.radius:g} is wider than the box, of "
                f"{box.lengths.min():g}"
            )
        fractions = self.center @ np.linalg.inv(box.cut_to(pore_width).vectors)
        if np.abs(fractions).max() > _ROUNDING / 2:
            raise InputError(
                f"the center {list(self.center)} lies outside the "
                f"{'pore' if pore_width else 'box'}, which is centred on the origin"
            )


@dataclass(frozen=True)
class Following:
    """A sphere round the centroid of some sites, none of which is ever exchanged.

    Its place is a function of the state. A trial takes it at each end of the flight from that end,
    as the reverse trial does.
    """

    radius: float
    sites: tuple[tuple[int, int, tuple[float, ...]], ...]
    """Of each: its body's kind, how many of that kind come before, and its place in the body."""
    name: str = "the followed molecule"
    sole: bool = False
    """Whether nobody said which copy is meant, so that the box must hold just one."""
    written: tuple[int, ...] = ()
    """Where reactions change the kinds of sites: `written_kinds`."""

    def at(self, state: State) -> Sphere:
        """Each site is taken at its image nearest the one before, so a long chain stays whole."""
        rows, arms, box = self.rows(state), self._columns[2], state.box
        points = state.position[rows]
        if arms.any():
            points = points + turned(state.orientation[rows], arms)
        steps = box.reduce(np.diff(points, axis=0, prepend=points[:1]))
        return Sphere(self.radius, box.wrap(points[0] + steps.cumsum(axis=0).mean(axis=0)).tolist())

    def rows(self, state: State) -> Ints:
        """Those of the sites' bodies."""
        kinds, before, _ = self._columns
        present = np.take(self.written, state.kind) if self.written else state.kind
        order = np.argsort(present, kind="stable")
        first, end = (np.searchsorted(present[order], k) for k in (kinds, kinds + 1))
        if (first + before >= end).any() or (self.sole and end[0] - first[0] > 1):
            count = end[0] - first[0]
            cure = f": name one with molecule, from 0 to {count - 1}" * bool(count)
            raise InputError(f"the box holds {count} of {self.name}{cure}")
        return np.asarray(order[first + before])

    def volume(self, box: Box) -> float:
        return Sphere(self.radius).volume(box)

    @cached_property
    def _columns(self) -> tuple[Ints, Ints, Floats]:
        kinds, before, arms = zip(*self.sites, strict=True)
        return np.array(kinds), np.array(before), np.array(arms)


Within = Slab | Sphere | Following


def sample_of(within: Within, state: State, draws: int, rng: np.random.Generator) -> Floats:
    """Points spread evenly over the region, one to a row."""
    region = within.at(state)
    drawn = (region.draw(state.box, rng) for _ in range(draws))
    return np.reshape([point for point in drawn if point is not None], (-1, 3))


def inside(within: Within | None, state: State) -> Mask:
    """By row: whether the body's centre is in the region."""
    if within is None:
        return np.ones(len(state), dtype=bool)
    return within.at(state).contains(state.box, state.position)
