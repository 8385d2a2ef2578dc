"""The long-range limits of a trajectory, by each route that its ensemble and its length allow."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

from numpy.typing import ArrayLike

from hoomd_h4d.analysis.trajectory.kirkwood_buff import KirkwoodBuff
from hoomd_h4d.analysis.trajectory.survey import Survey
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Blocks, Means
from hoomd_h4d.estimators.fluctuations import chi_from_fluctuations
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.method.arrays import Floats

ByRoute = dict[str, Estimate | None]

_MOST_ERRORS = 4


def routes_disagree(found: ByRoute) -> bool:
    """Whether the limits in q and in R differ by more than their errors, as in too small a box."""
    waves, pairs = found["structure_factor"], found["pair_integral"]
    if waves is None or pairs is None:
        return False
    return abs(waves.value - pairs.value) > _MOST_ERRORS * math.hypot(waves.error, pairs.error)


class LongRangeLimits:
    """Kirkwood-Buff integrals and what follows from them, each by every open route."""

    def __init__(self, blocks: Blocks, theory: KirkwoodBuff, seen: Survey) -> None:
        self.blocks, self.theory, self.seen = blocks, theory, seen
        self._samples = min(map(series.independent_samples, [seen.volumes, *seen.counts.T]))
        self.why_not_fluctuations = None
        if seen.closed_amounts() > (seen.volumes.min() < seen.volumes.max()):
            self.why_not_fluctuations = "fixed amounts keep the densities from fluctuating freely"
        elif self._samples < series.FEWEST_INDEPENDENT:
            self.why_not_fluctuations = "too short: N and V have not crossed their ranges enough"

    def integrals(self) -> list[ByRoute]:
        """G_ij of each pair."""
        return self._by_route(self.theory.integrals)

    def structure_factors(self) -> list[ByRoute]:
        """S_ij(0) of each pair."""
        return self._by_route(self.theory.structure_factors)

    def chi_osmotic(self, sites: Sequence[str]) -> ByRoute:
        if (units := self.seen.units(sites)) is None:
            raise NoEstimate("other species have the same types")
        [routes] = self._by_route(lambda b, means: self.theory.chi_osmotic(b, means, sites))
        if routes.get("fluctuations"):
            with suppress(NoEstimate):  # the estimator that the trials use, so that the two compare
                routes["fluctuations"] = chi_from_fluctuations(units, self.seen.volumes)
        return routes

    def curved(self) -> list[int]:
        """The pairs whose limit at q = 0 depends on the form that is fitted."""
        fit = self.theory.from_structure_factor
        shifts = self.blocks.estimates(lambda means: fit(means, degree=2) - fit(means))
        return [i for i, s in enumerate(shifts) if s and abs(s.value) > _MOST_ERRORS * s.error]

    def _by_route(self, form: Callable[[Floats, Means], ArrayLike]) -> list[ByRoute]:
        def by(route: Callable[[Means], Floats]) -> list[Estimate | None]:
            return self.blocks.estimates(lambda means: form(route(means), means))

        waves = by(self.theory.from_structure_factor)
        # The noise of counting pairs can hide that the long waves behind them have stood still.
        pairs = [w and p for w, p in zip(waves, by(self.theory.from_pair_integral), strict=True)]
        routes = {"structure_factor": waves, "pair_integral": pairs}
        if not self.why_not_fluctuations:
            # A run that saw too little of a variance also sees too little of its error.
            widening = 1 / (1 - self._samples**-0.5)
            found = by(self.theory.from_fluctuations)
            routes["fluctuations"] = [e and Estimate(e.value, e.error * widening) for e in found]
        return [dict(zip(routes, row, strict=True)) for row in zip(*routes.values(), strict=True)]
