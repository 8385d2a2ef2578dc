"""The chemical potential of the first pair of ions in an empty box, by quadrature."""

import itertools
from functools import cache

import numpy as np
from scipy.special import erfc


@cache
def pair_beta_mu(length, bjerrum, cutoff):
    """-ln of V times the integral of exp(-u) over the box, with u from a converged Ewald sum.

    The ions have unit charges, and a Lennard-Jones potential with sigma = epsilon = kT = 1 that is
    shifted at `cutoff`. By symmetry, one octant of the box is enough.
    """
    points, kappa = int(6 * length), 6 / length
    axis = (np.arange(points) + 0.5) * length / 2 / points

    def squares(x, y, z):
        return x[:, None, None] ** 2 + y[:, None] ** 2 + z**2

    k = np.arange(-7, 8) * 2 * np.pi / length
    k2 = squares(k, k, k)
    k2[7, 7, 7] = np.inf
    kernel, waves = 4 * np.pi * np.exp(-k2 / (4 * kappa**2)) / k2, np.cos(np.outer(axis, k))
    coulomb = kernel.sum() - np.einsum("abc,xa,yb,zc", kernel, waves, waves, waves, optimize=True)
    coulomb = coulomb / length**3 - 2 * kappa / np.sqrt(np.pi)
    for image in itertools.product((axis, axis - length), repeat=3):
        distance = np.sqrt(squares(*image))
        coulomb -= erfc(kappa * distance) / distance
    r = np.minimum(np.sqrt(squares(axis, axis, axis)), cutoff)
    lj = 4 * (r**-12 - r**-6 - cutoff**-12 + cutoff**-6)
    return float(-np.log(length**6 * np.exp(-lj - bjerrum * coulomb).mean()))
