"""The `counts.csv` of one run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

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
        return cls._of(count_log.evenly_spaced(count_log.read_counts(path, bodies), end), bodies)

    @classmethod
    def of_script(cls, log: Path, bodies: Sequence[str], trials: range) -> "CountTable | None":
        """Its stretches take turns with single trials, so they begin at any number."""
        if not (bodies and (path := count_log.beside(log)).is_file()):
            return None
        table = count_log.read_counts(path, bodies)
        table = table[(trials.start <= table[:, 0]) & (table[:, 0] < trials.stop)]
        block = table[:, 0] // np.diff(table[:, 0]).max(initial=1)
        return cls._of(table[np.unique(block, return_index=True)[1]], bodies)

    @classmethod
    def _of(cls, table: Floats, bodies: Sequence[str]) -> "CountTable":
        trial, energy, *counts = table.T
        return cls(trial, energy, dict(zip(bodies, counts, strict=True)))

    def since(self, trial: float) -> "CountTable":
        kept = self.trial >= trial
        counts = {name: each[kept] for name, each in self.counts.items()}
        return CountTable(self.trial[kept], self.beta_energy[kept], counts)
