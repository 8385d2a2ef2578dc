"""A range of one salt in one solvent at constant pressure, as a large system would have it."""

import math
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.analysis.composition import bodies, log_ways, open_bodies
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.analysis.solution import WATER_LIKE, Solution
from hoomd_h4d.estimators.activity import DebyeHuckel, mean_from_zero
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.salt_curve import Powers, ever_more_powers, screening_steps
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.step_fit import StepFit
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Floats, InputError, Ints


@dataclass(frozen=True)
class RangeActivity:
    """beta_mu = standard + ions (ln m + ln gamma), with ln gamma = Debye-Hückel + powers of m."""

    standard: Estimate
    limit: DebyeHuckel
    powers: tuple[float, ...]
    """The exponents that the fit took."""
    log_gamma: Curve
    osmotic_coefficient: Curve
    solvent_activity: Curve


class SaltRange:
    """The form that the steps from `ends[0]` to `ends[1]` are fitted with, and what a fit means."""

    def __init__(
        self,
        solution: Solution,
        record: Record,
        rows: Rows,
        ends: tuple[int, int],
        dielectric: float | None,
    ) -> None:
        self._solution, self._record, self._dielectric = solution, record, dielectric
        self._n, self._counts = np.arange(*ends), np.arange(*ends).astype(float) + 1
        solvent, guessed = (
            solution.count(record, solution.solvent),
            solution.polar and not dielectric,
        )
        self._unit_molality = solution.molality(1, solvent)
        self._molality = self._counts * self._unit_molality
        # The most dilute replica stands in for the pure solvent.
        volume = float(rows["volume"][rows["n"] == rows["n"].min()].mean())
        # Only the shape of the curve rests on a guess. Activity waits for the true constant.
        bjerrum = self._bjerrum(WATER_LIKE if guessed else dielectric)
        self._limit = solution.debye_huckel(bjerrum, solvent / volume)
        self._screening = 4 * math.pi * bjerrum * np.sum(solution.charges**2) / np.cbrt(volume)
        self.bases = ever_more_powers(*ends, free_root=guessed)

    @classmethod
    def of(
        cls, record: Record, rows: Rows, ends: tuple[int, int], dielectric: float | None
    ) -> "SaltRange | None":
        """None for any other system."""
        if "pressure" not in record.case or open_bodies(record) or not len(rows):
            return None
        [(name, unit)] = record.species.items()
        present = {body for body, n in record.counts.items() if n} | {*unit}
        try:
            solution = Solution.of(record.case["model"], present)
        except InputError:
            return None
        whole = {record.counts[body] / unit.count(body) for body in unit}
        if solution.salt != name or len(whole) > 1:
            return None
        return cls(solution, record, rows, ends, dielectric)

    def known_part(self, n: Ints) -> Floats:
        """Of each step: the ideal part, and Debye-Hückel theory in the box."""
        ideal = log_ways(self._record, self._solution.salt, n)
        return ideal + screening_steps(self._debye_huckel, self._screening, n)

    def beta_mu(self, fit: StepFit) -> Curve:
        """At the molality of each count but the lowest."""
        ideal = self._solution.ions * np.log(self._counts) + self._log_multiples
        known = ideal + self._debye_huckel(self._counts)
        return self._curve(fit, known, _powers(fit).at(self._counts))

    def finite_size_correction(self, fit: StepFit) -> Floats:
        """What `beta_mu` adds to the step that leads to each count."""
        return self.beta_mu(fit).value - fit.beta_mu(self._n)

    def activity(self, fit: StepFit) -> RangeActivity:
        """Gibbs-Duhem gives the osmotic coefficient: 1 + ln gamma - its mean from m = 0."""
        self._bjerrum(self._dielectric)
        powers, ions, limit = _powers(fit), self._solution.ions, self._limit
        constant, terms = powers.at(np.zeros(1))[0], powers.at(self._counts)
        standard = fit.coefficients @ constant + self._log_multiples
        standard -= ions * math.log(self._unit_molality)
        log_gamma = limit.log_gamma(self._molality)
        osmotic = 1 + log_gamma - mean_from_zero(limit.log_gamma, self._molality)
        phi = self._curve(fit, osmotic, (terms - powers.means_from_zero(self._counts)) / ions)
        per_solvent = ions * self._molality * self._solution.solvent_mass
        solvent = np.exp(-per_solvent * phi.value)
        return RangeActivity(
            Estimate(float(standard), fit.error_along(constant)),
            limit,
            powers.exponents[1:],
            self._curve(fit, log_gamma, (terms - constant) / ions),
            phi,
            Curve(self._molality, solvent, solvent * per_solvent * phi.error),
        )

    def solubility(self, fit: StepFit, solid: float) -> Estimate:
        """The molality at which the salt's beta_mu is that of its crystal."""
        curve = self.beta_mu(fit)
        if curve.value[0] + curve.error[0] > solid or curve.value[-1] - curve.error[-1] < solid:
            raise NoEstimate(
                f"beta_mu only goes from {curve.value[0]:.2f} to {curve.value[-1]:.2f}, and must "
                "cross the crystal's by more than its error: widen n_range, or run longer"
            )
        # Noise may make a curve fall. The first crossing and the last then bound the answer.
        value, low, high = (
            math.exp(np.interp(solid, rising, np.log(curve.x)))
            for rising in (
                np.sort(curve.value),
                np.maximum.accumulate(curve.value + curve.error),
                np.minimum.accumulate((curve.value - curve.error)[::-1])[::-1],
            )
        )
        return Estimate(value, max(value - low, high - value))

    @property
    def _log_multiples(self) -> float:
        """An ideal salt has this much more beta_mu than ions ln N, since k N ions are of a kind."""
        multiples = bodies(self._solution.model, self._solution.salt).values()
        return sum(k * math.log(k) for k in multiples)

    def _bjerrum(self, dielectric: float | None) -> float:
        return self._solution.bjerrum(self._record.case["temperature"], dielectric)

    def _debye_huckel(self, counts: Floats) -> Floats:
        return self._solution.ions * self._limit.log_gamma(counts * self._unit_molality)

    def _curve(self, fit: StepFit, known: Floats, levers: Floats) -> Curve:
        errors = np.array([fit.error_along(lever) for lever in levers])
        return Curve(self._molality, known + levers @ fit.coefficients, errors)


def _powers(fit: StepFit) -> Powers:
    assert isinstance(fit.basis, Powers)
    return fit.basis
