"""The errors that a run may expect, while it is too short to have any.

They are good to some tens of per cent. They serve its forecast, and never stand beside a result.
"""

import math
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.system import Floats, Mask

LEAP_POWER = 1.5
"""A leap of k units is worth k to this power single flights. It would be 2 if it were as quiet."""
_PLAUSIBLE = 2  # times a guessed variance
_OVERLAP = 12.0  # kT. Two cores that overlap must not own the mean.


@dataclass(frozen=True)
class Outlook:
    """What the trials so far say of one quantity."""

    estimate: Estimate | None
    error: float
    """What so many trials should give. That of a sound estimate is its own. It may be infinite."""
    first: float = 0.0
    """Without an estimate: how many times these trials it takes to give one."""


def dissipation(wasted: Floats) -> float:
    """Of a flight, from half of what each insertion cost above a deletion. NaN is a failure.

    For Gaussian works that has a mean and a variance of d, and its sech has a mean of exp(-d / 2).
    A few overlaps of cores inflate the first two, and a few works with a large d the last.
    """
    wasted = np.nan_to_num(np.clip(wasted, -_OVERLAP, _OVERLAP), nan=_OVERLAP)
    by_moments = math.sqrt(0.25 + np.mean(wasted**2)) - 0.5
    return min(by_moments, -2 * math.log(np.mean(1 / np.cosh(wasted))))


def variance_of_a_round(heat: Floats | float) -> Floats:
    """About that of Bennett's estimate, for Gaussian works that dissipate this `heat`."""
    return np.asarray(heat * np.exp(heat / 7))


def random_walk(n: Floats, kept: Mask, squared_steps: float, guess: float) -> tuple[float, float]:
    """The variance of N and its independent samples so far, from the sum of its `squared_steps`.

    Its mean has a variance too, which the run cannot see. That part is taken from the `guess`.
    What is not `kept` may be the way to equilibrium, or a mere swing that a short run cuts off.
    """
    seen = max(n[kept].var(), min(n.var(), _PLAUSIBLE * guess))
    variance = float(seen) + guess / (1 + squared_steps / (4 * guess))
    samples = squared_steps / (4 * variance)
    if samples > series.FEWEST_INDEPENDENT:  # steps undo each other, or something else is slower
        samples = min(samples, series.independent_samples(n[kept]))
    return variance, samples
