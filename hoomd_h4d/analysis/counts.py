"""The mean and the variance of N in an open run: from its works, and from its histogram."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.analysis.cycles import open_counts
from hoomd_h4d.analysis.samples import Rows, Samples
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.fluctuations import chi_from_counts, chi_from_fluctuations
from hoomd_h4d.estimators.open_counts import OpenCount
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.step_fit import StepFit
from hoomd_h4d.estimators.weights import counts_from_works

FEWEST_EXCHANGES = 20
FIXED_AMOUNTS = "fixed amounts keep the densities from fluctuating freely"
REACTING = "since reactions tie the densities to one another"
COUNTS_REACT = "since a reaction changes its counts too"
NARROW_WORKS = 0.5
"""Above this acceptance the surroundings hardly change a work, so none can bias the fit much."""
FEWEST_FOR_WORKS = 7  # with fewer, what changes slowly at fixed N escapes the errors
# Open counts move together, so one that barely looks mixed beside a slow one was quiet by chance.
INDEPENDENT_IN_EACH = 8
_BESIDE_SLOW = 3
_ENOUGH_FOR_A_TAIL = 40  # independent samples


@dataclass(frozen=True)
class CountMoments:
    """What one route says of N."""

    mean_n: Estimate
    var_n: Estimate
    chi_osmotic: Estimate | None

    def no_narrower_than(self, histogram: "CountMoments") -> "CountMoments":
        """The works miss whatever changes as slowly as N, and that shows most in the variance."""
        chi, other = self.chi_osmotic, histogram.chi_osmotic
        chi = chi.at_least(other.error) if chi and other else chi
        return CountMoments(self.mean_n, self.var_n.at_least(histogram.var_n.error), chi)

    def no_surer_than(self, error_of_mean: float) -> "CountMoments":
        """As from the number of independent samples that would give the mean this error."""
        relative = error_of_mean * math.sqrt(2 / self.var_n.value) if self.var_n.value else 0.0
        share, chi = series.spread_estimate(1.0, relative).error, self.chi_osmotic
        return CountMoments(
            self.mean_n.at_least(error_of_mean),
            self.var_n.at_least(share * self.var_n.value),
            chi and chi.at_least(share * chi.value),
        )

    def contradicts(self, other: "CountMoments") -> bool:
        return self.mean_n.contradicts(other.mean_n) or self.var_n.contradicts(other.var_n)


def acceptance(rows: Rows) -> Estimate:
    """Of an open run. It is never surer than one trial more would make it."""
    return series.mean(rows["acceptance"]).at_least(1 / int(rows["span"].sum()))


def require_exchanges(rows: Rows) -> None:
    """Refuse an open run that has accepted too few."""
    if rows["acceptance"] @ rows["span"] < FEWEST_EXCHANGES:
        raise NoEstimate(f"too short: it takes {FEWEST_EXCHANGES} accepted exchanges")


def error_by_slow_volume(rows: Rows) -> float:
    """The least error of a mean count, in its standard deviations. 0 if the volume has mixed.

    A quick count follows a slow volume, and its own noise hides that. Where the volume only follows
    the count, the count's own rules do.
    """
    n, volume = rows["n"], rows["volume"]
    if not len(rows) or not np.ptp(volume):
        return 0.0
    own = volume - n * series.correlation(n, volume) * volume.std() / (n.std() or 1.0)
    if not series.too_slow(own):
        return 0.0
    if (independent := series.independent_samples(own)) < FEWEST_FOR_WORKS:
        raise NoEstimate(
            "too short: the volume has not yet crossed its range often enough. Run longer, or "
            "with more MD between the trials"
        )
    return series.margin(own) / math.sqrt(independent)


def fewest_in(runs: int) -> int:
    """The samples that the mean of an open count takes. With fewer, each run recalls its start."""
    return max(series.FEWEST_INDEPENDENT, INDEPENDENT_IN_EACH * runs)


def fewest_independent(samples: Samples) -> int:
    """The same, or more if any count is slow."""
    every = [each["n"] for each in samples.species.values()]
    every += [samples.kept(name)["n"] for name in samples.reactions]  # they may start far off
    beside_slow = _BESIDE_SLOW * series.FEWEST_INDEPENDENT * any(map(series.too_slow, every))
    return max(beside_slow, fewest_in(len(samples.dropped)))


def open_beside(samples: Samples, name: str) -> list[OpenCount]:
    """The open counts beside the rounds of this move, or of the measured one that has the most."""
    measured = [name] if samples.measures(name) else filter(samples.measures, samples.moves)
    rounds = max(map(samples.kept, measured), key=len, default=samples.moves[name][:0])
    return open_counts(rounds, samples.opened)


def from_histogram(rows: Rows, samples: Samples) -> CountMoments | None:
    """None until N has crossed its range often enough."""
    n, chi = rows["n"], None
    if (independent := series.independent_samples(n)) < fewest_independent(samples):
        return None
    if not samples.walls:
        with suppress(NoEstimate):
            chi = chi_from_fluctuations(n, rows["volume"])
    within_rows = rows["mean_n2"] - rows["mean_n"] ** 2
    mean = series.mean(rows["mean_n"])
    # A small N has a long upper tail. A run that missed it has its variance too low with its mean.
    unseen = mean.error / mean.value * min(_ENOUGH_FOR_A_TAIL / independent, 1) if mean.value else 0
    return CountMoments(mean, series.variance(rows["mean_n"], within_rows, unseen), chi)


def from_works(rows: Rows, samples: Samples, name: str, fit: StepFit) -> CountMoments | None:
    """None if the run is too short, or of a kind in which only the histogram is trusted.

    At a given N, the works also depend on the other open counts, and on how many units are
    `within` the region of exchange. Those are as slow as N itself.
    """
    record, beta_mu, n = samples.record, samples.reservoir(name), rows["n"]
    if record is None or beta_mu is None or len(samples.moves) > 1:
        return None
    if "within" in record.case["exchange"][name]:
        return None
    if series.independent_samples(n) < FEWEST_FOR_WORKS:
        return None
    try:
        mean, variance = counts_from_works(fit, beta_mu)
    except NoEstimate:
        return None
    chi = None if samples.walls else chi_from_counts(variance.over(mean), n, rows["volume"])
    return CountMoments(mean, variance, chi)


def drift_bias(rows: Rows) -> float:
    """How far the net flow of pooled open runs moves the beta_mu that their works give back.

    Runs that start alike drift alike, so this does not fall with their number.
    """
    ends = np.flatnonzero(np.diff(rows["trial"], append=-1) < 0)
    flow = np.sum(rows["n"][ends] - rows["n"][np.r_[0, ends[:-1] + 1]])
    return float(2 * abs(flow) / (rows["acceptance"] @ (rows["span"] * rows["units"] ** 2)))
