"""One smooth curve of beta_mu against N, from Bennett's equations for all steps at once.

By Crooks' relation the direction of a trial is a logistic function of its work. So the fit is a
logistic regression, and a step with only a few trials counts for what it is worth.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc, expit

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.activity import UNLIKELY
from hoomd_h4d.estimators.bennett import bennett
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Ints, Mask

BLOCKS = 25  # long ones, in which a weak and slow correlation adds up
_LEAST_DEGREE, _MOST_DEGREE = 2, 40
_NEWTON_STEPS, _CONVERGED = 200, 1e-6
_ROUND_OFF = 1e-9
_DRAWS = 100

IdealPart = Callable[[Ints], Floats]
Basis = Callable[[Ints], Floats]
"""From steps to the value of each of some functions there, one step to a row."""


@dataclass(frozen=True)
class StepFit:
    """beta_mu for n -> n + 1: a part that is known, plus a sum of smooth functions."""

    ideal: IdealPart
    basis: Basis
    span: tuple[int, int]
    """The first and the last step that was tried both ways."""
    coefficients: Floats
    pulls: Floats
    """How far each block of trials moved them."""
    least_pulls: Floats
    """The same of each step, if its trials were independent and one error off."""
    margin: float = 1.0

    def beta_mu(self, n: Ints) -> Floats:
        return np.asarray(self.ideal(n) + self.basis(n) @ self.coefficients)

    def error(self, n: Ints, gradient: Floats) -> float:
        """Of a quantity that has this gradient with respect to `beta_mu(n)`."""
        return self.error_along(gradient @ self.basis(n))

    def error_along(self, lever: Floats) -> float:
        """Of a quantity that has this gradient with respect to the coefficients."""
        floor = float(np.linalg.norm(self.least_pulls @ lever))
        seen = series.mean(self.pulls @ lever).error * BLOCKS
        return self.margin * max(seen, floor, _ROUND_OFF)

    def at(self, n: int) -> Estimate:
        step = np.array([n])
        return Estimate(float(self.beta_mu(step)[0]), self.error(step, np.ones(1)))

    def draws(self) -> Iterator["StepFit"]:
        """Fits that other runs might have given: a bootstrap of the blocks, with normal weights."""
        for weights in np.random.default_rng(0).standard_normal((_DRAWS, BLOCKS)):
            yield replace(self, coefficients=self.coefficients + self.margin * weights @ self.pulls)


class NoOverlap(NoEstimate):
    """Along some of the steps, the works say too little."""


def fit_all_steps(
    beta_work: Floats,
    inserting: Mask,
    n: Ints,
    ideal: IdealPart = np.log1p,
    margin: float = 1.0,
    units: Ints | int = 1,
) -> StepFit:
    """A parabola in ln(n + 1), or a higher power if the steps demand it. `margin` widens errors.

    A trial of several `units` measures the sum over its steps.
    """
    trials = _Trials(beta_work, inserting, n, np.broadcast_to(units, n.shape), ideal)
    span, count, most = trials.span, len(trials.lowest), trials.independent_sums()
    coefficients = np.array(
        [bennett(trials.work, trials.sign > 0, trials.units[trials.step]).value]
    )
    for degree in range(min(_LEAST_DEGREE, most - 1), min(most, _MOST_DEGREE)):
        powers = trials.summed(partial(_design, span=span, degree=min(degree + 2, most - 1)))
        design, new = np.hsplit(powers, [degree + 1])
        coefficients = solve(trials.equations, design, np.resize([*coefficients, 0, 0], degree + 1))
        score, slope, residuals = trials.equations(design @ coefficients)
        inverse = np.linalg.pinv(design.T @ (design * slope[:, None]))
        sums = np.bincount(trials.block * count + trials.step, residuals, BLOCKS * count)
        blocks, least = sums.reshape(BLOCKS, count), trials.least_variance(slope)
        variance = np.maximum(np.sum(blocks**2, axis=0), least) + _ROUND_OFF
        if most == degree + 1 or _fits(new, design, score, slope, variance):
            levers, basis = design @ inverse, partial(_design, span=span, degree=degree)
            floor = levers * np.sqrt(least)[:, None]
            return StepFit(ideal, basis, span, coefficients, -blocks @ levers, floor, margin)
    raise NoEstimate("no smooth curve fits beta_mu against N")


class _Trials:
    """Those of the steps that were tried both ways, with the ideal part taken off their works.

    A leap between two counts is one such step, over so many `units` from the `lowest`.
    """

    def __init__(
        self, beta_work: Floats, inserting: Mask, n: Ints, units: Ints, ideal: IdealPart
    ) -> None:
        longest = units.max(initial=1)
        keys = (n - units * ~inserting) * longest + units - 1
        both_ways = np.intersect1d(keys[inserting], keys[~inserting])
        if not len(both_ways):
            raise NoEstimate("since N never changed, no insertion has a deletion to pair with")
        self.lowest, self.units = both_ways // longest, both_ways % longest + 1
        self.span = int(self.lowest[0]), int(np.max(self.lowest + self.units) - 1)
        rows = np.flatnonzero(np.isin(keys, both_ways))
        self.block = (rows / len(n) * BLOCKS).astype(int)
        self.sign = np.where(inserting[rows], 1.0, -1.0)
        self.step = np.searchsorted(both_ways, keys[rows])
        self.work = beta_work[rows] - self.summed(ideal)[self.step]
        self._side = 2 * self.step + inserting[rows]
        self._attempts = np.bincount(self._side)
        shift = np.log(self._attempts[1::2] / self._attempts[::2])[self.step]
        self._shifted = np.where(np.isfinite(self.work), self.work + shift, self.sign * np.inf)

    def summed(self, by_count: Basis) -> Floats:
        """Over the units of each step."""
        counts = np.concatenate(list(map(np.arange, self.lowest, self.lowest + self.units)))
        return np.add.reduceat(by_count(counts), np.cumsum(self.units) - self.units)

    def independent_sums(self) -> int:
        """A leap adds nothing to these if others make up its steps."""
        ends = np.array([self.lowest, self.lowest + self.units]) - self.span[0]
        size = int(ends.max()) + 1
        links = coo_array((np.ones(len(self.units)), tuple(ends)), (size, size))
        return size - int(connected_components(links, directed=False)[0])

    def equations(self, excess: Floats) -> tuple[Floats, Floats, Floats]:
        """Each step's imbalance and its slope, and each trial's part in the noise."""
        f = expit(self.sign * (excess[self.step] - self._shifted))
        means = np.bincount(self._side, f) / self._attempts
        score, slope = np.bincount(self.step, self.sign * f), np.bincount(self.step, f * (1 - f))
        return score, slope, self.sign * (f - means[self._side])

    def least_variance(self, slope: Floats) -> Floats:
        """Bennett's own, of each step's imbalance."""
        shares = (1 / self._attempts).reshape(-1, 2).sum(axis=1)
        return np.asarray(np.maximum(slope * (1 - slope * shares), 0.0))


def solve(
    equations: Callable[[Floats], tuple[Floats, ...]], design: Floats, coefficients: Floats
) -> Floats:
    """By Newton's method. `equations` gives each step's imbalance and its slope."""
    for _ in range(_NEWTON_STEPS):
        score, slope = equations(design @ coefficients)[:2]
        change = np.linalg.pinv(design.T @ (design * slope[:, None])) @ (score @ design)
        size = np.abs(design @ change).max()
        coefficients = coefficients - change / max(size, 1.0)
        if size < _CONVERGED:
            return coefficients
    raise NoOverlap("no overlap between the works at some N: fly slower, or run longer")


def misfit_along(
    new: Floats, old: Floats, score: Floats, slope: Floats, variance: Floats
) -> tuple[float, int]:
    """chi^2 of the imbalances along `new` functions that a fit to `old` left, and its freedom."""
    root = np.sqrt(slope)[:, None]
    rest = new - old @ np.linalg.pinv(old * root) @ (new * root)
    directions, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    rest = directions[:, sizes > _CONVERGED * np.linalg.norm(new)]
    along = score @ rest
    return float(along @ np.linalg.pinv(rest.T @ (rest * variance[:, None])) @ along), len(along)


def _fits(new: Floats, old: Floats, score: Floats, slope: Floats, variance: Floats) -> bool:
    """Whether the imbalances look like noise: step by step, and along the `new` powers."""
    if chdtrc(len(score) - old.shape[1], np.sum(score**2 / variance)) < UNLIKELY:
        return False
    misfit, freedom = misfit_along(new, old, score, slope, variance)
    return not freedom or bool(chdtrc(freedom, misfit) > UNLIKELY)


def _design(n: Ints, span: tuple[int, int], degree: int) -> Floats:
    """Beyond the span, the curve goes on with the slope of its chord."""
    first, last = np.log1p(span)
    x = 2 * (np.log1p(n) - first) / (last - first or 1) - 1
    inside = np.clip(x, -1, 1)
    return np.asarray(chebvander(inside, degree) + np.outer(x - inside, np.arange(degree + 1) % 2))
