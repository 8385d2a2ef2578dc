"""Mean counts in any reservoir, from the counts of open runs in several others.

A sample's weight goes as exp(potentials . counts), so this is the multistate Bennett acceptance
ratio (Shirts and Chodera, J. Chem. Phys. 129, 124105, 2008). Their errors are for independent
samples. Here they come from how far each block of each run pulls a result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax

from hoomd_h4d.estimators import occupancy, series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Ints

_BLOCKS = 100
_NEWTON_STEPS, _CONVERGED = 500, 1e-7
_RIDGE = 1e-7  # leaves alone the free energy between runs that do not overlap
_NEGLIGIBLE = 1e-9
_SURER = 0.8
# Independent samples. Further out than half of a run's own, a mean rests on tails that it missed.
_FEWEST, _FEWEST_OF_A_COUNT, _LEAST_SHARE = 25, 10, 0.5


@dataclass(frozen=True)
class OpenRun:
    """Its `counts` (samples, bodies), and the chemical `potentials` of those bodies over kT."""

    counts: Floats
    potentials: Floats
    known: Sequence[tuple[Callable[[Floats], Floats], Estimate]] = ()
    """Functions of such counts, with their means from more trials than were sampled, or from the
    works. They serve as control variates."""


class Reweighting:
    """Neighbours among the `runs` should be the most alike."""

    def __init__(self, runs: Sequence[OpenRun]) -> None:
        every = np.concatenate([run.counts for run in runs])
        self.counts, index = np.unique(every, axis=0, return_inverse=True)
        rows = np.split(index.ravel(), np.cumsum([len(run.counts) for run in runs])[:-1])
        self._runs = [_Histogram(*each, self.counts) for each in zip(runs, rows, strict=True)]
        self._samples = np.array([run.samples for run in self._runs])
        self.seen: Floats = self._samples @ [run.shares for run in self._runs]
        """The independent samples of each row of `counts`."""
        means = np.array([run.counts.mean(axis=0) for run in runs])
        potentials = np.array([run.potentials for run in runs])
        steps = np.sum(np.diff(potentials, axis=0) * (means[1:] + means[:-1]) / 2, axis=1)
        self._solve(potentials @ self.counts.T, np.cumsum(np.r_[0, steps]))

    def at(self, potentials: Floats) -> "Target":
        return Target(self, softmax(self.counts @ potentials + np.log(self.seen) - self._log_mix))

    def samples_behind(self, odds: Floats) -> float:
        """Those of a run, as a mean over the runs from which these odds draw."""
        return float(self._samples**2 @ self._shares @ odds)

    def correction(self, terms: Floats) -> Estimate:
        """To a mean whose deviations, times their odds, are these `terms`. It has its error."""
        # A sample pulls it by itself, and through the free energies of the runs.
        lever = np.linalg.solve(self._jacobian.T, self._samples * (self._shares @ terms))
        parts = [run.pulled(terms / self.seen + lever @ self._shares) for run in self._runs]
        return Estimate(sum(x.value for x in parts), math.hypot(*(x.error for x in parts)))

    def _solve(self, exponents: Floats, log_sums: Floats) -> None:
        """By Newton's method, for the logarithm of each run's partition function."""
        for _ in range(_NEWTON_STEPS):
            logs = exponents - log_sums[:, None]
            self._log_mix = logsumexp(logs + np.log(self._samples)[:, None], axis=0)
            self._shares = np.exp(logs - self._log_mix)
            totals, weighted = self._shares @ self.seen, self._shares * self.seen
            self._jacobian = np.diag(totals + _RIDGE) - weighted @ self._shares.T * self._samples
            if np.abs(totals - 1).max() < _CONVERGED:
                return
            change = np.linalg.solve(self._jacobian, totals - 1)
            log_sums = log_sums + change / max(np.abs(change).max(), 1.0)
        raise NoEstimate("the free energies of the points do not converge")


class _Histogram:
    """Of one run, whose samples are these `rows` of all the distinct `counts`."""

    def __init__(self, run: OpenRun, rows: Ints, counts: Floats) -> None:
        self.samples = min(map(series.independent_samples, run.counts.T))
        self.shares = np.bincount(rows, minlength=len(counts)) / len(rows)
        block = np.arange(len(rows)) * min(len(rows), _BLOCKS) // len(rows)
        shape = block[-1] + 1, len(counts)
        self._blocks = csr_array((1 / np.bincount(block)[block], (block, rows)), shape)
        known = [
            (function(counts), mean)
            for function, mean in run.known
            if mean.error < _SURER * series.mean(function(run.counts)).error
        ]
        values = np.reshape([each for each, _ in known], (len(known), len(counts)))
        self._gains = np.array([mean.value for _, mean in known]) - values @ self.shares
        self._errors = np.array([mean.error for _, mean in known])
        self._controls = values - (values @ self.shares)[:, None]
        weighted = self._controls * self.shares
        self._regression = np.linalg.pinv(weighted @ self._controls.T, _NEGLIGIBLE) @ weighted

    def pulled(self, pulls: Floats) -> Estimate:
        """What the known means add to a result on which samples have these pulls, and its error."""
        slopes = self._regression @ pulls
        rest = self._blocks @ (pulls - slopes @ self._controls)
        error = 0.0
        if self.samples * np.ptp(rest) > _NEGLIGIBLE:
            error = series.mean(rest).error * occupancy.margin(self.samples)
            error = max(error, occupancy.drift([rest]))
        found = Estimate(float(slopes @ self._gains), math.hypot(error, *slopes * self._errors))
        return found.times(self.samples)


@dataclass(frozen=True)
class Target:
    """The `odds` of each row of the `runs`' counts, in one reservoir.

    Each method takes a sum of counts, by the factor that each body has in it.
    """

    runs: Reweighting
    odds: Floats

    @cached_property
    def means(self) -> Floats:
        """From the sampled counts alone."""
        return np.asarray(self.odds @ self.runs.counts)

    def mean(self, factors: Floats) -> Estimate:
        found = self.runs.correction(self._terms(factors))
        return Estimate(float(self.means @ factors) + found.value, found.error)

    def supports(self, *sums: Floats) -> bool:
        """Whether enough samples carry this reservoir, and the mean of each of these."""
        fewest = max(_FEWEST, _LEAST_SHARE * self.runs.samples_behind(self.odds))
        each = (self._samples(self.odds * (self.runs.counts @ factors)) for factors in sums)
        return self._samples(self.odds) >= fewest and min(each) >= _FEWEST_OF_A_COUNT

    def covariance(self, factors: Floats, others: Floats) -> float:
        return float(self._terms(factors) @ (self.runs.counts @ others))

    def _samples(self, parts: Floats) -> float:
        """The independent ones that in effect carry their sum."""
        return float(parts.sum() ** 2 / (np.sum(parts**2 / self.runs.seen) or math.inf))

    def _terms(self, factors: Floats) -> Floats:
        return np.asarray(self.odds * (self.runs.counts @ factors - self.means @ factors))
