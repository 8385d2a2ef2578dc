"""Kinds of body: what moves as one piece, from a single atom to a rigid molecule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hoomd_h4d.system.arrays import Floats, Ints

# A moment this far below the largest is the axis of a linear molecule.
_NEGLIGIBLE_MOMENT = 1e-8


@dataclass(frozen=True, eq=False)
class Body:
    """One kind of body, in the frame of its principal axes and centre of mass.

    A moment of inertia of zero means no rotation about that axis. A `fixed` body never moves.

    Each site of a flexible molecule is a body of its own, with its own kind. Those kinds are
    consecutive, and so are the molecule's rows in a state, which hold it whole and in order. So a
    state's kinds say what is bonded to what.
    """

    name: str
    mass: float
    site_types: tuple[int, ...]
    offsets: Floats = field(default_factory=lambda: np.zeros((1, 3)))
    inertia: Floats = field(default_factory=lambda: np.zeros(3))
    fixed: bool = False
    place: int = 0
    """Which site of a flexible molecule this is."""
    molecule_size: int = 1
    """How many bodies make that molecule."""
    charges: Floats = field(default_factory=lambda: np.zeros(0))
    """By site. They are zero unless given."""
    form_of: int | None = None
    """Of a form that a reaction gives a site of a flexible molecule: the kind as it is written."""

    def __post_init__(self) -> None:
        if not len(self.charges):
            object.__setattr__(self, "charges", np.zeros(len(self.site_types)))

    @classmethod
    def from_sites(
        cls, name: str, site_types: Sequence[int], masses: Floats, positions: Floats
    ) -> "Body":
        """Build a body from point masses given in any frame."""
        centred = positions - np.average(positions, axis=0, weights=masses)
        second_moment = (masses[:, None] * centred).T @ centred
        moments, axes = np.linalg.eigh(np.trace(second_moment) * np.eye(3) - second_moment)
        axes[:, 2] *= np.sign(np.linalg.det(axes))  # a reflection would mirror a chiral molecule
        moments[moments <= _NEGLIGIBLE_MOMENT * moments.max()] = 0.0
        return cls(name, float(masses.sum()), tuple(site_types), centred @ axes, moments)

    @cached_property
    def extent(self) -> float:
        """The distance from the centre to the farthest site."""
        return float(np.linalg.norm(self.offsets, axis=1).max())


@dataclass(frozen=True)
class Unit:
    """What one trial exchanges: a body, a flexible molecule, or a neutral set of such ions.

    `kinds` has one body for each of these members. For a flexible molecule that is its anchor, the
    site by which it is counted, placed and picked.
    """

    name: str
    kinds: tuple[int, ...]

    def count(self, kind: Ints) -> int:
        """How many whole units the bodies of these kinds make."""
        return min(int(np.count_nonzero(kind == k)) // self.kinds.count(k) for k in self.kinds)


@dataclass(frozen=True, eq=False)
class Inertia:
    """Masses (kinds,) and principal moments (kinds, 3). Zero marks a motion that does not exist."""

    mass: Floats
    moments: Floats

    @classmethod
    def of(cls, bodies: Sequence[Body]) -> "Inertia":
        moves = np.array([not body.fixed for body in bodies])
        return cls(
            moves * np.array([body.mass for body in bodies], dtype=float),
            moves[:, None] * np.array([body.inertia for body in bodies], dtype=float),
        )

    @cached_property
    def degrees_of_freedom(self) -> Ints:
        return np.asarray(3 * (self.mass > 0) + np.count_nonzero(self.moments, axis=1))

    @cached_property
    def inverse_mass(self) -> Floats:
        return reciprocal(self.mass)

    @cached_property
    def inverse_moments(self) -> Floats:
        return reciprocal(self.moments)


def same_shape(one: Body, other: Body) -> bool:
    """Whether each site of one lies where the other has its site of that number."""
    return one.offsets.shape == other.offsets.shape and np.allclose(one.offsets, other.offsets)


def written_kinds(bodies: Sequence[Body]) -> Ints:
    """By kind: itself, or the site that it is a form of. Bonds follow from these."""
    return np.array([k if b.form_of is None else b.form_of for k, b in enumerate(bodies)])


def member_kinds(bodies: Sequence[Body], kind: int) -> range:
    """The kinds of all the bodies that come and go with this one, as they are written."""
    body = bodies[kind]
    first = (kind if body.form_of is None else body.form_of) - body.place
    return range(first, first + bodies[kind].molecule_size)


def first_rows(bodies: Sequence[Body], kind: Ints) -> Ints:
    """For each row, the first of its molecule: itself, unless that molecule is flexible."""
    return np.asarray(np.arange(len(kind)) - np.array([body.place for body in bodies]).take(kind))


def member_rows(bodies: Sequence[Body], kind: Ints, anchors: Ints) -> tuple[Ints, Ints]:
    """The rows of all that come and go with the bodies at `anchors`, and the anchor of each."""
    rows, owners = list[int](), list[int]()
    for owner, anchor in enumerate(anchors.tolist()):
        body = bodies[kind[anchor]]
        rows += range(anchor - body.place, anchor - body.place + body.molecule_size)
        owners += [owner] * body.molecule_size
    return np.array(rows, dtype=np.int64), np.array(owners, dtype=np.int64)


def rotate(orientation: Floats, vectors: Floats) -> Floats:
    """Turn body-frame `vectors` (s, 3) by each scalar-first quaternion (n, 4), giving (n, s, 3)."""
    if len(orientation) == 0:
        return np.zeros((0, len(vectors), 3))
    matrices = _rotation(orientation).as_matrix()
    return np.asarray(np.einsum("nij,sj->nsi", matrices, vectors))


def turned(orientation: Floats, vectors: Floats) -> Floats:
    """Turn each of the body-frame `vectors` (n, 3) by its own quaternion (n, 4)."""
    return np.asarray(_rotation(orientation).apply(vectors))


def _rotation(orientation: Floats) -> Any:
    """SciPy loads this on first use, which spares the commands that run nothing."""
    return scipy.spatial.transform.Rotation.from_quat(orientation, scalar_first=True)


def reciprocal(values: Floats) -> Floats:
    """Of masses or moments, among which zero marks a motion that does not exist."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)
