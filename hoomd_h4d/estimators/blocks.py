"""Errors for any function of averages, from sums over consecutive blocks of samples."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.system import Floats

_MOST_BLOCKS = 100

Means = Mapping[str, Floats]
Statistic = Callable[[Means], ArrayLike]


@dataclass(frozen=True)
class Curve:
    """Estimates at the points `x`."""

    x: Floats
    value: Floats
    error: Floats
    """One standard error of each point. Neighbouring points are correlated."""

    def estimates(self) -> list[Estimate]:
        return list(map(Estimate, self.value.tolist(), self.error.tolist()))


def centres(edges: Floats) -> Floats:
    """The middle of each bin."""
    return (edges[1:] + edges[:-1]) / 2


@dataclass(frozen=True)
class Blocks:
    """Blocks may be shorter than the correlation time: what is left between them is counted."""

    sums: Mapping[str, Floats]
    """By observable, with one row to a block."""
    sizes: Floats

    @classmethod
    def of_array(
        cls, samples: NDArray[Any], totals: Callable[[NDArray[Any]], Mapping[str, ArrayLike]]
    ) -> "Blocks":
        """`totals` sums each observable over one stretch of `samples`."""
        stretches = np.array_split(samples, min(len(samples), _MOST_BLOCKS))
        rows = [totals(stretch) for stretch in stretches]
        sums = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
        return cls(sums, np.array([len(stretch) for stretch in stretches], dtype=float))

    @classmethod
    def of_stream(cls, samples: Iterable[Mapping[str, ArrayLike]], length: int) -> "Blocks":
        """Memory does not grow with the `length` of the stream."""
        sizes, sums = np.zeros(min(length, _MOST_BLOCKS)), dict[str, Floats]()
        for index, sample in enumerate(samples):
            block = index * len(sizes) // length
            sizes[block] += 1
            for name, value in sample.items():
                if name not in sums:
                    sums[name] = np.zeros((len(sizes), *np.shape(value)))
                sums[name][block] += value
        return cls(sums, sizes)

    def after(self, start: int) -> "Blocks":
        return Blocks({name: rows[start:] for name, rows in self.sums.items()}, self.sizes[start:])

    def means(self) -> Means:
        return {name: rows.sum(axis=0) / self.sizes.sum() for name, rows in self.sums.items()}

    def estimates(self, statistic: Statistic) -> list[Estimate | None]:
        """One for each number of `statistic`, or None where the run is too short to give it."""
        values, pulls = self._jackknife(statistic)
        return [
            Estimate(float(value), series.mean(pull).error)
            if np.isfinite(pull).all() and series.long_enough(pull)
            else None
            for value, pull in zip(values.ravel(), pulls, strict=True)
        ]

    def curves(self, x: Floats, statistic: Statistic) -> list[Curve]:
        """One for each row of `statistic`. A point that changes too slowly has an error of NaN."""
        values, pulls = self._jackknife(statistic)
        errors = [
            series.mean(pull).error
            if np.isfinite(pull).all() and not series.too_slow(pull)
            else np.nan
            for pull in pulls
        ]
        rows = zip(values.reshape(-1, len(x)), np.reshape(errors, (-1, len(x))), strict=True)
        return [Curve(x, value, error) for value, error in rows]

    def _jackknife(self, statistic: Statistic) -> tuple[Floats, Floats]:
        """The values, and for each a series over the blocks whose mean has the same error."""
        totals = {name: rows.sum(axis=0) for name, rows in self.sums.items()}

        def without(block: int) -> ArrayLike:
            rest = self.sizes.sum() - self.sizes[block]
            return statistic({n: (totals[n] - rows[block]) / rest for n, rows in self.sums.items()})

        count = len(self.sizes)
        with np.errstate(divide="ignore", invalid="ignore"):  # all of something in one block
            values = np.asarray(statistic(self.means()), dtype=float)
            pulls = (count - 1) * (values - np.array([without(block) for block in range(count)]))
        return values, pulls.reshape(count, -1).T
