"""The centres of a flexible molecule that keep their hand.

A centre is a site with three or four neighbours. Its hand is the sign of the volume of four sites:
those neighbours, with the centre itself if there are three. To change hands they must pass through
one plane, and the hand is held if the centre's own terms make that cost more than MD often pays.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from hoomd_h4d.builtin.conformers.lone import compiled_molecule
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.vibrations import link_lengths
from hoomd_h4d.system import Floats, Ints

_SHAPES_TRIED = 10_000


def centres(molecule: Molecule) -> list[int]:
    """The sites that have a hand, if only for a moment."""
    return [site for site, around in enumerate(molecule.neighbours) if len(around) in (3, 4)]


def held_centres(molecule: Molecule, kT: float, among: Iterable[int]) -> list[int]:
    """Those of these centres that keep their hand."""
    return [c for c in among if inversion_barrier(molecule, c, kT) > molecule.inversion_barrier]


def corners(molecule: Molecule, centres: list[int]) -> Ints:
    """For each centre, the four sites whose volume gives its hand."""
    rows = [[centre, *molecule.neighbours[centre]][-4:] for centre in centres]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)


def volumes(four_sites: Ints, positions: Floats) -> Floats:
    """Signed, from -1 to 1, for each row of `four_sites` in conformations (..., sites, 3)."""
    arms = positions[..., four_sites[:, 1:], :] - positions[..., four_sites[:, :1], :]
    return np.asarray(np.linalg.det(arms / np.linalg.norm(arms, axis=-1, keepdims=True)))


@lru_cache(maxsize=4096)
def inversion_barrier(molecule: Molecule, centre: int, kT: float) -> float:
    """In kT: the lowest energy of the centre's own terms in a plane, less their lowest of all."""
    around, number = molecule.neighbours[centre], np.full(len(molecule), -1)
    number[[centre, *around]] = np.arange(len(around) + 1)
    star = compiled_molecule(molecule.terms.renumbered(number), np.ones(len(around) + 1))
    lengths = np.array([link_lengths(molecule, kT)[centre, site] for site in around])
    free = np.random.default_rng(0).standard_normal((_SHAPES_TRIED, len(around), 3))
    lowest = []
    for arms in (free * [1, 1, 0], free):
        arms = arms * (lengths / np.linalg.norm(arms, axis=2))[:, :, None]
        lowest.append(star.energies(np.pad(arms, ((0, 0), (1, 0), (0, 0)))).min())
    return float(lowest[0] - min(lowest)) / kT
