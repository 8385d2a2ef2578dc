"""beta_mu for each step from n to n + 1, from the works of an open run.

No reservoir enters: the insertions at n and the deletions at n + 1 are a measurement of their own.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.activity import LEAST_ERROR, UNLIKELY
from hoomd_h4d.estimators.bennett import BennettRoot, bennett_at_fixed_n
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.method.arrays import Floats, Ints, Mask

_BLOCKS = 25  # long ones, in which a weak and slow correlation adds up
_LEAST_DEGREE = 2


@dataclass(frozen=True)
class CountStep:
    """The trials between two neighbouring counts."""

    root: BennettRoot
    times: Floats
    """When each was made, as a share of the run."""


def count_steps(beta_work: Floats, inserting: Mask, n: Ints) -> dict[int, CountStep]:
    """By the smaller count, wherever the trials give an estimate."""
    smaller, steps = n - ~inserting, {}
    for count in np.unique(smaller[smaller >= 0]).tolist():
        rows = np.flatnonzero(smaller == count)
        with suppress(NoEstimate):
            root = bennett_at_fixed_n(beta_work[rows], inserting[rows])
            steps[count] = CountStep(root, rows / len(n))
    return steps


def fit_steps(steps: Mapping[int, CountStep]) -> dict[int, Estimate]:
    """At each step, the value of a parabola in ln(n + 1), or of a higher power if it takes one."""
    if not steps:
        return {}
    roots = [step.root for step in steps.values()]
    values = np.array([root.beta_mu for root in roots])
    errors = np.array([max(root.estimate.error, LEAST_ERROR) for root in roots])
    # Weights from the errors themselves would favour the steps that are wrong by luck.
    weights = np.sqrt([len(root.pulls) for root in roots])
    x = np.log1p(list(steps))
    x = 2 * (x - x[0]) / (np.ptp(x) or 1) - 1
    for degree in range(min(_LEAST_DEGREE, len(x) - 1), len(x)):
        design = np.polynomial.chebyshev.chebvander(x, degree)
        smoother = design @ np.linalg.pinv(design * weights[:, None]) * weights
        misfit = np.sum(((values - smoother @ values) / errors) ** 2)
        if chdtrc(len(x) - degree - 1, misfit) > UNLIKELY:
            break
    # What changes slowly, such as the volume, moves neighbouring steps together.
    pulls = smoother @ [
        np.bincount((step.times * _BLOCKS).astype(int), step.root.pulls, _BLOCKS)
        for step in steps.values()
    ]
    floors = np.linalg.norm(smoother * [root.least_error for root in roots], axis=1)
    return {
        n: Estimate(float(value), float(max(series.mean(pull).error * _BLOCKS, floor)))
        for n, value, pull, floor in zip(steps, smoother @ values, pulls, floors, strict=True)
    }
