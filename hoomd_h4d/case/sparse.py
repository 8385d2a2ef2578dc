"""A Coulomb cutoff that suits a vapour or a dilute salt without solvent.

Ewald's mesh has about five points to a cutoff however few the charges are. In a sparse box it is
then nearly all of the cost, and a longer cutoff gives the same energy for far less.
"""

import numpy as np

from hoomd_h4d.system import Box

_LEAST_CUBES = 512  # of the cutoff. Below this the mesh is cheap anyway.
_SPARSE = 0.25  # sites in such a cube. Water has 73 at 9 Å.
_SITES_PER_CUBE = 10
_CUTOFFS_ACROSS = 3
_CUTOFFS_ACROSS_AT_A_PRESSURE = 4  # HOOMD-blue stops if the box ever shrinks to two
_WORTH_A_CHANGE = 1.3


def sparse_cutoff(box: Box, sites: int, cutoff: float) -> float:
    """A longer Coulomb cutoff if the box is sparse, or else the same."""
    cubes = box.volume / cutoff**3
    if cubes <= _LEAST_CUBES or sites > _SPARSE * cubes:
        return cutoff
    return max(cutoff, _by_density(box, sites, _CUTOFFS_ACROSS))


def vapour_cutoff(box: Box, sites: int, cutoff: float) -> float:
    """The same, for a box that a barostat has come to."""
    longer = _by_density(box, sites, _CUTOFFS_ACROSS_AT_A_PRESSURE)
    return longer if longer > _WORTH_A_CHANGE * cutoff else cutoff


def _by_density(box: Box, sites: int, across: int) -> float:
    cutoff = np.cbrt(box.volume * _SITES_PER_CUBE / max(sites, 1))
    return float(f"{min(cutoff, box.widths.min() / across):.2g}")
