"""The two distributions of the work: their shapes, their overlap, and Crooks' relation."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.bennett import FEWEST_ATTEMPTS, NO_WIDTH, crooks_slope
from hoomd_h4d.estimators.blocks import Blocks, Curve, Means, centres
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Mask

# Overlapping cores give works of 1e20, which would own every moment. The paper cuts them off too.
_MOMENT_WINDOW = 500.0
_FEWEST_IN_BIN = 5


@dataclass
class Distribution:
    """The works beta Delta M of one direction."""

    attempts: int
    outliers: int = 0
    """Works too far from the median to enter the moments."""
    mean: Estimate | None = None
    width: Estimate | None = None
    skewness: Estimate | None = None
    alpha_2: Estimate | None = None
    overlap: Estimate | None = None
    """R_ov: the share of attempts on the far side of beta_mu."""
    acceptance: Estimate | None = None
    density: Curve | None = None


@dataclass
class Works:
    """Both distributions, and the checks that need the two together."""

    beta_mu: float | None
    """At which overlaps and acceptances are taken."""
    insert: Distribution
    delete: Distribution
    dissipation: Estimate | None = None
    gaussian_acceptance: Estimate | None = None
    crooks_slope: Estimate | None = None
    log_ratio: Curve | None = None
    """ln P_ins / P_del, which Crooks' relation puts at beta Delta M - beta_mu."""
    notes: list[str] = field(default_factory=list)


def describe_works(beta_work: ArrayLike, inserting: ArrayLike, beta_mu: float | None) -> Works:
    """The arguments are those of `bennett`, and its result if there is one."""
    work, up = np.asarray(beta_work, dtype=float), np.asarray(inserting, dtype=bool)
    if min((np.isfinite(work) & side).sum() for side in (up, ~up)) < FEWEST_ATTEMPTS:
        raise NoEstimate(f"too short: it takes {FEWEST_ATTEMPTS} works in each direction")
    edges = _edges(work, up)
    insert, delete = (
        _distribution(work[side], sign, beta_mu, edges) for side, sign in ((up, 1), (~up, -1))
    )
    works = Works(beta_mu, insert, delete)
    if insert.mean and delete.mean:
        heat = works.dissipation = insert.mean.minus(delete.mean).times(0.5)
        low, middle, high = (gaussian_acceptance(heat.value + k * heat.error) for k in (1, 0, -1))
        works.gaussian_acceptance = Estimate(middle, (high - low) / 2)
    else:
        works.notes.append("no moments of the work, too short: too few independent works")
    if beta_mu is not None:
        works.log_ratio = _log_ratio(work, up, edges)
        with series.noting(works.notes, "Crooks check"):
            works.crooks_slope = crooks_slope(work, up, beta_mu)
    return works


def gaussian_acceptance(heat: float) -> float:
    """Of Gaussian works that dissipate this `heat`, at their own beta_mu."""
    return float(erfc(np.sqrt(max(heat, 0.0)) / 2))


def acceptance_odds(beta_work: Floats, sign: ArrayLike, beta_mu: float) -> Floats:
    """Of each trial, where `sign` is 1 for an insertion and -1 for a deletion."""
    return np.nan_to_num(np.exp(np.minimum(np.multiply(sign, beta_mu - beta_work), 0.0)))


def _distribution(work: Floats, sign: int, beta_mu: float | None, edges: Floats) -> Distribution:
    flown = work[np.isfinite(work)]
    median = float(np.sort(flown)[len(flown) // 2])
    kept = flown[np.abs(flown - median) < _MOMENT_WINDOW] - median
    result = Distribution(len(work), len(flown) - len(kept))
    if np.ptp(kept) < NO_WIDTH:
        result.mean, result.width = Estimate(median, 0.0), Estimate(0.0, 0.0)
    else:
        powers = Blocks.of_array(kept, lambda w: {"powers": np.vander(w, 5, True).sum(axis=0)})
        result.mean, result.width, result.skewness, result.alpha_2 = powers.estimates(
            lambda means: _moments(means, median)
        )
    if beta_mu is not None:
        result.overlap = series.share(sign * (beta_mu - work) >= 0)
        result.acceptance = series.share(acceptance_odds(work, sign, beta_mu))
    histogram = Blocks.of_array(work, lambda w: {"counts": _counts(w, edges)})
    [result.density] = histogram.curves(centres(edges), lambda m: m["counts"] / np.diff(edges))
    return result


def _moments(means: Means, origin: float) -> list[float]:
    _, m1, m2, m3, m4 = means["powers"]
    second = m2 - m1**2
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return [origin + m1, np.sqrt(second), third / second**1.5, fourth / (3 * second**2) - 1]


def _edges(work: Floats, up: Mask) -> Floats:
    """Bins for the bulk of both distributions, without their far tails."""
    ends = []
    for side in (up, ~up):
        flown = work[side & np.isfinite(work)]
        low, median, high = np.percentile(flown, [25, 50, 75], method="nearest")
        reach = min(3 * (high - low), _MOMENT_WINDOW)
        ends += [max(median - reach, flown.min()), min(median + reach, flown.max())]
    margin = 0.5 + 1e-3 * np.abs(ends).max()
    bins = int(np.clip(np.sqrt(len(work)), 15, 70))
    return np.linspace(min(ends) - margin, max(ends) + margin, bins + 1)


def _counts(work: Floats, edges: Floats) -> Floats:
    return np.histogram(work[np.isfinite(work)], edges)[0].astype(float)


def _log_ratio(work: Floats, up: Mask, edges: Floats) -> Curve | None:
    filled = np.minimum(_counts(work[up], edges), _counts(work[~up], edges)) >= _FEWEST_IN_BIN
    if not filled.any():
        return None

    def totals(rows: Floats) -> dict[str, ArrayLike]:
        sides = rows[:, 1] == 1, rows[:, 1] == 0
        return {
            "counts": [_counts(rows[side, 0], edges)[filled] for side in sides],
            "attempts": [[side.sum()] for side in sides],
        }

    return Blocks.of_array(np.column_stack([work, up]), totals).curves(
        centres(edges)[filled], lambda m: np.log(np.divide(*(m["counts"] / m["attempts"])))
    )[0]
