"""Bennett's acceptance ratio, for works that are correlated and trials that may have none."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Floats, Ints, Mask

FEWEST_ATTEMPTS = 10
_LEAST_OVERLAP = 1.0  # the error is about one over the root of this
NO_WIDTH = 1e-6
_CROOKS_WINDOW = 15.0
_LEAST_CROOKS_OVERLAP = 5.0
_CROOKS_ERRORS = 4.0
_CROOKS_TOLERANCE = 0.05  # a very long run resolves what the time step of its MD does to the slope


class NotDecorrelated(NoEstimate):
    """The works give a number, but change too slowly to show its error."""


class OutOfEquilibrium(NotDecorrelated):
    """The works violate Crooks' relation, so their trials did not start from equilibrium."""


@dataclass(frozen=True)
class BennettRoot:
    """The solution of Bennett's equation, and what its error is made of."""

    beta_mu: float
    pulls: Floats
    """How far each trial moved it."""
    least_error: float
    """Bennett's own error, a floor for when the few trials that overlap happen to agree."""

    @property
    def estimate(self) -> Estimate:
        correlated = series.mean(self.pulls).error * len(self.pulls)
        return Estimate(self.beta_mu, max(correlated, self.least_error))


def bennett(beta_work: ArrayLike, inserting: ArrayLike, units: ArrayLike = 1) -> Estimate:
    """Solve sum_ins f(w - beta_mu + M) = sum_del f(beta_mu - w - M) for beta_mu.

    f(x) = 1 / (1 + e^x), and M = ln(insertions / deletions) counts every attempt.

    Args:
        beta_work: beta Delta M of each trial in the order they were made, signed as an insertion.
            NaN marks a trial without work, which is an attempt with f = 0.
        inserting: Whether each trial is an insertion.
        units: How many each trial flew. Its term counts so many times, with so many times beta_mu.

    Raises:
        NoEstimate: With too few trials, or with no overlap between the two directions.
    """
    return _solve(beta_work, inserting, units).estimate


def bennett_at_fixed_n(beta_work: ArrayLike, inserting: ArrayLike) -> BennettRoot:
    """The same for the trials of one step from N to N + 1, whose works should be stationary.

    Raises:
        NotDecorrelated: If they are not, change too slowly to tell, or violate Crooks' relation.
    """
    root, up = _solve(beta_work, inserting), np.asarray(inserting, dtype=bool)
    # Each direction by itself: a replica that is stuck hardly shows beside the other's noise.
    for direction, side in (("insertion", up), ("deletion", ~up)):
        pulls = root.pulls[side] * len(up)
        if np.ptp(pulls) > NO_WIDTH and (series.too_slow(pulls) or series.drifts(pulls)):
            raise NotDecorrelated(
                f"not decorrelated: the works of {direction} change too slowly for a run of this "
                "length. Run longer, or with more MD before and between the trials"
            )
    require_crooks(np.asarray(beta_work, dtype=float), up, root.beta_mu)
    return root


def count_steps(beta_work: Floats, inserting: Mask, n: Ints) -> dict[int, Estimate]:
    """By n, where there is an estimate: from the insertions at n and the deletions at n + 1."""
    smaller, steps = n - ~inserting, {}
    for count in np.unique(smaller[smaller >= 0]).tolist():
        rows = np.flatnonzero(smaller == count)
        with suppress(NoEstimate):
            steps[count] = bennett_at_fixed_n(beta_work[rows], inserting[rows]).estimate
    return steps


def bennett_of_trials(trials: Iterable[Trial]) -> Estimate:
    """`bennett` for the records of one species."""
    records = list(trials)
    works = [np.nan if trial.beta_work is None else trial.beta_work for trial in records]
    inserting = [trial.direction == "insert" for trial in records]
    return bennett(works, inserting, [trial.units for trial in records])


def as_of_one_unit(beta_work: Floats, units: Ints, beta_mu: float) -> Floats:
    """The works at which single units would be accepted as these are, in this reservoir."""
    return beta_work - (units - 1) * beta_mu


