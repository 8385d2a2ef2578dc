"""Ewald parameters from an accuracy, and the real-space term as polynomials.

The root-mean-square force errors of both Ewald terms are proportional to sum(q^2) / sqrt(N V)
(Kolafa and Perram, 1992). Fixing their ratio to that factor makes every parameter independent
of N, as an open system needs: it may even start empty. Relative to the force between unit charges
at unit distance, the error is then about 10 <q^2> sqrt(density / cutoff) times `accuracy`.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from scipy.optimize import brentq
from scipy.special import erf, erfc, gammainc

from hoomd_h4d.system import Floats, InputError

_MOST_MODES = 512
_GAUSSIAN_AT_CUTOFF = 3.0  # times the accuracy


def splitting(cutoff: float, accuracy: float) -> float:
    """The Ewald parameter, kappa."""
    return float(np.sqrt(-np.log(min(_GAUSSIAN_AT_CUTOFF * accuracy, 0.9))) / cutoff)


def mesh_points(lengths: Floats, cutoff: float, accuracy: float, order: int) -> list[int]:
    """The coarsest mesh whose force error is below that of the real-space term."""
    spacing = _mesh_spacing(accuracy, order) / splitting(cutoff, accuracy)
    return points_apart(lengths, spacing, order)


def points_apart(lengths: Floats, spacing: float, order: int) -> list[int]:
    """The coarsest mesh whose points are at most `spacing` apart."""
    return _checked(np.maximum(2 * np.ceil(lengths / spacing / 2), order))


def wave_numbers(lengths: Floats, cutoff: float, accuracy: float) -> list[int]:
    """How many a direct sum needs along each axis, both signs and 0 included."""
    largest = 2 * splitting(cutoff, accuracy) ** 2 * cutoff  # where the Gaussians are equal
    return _checked(2 * np.ceil(largest * lengths / (2 * np.pi)) + 1)


def screened(kappa: float, r: float) -> float:
    """The real-space term of two unit charges."""
    return float(erfc(kappa * r) / r)


def smooth_energy(kappa: float, r: Floats) -> Floats:
    """The part of 1 / r that the reciprocal term holds."""
    return np.asarray(erf(kappa * r) / r)


def smooth_force(kappa: float, r: Floats) -> Floats:
    """Its force over r."""
    return np.asarray(gammainc(1.5, (kappa * r) ** 2) / r**3)


def fit(
    function: Callable[[Floats], Floats], reach: float, lengths: Sequence[int], tolerance: float
) -> Floats:
    """A polynomial in 2 r^2 / reach^2 - 1, of the first of `lengths` that is within `tolerance`."""
    series = Chebyshev.interpolate(lambda t: function(reach * np.sqrt((t + 1) / 2)), 48).coef
    length = next((n for n in lengths if abs(series[n]) < tolerance), lengths[-1])
    powers = cheb2poly(series[:length])
    return np.asarray(np.pad(powers, (0, length - len(powers))))


def real_space_error2(cutoff: float, accuracy: float) -> float:
    """The squared force error of ending the real-space term, over the factor common to both."""
    return float(4 * np.exp(-2 * splitting(1.0, accuracy) ** 2) / cutoff)


def mesh_error2(k: Floats, spacing: float, order: int) -> Floats:
    """The same for the mesh, from each of these evenly spaced wave numbers of a point charge.

    A mode's error comes from its nearest alias along each axis.
    """
    period, along = 2 * np.pi / spacing, np.outer(k, np.linspace(0.005, 0.995, 100))
    alias = np.minimum(along / np.maximum(period - along, 1e-9), 1) ** (2 * order)
    gradients2 = 2 * k[:, None] ** 2 + period * (period - 2 * along)
    return np.asarray(24 / k**2 * (alias * gradients2).mean(axis=1) * (k[1] - k[0]))


@cache
def _mesh_spacing(accuracy: float, order: int) -> float:
    """In units of 1 / kappa."""
    k, allowed = np.linspace(0, 12, 241)[1:], real_space_error2(splitting(1.0, accuracy), accuracy)

    def excess_error(spacing: float) -> float:
        return float(np.log(np.exp(-(k**2) / 2) @ mesh_error2(k, spacing, order) / allowed))

    return float(brentq(excess_error, 0.01, 2.0)) if excess_error(2.0) > 0 else 2.0


def _checked(counts: Floats) -> list[int]:
    if counts.max() > _MOST_MODES:
        raise InputError(
            f"this accuracy needs {counts.max():.0f} reciprocal modes along one axis, and the "
            f"built-in engine takes {_MOST_MODES}: loosen accuracy or lengthen coulomb_cutoff"
        )
    return [int(count) for count in counts]
