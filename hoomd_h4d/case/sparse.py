"""A Coulomb cutoff that suits a vapour or a dilute salt without solvent.

Ewald's mesh has about five points to a cutoff however few the charges are. In a sparse box it is
then nearly all of the cost, and a longer cutoff gives the same energy for far less.
"""

import numpy as np

from hoomd_h4d.method.box import Box

_LEAST_CUBES = 512  # of the cutoff. Below this the mesh is cheap anyway.
_SPARSE = 0.25  # sites in such a cube. Water has 73 at 9 Å.
_SITES_PER_CUBE = 10
_CUTOFFS_ACROSS = 3


def sparse_cutoff(box: Box, sites: int, cutoff: float) -> float:
    """A longer Coulomb cutoff if the box is sparse, or else the same."""
    cubes = box.volume / cutoff**3
    if cubes <= _LEAST_CUBES or sites > _SPARSE * cubes:
        return cutoff
    by_density = np.cbrt(box.volume * _SITES_PER_CUBE / max(sites, 1))
    return max(cutoff, float(f"{min(by_density, box.widths.min() / _CUTOFFS_ACROSS):.2g}"))
