"""Find the host and the molecules among a file's atoms, with no model to go by."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hoomd_h4d.case.assembly import MISFIT, groups, kabsch
from hoomd_h4d.formats.atoms import NO_MOLECULE, Atoms
from hoomd_h4d.formats.elements import bonding_radius
from hoomd_h4d.method.arrays import Floats, Ints, Mask

LARGEST_MOLECULE = 40
"""In atoms. Anything larger is no rigid body, and is taken for a host."""
_STRETCH = 1.2  # of the sum of two covalent radii
_MOST_NEIGHBOURS = 9
_RIGID = 0.01  # the spread of a molecule's atoms, as a share of its size


@dataclass(frozen=True, eq=False)
class Lookalikes:
    """All the molecules of a file that have the same types."""

    types: list[int]
    positions: Floats
    """Their mean shape, with the first atom at the origin."""
    count: int
    spread: float
    """How far any atom lies from its place in that shape."""
    terms: dict[str, dict[str, list[list[int]]]] = field(default_factory=dict)
    """Of a flexible molecule, as a case has them. Its positions are then those of the first."""

    @property
    def is_rigid(self) -> bool:
        return bool(self.spread <= _RIGID * np.abs(self.positions).max())


def host_and_molecules(
    atoms: Atoms, elements: Sequence[str], flexible: Ints
) -> tuple[list[int], list[Lookalikes]]:
    """The types that look like a host, and the rest but for the atoms that are `flexible`.

    `elements` is by type.
    """
    close, endless = _close_pairs(atoms, elements)
    network = components(atoms, np.concatenate([atoms.bonds, close]))
    large = (np.bincount(network) > LARGEST_MOLECULE)[network] | endless
    large[flexible] = False
    share = np.bincount(atoms.type, large) / np.maximum(np.bincount(atoms.type), 1)
    host = np.flatnonzero(share > 0.5)
    rows = np.setdiff1d(np.flatnonzero(~np.isin(atoms.type, host)), flexible)
    # As in reading a start, bonds decide first and then molecule ids.
    found = groups(rows, components(atoms, atoms.bonds))
    loose = np.setdiff1d(rows, np.concatenate([rows[:0], *found]))
    by_id = groups(loose[atoms.molecule[loose] != NO_MOLECULE], atoms.molecule)
    found += [members for members in by_id if len(members) <= LARGEST_MOLECULE]
    found = found or groups(rows, network)
    found += np.setdiff1d(rows, np.concatenate([rows[:0], *found]))[:, None].tolist()
    alike: dict[tuple[int, ...], list[Ints]] = {}
    for members in map(np.asarray, found):
        alike.setdefault(tuple(sorted(atoms.type[members])), []).append(members)
    return host.tolist(), [mean_shape(atoms, np.array(each)) for each in alike.values()]


def components(atoms: Atoms, pairs: Ints) -> Ints:
    """By atom: a number that it shares with all that `pairs` join it to."""
    graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(atoms.type),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _close_pairs(atoms: Atoms, elements: Sequence[str]) -> tuple[Ints, Mask]:
    """The pairs that are close enough for a covalent bond, and the atoms of endless networks."""
    radius = _STRETCH * np.array([bonding_radius(element) for element in elements])[atoms.type]
    rows, endless = np.flatnonzero(radius), np.zeros(len(radius), dtype=bool)
    if not len(rows):
        return np.zeros((0, 2), dtype=np.int64), endless
    # In a box of twice the size, a network that is endless joins an atom to its own copy.
    shifts = np.indices((2, 2, 2)).reshape(3, -1).T
    inverse = np.linalg.inv(atoms.box.vectors)
    fractions = (atoms.position[rows] @ inverse + shifts[:, None]).reshape(-1, 3) % 2.0 % 2.0
    scale = atoms.box.widths
    tree = KDTree(fractions * scale % (2 * scale), boxsize=2 * scale)
    near = tree.query(tree.data, k=_MOST_NEIGHBOURS, distance_upper_bound=3 * radius.max())[1]
    i, slot = np.nonzero(near < len(fractions))
    j, row = near[i, slot], np.tile(rows, len(shifts))
    apart = ((fractions[i] - fractions[j] + 1) % 2 - 1) @ atoms.box.vectors
    bonded = np.linalg.norm(apart, axis=1) < radius[row[i]] + radius[row[j]]
    i, j = i[bonded], j[bonded]
    graph = coo_array((np.ones(len(i)), (i, j)), shape=(len(row),) * 2)
    piece = connected_components(graph, directed=False)[1].reshape(len(shifts), -1)
    endless[rows] = (piece[1:] == piece[0]).any(axis=0)
    return np.transpose([row[i], row[j]]), endless


def mean_shape(atoms: Atoms, members: Ints) -> Lookalikes:
    """Of the molecules whose atoms are the rows of `members`."""
    types, count = atoms.type[members[0]], len(members)
    members = members[(atoms.type[members] == types).all(axis=1)]
    whole = atoms.box.reduce(atoms.position[members] - atoms.position[members[:, :1]])
    arms = whole - whole.mean(axis=1, keepdims=True)
    rotation, miss = kabsch(arms[0], arms, np.ones(len(types)))
    # Those that miss by more may have like atoms in another order.
    fits = miss <= MISFIT * np.linalg.norm(arms[0], axis=1).max() + 1e-9
    turned = arms[fits] @ rotation[fits]
    mean = turned.mean(axis=0)
    spread = float(np.linalg.norm(turned - mean, axis=2).max())
    return Lookalikes(types.tolist(), mean - mean[0], count, spread)
