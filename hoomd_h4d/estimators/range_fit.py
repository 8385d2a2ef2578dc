"""One smooth curve of beta_mu along a range of N, by maximum likelihood from all its works.

A round is a deletion and an insertion of the same step. At the true beta_mu their two terms in
Bennett's equation cancel on average, so every round shows its own noise, and a step may have one
round or none. A round that leaps over several steps measures the sum of their beta_mu.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy.special import chdtrc, expit, gammaln

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.activity import UNLIKELY
from hoomd_h4d.estimators.bennett import FEWEST_ATTEMPTS, NotDecorrelated
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.estimators.step_fit import (
    BLOCKS,
    Basis,
    IdealPart,
    NoOverlap,
    StepFit,
    misfit_along,
    solve,
)
from hoomd_h4d.estimators.weights import log_weights
from hoomd_h4d.system import Floats, Ints, Mask

_SETTLING = 20  # one in so many of a step's rounds, in which its replicas forget their making
_POOLED_ROUNDS = 100  # it takes so many to know the noise of a round
_DOUBTFUL = 0.05  # a trend this unlikely is given a function, and a scatter widens the errors
_SURE_TREND = 1e-3
_MOST_ERROR = 1.0  # as in a single step, where this marks the end of overlap
_LEAST_OVERLAP = 0.1
_MORE_KNOTS = 1.5
_ROUND_OFF = 1e-9

Inflation = Callable[[Floats], Floats]
"""From the noise of each round, to how many times something slow raises the variance of means."""


@dataclass(frozen=True)
class RangeFit:
    """A curve, and how well it fits."""

    curve: StepFit
    p_value: float
    """The chance that the steps would lie this far from a right curve."""
    misses_a_trend: bool = False
    """Whether they lie off it in a pattern, which wider errors would not make up for."""


def rounds_of(inserting: Mask, n: Ints) -> tuple[Ints, Ints]:
    """The row of each round's deletion, which its insertion follows, and how many units flew."""
    first = np.flatnonzero(~inserting[:-1] & inserting[1:] & (n[:-1] > n[1:]))
    return first, n[first] - n[first + 1]


