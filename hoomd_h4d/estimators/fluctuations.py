"""What the trials of an open run say about the fluctuations of N."""

import numpy as np
from numpy.typing import ArrayLike

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Blocks, Curve
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Ints


def count_distribution(n: Ints) -> Curve:
    """P(N)."""
    visited = np.arange(n.min(), n.max() + 1)
    blocks = Blocks.of_array(n - n.min(), lambda m: {"P": np.bincount(m, minlength=len(visited))})
    return blocks.curves(visited.astype(float), lambda means: means["P"])[0]


def chi_from_fluctuations(n: ArrayLike, volume: ArrayLike) -> Estimate:
    """<V> var(rho) / <rho>. At constant pressure, var(N) / <N> is another quantity."""
    density = np.divide(n, volume)
    if not density.any() or not series.long_enough(density) or not series.long_enough(n):
        raise NoEstimate("too short: the density has not yet crossed its range often enough")
    return series.variance(density).times(float(np.mean(np.asarray(volume)) / density.mean()))


def chi_from_counts(ratio: Estimate, n: Ints, volume: ArrayLike) -> Estimate:
    """From the `ratio` var(N) / <N>, and from how the volume follows N in these trials."""
    # A unit brings its own volume, and the volume also fluctuates at fixed N.
    swelling = np.divide(volume, np.mean(np.asarray(volume))) - 1
    growth = n / n.mean() - 1
    volume_fraction = float(growth @ swelling / (growth @ growth))
    at_fixed_n = series.mean(n.mean() * (swelling - volume_fraction * growth) ** 2)
    by_exchange = (1 - volume_fraction) ** 2
    fraction_error = np.sqrt(
        at_fixed_n.value / n.mean() / growth.var() / series.independent_samples(swelling)
    )
    parts = by_exchange * ratio.error, at_fixed_n.error, 2 * fraction_error * ratio.value
    return Estimate(by_exchange * ratio.value + at_fixed_n.value, float(np.linalg.norm(parts)))
