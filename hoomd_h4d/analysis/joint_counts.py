"""The counts of several open species at the same instants, and what follows from them together."""

from dataclasses import dataclass

import numpy as np

from hoomd_h4d.analysis.adsorption import heats
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats import count_log
from hoomd_h4d.system import Floats


@dataclass(frozen=True)
class JointCounts:
    """Evenly spaced in time, and without equilibration."""

    bodies: dict[str, Floats]
    units: dict[str, Floats]
    """By species, but for a constant. Salts that share an ion are told apart by the others."""
    beta_energy: Floats

    @classmethod
    def of(cls, samples: Samples) -> "JointCounts | None":
        """None unless every run has logged them. Beside a measurement, only `units` are known."""
        if samples.opened:
            if (measured := next(filter(samples.measures, samples.species), None)) is None:
                return None  # the run has yet to make its first round
            rows = samples.kept(measured)
            counts = rows["open_n"][rows["inserting"] & np.isfinite(rows["open_n"]).all(axis=1)]
            by_name = dict(zip(samples.opened, counts.T, strict=True))
            return cls({}, by_name, np.zeros(0)) if len(counts) else None
        record, paths = samples.record, [folder / count_log.FILE_NAME for folder in samples.folders]
        if not record or not record.counted_bodies or not all(path.is_file() for path in paths):
            return None
        names, tables = record.counted_bodies, []
        for path, dropped in zip(paths, samples.dropped, strict=True):
            table = count_log.evenly_spaced(count_log.read_counts(path, names))
            tables.append(table[table[:, 0] >= dropped])
        if len(table := np.concatenate(tables)) < series.FEWEST_INDEPENDENT:
            return None
        recipes = [[unit.count(body) for unit in record.species.values()] for body in names]
        units = np.linalg.pinv(recipes) @ table[:, 2:].T
        by_body, by_species = (
            zip(names, table[:, 2:].T, strict=True),
            zip(record.species, units, strict=True),
        )
        return cls(dict(by_body), dict(by_species), table[:, 1])

    def mean(self, body: str) -> Estimate:
        if not series.long_enough(counts := self.bodies[body]) or not np.ptp(counts):
            raise NoEstimate("too short: it has not yet crossed its range often enough")
        return series.mean(counts)

    def correlation(self, counts: Floats, species: str) -> float:
        """Of some `counts` with the units of this species."""
        if not (np.ptp(counts) and np.ptp(self.units[species])):
            return 0.0
        return float(np.corrcoef(counts, self.units[species])[0, 1])

    def heats(self) -> dict[str, Estimate]:
        """By gas, in kT."""
        found = heats(np.column_stack([*self.units.values()]), self.beta_energy)
        return dict(zip(self.units, found, strict=True))
