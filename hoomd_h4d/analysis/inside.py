"""How many units of an open species its sphere holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.counts import fewest_in
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.estimators import occupancy, series
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats import count_log, record
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Ints, Mask


@dataclass(frozen=True)
class Trace:
    """The count in one run, at evenly spaced trials."""

    folder: Path
    trial: Ints
    n: Ints
    kept: Mask
    """False during equilibration."""


@dataclass(frozen=True)
class Inside:
    """The mean and the distribution are None until the count has mixed."""

    visited: tuple[int, int]
    """The least and the greatest count."""
    last: int
    """Of the first run."""
    changes: int
    """After equilibration."""
    mean_n: Estimate | None = None
    distribution: Curve | None = None

    @classmethod
    def of(cls, runs: Sequence[Trace]) -> "Inside":
        n, kept = np.concatenate([one.n for one in runs]), [one.n[one.kept] for one in runs]
        return cls((int(n.min()), int(n.max())), int(runs[0].n[-1]), occupancy.changes(kept))

    def averaged(self, runs: Sequence[Trace]) -> "Inside":
        """With the mean and the distribution. Raises NoEstimate until they have mixed."""
        kept, dropped = [x.n[x.kept] for x in runs], np.concatenate([x.n[~x.kept] for x in runs])
        mean, distribution = occupancy.mean_and_distribution(kept, fewest_in(len(runs)), dropped)
        return replace(self, mean_n=mean, distribution=distribution)

    def widened(self, beta_mu_error: float) -> "Inside":
        """By what that error of the reservoir does to the count of a closed cavity."""
        if not (self.mean_n and (shares := self.distribution)):
            return self
        slopes = shares.value * (shares.x - self.mean_n.value)
        mean = self.mean_n.widened(float(slopes @ shares.x) * beta_mu_error)
        errors = np.hypot(shares.error, slopes * beta_mu_error)
        return replace(self, mean_n=mean, distribution=replace(shares, error=errors))


def traces(samples: Samples, name: str) -> list[Trace]:
    """Of each run that has logged the count inside this species' sphere."""
    if not samples.record or name not in (names := samples.record.in_spheres):
        return []
    found = []
    for folder, dropped in zip(samples.folders, samples.dropped, strict=True):
        path = folder / count_log.INSIDE_FILE_NAME
        if not path.is_file() or not _same_sphere(samples, name, folder):
            continue
        table = count_log.evenly_spaced(count_log.read_counts(path, names), samples.first)
        trial, n = table[:, [0, 2 + names.index(name)]].astype(np.int64).T
        if len(n):
            kept = (trial >= dropped) & (np.arange(len(n)) >= series.equilibration(n))
            found.append(Trace(folder, trial, n, kept))
    return found


def _same_sphere(samples: Samples, name: str, folder: Path) -> bool:
    """Runs with other regions may be pooled, since they have one ensemble."""
    assert samples.record
    if not (path := folder / record.FILE_NAME).is_file():
        return False
    first, own = samples.record, Record.read(path)
    return own.in_spheres == first.in_spheres and own.within(name) == first.within(name)
