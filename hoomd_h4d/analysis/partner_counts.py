"""Any function of the mean counts that an open reaction changes, with its error."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from hoomd_h4d.analysis.counts import error_by_slow_volume, fewest_independent, open_beside
from hoomd_h4d.analysis.few_sites import ends_of, moments_from_works, rows_of_the_step
from hoomd_h4d.analysis.reservoir_errors import Shift, moved_by, shifts_of
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.analysis.spans import run_numbers
from hoomd_h4d.estimators import occupancy, series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Ints

_NUDGE = 1e-6
_N = TypeVar("_N", float, Floats)

OfMeans = Callable[[Mapping[str, float]], float]


@dataclass(frozen=True)
class Average:
    """An estimate, whose error has this part `from_reservoir`."""

    estimate: Estimate
    from_reservoir: float
    by_works: bool


@dataclass(frozen=True)
class _Series:
    """Of some counts, one run after another."""

    counts: dict[str, Floats]
    starts: Ints
    """Of each run but the first."""

    def means(self) -> dict[str, float]:
        if not all(map(len, self.counts.values())):
            raise NoEstimate("too short: it has not been tried yet")
        return {body: float(each.mean()) for body, each in self.counts.items()}

    def along(self, slopes: Mapping[str, float]) -> Floats:
        return np.asarray(sum(slopes.get(body, 0.0) * each for body, each in self.counts.items()))


class PartnerCounts:
    """`shifts` are the errors of the reservoir.

    The reaction's own rows show its first product, and so all partners that are tied to that. They
    serve if there is no `counts.csv`, or if each row has the mean over many trials.
    """

    def __init__(self, samples: Samples, name: str, shifts: Iterable[Shift] = ()) -> None:
        moves, rows, tables = samples.stoichiometry, rows_of_the_step(samples, name), samples.tables
        self._samples, self._name, self._shifts = samples, name, list(shifts)
        self._product = product = moves.forms(name)[1]
        self._tied = moves.tied(product)
        if not samples.record and samples.species:  # a script's log does not say what they hold
            known = {product, *(n for n, each in moves.partners.items() if each["bound"])}
            self._tied = {body: line for body, line in self._tied.items() if body in known}
        starts = np.flatnonzero(np.diff(run_numbers(rows))) + 1
        self._own = self._all = _Series(self._following(rows["mean_n"]), starts)
        if tables and all(len(table.trial) for table in tables):
            counts = {b: np.concatenate([t.counts[b] for t in tables]) for b in tables[0].counts}
            self._all = _Series(counts, np.cumsum([len(table.trial) for table in tables])[:-1])
        if not (rows["span"] > 1).any():
            self._own = self._all

    @classmethod
    def of(cls, samples: Samples, name: str) -> "PartnerCounts":
        """With the errors of the run's reservoir."""
        return cls(samples, name, shifts_of(next(iter(samples.reservoirs), None)).values())

    def mean(self, body: str) -> Estimate:
        if body not in self._samples.stoichiometry.changing:
            return Estimate(self._samples.stoichiometry.start[body], 0.0)
        return self.average(lambda means: means[body]).estimate

    def average(self, function: OfMeans) -> Average:
        """It comes from the works where those are surer than the counts."""
        slopes = self._linearised(function, self._all.means())[1]
        tied, pulls = slopes.keys() <= self._tied.keys(), self._all.along(slopes)
        extents = self._samples.stoichiometry.extents(self._all.counts)
        moved = (moved_by(shift, extents) for shift in self._shifts)
        carried = math.hypot(*(np.mean((pulls - pulls.mean()) * each) for each in moved))
        works = self._from_works(function) if tied else None
        try:
            seen = self._from_counts(function, self._own if tied else self._all)
        except NoEstimate:
            if not works:
                raise
            seen = Estimate(works.value, math.inf)
        if works and works.contradicts(seen):
            raise NoEstimate(
                "the works and the counts disagree on it, so something changes slowly. Run "
                "longer, or with more MD between the trials"
            )
        least = error_by_slow_volume(self._samples.kept(self._name)) * float(pulls.std())
        if not (works and self._moments and works.error < seen.error):
            return Average(seen.at_least(least).widened(carried), carried, by_works=False)
        # The reservoir acts through the variance, which the works know better too.
        carried *= self._moments[1] / (float(self._all.counts[self._product].var()) or math.inf)
        return Average(works.at_least(least).widened(carried), carried, by_works=True)

    def _from_counts(self, function: OfMeans, seen: _Series) -> Estimate:
        value, slopes = self._linearised(function, seen.means())
        runs = np.split(seen.along(slopes), seen.starts)
        step = min(map(abs, slopes.values()), default=0.0)
        error = occupancy.mean(runs, fewest_independent(self._samples), step).error
        by_slow_sites = sum(map(abs, slopes.values())) * self._error_of_slow_sites
        return Estimate(value, max(error * self._hidden_by_swaps, by_slow_sites))

    @cached_property
    def _error_of_slow_sites(self) -> float:
        """In the count of the product. Bound groups may differ, and one hide behind the others."""
        moves, rows = self._samples.stoichiometry, self._samples.reactions[self._name]
        n, kept = rows["n"], rows["equilibrated"]
        if not (moves.partners[self._product]["bound"] and kept.sum() > 1):
            return 0.0
        ends = ends_of(moves, self._name, self._tied)
        return moves.step(self._name) * occupancy.error_at_the_ends(n[kept], n[~kept], ends)

    @cached_property
    def _hidden_by_swaps(self) -> float:
        """Beside a measurement they renew the count in one replica, though it is slow in both."""
        samples, name = self._samples, self._name
        if not samples.opened:
            return 1.0
        both = open_beside(samples, name)[samples.opened.index(name)].means().error[0]
        return max(float(both) / (series.mean(samples.kept(name)["n"]).error or math.inf), 1.0)

    def _from_works(self, function: OfMeans) -> Estimate | None:
        if not self._moments:
            return None
        mean = self._moments[0]
        means = self._all.means() | self._following(mean.value)
        value, slopes = self._linearised(function, means)
        slope = sum(k * self._tied[body][1] for body, k in slopes.items())
        return Estimate(value, abs(slope) * mean.error)

    def _following(self, product: _N) -> dict[str, _N]:
        return {body: at + slope * product for body, (at, slope) in self._tied.items()}

    def _linearised(
        self, function: OfMeans, means: Mapping[str, float]
    ) -> tuple[float, dict[str, float]]:
        """Its value, and its slopes that are not 0."""
        moves = self._samples.stoichiometry
        every = {b: float(n) for b, n in moves.start.items() if b not in moves.changing} | {**means}
        try:
            value = function(every)
            nudged = {body: function(every | {body: n + _NUDGE}) for body, n in means.items()}
        except KeyError as missing:
            raise NoEstimate(f"since no log shows the count of {missing.args[0]}") from None
        except (ZeroDivisionError, ValueError):
            raise NoEstimate("since a partner was never in the box") from None
        return value, {body: (x - value) / _NUDGE for body, x in nudged.items() if x != value}

    @cached_property
    def _moments(self) -> tuple[Estimate, float] | None:
        with suppress(NoEstimate):
            return moments_from_works(self._samples, self._name, self._tied)
        return None