def crooks_slope(beta_work: Floats, inserting: Mask, beta_mu: float) -> Estimate:
    """The slope of ln P_ins / P_del against the work, which should be 1.

    It is a logistic regression of the direction on the work, so it needs no bins.
    """
    near = np.abs(beta_work - beta_mu) < _CROOKS_WINDOW
    x, up = beta_work[near] - beta_mu, inserting[near]
    if near.any() and np.ptp(x) < NO_WIDTH:
        raise NoEstimate("all works are equal")
    design, line = np.column_stack([np.ones_like(x), x]), np.zeros(2)
    for _ in range(100):
        odds = expit(design @ line)
        weight = odds * (1 - odds)
        if weight.sum() < _LEAST_CROOKS_OVERLAP:
            break
        inverse = np.linalg.pinv(design.T @ (design * weight[:, None]))
        pulls = design @ inverse * (up - odds)[:, None]
        line += pulls.sum(axis=0)
        if np.abs(pulls.sum(axis=0)).max() < 1e-9:
            error = max(series.mean(pulls[:, 1]).error * len(x), np.sqrt(inverse[1, 1]))
            return Estimate(float(line[1]), float(error))
    raise NoEstimate("too little overlap between the works of insertion and deletion")


def require_crooks(beta_work: Floats, inserting: Mask, beta_mu: float) -> None:
    """Bennett's equation rests on that relation. Works that are too few to test it pass."""
    try:
        slope = crooks_slope(beta_work, inserting, beta_mu)
    except NoEstimate:
        return
    if abs(slope.value - 1) > max(_CROOKS_ERRORS * slope.error, _CROOKS_TOLERANCE):
        raise OutOfEquilibrium(
            f"the works violate Crooks' relation, with a slope of {slope.text()} in place of 1. "
            "Run more MD before and between the trials, or shorten its time step"
        )


def _solve(beta_work: ArrayLike, inserting: ArrayLike, units: ArrayLike = 1) -> BennettRoot:
    work, up = np.asarray(beta_work, dtype=float), np.asarray(inserting, dtype=bool)
    insertions, deletions = int(up.sum()), int((~up).sum())
    if min(insertions, deletions) < FEWEST_ATTEMPTS:
        raise NoEstimate(f"too short: it takes {FEWEST_ATTEMPTS} trials in each direction")
    flown = np.isfinite(work)
    if not (flown & up).any() or not (flown & ~up).any():
        raise NoEstimate("no overlap: in one direction, no trial has a work")
    sign, k = np.where(up, 1.0, -1.0), np.broadcast_to(units, up.shape)
    shifted = np.where(flown, work + np.log(insertions / deletions), sign * np.inf)
    each, pull, signed = (shifted / k)[flown], sign * k, sign * shifted

    def imbalance(beta_mu: float) -> float:
        """Both sums underflow only where there is no overlap, which is refused below."""
        return float(np.sum(pull * expit(pull * beta_mu - signed)))

    # Overlapping cores give works of 1e20 and more, so search in a variable that tames them.
    ends = np.arcsinh([each.min() - 50, each.max() + 50]) + np.array([-1, 1])
    beta_mu = float(
        np.sinh(brentq(lambda x: imbalance(np.sinh(x)), *ends, xtol=1e-14, maxiter=2000))
    )
    f = expit(pull * beta_mu - signed)
    overlaps, terms = f * (1 - f), k * f
    if overlaps.sum() < _LEAST_OVERLAP:
        raise NoEstimate(
            "no overlap between the works of insertion and deletion: fly slower, or run longer"
        )
    slope = float(np.sum(k**2 * overlaps))  # of the equation in beta_mu
    residuals = sign * (terms - np.where(up, terms[up].mean(), terms[~up].mean()))
    by_counts = (np.sum(k * overlaps) / slope) ** 2 * (1 / insertions + 1 / deletions)
    return BennettRoot(beta_mu, -residuals / slope, float(np.sqrt(max(1 / slope - by_counts, 0.0))))
