"""Two phases, from a distribution of N with two peaks of equal weight."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, isotonic_regression
from scipy.special import logsumexp

from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.step_fit import StepFit
from hoomd_h4d.estimators.weights import Weights, log_weights
from hoomd_h4d.system import Floats

_LEAST_BARRIER = 1.0  # kT
_SIGNIFICANCE = 3.0  # errors


@dataclass(frozen=True)
class Coexistence:
    """The densities are of units, in the whole volume."""

    beta_mu: Estimate
    density_low: Estimate
    density_high: Estimate
    pressure: Estimate | None


def coexistence(fit: StepFit, volume: float, kT: float | None) -> Coexistence | None:
    """None if no reservoir gives two peaks. The pressure comes in the units of `kT` / `volume`."""
    low, high = fit.span[0], fit.span[1] + 1
    n = np.arange(low, high + 1)
    steps = fit.beta_mu(n[:-1])
    level = isotonic_regression(steps).x  # Maxwell's construction
    depth = np.r_[0, np.cumsum(steps - level)]
    valley = int(np.argmax(depth))
    if depth[valley] < _LEAST_BARRIER:
        return None
    tied = level == level[valley]
    lever = (n[:-1] < n[valley]) * tied - tied * tied[:valley].sum() / tied.sum()
    if depth[valley] < _SIGNIFICANCE * fit.error(n[:-1], lever):
        raise NoEstimate("too short: the valley between two peaks is still within its errors")

    def imbalance(beta_mu: float) -> float:
        log_p = log_weights(steps, beta_mu)
        return float(logsumexp(log_p[valley:]) - logsumexp(log_p[:valley]))

    beta_mu = float(brentq(imbalance, steps.min() - 50, steps.max() + 50))
    whole = Weights.of(fit, beta_mu, low, high)
    whole.require_inside()
    thin, dense = (
        Weights(fit, n, whole.p * side / whole.p[side].sum())
        for side in (n < n[valley], n >= n[valley])
    )
    # The gradients, with respect to each step's beta_mu. A step weighs on all counts above it.
    above_thin, above_dense = (1 - np.cumsum(phase.p)[:-1] for phase in (thin, dense))
    shift = (above_dense - above_thin) / ((dense.p - thin.p) @ n)

    def estimate(value: float, gradient: Floats, scale: float = 1.0) -> Estimate:
        return Estimate(float(value * scale), fit.error(n[:-1], gradient) * scale)

    def density(phase: Weights) -> Estimate:
        mean = float(phase.p @ n)
        gradient = phase.gradient(n.astype(float)) + phase.p @ (n - mean) ** 2 * shift
        return estimate(mean, gradient, 1 / volume)

    pressure = None
    if kT is not None and low == 0:  # the empty box has a weight of 1 in the grand partition sum
        log_sum = logsumexp(log_weights(steps, beta_mu)[:valley])
        pressure = estimate(log_sum, thin.p @ n * shift - above_thin, kT / volume)
    return Coexistence(estimate(beta_mu, shift), density(thin), density(dense), pressure)
