"""The estimates for each species, or the reason why there is none."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from hoomd_h4d.analysis.composition import closed_amounts
from hoomd_h4d.analysis.samples import Rows, Samples, load_samples
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.bennett import bennett, bennett_at_fixed_n
from hoomd_h4d.estimators.fluctuations import chi_from_fluctuations
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.steps import count_steps, fit_steps
from hoomd_h4d.estimators.works import acceptance_odds
from hoomd_h4d.method.trial import blown_warning

_FEWEST_EXCHANGES = 20


@dataclass
class SpeciesResults:
    """An estimate is None if it does not apply or, with a note, if the data cannot give it."""

    trials: int
    dropped: int
    """As equilibration."""
    blown: int
    acceptance: Estimate | None = None
    beta_mu: Estimate | None = None
    beta_mu_excess: Estimate | None = None
    mu_excess_kj_per_mol: Estimate | None = None
    mean_n: Estimate | None = None
    var_n: Estimate | None = None
    chi_osmotic: Estimate | None = None
    """From the fluctuations of the density."""
    n_range: tuple[int, int] | None = None
    """The least and the greatest N of an open run."""
    tau_n: float | None = None
    """The autocorrelation time of N, in trials of this species."""
    tau_n_error: float | None = None
    beta_mu_by_n: dict[int, Estimate] = field(default_factory=dict)
    """Of an open run: for the step from each n to n + 1."""
    notes: list[str] = field(default_factory=list)
    beta_mu_fit: dict[int, Estimate] = field(default_factory=dict)
    """The same as `beta_mu_by_n`, from a smooth fit that shares the trials of all steps."""


@dataclass(frozen=True)
class Results:
    """What the trials say of each exchanged species."""

    measuring: bool
    species: dict[str, SpeciesResults]


def analyze(*folders: str | PathLike[str]) -> Results:
    """Analyse the trials of one run, or pool several independent runs of one state point."""
    return results_of(load_samples([Path(folder) for folder in folders]))


def results_of(samples: Samples) -> Results:
    """The same as `analyze`, for trials that are already loaded."""
    species = {name: _species_results(rows, samples) for name, rows in samples.species.items()}
    return Results(samples.measuring, species)


def _species_results(every_row: Rows, samples: Samples) -> SpeciesResults:
    rows = every_row[every_row["equilibrated"]]
    results = SpeciesResults(
        len(every_row), len(every_row) - len(rows), int(every_row["blown"].sum())
    )
    results.notes += samples.warnings
    if warning := blown_warning(results.blown, results.trials):
        results.notes.append(warning)
    if not samples.measuring and len(rows):
        results.acceptance = series.share(rows["accepted"])
        results.n_range = int(every_row["n"].min()), int(every_row["n"].max())
    parts: Sequence[tuple[str, Callable[[SpeciesResults, Rows, Samples], None]]] = [
        ("beta_mu", _add_chemical_potential),
        *([] if samples.measuring else [("mean and variance of N", _add_counts)]),
        ("chi_osmotic", _add_compressibility),
    ]
    for quantity, add in parts:
        try:
            add(results, rows, samples)
        except NoEstimate as reason:
            results.notes.append(f"no {quantity}, {reason}")
    return results


def _add_chemical_potential(results: SpeciesResults, rows: Rows, samples: Samples) -> None:
    work, inserting = rows["beta_work"], rows["inserting"]
    if samples.measuring:
        beta_mu = results.beta_mu = bennett_at_fixed_n(work, inserting).estimate
        results.acceptance = series.mean(acceptance_odds(work, 2 * inserting - 1, beta_mu.value))
    else:
        steps = count_steps(work, inserting, rows["n"])
        results.beta_mu_by_n = {n: step.root.estimate for n, step in steps.items()}
        results.beta_mu_fit = fit_steps(steps)
        if len(rows) and not rows["accepted"].any():
            raise NoEstimate("since N never changed, no insertion has a deletion to pair with")
        # This sums the equations of all steps n -> n + 1, each as often as it was tried.
        beta_mu = results.beta_mu = bennett(work, inserting)
    results.beta_mu_excess = excess = _excess(beta_mu, rows, samples.measuring)
    if excess and samples.record and (kT := samples.record.kT_kj_per_mol):
        results.mu_excess_kj_per_mol = Estimate(excess.value * kT, excess.error * kT)


def _excess(beta_mu: Estimate, rows: Rows, measuring: bool) -> Estimate | None:
    """Take off the beta_mu that an ideal system would have at the same counts and volumes."""
    activities = rows["activity"][~rows["inserting"]] if measuring else rows["activity"]
    if not activities.mean() > 0:
        return None
    activity = series.mean(activities)
    error = math.hypot(beta_mu.error, activity.error / activity.value)
    return Estimate(beta_mu.value - math.log(activity.value), error)


def _add_counts(results: SpeciesResults, rows: Rows, _: Samples) -> None:
    exchanges, n = int(rows["accepted"].sum()), rows["n"]
    if exchanges < _FEWEST_EXCHANGES:
        raise NoEstimate(f"too short: it takes {_FEWEST_EXCHANGES} accepted exchanges")
    if not series.long_enough(n):
        raise NoEstimate("too short: N has not yet crossed its range often enough")
    results.mean_n, results.var_n = series.mean(n), series.variance(n)
    results.tau_n = series.autocorrelation_time(n)
    results.tau_n_error = series.autocorrelation_time_error(results.tau_n, len(n))


def _add_compressibility(results: SpeciesResults, rows: Rows, samples: Samples) -> None:
    if results.mean_n is None or samples.walls:
        return
    if samples.record and closed_amounts(samples.record) > ("pressure" in samples.record.case):
        results.notes.append(
            "chi_osmotic from the trials is a lower bound, because the other densities are not "
            "free to fluctuate: close at most one species, and then keep the pressure constant"
        )
    results.chi_osmotic = chi_from_fluctuations(rows["n"], rows["volume"])
