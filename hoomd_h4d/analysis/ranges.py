"""A measurement along a range of N: ln Pi, and what it says of any reservoir."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hoomd_h4d.analysis.composition import closed_bodies, log_ways
from hoomd_h4d.analysis.counts import CountMoments
from hoomd_h4d.analysis.salt_range import SaltRange
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.coexistence import Coexistence, coexistence
from hoomd_h4d.estimators.range_fit import fit_range, log_pi, splines
from hoomd_h4d.estimators.salt_curve import ever_more_powers
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.estimators.step_fit import Basis, NoOverlap
from hoomd_h4d.estimators.weights import OffTheRange, Weights, ratio_of
from hoomd_h4d.formats.record import Record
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
    ) -> None:
        self._record, (self._low, self._high), self._n = record, ends, np.arange(*ends)
        self._name = next(iter(record.species)) if record else ""
        self.salt = SaltRange.of(record, rows, ends, dielectric) if record else None
        ideal = self.salt.known_part if self.salt else partial(log_ways, record, self._name)
        columns = rows["beta_work"], rows["inserting"], rows["n"]
        found = fit_range(*columns, ends, ideal, self._bases())
        self.fit, self.p_value = found.curve, found.p_value
        isobaric = "pressure" in record.case if record else np.ptp(rows["volume"]) > 0
        self._volume = None if isobaric else float(rows["volume"][0])

    @classmethod
    def as_far_as_known(
        cls, rows: Rows, record: Record | None, ends: tuple[int, int], dielectric: float | None
    ) -> tuple["MeasuredRange", str | None]:
        """A range may end where no more fits in. Then give the rest, and the reason for the cut."""
        low, high = ends
        reason: NoOverlap | None = None
        for top in np.unique(np.linspace((low + high) // 2 + 1, high, _CUTS).astype(int))[::-1]:
            try:
                return cls(rows, record, (low, int(top)), dielectric), str(
                    reason
                ) if reason else None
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
        if record and self._pure:
            kT = record.case["temperature"] * record.units.temperature / record.units.pressure
        return coexistence(self.fit, self._volume, kT)

    def in_reservoir(self, question: Question) -> CountMoments | None:
        """None if the question names no reservoir."""
        beta_mu = question.beta_mu
        if question.fugacity is not None:
            if self._record is None:
                raise InputError("a script's log does not say its temperature: give --beta-mu")
            if not self._gas:
                raise InputError(f"{self._name} is a set of ions, and no gas: give --beta-mu")
            beta_mu = self._ideal_beta_mu(question.fugacity)
        if beta_mu is None:
            return None
        try:
            return self._moments(beta_mu)
        except OffTheRange as reason:
            raise InputError(f"at beta_mu = {beta_mu:.6g} {reason}") from None

    def loading(self) -> Curve | None:
        """The mean of N against the fugacity, in a host or a pore."""
        if not self._gas or not self._confined:
            return None
        steps, points = self.fit.beta_mu(self._n), []
        for beta_mu in np.linspace(steps.min() - 2, steps.max(), _LOADINGS):
            with suppress(OffTheRange):
                mean = self._moments(beta_mu).mean_n
                points.append(
                    (math.exp(beta_mu - self._ideal_beta_mu(1.0)), mean.value, mean.error)
                )
        return Curve(*np.transpose(points)) if points else None

    def _bases(self) -> list[Basis]:
        ends = self._low, self._high
        if self.salt:
            return [*self.salt.bases]
        if self._record is None:
            return [partial(_with_logarithms, basis) for basis in splines(*ends)]
        if self._gas:
            return list(splines(*ends))
        powers = ever_more_powers(*ends, free_root=True)  # of a salt with no molality
        return [*(powers[1:] or powers), *splines(*ends)]

    @property
    def _gas(self) -> bool:
        return self._record is not None and len(self._record.species[self._name]) == 1

    @property
    def _confined(self) -> bool:
        record = self._record
        return record is not None and (record.host is not None or "walls" in record.case)

    @property
    def _pure(self) -> bool:
        if (record := self._record) is None:
            return False
        return not closed_bodies(record).keys() - record.species[self._name] and not self._confined

    def _ideal_beta_mu(self, fugacity: float) -> float:
        assert self._record
        return self._record.units.ideal_beta_mu(fugacity, self._record.case["temperature"])

    def _moments(self, beta_mu: float) -> CountMoments:
        weights = Weights.of(self.fit, beta_mu, self._low, self._high)
        weights.require_inside()
        mean, variance = weights.moments_with_refits(beta_mu)
        free = self._pure and self._volume is not None and mean.value > 0
        return CountMoments(mean, variance, ratio_of(variance, mean) if free else None)


def _with_logarithms(basis: Basis, n: Ints) -> Floats:
    """These make the ideal part of any unit with one or two bodies of each kind."""
    return np.column_stack([basis(n), np.log(n + 1), np.log(n + 0.5)])
