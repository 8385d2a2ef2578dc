"""The mean and the distribution of a count whose quick changes may hide slow or rare ones."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Ints, Mask

_FEWEST_CHANGES = 20
_BLOCKS, _LONG_BLOCKS = 200, 50
# These were chosen by the coverage of a site that is filled and emptied at random.
_MARGIN, _FEWEST_SWINGS, _UNSEEN_STAYS = 8.0, 3.0, 8.0
_COMMON = 0.2  # of the samples. At a count that has more, a distribution has not yet faded out.

_Series = Ints | Floats | Mask


def changes(runs: Sequence[_Series]) -> int:
    """How often the count changed, in all the `runs`."""
    return sum(int(np.count_nonzero(np.diff(run))) for run in runs)


def mean(runs: Sequence[_Series], fewest_samples: float, step: float = 1.0) -> Estimate:
    """Of a count, or of anything that changes by at least this `step`.

    No error is less than one independent sample more would make it.
    """
    n, samples, slow = _mixed(runs, fewest_samples)
    found = series.mean(n).at_least(series.mean(_block_means(n, _LONG_BLOCKS * len(runs))).error)
    return Estimate(found.value, max(margin(slow) * found.error, step / samples, drift(runs)))


def mean_and_distribution(
    runs: Sequence[Ints], fewest_samples: float, dropped: Ints | None = None
) -> tuple[Estimate, Curve]:
    """The same, with the share of each count. `dropped` has the samples of equilibration."""
    n, samples, slow = _mixed(runs, fewest_samples)
    unseen = error_at_the_ends(n, n[:0] if dropped is None else dropped)
    visited = np.arange(n.min(), n.max() + 1)
    values, errors = np.transpose([(x.value, x.error) for x in map(_share, n == visited[:, None])])
    shares = Curve(visited, values, np.maximum(margin(slow) * errors, max(1 / samples, unseen)))
    return mean(runs, fewest_samples).at_least(unseen), shares


def error_at_the_ends(
    kept: Ints | Floats, dropped: Ints | Floats, ends: tuple[float, float] = (0, math.inf)
) -> float:
    """The least error of a count that seldom goes past a common value, short of its `ends`.

    Some site then seldom changes, and may be firmly bound or merely slow. How long its few stays
    in the other state were tells which, if need be from the samples that were `dropped`.

    Raises:
        NoEstimate: If it made none. A count without an upper end passes, since a cavity fills up.
    """
    error, quick = 0.0, 4 * kept.var() / (np.mean(np.diff(kept) ** 2) or math.inf) - 1
    for sign, end, side in zip((1, -1), ends, ("below", "above"), strict=True):
        last = sign * np.quantile(sign * kept, _COMMON, method="lower")
        if sign * last <= sign * end or (share := np.mean(kept == last)) < _COMMON:
            continue
        past, before = (sign * each < sign * last for each in (kept, dropped))
        if not (past.any() or before.any()) and math.isfinite(end):
            raise NoEstimate(
                f"the count is often {last:.0f} but never {side} that, so a site may be stuck. Run "
                "longer, or start with that site in its other state"
            )
        stay = 2 * (series.autocorrelation_time(past) - quick)  # quick changes have their error
        if np.count_nonzero(_block_means(past, _LONG_BLOCKS)) < _FEWEST_SWINGS:
            stay = max(stay, float(before.sum()))
        error = max(error, float(_UNSEEN_STAYS * stay / share / len(kept)))
    return min(error, 0.5)  # two of which hold a whole site


def drift(runs: Sequence[_Series]) -> float:
    """How far a mean would move without the first half of each run, where a relaxation hides."""
    later = np.concatenate([run[len(run) // 2 :] for run in runs])
    return abs(float(later.mean()) - float(np.concatenate(runs).mean()))


def error_of_occupancy(held: Mask) -> float | None:
    """Of the share of the time for which a site is held. None until that has mixed."""
    with suppress(NoEstimate):
        return _share(held).error * margin(_mixed([held], series.FEWEST_INDEPENDENT)[2])
    return None


def equilibration(n: _Series) -> int:
    """As for any series. What is left may still relax slowly, which only its block means show."""
    start = series.equilibration(n)
    blocks = _block_means(n[start:], _LONG_BLOCKS)
    if not (slow := series.equilibration(blocks)):
        return start
    return min(start + slow * (len(n) - start) // len(blocks), len(n) // 2)


def margin(samples: float) -> float:
    """A run that saw too little of the rarer state has too small an error with it."""
    return 1 + _MARGIN / samples


def _mixed(runs: Sequence[_Series], fewest_samples: float) -> tuple[Floats, float, float]:
    """All the samples, how many are independent, and how many of the slow ones."""
    n = np.concatenate(runs, dtype=float)
    if changes(runs) < _FEWEST_CHANGES:
        raise NoEstimate(f"too short: the count must change {_FEWEST_CHANGES} times")
    blocks = _block_means(n, _BLOCKS * len(runs))  # in which quick changes do not hide slow ones
    samples, slow = series.independent_samples(n), series.independent_samples(blocks)
    if min(samples, slow) < fewest_samples or _swings(blocks - blocks.mean()) < _FEWEST_SWINGS:
        raise NoEstimate("too short: the count has not yet crossed its range often enough")
    return n, samples, slow


def _swings(deviations: Floats) -> float:
    """How many stays on one side of the mean carry its error, in effect.

    A slow site that was left once or twice, and briefly by chance, looks like a quick one by any
    correlation time. But those stays then outweigh all others.
    """
    starts = np.r_[0, np.flatnonzero(np.diff(deviations > 0)) + 1]
    squares = np.add.reduceat(deviations, starts) ** 2
    return float(squares.sum() ** 2 / (squares @ squares)) if squares.any() else np.inf


def _block_means(n: _Series, blocks: int) -> Floats:
    block = np.arange(len(n)) * min(len(n), blocks) // max(len(n), 1)
    return np.asarray(np.bincount(block, n) / np.bincount(block))


def _share(held: Mask) -> Estimate:
    """A state that was entered k times is known to no better than 1 / sqrt(k) of itself."""
    found, visits = series.share(held), max(np.count_nonzero(np.diff(held)) / 2, 1)
    return found.at_least(min(found.value, 1 - found.value) / float(np.sqrt(visits)))
