"""The count of an open species in the replicas of a measurement. Every work depends on it.

A swap trades the counts of two replicas, so each may seem lively while their sum stands still. Only
the changes of that sum therefore count as mixing. A *visit* is one replica's part in one round.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.system import Floats, Ints

# Independent samples. A walk that has not found its range shows 1.5, and many walks agree on that.
_FEWEST_IN_A_REPLICA, _FEWEST_IN_A_WINDOW = 4, 2 * series.FEWEST_INDEPENDENT
_FEWEST_CHANGES = 20
_NARROWEST_WINDOW, _MOST_WINDOWS = 6, 8
_MOSTLY_EMPTY = 0.5


class OpenCount:
    """How fast it mixes, in windows of neighbouring replicas.

    Each array has a row for each round, and a column for each of its two replicas.

    Args:
        name: Of the open species.
        n: The count of the measured species.
        run: Which of several pooled runs it is.
        count: That of the open species after the round. NaN where it was not tried.
        change: Of that count, since the replica's last visit.

    Raises:
        NoEstimate: If it has not mixed.
    """

    def __init__(self, name: str, n: Ints, run: Ints, count: Floats, change: Floats) -> None:
        changed, seen = np.abs(change) > 0, np.isfinite(count)
        unmixed = f"the count of {name} has not mixed{{}}. Run longer, or raise run.open_trials"
        if changed.sum() < _FEWEST_CHANGES:
            raise NoEstimate(unmixed.format(""))
        self._n, self._count, width = n, count, np.ptp(n) + 1
        windows = np.clip(width // _NARROWEST_WINDOW, 1, _MOST_WINDOWS)
        self._window = (n - n.min()) * windows // width
        replica = run * width + n - n.min()
        deviation, freedom = _deviations(replica, count)
        self._sum = deviation.sum(axis=1)
        # How much more than by independent visits a mean varies: of many replicas, and of one.
        self._excess, self._own_excess = np.zeros((2, *n.shape))
        for window in np.unique(self._window):
            inside = self._window == window
            known, rounds = inside & seen, np.nonzero(inside)[0]
            variance = np.sum(deviation[known] ** 2) / max(freedom[known].sum(), 1)
            by_step = np.flatnonzero(inside[:, 1])[
                np.argsort(replica[inside[:, 1], 1], kind="stable")
            ]
            slowness = max(
                _slowness_by_steps(2 * variance, change[rounds].sum(axis=1)),
                _slowness_by_lags(self._sum[by_step]),
            )
            samples = inside.sum() / slowness
            each = samples / len(np.unique(replica[inside]))
            # Where the measured species leaves no room, an open one rightly stays away.
            absent = count[known].sum() < _MOSTLY_EMPTY * known.sum()
            stuck = changed[inside].sum() < _FEWEST_CHANGES and not absent
            if stuck or samples < _FEWEST_IN_A_WINDOW or each < _FEWEST_IN_A_REPLICA:
                where = f" between N = {n[inside].min()} and {n[inside].max()}"
                raise NoEstimate(unmixed.format(where if windows > 1 else ""))
            # A few samples show too little of the variance, and of the time that it lasts.
            self._excess[inside] = (slowness - 1) * (each / (each - 1)) ** 2
            # Swaps spread a deviation as by diffusion, but over no more replicas than there are.
            swapping = min(max(_slowness_by_steps(variance, change[inside]), 1) / slowness, 1)
            share = 1 / width + (1 - 1 / width) * swapping**0.5
            self._own_excess[inside] = share * self._excess[inside]

    def excess_noise(self, noise: Floats) -> Floats:
        """For each round: by what share this count adds to the variance of a mean of the `noise`.

        The part of the noise that follows the count may be too weak to show its own correlation.
        """
        shares = np.zeros(self._n.shape)
        for window in np.unique(self._window):
            rounds = np.nonzero((self._window == window) & np.isfinite(self._sum)[:, None])[0]
            follows = series.correlation(self._sum[rounds], noise[rounds])
            shares[self._window == window] = follows**2
        return np.asarray(np.mean(shares * self._excess, axis=1))

    def means(self, summed: bool = False) -> Curve:
        """Against the measured count. The errors are correlated, unless made to be `summed`."""
        seen, excess = np.isfinite(self._count), self._excess if summed else self._own_excess
        n, place, visits = np.unique(self._n[seen], return_inverse=True, return_counts=True)
        deviation, freedom = _deviations(place, self._count[seen])
        sums = np.array([np.bincount(place, each) for each in (deviation**2, freedom)])
        # A few visits may agree by chance, so the neighbours have a say.
        near = scipy.ndimage.convolve1d(sums, np.ones(3), mode="constant")
        variance = np.max([squares / np.maximum(k, 1) for squares, k in (sums, near)], axis=0)
        slowness = 1 + np.bincount(place, excess[seen]) / visits * seen.mean()
        error = np.maximum(np.sqrt(variance * slowness / visits), 1 / visits)
        return Curve(n.astype(float), np.bincount(place, self._count[seen]) / visits, error)


def inflation(counts: Sequence[OpenCount], noise: Floats) -> Floats:
    """For each round: how many times the open counts raise the variance of a mean of `noise`."""
    return sum((count.excess_noise(noise) for count in counts), np.ones(len(noise)))


def _deviations(group: Ints, values: Floats) -> tuple[Floats, Floats]:
    """From the mean of each value's group, and the part of a degree of freedom that each keeps."""
    seen = np.isfinite(values)
    sizes = np.maximum(np.bincount(group.ravel(), seen.ravel()), 1)
    means = np.bincount(group.ravel(), np.nan_to_num(values).ravel()) / sizes
    return values - means[group], 1 - 1 / sizes[group]


def _slowness_by_steps(variance: float, changes: Floats) -> float:
    """The visits to an independent sample of what diffuses. One more change is allowed for."""
    known = changes[np.isfinite(changes)]
    return float(4 * variance * len(known) / (known @ known + 1) - 1)


def _slowness_by_lags(sums: Floats) -> float:
    """The same from the autocorrelation, which also shows what the count follows slowly."""
    known = sums[np.isfinite(sums)]
    return 1 + (2 * series.autocorrelation_time(known) - 1) * len(sums) / max(len(known), 1)
