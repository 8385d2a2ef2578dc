"""The distribution of N in a reservoir, from beta_mu at each step.

P(n + 1) / P(n) = exp(the reservoir's beta_mu - that of the step from n to n + 1).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hoomd_h4d.estimators.series import Estimate, NoEstimate, spread_estimate
from hoomd_h4d.estimators.step_fit import StepFit
from hoomd_h4d.method.arrays import Floats, Ints

_MOST_UNVISITED = 0.1
_MOST_RELATIVE_ERROR = 0.4


@dataclass(frozen=True)
class Weights:
    """P(N) at the consecutive counts `n`."""

    fit: StepFit
    n: Ints
    p: Floats

    @classmethod
    def of(cls, fit: StepFit, beta_mu: float, low: int, high: int) -> "Weights":
        n = np.arange(low, high + 1)
        return cls(fit, n, softmax(np.cumsum(np.r_[0, beta_mu - fit.beta_mu(n[:-1])])))

    def gradient(self, values: Floats) -> Floats:
        """Of the mean of these values, one for each count, with respect to each step's beta_mu."""
        return np.cumsum(self.p * (values - self.p @ values))[:-1]

    def mean(self, values: Floats) -> Estimate:
        return Estimate(float(self.p @ values), self.fit.error(self.n[:-1], self.gradient(values)))

    def moments(self) -> tuple[Estimate, Estimate]:
        """The mean and the variance of N."""
        mean = self.mean(self.n.astype(float))
        return mean, self.mean((self.n - mean.value) ** 2)


def counts_from_works(fit: StepFit, beta_mu: float) -> tuple[Estimate, Estimate]:
    """The mean and the variance of N in an open run, which never visits the tails of P(N).

    The fit is continued into them, and all that they add counts as error.
    """
    low, high = fit.span[0], fit.span[1] + 1
    whole = Weights.of(fit, beta_mu, 0, 2 * high + 20)
    if whole.p[low : high + 1].sum() < 1 - _MOST_UNVISITED:
        raise NoEstimate("too short: N has not yet visited its whole range")
    if np.any(np.diff(np.sign(beta_mu - fit.beta_mu(whole.n))) > 0):
        raise NoEstimate("the distribution of N has more than one peak")
    mean, variance = whole.moments()
    if variance.error > _MOST_RELATIVE_ERROR * fit.margin * variance.value:
        raise NoEstimate("too short: beta_mu does not yet rise with N beyond its errors")
    mean_error, variance_error = (
        math.hypot(full.error, full.value - visited.value)
        for full, visited in zip(
            (mean, variance), Weights.of(fit, beta_mu, low, high).moments(), strict=True
        )
    )
    return (
        Estimate(mean.value, mean_error),
        spread_estimate(variance.value, variance_error / variance.value),
    )