def settled(inserting: Mask, n: Ints, numbers: Ints | None = None) -> Mask:
    """Which of one run's trials to keep: whole rounds, but for the first few from each count.

    Only both rows tell how many units flew. Their `numbers` show if they belong together.
    """
    first, kept = rounds_of(inserting, n)[0], np.zeros(len(n), dtype=bool)
    if numbers is not None:
        first = first[numbers[first] + 1 == numbers[first + 1]]
    rank, size = _ranks(n[first + 1])
    kept[np.add.outer(first[rank >= size // _SETTLING], [0, 1])] = True
    return kept


def log_ways(kinds: Sequence[tuple[int, int]], n: Ints) -> Floats:
    """ln of the ways to pick one unit out of n + 1: an ideal system's beta_mu, but for V.

    For each of its `kinds` of body: how many a unit has, and how many are there without any unit.
    """
    return np.asarray(
        sum(gammaln(k * (n + 1) + spare + 1) - gammaln(k * n + spare + 1) for k, spare in kinds)
    )


def log_pi(curve: StepFit) -> tuple[Floats, Floats]:
    """ln Pi at beta_mu = 0 and its error, for each count. The first is 0."""
    n = np.arange(curve.span[0], curve.span[1] + 1)
    errors = [curve.error_along(lever) for lever in np.cumsum(curve.basis(n), axis=0)]
    return log_weights(curve.beta_mu(n), 0.0), np.r_[0, errors]


def splines(low: int, high: int) -> Iterator[Basis]:
    """Cubic ones in the root of n, with ever more knots, and at last a value for each step.

    A sum over many steps adds up any bias of a curve, so even the first has knots to spare.
    """
    size = 3 + (high - low) ** 0.4
    while 2 * int(size) <= high - low:
        inner = np.linspace(np.sqrt(low + 1), np.sqrt(high), int(size) - 2)
        spline = scipy.interpolate.BSpline(np.pad(inner, 3, mode="edge"), np.eye(int(size)), 3)
        yield lambda n, spline=spline: spline(np.sqrt(n + 1))  # type: ignore[misc]
        size *= _MORE_KNOTS
    yield lambda n: np.equal.outer(n, np.arange(low, high)).astype(float)


def fit_range(
    beta_work: Floats,
    inserting: Mask,
    n: Ints,
    ends: tuple[int, int],
    ideal: IdealPart = np.log1p,
    bases: Sequence[Basis] | None = None,
    inflation: Inflation = np.ones_like,
) -> RangeFit:
    """With the first of the `bases` that fits, or else the last that the rounds can support.

    That one will not do if it surely misses a trend.
    """
    rounds = _Rounds(beta_work, inserting, n, ends, ideal)
    bases, fits = list(splines(*ends)) if bases is None else bases, list[RangeFit]()
    for index, basis in enumerate(bases):
        try:
            found, improvable = rounds.fit(basis, bases[index + 1 : index + 3], inflation)
        except NoEstimate:
            if not fits or fits[-1].misses_a_trend:
                raise
            break
        fits.append(found)
        if not improvable:
            break
    if found.p_value < UNLIKELY:  # more functions have not cured the scatter, and only add noise
        found = next(fit for fit in fits if not fit.misses_a_trend)
    total = found.curve.pulls @ found.curve.basis(rounds.steps).sum(axis=0)
    if np.ptp(total) > _ROUND_OFF**0.5 and series.drifts(total):
        raise NotDecorrelated(
            "not decorrelated: the works drift through the run. Run longer, or with more MD "
            "before and between the trials"
        )
    return found


class _Rounds:
    """With the ideal part taken off their works. A trial without work cannot succeed.

    Rounds between the same two counts make a group. For each number of units that flew, there is
    one group round each step.
    """

    def __init__(
        self, beta_work: Floats, inserting: Mask, n: Ints, ends: tuple[int, int], ideal: IdealPart
    ) -> None:
        self.steps, self._ideal = np.arange(*ends), ideal
        first, units = rounds_of(inserting, n)
        self._inside: Mask = (n[first + 1] >= ends[0]) & (n[first] <= ends[1])
        first, units, count = first[self._inside], units[self._inside], len(self.steps)
        self._step = (n[first] + n[first + 1] - 1) // 2 - ends[0]
        leaps, leap = np.unique(units, return_inverse=True)
        self._units, self._group = units, leap * count + self._step
        starts = np.arange(count) - (leaps[:, None] - 1) // 2
        self._starts, self._stops = np.clip([starts, starts + leaps[:, None]], 0, count)
        self._sizes = self._by_group(np.ones(len(first)))
        works = (
            beta_work[np.array([first, first + 1])] - self._summed(ideal(self.steps))[self._group]
        )
        self._works = np.where(np.isnan(works), [[-np.inf], [np.inf]], works)
        # Each block gets its part of every group, also where runs of other windows were joined.
        rank, size = _ranks(self._group)
        offset = np.random.default_rng(0).random(self._starts.size)[self._group]
        self._block = ((rank + offset) / size * BLOCKS).astype(int)

    def fit(
        self, basis: Basis, richer: Sequence[Basis], inflation: Inflation
    ) -> tuple[RangeFit, bool]:
        """Also whether the `richer` bases promise to fit better."""
        by_step, sizes, turn = np.linalg.svd(basis(self.steps), full_matrices=False)
        kept = sizes > _ROUND_OFF * sizes[0]
        by_step, back, tried = by_step[:, kept], turn[kept] / sizes[kept, None], self._sizes > 0
        design, count, functions = self._summed(by_step), len(self._group), by_step.shape[1]
        if (
            count < FEWEST_ATTEMPTS * functions
            or np.linalg.matrix_rank(design[tried], _ROUND_OFF) < functions
        ):
            raise NoEstimate(
                f"too short: a curve takes {FEWEST_ATTEMPTS * functions} rounds or more"
            )
        coefficients = solve(self._equations, design, by_step.T @ self._guess())
        imbalances, slopes = self._terms(design @ coefficients)
        score, slope = self._by_group(imbalances), self._by_group(slopes)
        information = design.T @ (design * slope[:, None])
        inverse = np.linalg.inv(information + _ROUND_OFF * np.eye(functions))
        levers = design @ inverse
        # Where works seldom overlap, a few rounds may miss that noise. Bennett's formula has it.
        squares, growth = (imbalances**2, slopes * (1 - 2 * slopes)), self._growth(1 - 2 * slopes)
        noise = np.maximum(*(self._pooled(each / growth[self._group]) for each in squares))
        noise *= growth * count / (count - functions)
        of_all = np.zeros(len(self._inside))
        of_all[self._inside] = imbalances
        noise *= self._pooled(inflation(of_all)[self._inside])
        # Neighbours may overlap more than a group or less, but their noise goes with their slope.
        least = noise * slope / (self._pooled(slopes) + _ROUND_OFF**2)
        blocks = self._by_block(imbalances)
        curve = StepFit(
            self._ideal,
            basis,
            (int(self.steps[0]), int(self.steps[-1])),
            coefficients @ back,
            -blocks @ levers @ back,
            levers * np.sqrt(least)[:, None] @ back,
        )
        floor, ideally = (
            np.sum(by_step @ covariance * by_step, axis=1)
            for covariance in (levers.T @ (levers * least[:, None]), inverse)
        )
        self._require_overlap(floor, ideally, slopes)
        expected = self._by_block(np.ones(count)) * score / np.maximum(self._sizes, 1)
        variance = (
            np.maximum(noise * self._sizes, np.sum((blocks - expected) ** 2, axis=0)) + _ROUND_OFF
        )
        if not (freedom := int(tried.sum()) - functions):
            return RangeFit(curve, 1.0), False
        scatter = float(np.sum(score**2 / variance)) / freedom
        p_scatter, trend, along = float(chdtrc(freedom, scatter * freedom)), 0.0, 0
        widening = max(scatter, 1.0) if p_scatter < _DOUBTFUL else 1.0
        if richer:
            new = self._summed(np.hstack([each(self.steps) for each in richer]))
            trend, along = misfit_along(
                new[tried], design[tried], score[tried], slope[tried], variance[tried]
            )
        p_trend, p_widened = chdtrc(along, [trend, trend / widening]) if along else (1.0, 1.0)
        if widening > 1:
            offsets = (
                (widening - 1) * freedom / _scatter_of_offsets(design, levers, slope, variance)
            )
            least = least + offsets * slope**2
            curve = replace(curve, least_pulls=levers * np.sqrt(least)[:, None] @ back)
        found = RangeFit(curve, p_scatter, p_widened < _SURE_TREND)
        return found, p_trend < _DOUBTFUL or p_scatter < UNLIKELY

    def _require_overlap(self, seen: Floats, by_information: Floats, slopes: Floats) -> None:
        """The first two are variances of the curve at each step."""
        overlap = _near(self._step, slopes, len(self.steps))
        # With no overlap, the rounds agree on an imbalance of 0 and seem to have no noise.
        unsure = np.maximum(seen, by_information * (1 - 2 * overlap))
        # Nor should a stiff curve pass over steps whose hundred nearest rounds never overlap.
        unsure += _MOST_ERROR * (overlap * min(len(slopes), _POOLED_ROUNDS) < _LEAST_OVERLAP)
        if unsure.max() > _MOST_ERROR:
            where = f"near N = {self.steps[unsure.argmax()]}"
            raise NoOverlap(f"too few rounds or no overlap {where}: run longer, or fly slower")

    def _growth(self, misses: Floats) -> Floats:
        """For each group, how far its works miss a full overlap: a power of N times an exponential.

        From an empty box on, the noise grows by decades within the rounds that are pooled. The fit
        is a gamma regression, which weighs relative deviations.
        """
        n = np.tile(self.steps, len(self._starts))
        design = np.column_stack([np.ones(len(n)), np.log(n + 0.1), n / (n[-1] + 1)])
        sums = self._by_group(np.maximum(misses, _ROUND_OFF**2))

        def equations(logs: Floats) -> tuple[Floats, Floats]:
            ratios = sums * np.exp(-logs)
            return self._sizes - ratios, np.maximum(self._sizes, ratios)

        first = np.array([np.log(sums.sum() / len(misses)), 0, 0])
        return np.asarray(np.exp(np.minimum(design @ solve(equations, design, first), 0.0)))

    def _guess(self) -> Floats:
        """The median work for one unit, round each step that has any."""
        finite = np.isfinite(self._works)
        step = np.broadcast_to(self._step, finite.shape)[finite]
        work = (self._works / self._units)[finite]
        if not finite.any(axis=1).all():
            raise NoEstimate("no overlap: in one direction, no trial has a work")
        order = np.lexsort((work, step))
        steps, starts, sizes = np.unique(step[order], return_index=True, return_counts=True)
        # The lower of two middles: an insertion's work has no upper bound.
        medians = work[order][starts + (sizes - 1) // 2]
        return np.asarray(np.interp(np.arange(len(self.steps)), steps, medians))

    def _terms(self, excess: Floats) -> tuple[Floats, Floats]:
        """Each round's imbalance, and its slope in its group's `excess`."""
        deletion, insertion = expit((self._works - excess[self._group]) * [[1], [-1]])
        return insertion - deletion, insertion * (1 - insertion) + deletion * (1 - deletion)

    def _equations(self, excess: Floats) -> tuple[Floats, ...]:
        return tuple(map(self._by_group, self._terms(excess)))

    def _summed(self, by_step: Floats) -> Floats:
        """Over the steps of each group."""
        sums = np.insert(np.cumsum(by_step, axis=0), 0, 0.0, axis=0)
        return np.asarray(sums[self._stops.ravel()] - sums[self._starts.ravel()])

    def _by_group(self, values: Floats) -> Floats:
        return np.bincount(self._group, values, self._starts.size).astype(float)

    def _by_block(self, values: Floats) -> Floats:
        count = self._starts.size
        return np.bincount(self._block * count + self._group, values, BLOCKS * count).reshape(
            -1, count
        )

    def _pooled(self, values: Floats) -> Floats:
        """For each group, among the rounds that fly as many units."""
        leap, count = self._group // len(self.steps), len(self.steps)
        kinds = (leap == each for each in range(len(self._starts)))
        return np.concatenate([_near(self._step[own], values[own], count) for own in kinds])


def _scatter_of_offsets(design: Floats, levers: Floats, slope: Floats, variance: Floats) -> float:
    """What chi^2 gains if each group's works keep an offset of variance 1, as in slow replicas.

    No number of rounds averages that away, and the fit hides it in the groups that have most.
    """
    own = slope * np.sum(levers * design, axis=1)
    spread = np.sum(levers @ (design.T @ (design * slope[:, None] ** 2)) * levers, axis=1)
    return float(np.sum(slope**2 * (1 - 2 * own + spread) / variance))


def _near(step: Ints, values: Floats, count: int) -> Floats:
    """For each step, the mean over its own rounds and over neighbours' if those are few."""
    sums = np.array([np.bincount(step, each, count) for each in (values, None)], dtype=float)
    means = np.full(count, np.nan)
    for width in (2**k - 1 for k in itertools.count(1)):
        total, rounds = scipy.ndimage.convolve1d(sums, np.ones(width), mode="constant")
        enough = np.isnan(means) & (rounds >= min(_POOLED_ROUNDS, len(values)) - 0.5)
        means[enough] = total[enough] / rounds[enough]
        if not np.isnan(means).any():
            break
    return means


def _ranks(groups: Ints) -> tuple[Ints, Ints]:
    """For each item, how many of its group come before it, and how many the group has."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(group, kind="stable")) - (np.cumsum(sizes) - sizes)[group]
    return rank, sizes[group]
