"""A measurement along a range of N: ln Pi, and what it says of any reservoir."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hoomd_h4d.analysis.composition import closed_bodies, log_ways, open_bodies
from hoomd_h4d.analysis.counts import CountMoments
from hoomd_h4d.analysis.salt_range import SaltRange
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.coexistence import Coexistence, coexistence
from hoomd_h4d.estimators.open_counts import OpenCount, inflation
from hoomd_h4d.estimators.range_fit import fit_range, log_pi, splines
from hoomd_h4d.estimators.salt_curve import ever_more_powers
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.estimators.step_fit import Basis, NoOverlap
from hoomd_h4d.estimators.weights import OffTheRange, Weights
from hoomd_h4d.formats.record import Record
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import Floats, InputError, Ints

_LOADINGS, _CUTS = 60, 11


@dataclass(frozen=True)
class Question:
    """What `analyze` may be asked of a range."""

    beta_mu: float | None = None
    fugacity: float | None = None
    solid: float | None = None
    """The beta_mu of a salt's crystal."""
    dielectric: float | None = None
    """The constant of a polar solvent."""


@dataclass(frozen=True)
class LogPi:
    """ln Pi(n) at beta_mu = 0, less its first value."""

    n: list[int]
    value: Floats
    error: Floats


class MeasuredRange:
    """The fit to the trials of one species along a range, and what follows from it.

    A script's log has no `record`, and gives only what follows from the counts and the volume.
    """

    def __init__(
        self,
        rows: Rows,
        record: Record | None,
        ends: tuple[int, int],
        dielectric: float | None = None,
        beside: Sequence[OpenCount] = (),
    ) -> None:
        self._record, (self._low, self._high), self._n = record, ends, np.arange(*ends)
        self._name = record.measured[0] if record else ""
        unit = record.species[self._name] if record else []
        self._gas, self._shares_ions = len(unit) == 1, record and open_bodies(record) & {*unit}
        self._confined = record and (record.host is not None or "walls" in record.case)
        self._pure = record and closed_bodies(record).keys() <= {*unit} and not self._confined
        self.salt = SaltRange.of(record, rows, ends, dielectric) if record else None
        ideal = self.salt.known_part if self.salt else partial(log_ways, record, self._name)
        columns = rows["beta_work"], rows["inserting"], rows["n"]
        found = fit_range(*columns, ends, ideal, self._bases(), partial(inflation, beside))
        self.fit, self.p_value = found.curve, found.p_value
        isobaric = "pressure" in record.case if record else np.ptp(rows["volume"]) > 0
        self._volume = None if isobaric else float(rows["volume"][0])

    @classmethod
    def as_far_as_known(
        cls,
        rows: Rows,
        record: Record | None,
        ends: tuple[int, int],
        dielectric: float | None,
        beside: Sequence[OpenCount] = (),
    ) -> tuple["MeasuredRange", str | None]:
        """A range may end where no more fits in. Then give the rest, and the reason for the cut."""
        low, high = ends
        reason: NoOverlap | None = None
        for top in np.unique(np.linspace((low + high) // 2 + 1, high, _CUTS).astype(int))[::-1]:
            try:
                measured = cls(rows, record, (low, int(top)), dielectric, beside)
                return measured, str(reason) if reason else None
            except NoOverlap as found:
                reason = reason or found
        assert reason
        raise reason

    @cached_property
    def beta_mu(self) -> dict[int, Estimate]:
        return {n: self.fit.at(n) for n in self._n.tolist()}

    def log_pi(self) -> LogPi:
        return LogPi(list(range(self._low, self._high + 1)), *log_pi(self.fit))

    def coexistence(self) -> Coexistence | None:
        if self._volume is None:
            return None
        kT, record = None, self._record
        if record and self._pure and not open_bodies(record):
            kT = record.case["temperature"] * record.units.temperature / record.units.pressure
        return coexistence(self.fit, self._volume, kT)

    def reservoir(self, question: Question) -> float | None:
        """The beta_mu that the question names, if any. One that is off the range is refused."""
        beta_mu = question.beta_mu
        if question.fugacity is not None:
            if self._record is None:
                raise InputError("a script's log does not say its temperature: give --beta-mu")
            if not self._gas:
                raise InputError(f"{self._name} is a set of ions, and no gas: give --beta-mu")
            beta_mu = self._ideal_beta_mu(question.fugacity)
        if beta_mu is not None:
            try:
                self._weights(beta_mu)
            except OffTheRange as reason:
                raise InputError(f"at beta_mu = {beta_mu:.6g} {reason}") from None
        return beta_mu

    def moments(self, beta_mu: float) -> CountMoments:
        """Of N in this reservoir."""
        mean, variance = self._weights(beta_mu).moments_with_refits(beta_mu)
        free = self._pure and self._volume is not None and mean.value > 0
        return CountMoments(mean, variance, variance.over(mean) if free else None)

    def mean_in(self, reservoir: Reservoir) -> Estimate:
        """Of N. The reservoir's error counts by the larger change that it could make."""
        beta_mu, error = reservoir.beta_mu[self._name], reservoir.beta_mu_error.get(self._name, 0.0)
        mean = self.moments(beta_mu).mean_n
        others = (Weights.of(self.fit, beta_mu + d, self._low, self._high) for d in (-error, error))
        return mean.widened(max(abs(float(each.p @ each.n) - mean.value) for each in others))

    def mean_beside(self, by_count: Curve, beta_mu: float) -> Estimate:
        """The mean count of an open species, if the measured one had this reservoir."""
        return self._weights(beta_mu).mean_along(by_count, beta_mu)

    def loading(self, mean_at: Callable[[float], Estimate] | None = None) -> Curve | None:
        """In a host or a pore: the mean of N, or another at each beta_mu, against the fugacity."""
        if not self._gas or not self._confined:
            return None
        steps, points = self.fit.beta_mu(self._n), []
        for beta_mu in np.linspace(steps.min() - 2, steps.max(), _LOADINGS):
            with suppress(OffTheRange):
                mean = mean_at(beta_mu) if mean_at else self.moments(beta_mu).mean_n
                fugacity = math.exp(beta_mu - self._ideal_beta_mu(1.0))
                points.append((fugacity, mean.value, mean.error))
        return Curve(*np.transpose(points)) if points else None

    def _bases(self) -> list[Basis]:
        ends = self._low, self._high
        if self.salt:
            return [*self.salt.bases]
        if self._record is None or self._shares_ions:
            return [partial(_with_logarithms, basis) for basis in splines(*ends)]
        if self._gas:
            return list(splines(*ends))
        powers = ever_more_powers(*ends, free_root=True)  # of a salt with no molality
        return [*(powers[1:] or powers), *splines(*ends)]

    def _ideal_beta_mu(self, fugacity: float) -> float:
        assert self._record
        return self._record.units.ideal_beta_mu(fugacity, self._record.case["temperature"])

    def _weights(self, beta_mu: float) -> Weights:
        weights = Weights.of(self.fit, beta_mu, self._low, self._high)
        weights.require_inside()
        return weights


def _with_logarithms(basis: Basis, n: Ints) -> Floats:
    """These make the ideal part of any unit with one or two bodies of each kind."""
    return np.column_stack([basis(n), np.log(n + 1), np.log(n + 0.5)])
