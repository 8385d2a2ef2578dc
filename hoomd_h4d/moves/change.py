"""Partners that change in place: picking them, and giving them their new kinds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.system import Body, Floats, Inertia, Ints, State
from hoomd_h4d.system.state import random_orientations

Change = tuple[Partner, Partner]
"""What it is at the top of a flight, and at the bottom."""

_TAKEN = -1


@dataclass(frozen=True, eq=False)
class Changing:
    """The bodies that one trial changes."""

    picked: tuple[Ints, ...]
    """The rows of each partner."""
    top: Ints
    """The kinds of all the `rows` at that end."""
    bottom: Ints
    rotors: tuple[list[Ints], list[Ints]] = ([], [])
    """For the top and the bottom: the rows of a bond, and of a proton that is idle only there."""

    @cached_property
    def rows(self) -> Ints:
        return np.concatenate(self.picked)


class Changes:
    """Each partner is picked uniformly, among those of its kind that are left."""

    def __init__(self, bodies: Sequence[Body], changes: Sequence[Change], kT: float) -> None:
        self._changes, self._kT, self._inertia = changes, kT, Inertia.of(bodies)
        self._turns = self._inertia.moments.any(axis=1)

    def pick(
        self, state: State, flying: Ints, at_top: bool, rng: np.random.Generator
    ) -> Changing | None:
        """Among the rows that are not `flying`. None if one is missing."""
        kind, picked, places = _without(state.kind, flying), [], []
        for change in self._changes:
            rows, place = change[not at_top].find(kind)
            if not len(rows):
                return None
            picked.append(rows[chosen := rng.integers(len(rows))])
            places.append(place[chosen])
            kind[rows[chosen]] = _TAKEN
        top, bottom = (
            np.concatenate([c[end].kinds[p] for c, p in zip(self._changes, places, strict=True)])
            for end in (0, 1)
        )
        rotors: tuple[list[Ints], list[Ints]] = [], []
        for change, own, index in zip(self._changes, picked, places, strict=True):
            idle = [{*one.rotors[index]} if one.rotors else set() for one in change]
            for end in (0, 1):
                rotors[end].extend(own[0] + np.array(sorted(idle[end] - idle[1 - end])))
        return Changing(tuple(picked), top, bottom, rotors)

    def log_picking(self, state: State, flying: Ints, at_top: bool, changing: Changing) -> float:
        """ln of the probability that `pick` returns this."""
        kind, total = _without(state.kind, flying), 0.0
        for change, rows in zip(self._changes, changing.picked, strict=True):
            total -= math.log(change[not at_top].count(kind))
            kind[rows] = _TAKEN
        return total

    def in_flight(self, changing: Changing) -> Ints:
        """The kinds whose inertia they fly with, either way: those that can turn the most."""
        freedom = self._inertia.degrees_of_freedom
        return np.where(
            freedom[changing.bottom] > freedom[changing.top], changing.bottom, changing.top
        )

    def turned(self, state: State, rows: Ints, kinds: Ints, rng: np.random.Generator) -> State:
        """Ready to become these `kinds`, with the angles drawn that MD never changes.

        Those of a point, and that of a rod about its axis, mean nothing to the old kind. So this
        must come before any flight, whose reverse could not begin with such a turn.
        """
        orientation = state.orientation.copy()
        for row in rows[self._turns[kinds] & (kinds != state.kind[rows])]:
            idle = self._inertia.moments[state.kind[row]] == 0
            if idle.sum() > 1:
                orientation[row] = random_orientations(1, rng)
            elif idle.any():
                turn = Rotation.from_quat(orientation[row], scalar_first=True)
                turn *= Rotation.from_rotvec(2 * np.pi * rng.random() * idle)
                orientation[row] = turn.as_quat(scalar_first=True)
        return replace(state, orientation=orientation)

    def given(self, state: State, rows: Ints, kinds: Ints, rng: np.random.Generator) -> State:
        """With these `kinds`."""
        orientation = state.orientation[rows]
        return changed_in_place(state, rows, kinds, orientation, self._inertia, self._kT, rng)


def flipped(state: State, rotors: Sequence[Ints], rng: np.random.Generator) -> State:
    """With even odds, turn each idle proton half way round its bond. That is its own inverse.

    Without its charge, the proton of a carboxyl drifts from syn to anti, where no trial could give
    the charge back. MD takes nanoseconds to return it, and a run would seem to have converged.
    """
    position = state.position.copy()
    for far, near, proton in (rows for rows in rotors if rng.random() < 0.5):
        axis, arm = state.box.reduce(position[[far, proton]] - position[near])
        position[proton] += 2 * (axis * (axis @ arm) / (axis @ axis) - arm)
    return replace(state, position=position)


def changed_in_place(
    state: State,
    rows: Ints,
    kinds: Ints,
    orientation: Floats,
    inertia: Inertia,
    kT: float,
    rng: np.random.Generator,
) -> State:
    """Momenta that would not suit the new `kinds` are drawn at kT, which takes no work."""
    new, old = replace(state.select(rows), kind=kinds, orientation=orientation), state.kind[rows]
    turns_alike = (inertia.moments[kinds] == inertia.moments[old]).all(axis=1)
    if len(other := np.flatnonzero((inertia.mass[kinds] != inertia.mass[old]) | ~turns_alike)):
        new = new.updated(other, new.select(other).thermalized(inertia, kT, rng))
    return state.updated(rows, new)


def _without(kind: Ints, rows: Ints) -> Ints:
    left = kind.copy()
    left[rows] = _TAKEN
    return left
