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
from hoomd_h4d.estimators.range_fit import fit_range, splines
from hoomd_h4d.estimators.salt_curve import ever_more_powers
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.estimators.step_fit import Basis, IdealPart
from hoomd_h4d.estimators.weights import OffTheRange, Weights, log_weights, ratio_of
from hoomd_h4d.formats.record import Record
from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.errors import InputError

_LOADINGS = 60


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
    """The fit to the trials of one species along a range, and what follows from it."""

    def __init__(
        self, rows: Rows, record: Record, ends: tuple[int, int], dielectric: float | None = None
    ) -> None:
        [self._name], self._record, (self._low, self._high) = record.species, record, ends
        self._units, self._n = record.units, np.arange(*ends)
        self.salt = SaltRange.of(record, rows, ends, dielectric)
        ideal: IdealPart = partial(log_ways, record, self._name)
        bases: list[Basis] = list(splines(*ends))
        if self.salt:
            ideal, bases = self.salt.known_part, [*self.salt.bases]
        elif not self._gas:  # a salt with no molality: first powers, of which one is a root
            powers = ever_more_powers(*ends, free_root=True)
            bases = [*(powers[1:] or powers), *bases]
        found = fit_range(rows["beta_work"], rows["inserting"], rows["n"], ends, ideal, bases)
        self.fit, self.p_value = found.curve, found.p_value
        self._volume = None if "pressure" in record.case else float(rows["volume"][0])

    @cached_property
    def beta_mu(self) -> dict[int, Estimate]:
        return {n: self.fit.at(n) for n in self._n.tolist()}

    def log_pi(self) -> LogPi:
        errors = [self.fit.error_along(x) for x in np.cumsum(self.fit.basis(self._n), axis=0)]
        value = log_weights(self.fit.beta_mu(self._n), 0.0)
        return LogPi(list(range(self._low, self._high + 1)), value, np.r_[0, errors])

    def coexistence(self) -> Coexistence | None:
        if self._volume is None:
            return None
        kT = self._record.case["temperature"] * self._units.temperature / self._units.pressure
        return coexistence(self.fit, self._volume, kT if self._pure else None)

    def in_reservoir(self, question: Question) -> CountMoments | None:
        """None if the question names no reservoir."""
        beta_mu = question.beta_mu
        if question.fugacity is not None:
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

    @property
    def _gas(self) -> bool:
        return len(self._record.species[self._name]) == 1

    @property
    def _confined(self) -> bool:
        return self._record.host is not None or "walls" in self._record.case

    @property
    def _pure(self) -> bool:
        others = closed_bodies(self._record).keys() - self._record.species[self._name]
        return not others and not self._confined

    def _ideal_beta_mu(self, fugacity: float) -> float:
        return self._units.ideal_beta_mu(fugacity, self._record.case["temperature"])

    def _moments(self, beta_mu: float) -> CountMoments:
        weights = Weights.of(self.fit, beta_mu, self._low, self._high)
        weights.require_inside()
        mean, variance = weights.moments_with_refits(beta_mu)
        free = self._pure and self._volume is not None and mean.value > 0
        return CountMoments(mean, variance, ratio_of(variance, mean) if free else None)
