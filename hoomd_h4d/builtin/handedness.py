"""The centres of a flexible molecule that keep their hand.

A centre is a site with three or four neighbours. Its hand is the sign of the volume of four sites:
those neighbours, with the centre itself if there are three. To change hands they must pass through
one plane, and the hand is held if the centre's own terms make that cost more than MD ever pays.
"""

from functools import lru_cache

import numpy as np

from hoomd_h4d.builtin.lone import compiled_molecule
from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.vibrations import link_lengths

HELD_ABOVE = 10.0
"""In kT: the barrier beyond which a centre keeps its hand."""
_SHAPES_TRIED = 10_000


@lru_cache(maxsize=64)
def inversion_barriers(molecule: Molecule, kT: float) -> dict[int, float]:
    """By centre, in kT."""
    centres = [site for site, around in enumerate(molecule.neighbours) if len(around) in (3, 4)]
    return {centre: _barrier(molecule, centre, kT) for centre in centres}


def held_centres(molecule: Molecule, kT: float) -> list[int]:
    """The centres that keep their hand."""
    barriers = inversion_barriers(molecule, kT)
    return [centre for centre, barrier in barriers.items() if barrier > HELD_ABOVE]


def stereocentres(molecule: Molecule, kT: float) -> list[int]:
    """The held centres whose other hand is another molecule, and not just another labelling."""
    colour, unlike, on_rings = molecule.colours, [], []
    for centre in held_centres(molecule, kT):
        around = molecule.neighbours[centre]
        outside = [site for site in around if molecule.beyond(centre, site) is not None]
        if len(set(colour[around])) == len(around):
            unlike.append(centre)
        elif len(set(colour[outside])) == len(outside) == len(around) - 2:
            on_rings.append(centre)  # cis or trans to another, as in 1,4-dimethylcyclohexane
    return sorted(unlike + on_rings * (len(unlike + on_rings) > 1))


def corners(molecule: Molecule, centres: list[int]) -> Ints:
    """For each centre, the four sites whose volume gives its hand."""
    rows = [[centre, *molecule.neighbours[centre]][-4:] for centre in centres]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)


def volumes(four_sites: Ints, positions: Floats) -> Floats:
    """Signed, from -1 to 1, for each row of `four_sites` in conformations (..., sites, 3)."""
    arms = positions[..., four_sites[:, 1:], :] - positions[..., four_sites[:, :1], :]
    return np.asarray(np.linalg.det(arms / np.linalg.norm(arms, axis=-1, keepdims=True)))


def _barrier(molecule: Molecule, centre: int, kT: float) -> float:
    """The lowest energy of the centre's own terms in a plane, less their lowest of all."""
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
