"""The counts of several open species at the same instants, and what follows from them together."""

from dataclasses import dataclass

import numpy as np

from hoomd_h4d.analysis.adsorption import heats
from hoomd_h4d.analysis.count_tables import CountTable
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Floats


@dataclass(frozen=True)
class JointCounts:
    """Evenly spaced in time, and without equilibration."""

    bodies: dict[str, Floats]
    units: dict[str, Floats]
    """By move, but for a constant. Salts that share an ion are told apart by the others."""
    beta_energy: Floats

    @classmethod
    def of(cls, samples: Samples) -> "JointCounts | None":
        """None unless every run has logged them. Beside a measurement, only `units` are known."""
        if samples.opened:
            if (measured := next(filter(samples.measures, samples.moves), None)) is None:
                return None  # the run has yet to make its first round
            rows = samples.kept(measured)
            counts = rows["open_n"][rows["inserting"] & np.isfinite(rows["open_n"]).all(axis=1)]
            by_name = dict(zip(samples.opened, counts.T, strict=True))
            return cls({}, by_name, np.zeros(0)) if len(counts) else None
        if not (record := samples.record) or not (
            tables := samples.tables or _read(samples, record)
        ):
            return None
        energies = np.concatenate([table.beta_energy for table in tables])
        if len(energies) < series.FEWEST_INDEPENDENT:
            return None
        bodies = {n: np.concatenate([each.counts[n] for each in tables]) for n in tables[0].counts}
        return cls(bodies, samples.stoichiometry.extents(bodies), energies)

    def mean(self, body: str) -> Estimate:
        if not series.long_enough(counts := self.bodies[body]) or not np.ptp(counts):
            raise NoEstimate("too short: it has not yet crossed its range often enough")
        return series.mean(counts)

    def heats(self) -> dict[str, Estimate]:
        """By gas, in kT."""
        found = heats(np.column_stack([*self.units.values()]), self.beta_energy)
        return dict(zip(self.units, found, strict=True))


def _read(samples: Samples, record: Record) -> list[CountTable]:
    tables = []
    for folder, dropped in zip(samples.folders, samples.dropped, strict=True):
        if not (table := CountTable.read(folder, record.counted_bodies, None)):
            return []
        tables.append(table.since(dropped))
    return tables
