"""The mean and the distribution of a small count, which may change only rarely."""

from collections.abc import Callable, Sequence

import numpy as np

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Ints, Mask

FEWEST_CHANGES = 20
_BLOCKS = 200
_MARGIN = 8.0  # chosen by the coverage of a site that is filled and emptied at random


def changes(runs: Sequence[Ints | Floats]) -> int:
    """How often the count changed, in all the `runs`."""
    return sum(int(np.count_nonzero(np.diff(run))) for run in runs)


def mean(runs: Sequence[Ints | Floats], fewest_samples: float, step: float = 1.0) -> Estimate:
    """Of a count, or of anything that changes by at least this `step`."""
    widened = _widening(runs, fewest_samples)
    return widened(series.mean(np.concatenate(runs)), step)


def mean_and_distribution(runs: Sequence[Ints], fewest_samples: float) -> tuple[Estimate, Curve]:
    """The same, with the share of each count."""
    n, widened = np.concatenate(runs), _widening(runs, fewest_samples)
    visited = np.arange(n.min(), n.max() + 1)
    shares = [widened(_share(n == count), 1.0) for count in visited]
    values, errors = np.transpose([(each.value, each.error) for each in shares])
    return widened(series.mean(n), 1.0), Curve(visited.astype(float), values, errors)


def _widening(
    runs: Sequence[Ints | Floats], fewest_samples: float
) -> Callable[[Estimate, float], Estimate]:
    """No error is less than one independent sample more would make it, if that were a step off."""
    n = np.concatenate(runs, dtype=float)
    if changes(runs) < FEWEST_CHANGES:
        raise NoEstimate(f"too short: the count must change {FEWEST_CHANGES} times")
    samples, slow = series.independent_samples(n), slow_samples(n, len(runs))
    if min(samples, slow) < fewest_samples:
        raise NoEstimate("too short: the count has not yet crossed its range often enough")
    return lambda x, step: Estimate(x.value, max(_margin(slow) * x.error, step / samples))


def occupancy(held: Mask) -> Estimate | None:
    """The share of the time for which a site is held. None until that has mixed."""
    if (slow := slow_samples(held)) < series.FEWEST_INDEPENDENT:
        return None
    found = _share(held)
    return Estimate(found.value, found.error * _margin(slow))


def slow_samples(n: Ints | Floats | Mask, runs: int = 1) -> float:
    """The independent samples among block means, in which quick changes do not hide slow ones."""
    blocks = np.array_split(n, min(len(n), _BLOCKS * runs))
    return series.independent_samples([block.mean() for block in blocks])


def _share(held: Mask) -> Estimate:
    """A state that was entered k times is known to no better than 1 / sqrt(k) of itself."""
    found, visits = series.share(held), max(np.count_nonzero(np.diff(held)) / 2, 1)
    return found.at_least(min(found.value, 1 - found.value) / float(np.sqrt(visits)))


def _margin(samples: float) -> float:
    """A run that saw too little of the rarer state has too small an error with it."""
    return 1 + _MARGIN / samples
