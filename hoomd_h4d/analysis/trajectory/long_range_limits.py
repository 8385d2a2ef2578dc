"""The long-range limits of a trajectory, by each route that its ensemble and its length allow."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from hoomd_h4d.analysis.counts import FIXED_AMOUNTS
from hoomd_h4d.analysis.trajectory.kirkwood_buff import KirkwoodBuff
from hoomd_h4d.analysis.trajectory.survey import Survey
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Blocks, Means
from hoomd_h4d.estimators.fluctuations import chi_from_fluctuations
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats

ByRoute = dict[str, Estimate | None]

_MOST_ERRORS = 4
_MOST_ERRORS_OF_CHARGE = 3  # each pair of ions is off by about as many of its own
_UNSCREENED = "the ions are not screened within the box"
_APART = "the limit of S(q) and the integral of g(r) disagree"
_CURVED = "S(q) is not linear in q^2 at the longest waves"


class LongRangeLimits:
    """Kirkwood-Buff integrals and what follows from them, each by every open route."""

    def __init__(self, blocks: Blocks, theory: KirkwoodBuff, seen: Survey) -> None:
        self.blocks, self.theory, self.seen = blocks, theory, seen
        self._samples = min(map(series.independent_samples, [seen.volumes, *seen.counts.T]))
        self.why_not_fluctuations = None
        self.box_too_small = dict[str, set[str]]()
        """For each sign of that, the quantities that it has cost a route."""
        self.too_short = set[str]()
        """The quantities whose longest waves have not changed often enough."""
        if seen.reacts() or seen.closed_amounts() > (seen.volumes.min() < seen.volumes.max()):
            self.why_not_fluctuations = FIXED_AMOUNTS
        elif self._samples < series.FEWEST_INDEPENDENT:
            self.why_not_fluctuations = "too short: N and V have not crossed their ranges enough"

    def integrals(self, pairs: Sequence[str]) -> list[ByRoute]:
        """G_ij of each of the `pairs`, which are names."""
        return self._screened(self._by_route(self.theory.integrals, pairs), pairs)

    def structure_factors(self, pairs: Sequence[str]) -> list[ByRoute]:
        """S_ij(0) of each."""
        return self._screened(self._by_route(self.theory.structure_factors, pairs), pairs)

    def chi_osmotic(self, name: str, sites: Sequence[str]) -> ByRoute:
        if (units := self.seen.units(sites)) is None:
            raise NoEstimate("other species have the same types")
        [routes] = self._by_route(
            lambda b, means: self.theory.chi_osmotic(b, means, sites), [f"chi_osmotic of {name}"]
        )
        if routes.get("fluctuations"):
            with suppress(NoEstimate):  # the estimator that the trials use, so that the two compare
                routes["fluctuations"] = chi_from_fluctuations(units, self.seen.volumes)
        return routes

    def _screened(self, rows: list[ByRoute], pairs: Sequence[str]) -> list[ByRoute]:
        """Without the ions' limits by any route that leaves their charge fluctuating at q = 0."""
        for route, charge in self._charge_limits.items():
            if charge and abs(charge.value) <= _MOST_ERRORS_OF_CHARGE * charge.error:
                continue
            lost = self.box_too_small.setdefault(_UNSCREENED, set()) if charge else self.too_short
            for pair in np.flatnonzero(self._charge_products).tolist():
                rows[pair][route] = None
                lost.add(pairs[pair])
        return rows

    @cached_property
    def _charge_limits(self) -> ByRoute:
        """The ions' S_ZZ(0), but for a factor. Empty if there is none to test."""
        if not self._charge_products.any():
            return {}
        theory = self.theory
        routes = {
            "structure_factor": theory.from_structure_factor,
            "pair_integral": theory.from_pair_integral,
        }
        charges = self.blocks.estimates(
            lambda means: np.array([self._charge_products @ by(means) for by in routes.values()])
        )
        return dict(zip(routes, charges, strict=True))

    @cached_property
    def _charge_products(self) -> Floats:
        """By pair of types: its weight in the ions' S_ZZ. All are 0 if some ion is left out."""
        chosen, frame = self.theory.observables, self.seen.fullest
        ions = {frame.types[i]: frame.charge[frame.typeid == i] for i in self.seen.ionic_types()}
        ions = ions if ions.keys() <= set(chosen.types) else {}
        z = np.array([ions[name].mean() if name in ions else 0.0 for name in chosen.types])
        return self.theory.pair_weights(z)

    def _by_route(
        self, form: Callable[[Floats, Means], Floats], names: Sequence[str]
    ) -> list[ByRoute]:
        def by(route: Callable[[Means], Floats]) -> list[Estimate | None]:
            return self.blocks.estimates(lambda means: form(route(means), means))

        fit = self.theory.from_structure_factor
        bends = self.blocks.estimates(lambda m: form(fit(m, degree=2), m) - form(fit(m), m))
        limits = zip(names, by(fit), by(self.theory.from_pair_integral), bends, strict=True)
        rows = [self._trusted(*each) for each in limits]
        if not self.why_not_fluctuations:
            # A run that saw too little of a variance also sees too little of its error.
            widening = 1 / (1 - self._samples**-0.5)
            for row, found in zip(rows, by(self.theory.from_fluctuations), strict=True):
                row["fluctuations"] = found and Estimate(found.value, found.error * widening)
        return rows

    def _trusted(
        self, name: str, waves: Estimate | None, pairs: Estimate | None, bend: Estimate | None
    ) -> ByRoute:
        """`bend` is how far a parabola moves the limit of the `waves`."""
        if waves is None or pairs is None:
            self.too_short.add(name)
        # The noise of counting pairs can hide that the long waves behind them have stood still.
        pairs = waves and pairs
        if waves and pairs and waves.contradicts(pairs):
            self.box_too_small.setdefault(_APART, set()).add(name)
            waves = pairs = None
        if waves and bend and abs(bend.value) > _MOST_ERRORS * bend.error:
            self.box_too_small.setdefault(_CURVED, set()).add(name)
            waves = None
        return {"structure_factor": waves, "pair_integral": pairs}
