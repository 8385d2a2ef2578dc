"""Atoms that are close in a periodic box, and the molecules and elements that this shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from hoomd_h4d.formats.structures.elements import bonding_radius, readings
from hoomd_h4d.model.graphs import periodic_pieces
from hoomd_h4d.system import Box, Floats, Ints, Mask

_STRETCH = 1.2  # of the sum of two covalent radii
_MOST_NEIGHBOURS = 12
_SLACK = 0.15  # Å by which an atom's shortest bond may exceed the sum of two covalent radii
_LONGEST_BOND = 3.0  # Å, of those that tell an element


@dataclass(frozen=True, eq=False)
class Contacts:
    """Pairs of close atoms, each in either order or in both."""

    pairs: Ints
    distance: Floats
    crossing: Ints
    """The edges of the box that take the first of each pair to the second."""

    def where(self, kept: Mask) -> "Contacts":
        return Contacts(self.pairs[kept], self.distance[kept], self.crossing[kept])

    def endless(self, count: int) -> Mask:
        """For each of so many atoms, whether these pairs join it to its own periodic image."""
        piece, _, endless = periodic_pieces(count, self.pairs, self.crossing)
        return endless[piece]


def groups(rows: Ints, labels: Ints) -> list[Ints]:
    """The sets of two or more `rows` that share a label."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    return [g for g in np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1) if len(g) > 1]


def contacts(
    box: Box, position: Floats, reach: float, most: int, points: Floats | None = None
) -> Contacts:
    """Each atom, or else each of the `points`, with the `most` nearest atoms within `reach`.

    Listing every close pair would fill the memory if a file had all its atoms in one spot.
    """
    inverse, margin = np.linalg.inv(box.vectors), reach / box.widths
    fractions, shifts = position @ inverse % 1.0, np.array(list(product((0, -1, 1), repeat=3)))
    near = [(np.abs(fractions + shift - 0.5) <= 0.5 + margin).all(axis=1) for shift in shifts]
    cell, row = np.nonzero(near)
    tree = KDTree((fractions[row] + shifts[cell]) @ box.vectors)
    asked = (fractions if points is None else points @ inverse % 1.0) @ box.vectors
    ranks = np.arange(most + (points is None)) + 1  # an atom finds itself too
    distance, image = tree.query(asked, ranks, distance_upper_bound=reach)
    found = image < len(row)
    if points is None:
        found &= image != np.arange(len(asked))[:, None]
    pairs = np.transpose([np.nonzero(found)[0], row[image[found]]])
    return Contacts(pairs, distance[found], -shifts[cell[image[found]]])


def bonds(box: Box, position: Floats, types: Ints, elements: Sequence[str]) -> Contacts:
    """The pairs that are close enough for a bond, if the types are these `elements`."""
    radius = np.array([bonding_radius(element) for element in elements])[types]
    close = contacts(box, position, 2 * _STRETCH * radius.max(), _MOST_NEIGHBOURS)
    return close.where(close.distance < _STRETCH * radius[close.pairs].sum(axis=1))


def elements_by_bonds(
    box: Box, position: Floats, types: Ints, names: Sequence[str], guesses: Sequence[str]
) -> list[str]:
    """By type: its guess, or the other element that its name can mean if its bonds show that.

    `CA` is carbon at 1.5 Å from a carbon, and calcium at 2.4 Å from an oxygen. A type whose element
    is certain has an empty name.
    """
    elements = list(guesses)
    choices = {index: two for index, name in enumerate(names) if (two := readings(name))}
    if not choices:
        return elements
    # A neighbour may be in doubt too. One at a short distance is the smaller of its two elements.
    least = [choices[index][0] if index in choices else one for index, one in enumerate(guesses)]
    radius = np.array([bonding_radius(element) for element in least])
    types, position = types[radius[types] > 0], position[radius[types] > 0]
    close = contacts(box, position, _LONGEST_BOND, most=1)
    own, other = types[close.pairs.T]
    for index, (short, long) in choices.items():
        rows = own == index
        if 2 * rows.sum() <= np.count_nonzero(types == index):
            continue  # most have no neighbour
        seen = np.median(close.distance[rows] - radius[other[rows]])
        small, large = bonding_radius(short), bonding_radius(long)
        if 0 < large - small < _SLACK * _STRETCH:
            continue  # sulphur and silicon are too alike
        if long == "Cl" and {least[one] for one in other[rows]} == {"O"}:
            continue  # perchlorate's bonds are as short as an ether's
        if seen < small + _SLACK:
            elements[index] = short
        elif abs(seen - large) < _SLACK:
            elements[index] = long
    return elements
