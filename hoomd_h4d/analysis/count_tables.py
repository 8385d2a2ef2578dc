"""The `counts.csv` of one run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hoomd_h4d.formats import count_log
from hoomd_h4d.system import Floats


@dataclass(frozen=True)
class CountTable:
    """The counts at evenly spaced trials."""

    trial: Floats
    beta_energy: Floats
    counts: dict[str, Floats]

    @classmethod
    def read(cls, folder: Path, bodies: Sequence[str], end: int | None) -> "CountTable | None":
        """Before the trial `end`. None if the run has no such file."""
        if not (bodies and (path := folder / count_log.FILE_NAME).is_file()):
            return None
        trial, energy, *counts = count_log.evenly_spaced(count_log.read_counts(path, bodies), end).T
        return cls(trial, energy, dict(zip(bodies, counts, strict=True)))

    def since(self, trial: float) -> "CountTable":
        kept = self.trial >= trial
        counts = {name: each[kept] for name, each in self.counts.items()}
        return CountTable(self.trial[kept], self.beta_energy[kept], counts)
