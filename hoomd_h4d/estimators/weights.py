"""The distribution of N in a reservoir, from beta_mu at each step.

P(n + 1) / P(n) = exp(the reservoir's beta_mu - that of the step from n to n + 1).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Estimate, NoEstimate, spread_estimate
from hoomd_h4d.estimators.step_fit import StepFit
from hoomd_h4d.system import Floats, Ints

_MOST_UNVISITED = 0.1
_MOST_RELATIVE_ERROR = 0.4
_MOST_AT_AN_END = 1e-3  # of the peak


class OffTheRange(NoEstimate):
    """A distribution of N reaches beyond the counts that were measured."""


def log_weights(steps: Floats, beta_mu: float) -> Floats:
    """ln P(n), less its first value, from the beta_mu of consecutive steps."""
    return np.cumsum(np.r_[0, beta_mu - steps])


@dataclass(frozen=True)
class Weights:
    """P(N) at the consecutive counts `n`."""

    fit: StepFit
    n: Ints
    p: Floats

    @classmethod
    def of(cls, fit: StepFit, beta_mu: float, low: int, high: int) -> "Weights":
        n = np.arange(low, high + 1)
        return cls(fit, n, softmax(log_weights(fit.beta_mu(n[:-1]), beta_mu)))

    def require_inside(self) -> None:
        for end in (0, -1):
            if self.n[end] > 0 and self.p[end] > _MOST_AT_AN_END * self.p.max():
                raise OffTheRange(
                    f"the distribution of N runs off the range at {self.n[end]}: widen n_range"
                )

    def gradient(self, values: Floats) -> Floats:
        """Of the mean of these values, one for each count, with respect to each step's beta_mu."""
        return np.cumsum(self.p * (values - self.p @ values))[:-1]

    def mean(self, values: Floats) -> Estimate:
        return Estimate(float(self.p @ values), self.fit.error(self.n[:-1], self.gradient(values)))

    def moments(self) -> tuple[Estimate, Estimate]:
        """The mean and the variance of N."""
        mean = self.mean(self.n.astype(float))
        return mean, self.mean((self.n - mean.value) ** 2)

    def refits(self, beta_mu: float) -> Floats:
        """P(N) by each fit that other runs might have given, one to a row."""
        ends = int(self.n[0]), int(self.n[-1])
        return np.array([Weights.of(fit, beta_mu, *ends).p for fit in self.fit.draws()])

    def moments_with_refits(self, beta_mu: float) -> tuple[Estimate, Estimate]:
        """The same, where they are far from linear in the fit, as when a second peak may rise."""
        others, (mean, variance) = self.refits(beta_mu), self.moments()
        means = others @ self.n
        variances = np.sum(others * (self.n - means[:, None]) ** 2, axis=1)
        return _covering(mean, means), _covering(variance, variances)

    def mean_along(self, curve: Curve, beta_mu: float) -> Estimate:
        """Of a quantity that the same replicas gave at each count, so that it errs with the fit."""
        values, errors = (np.interp(self.n, curve.x, each) for each in (curve.value, curve.error))
        mean = _covering(self.mean(values), self.refits(beta_mu) @ values)
        return Estimate(mean.value, mean.error + float(np.linalg.norm(self.p * errors)))


def _covering(estimate: Estimate, drawn: Floats) -> Estimate:
    return estimate.at_least(float(np.sqrt(np.mean((drawn - estimate.value) ** 2))))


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
    visited = Weights.of(fit, beta_mu, low, high).moments()
    mean = mean.widened(mean.value - visited[0].value)
    variance = variance.widened(variance.value - visited[1].value)
    return mean, spread_estimate(variance.value, variance.error / variance.value)
