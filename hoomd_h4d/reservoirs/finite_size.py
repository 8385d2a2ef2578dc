"""From beta_mu in a small box with whole numbers of ions, to that of the solution that is meant."""

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.composition import bodies, total
from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import Samples, load_samples
from hoomd_h4d.analysis.solution import WATER_LIKE, Solution
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.activity import DebyeHuckel
from hoomd_h4d.estimators.salt_curve import screening_steps
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.record import Record

_DOUBT = 0.3  # the share of Debye-Hückel theory's correction that counts as error
_SOLVATED = 4  # times the volume of bare cores. NaCl in SPC/E has 3.5.


class BulkRun:
    """A measurement of some salts, or of their solvent, in bulk."""

    def __init__(self, folder: Path, solvent: str | None, dielectric: float | None = None) -> None:
        samples: Samples = load_samples([folder])
        assert samples.record
        self.record: Record = samples.record
        self._found, self._solvent = results_of(samples), solvent
        self.results = self._found.species
        self._model, self._dielectric = self.record.case["model"], dielectric
        rows = samples.most_kept()
        volumes = rows["volume"][rows["inserting"]]
        self.volume = series.mean(volumes if len(volumes) else [math.prod(self.record.box[:3])])

    def growth(self, units: Mapping[str, float]) -> float:
        """Of the volume, if the salts had these units and each ion the volume of a molecule."""
        if self._solvent is None:
            return 1.0
        [body] = bodies(self._model, self._solvent)
        ions = sum(n * bodies(self._model, salt).total() for salt, n in units.items())
        return (self.record.counts[body] + ions) / sum(self.record.counts.values())

    def beta_mu(self, name: str, wanted: Mapping[str, float]) -> Estimate | None:
        """In a large system that has the `wanted` units of each salt for each such box."""
        if (measured := self.results[name].beta_mu) is None:
            return None
        present, ions = self._ions(wanted)
        if name == self._solvent:  # by Raoult's law
            [body] = bodies(self._model, name)
            shift = (sum(present.values()) - ions.total()) / (self.record.counts[body] + 1)
            return Estimate(measured.value + shift, measured.error)
        unit = bodies(self._model, name)
        ideal = sum(
            k * math.log(ions[ion]) - math.log(math.perm(present[ion] + k, k))
            for ion, k in unit.items()
        )
        if self._solvent:  # the volume that was measured is that with one more unit
            grown = 1 + unit.total() / sum(self.record.counts.values())
            ideal += unit.total() * math.log(grown / self.growth(wanted))
        screening = self._screening(name, present, ions)
        error = math.hypot(measured.error, screening.error)
        return Estimate(measured.value + ideal + screening.value, error)

    def ln_k_excess(
        self, name: str, salt: str, compound: str, wanted: Mapping[str, float], units: int
    ) -> Estimate | None:
        """Of a reaction, likewise. It adds to the screening as so many `units` of a salt do."""
        if (measured := self._found.reactions[name].ln_k_excess) is None:
            return None
        present, ions = self._ions(wanted)
        screening = self._screening(salt, {**present, compound: 1}, ions, units)
        return Estimate(measured.value + screening.value, measured.error).widened(screening.error)

    def _ions(self, wanted: Mapping[str, float]) -> tuple[dict[str, int], Counter[str]]:
        """Those that the box has, and those of the `wanted` salts."""
        ions = Counter[str]()
        for salt, units in wanted.items():
            ions.update({ion: k * units for ion, k in bodies(self._model, salt).items()})
        return {ion: self.record.counts.get(ion, 0) for ion in ions}, ions

    def _screening(
        self, salt: str, present: Mapping[str, float], wanted: Mapping[str, float], units: int = 1
    ) -> Estimate:
        """Debye-Hückel theory of the large system, less that of the `units` that were measured.

        The other salts count as so many units of this one as would screen alike.
        """
        solution, volume = Solution(self._model, salt, self._solvent or ""), self.volume.value
        if not (strength := float(solution.charges @ solution.charges)):
            return Estimate(0.0, 0.0)
        dielectric = self._dielectric or (WATER_LIKE if solution.polar else None)
        bjerrum = solution.bjerrum(self.record.case["temperature"], dielectric)
        limit = DebyeHuckel.of(bjerrum, solution.contact, solution.charges, 1 / volume)
        before, meant = (
            sum(n * total(self._model, ion, "charge") ** 2 for ion, n in ions.items()) / strength
            for ions in (present, wanted)
        )
        steps = screening_steps(
            lambda count: solution.ions * limit.log_gamma(count),
            4 * math.pi * bjerrum * strength / math.cbrt(volume),
            np.maximum(before + np.arange(*sorted((0, units))), 0),
        )
        large = solution.ions * limit.log_gamma(np.array(meant))
        change = float(units * large - np.sign(units) * steps.sum())
        # The theory lacks a term in the density of the ions, of about the size of their cores.
        core = _SOLVATED * 2 * math.pi / 3 * solution.contact**3
        by_cores = units * solution.ions**2 * core * (meant - before - units / 2) / volume
        return Estimate(change, math.hypot(_DOUBT * change, by_cores))
