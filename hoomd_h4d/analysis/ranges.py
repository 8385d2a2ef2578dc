"""A measurement along a range of N: ln Pi, and what it says of any reservoir."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hoomd_h4d.analysis.composition import closed_bodies, log_ways
from hoomd_h4d.analysis.counts import CountMoments
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.estimators.bennett import FEWEST_ATTEMPTS
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.coexistence import Coexistence, coexistence
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.step_fit import fit_range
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


@dataclass(frozen=True)
class LogPi:
    """ln Pi(n) at beta_mu = 0, less its first value."""

    n: list[int]
    value: Floats
    error: Floats


class MeasuredRange:
    """The fit to the trials of one species from `low` to `high`, and what follows from it."""

    def __init__(self, rows: Rows, record: Record, low: int, high: int) -> None:
        [self._name], self._record, self._low, self._high = record.species, record, low, high
        self._units, self._n = record.units, np.arange(low, high)
        work, inserting, n = rows["beta_work"], rows["inserting"], rows["n"]
        tried = np.intersect1d(n[inserting], n[~inserting] - 1)
        if len(tried) < high - low or len(rows) < 2 * FEWEST_ATTEMPTS * (high - low):
            raise NoEstimate(f"too short: it takes {FEWEST_ATTEMPTS} rounds for each N")
        self._fit = fit_range(work, inserting, n, partial(log_ways, record, self._name))
        self._volume = None if "pressure" in record.case else float(rows["volume"][0])

    @cached_property
    def beta_mu(self) -> dict[int, Estimate]:
        return {n: self._fit.at(n) for n in self._n.tolist()}

    def log_pi(self) -> LogPi:
        errors = [self._fit.error(self._n, np.where(self._n <= n, 1.0, 0.0)) for n in self._n]
        value = log_weights(self._fit.beta_mu(self._n), 0.0)
        return LogPi(list(range(self._low, self._high + 1)), value, np.r_[0, errors])

    def coexistence(self) -> Coexistence | None:
        if self._volume is None:
            return None
        kT = self._record.case["temperature"] * self._units.temperature / self._units.pressure
        return coexistence(self._fit, self._volume, kT if self._pure else None)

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
        steps, points = self._fit.beta_mu(self._n), []
        for beta_mu in np.linspace(steps.min() - 2, steps.max(), _LOADINGS):
            with suppress(OffTheRange):
                mean = self._moments(beta_mu).mean_n
                points.append(
                    (math.exp(beta_mu - self._ideal_beta_mu(1.0)), mean.value, mean.error)
                )
        return Curve(*np.transpose(points)) if points else None

    @cached_property
    def by_molality(self) -> Curve | None:
        """A salt's beta_mu in one solvent at constant pressure, as a large system would have it."""
        record = self._record
        present = {body for body, n in record.counts.items() if n} | {*record.species[self._name]}
        try:
            solution = Solution.of(record.case["model"], present)
        except InputError:
            return None
        if self._volume is not None or solution.salt != self._name:
            return None
        solvent = solution.count(record, solution.solvent)
        points = [
            (solution.molality(n + 1, solvent), e.value + solution.small_box_shift(n + 1), e.error)
            for n, e in self.beta_mu.items()
        ]
        return Curve(*np.transpose(points))

    def solubility(self, solid: float) -> Estimate:
        """The molality at which the salt's beta_mu is that of its crystal."""
        if (curve := self.by_molality) is None:
            raise InputError("--solid needs a range of one salt in one solvent, with a pressure")
        if curve.value[0] + curve.error[0] > solid or curve.value[-1] - curve.error[-1] < solid:
            raise NoEstimate(
                f"beta_mu only goes from {curve.value[0]:.2f} to {curve.value[-1]:.2f}, and must "
                "cross the crystal's by more than its error: widen n_range, or run longer"
            )
        # Noise may make a curve fall. The first crossing and the last then bound the answer.
        value, low, high = (
            float(np.interp(solid, rising, curve.x))
            for rising in (
                np.sort(curve.value),
                np.maximum.accumulate(curve.value + curve.error),
                np.minimum.accumulate((curve.value - curve.error)[::-1])[::-1],
            )
        )
        return Estimate(value, max(value - low, high - value))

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
        weights = Weights.of(self._fit, beta_mu, self._low, self._high)
        weights.require_inside()
        mean, variance = weights.moments_with_refits(beta_mu)
        free = self._pure and self._volume is not None and mean.value > 0
        return CountMoments(mean, variance, ratio_of(variance, mean) if free else None)
