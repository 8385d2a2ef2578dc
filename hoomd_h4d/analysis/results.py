"""Find the estimates for each species and reaction, or the reason why there is none."""

import math
from collections import Counter
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis import counts
from hoomd_h4d.analysis.adsorption import Adsorption, in_mol_per_kg
from hoomd_h4d.analysis.composition import closed_amounts, log_ways
from hoomd_h4d.analysis.cycles import open_counts
from hoomd_h4d.analysis.estimates import MoveResults, ReactionResults, Results, SpeciesResults
from hoomd_h4d.analysis.inside import Inside, traces
from hoomd_h4d.analysis.laboratory import in_laboratory_terms
from hoomd_h4d.analysis.partner_counts import PartnerCounts
from hoomd_h4d.analysis.ranges import MeasuredRange, Question
from hoomd_h4d.analysis.reactions import add_degree, ideal_ln_k
from hoomd_h4d.analysis.samples import Rows, Samples, load_samples
from hoomd_h4d.analysis.spans import by_span, measured_beta_mu
from hoomd_h4d.estimators import series, windows
from hoomd_h4d.estimators.bennett import (
    OutOfEquilibrium,
    as_of_one_unit,
    bennett,
    bennett_at_fixed_n,
    count_steps,
    require_crooks,
)
from hoomd_h4d.estimators.open_counts import OpenCount, inflation
from hoomd_h4d.estimators.range_fit import rounds_of
from hoomd_h4d.estimators.series import Estimate, NoEstimate, noting
from hoomd_h4d.estimators.step_fit import StepFit, fit_all_steps
from hoomd_h4d.estimators.works import acceptance_odds
from hoomd_h4d.formats.point_folders import point_folders
from hoomd_h4d.moves.trial import blown_warning
from hoomd_h4d.system import InputError

_MUCH_SURER = 2.0


def analyze(*folders: str | PathLike[str]) -> Results:
    """Analyse the trials of one run, or pool several independent runs of one state point."""
    samples = load_samples([one_run(Path(folder)) for folder in folders])
    return in_laboratory_terms(samples, results_of(samples))


def one_run(folder: Path) -> Path:
    """Refuse the folder of a `[reservoir]` with a list."""
    if points := point_folders(folder):
        raise InputError(
            f"{folder} holds a run for each point of its [reservoir]: give one of them, such as "
            f"{points[0]}. For the whole curve, use `analyze` with no option, or analyze_runs"
        )
    return folder


def results_of(samples: Samples, question: Question | None = None, by_n: bool = True) -> Results:
    """From the trials alone, so that every error falls as a run goes on.

    Most of the time for an open run goes into its beta_mu `by_n`, on which nothing else rests.
    The count in a fixed sphere is left out with it.
    """
    species = {name: _of_species(samples, name) for name in samples.species}
    for name, results in species.items():
        if not samples.n_range:
            _add_state_point(results, samples, name, by_n)
        elif results.measured:
            with noting(results.notes, "ln Pi"):
                _add_range(species, samples, name, question or Question())
    reactions = {name: _of_reaction(samples, name) for name in samples.reactions}
    return Results(samples.measuring, species, reactions=reactions)


def _of_reaction(samples: Samples, name: str) -> ReactionResults:
    """Its ln_k is found as a beta_mu is."""
    equation, rows = samples.stoichiometry.equation(name), samples.kept(name)
    found = ReactionResults(equation=equation, given_ln_k=samples.reservoir(name))
    _add_tallies(found, samples, name)
    with noting(found.notes, "ln_k and no averages"):
        if samples.n_range:
            raise NoEstimate("since each count of the range has its own")
        beside = counts.open_beside(samples, name)
        with noting(found.notes, "ln_k", OutOfEquilibrium):
            found.ln_k = _from_the_works(found, rows, samples, name, beside)
        found.in_equilibrium = True
    if found.measured and found.ln_k:
        with noting(found.notes, "excess ln_k"):
            found.ln_k_excess = found.ln_k.minus(ideal_ln_k(rows))
    elif found.in_equilibrium and not found.measured:
        add_degree(found, samples, name, PartnerCounts(samples, name))
    return found


def _of_species(samples: Samples, name: str) -> SpeciesResults:
    rows = samples.species[name]
    results = SpeciesResults(leaps=Counter(rows["units"][rows["units"] > 1].tolist()))
    _add_tallies(results, samples, name)
    if (record := samples.record) and record.host and name in record.species:
        results.adsorption = Adsorption(blocked_share=record.blocked_share(name))
    if results.acceptance:
        results.n_range = int(rows["n"].min()), int(rows["n"].max())
    return results


def _add_tallies(found: MoveResults, samples: Samples, name: str) -> None:
    rows, found.measured = samples.moves[name], samples.measures(name)
    found.trials, found.blown = int(rows["span"].sum()), int(rows["blown"].sum())
    found.dropped = int(rows["span"] @ ~rows["equilibrated"])
    found.notes += filter(None, [*samples.warnings, blown_warning(found.blown, found.trials)])
    if not found.measured and len(kept := samples.kept(name)):
        found.acceptance = counts.acceptance(kept)


def _add_state_point(results: SpeciesResults, samples: Samples, name: str, by_n: bool) -> None:
    rows = samples.kept(name)
    spheres = traces(samples, name) if by_n or samples.follows(name) else []
    results.inside = Inside.of(spheres) if spheres else None
    with noting(results.notes, "beta_mu and no averages"):
        fit = None if results.measured else _add_steps(results, rows, samples, name, by_n)
        beside = counts.open_beside(samples, name)
        with noting(results.notes, "beta_mu", OutOfEquilibrium):
            _add_chemical_potential(results, rows, samples, name, beside)
        if results.inside:
            with noting(results.notes, "mean N in the sphere"):
                # Molecules that cross the edge make a count look lively while a cavity is stuck.
                counts.require_exchanges(rows)
                results.inside = results.inside.averaged(spheres)
        # The box fills only through such a sphere, and a cavity would pass for all of it.
        if not results.measured and not samples.follows(name):
            with noting(results.notes, "mean and variance of N"):
                _add_counts(results, rows, samples, name, fit, beside)
        with noting(results.notes, "chi_osmotic"):
            _check_compressibility(results, samples)
        with noting(results.notes, "heat of adsorption"):
            _add_adsorption(results, rows, samples, name)


def _add_steps(
    results: SpeciesResults, rows: Rows, samples: Samples, name: str, by_n: bool
) -> StepFit | None:
    """Of an open run. These need equilibrium at each N, and not of N itself."""
    columns, fit = (rows["beta_work"], rows["inserting"], rows["n"]), None
    single = rows["units"] == 1
    results.beta_mu_by_n = count_steps(*(column[single] for column in columns)) if by_n else {}
    with suppress(NoEstimate):
        ideal = partial(log_ways, samples.record, name)
        fit = fit_all_steps(*columns, ideal, series.margin(rows["n"]), rows["units"])
        steps = range(fit.span[0], fit.span[1] + 1) if results.leaps else results.beta_mu_by_n
        results.beta_mu_fit = {step: fit.at(step) for step in steps}
    return fit


def _from_the_works(
    results: MoveResults, rows: Rows, samples: Samples, name: str, beside: list[OpenCount]
) -> Estimate:
    """A beta_mu or an ln_k. A measurement gains its `acceptance` from it."""
    work, inserting = rows["beta_work"], rows["inserting"]
    if results.measured:
        beta_mu = _beside_open(rows, beside) if beside else _measured(results, samples, name)
        alike = by_span(rows)[0]
        odds = acceptance_odds(alike["beta_work"], 2 * alike["inserting"] - 1, beta_mu.value)
        results.acceptance = series.mean(odds)
    else:
        if len(rows) and not beside and not rows["acceptance"].any():
            raise NoEstimate("since N never changed, no insertion has a deletion to pair with")
        # This sums the equations of all steps n -> n + 1, each as often as it was tried.
        beta_mu = bennett(work, inserting, rows["units"])
        require_crooks(as_of_one_unit(work, rows["units"], beta_mu.value), inserting, beta_mu.value)
        if len(samples.dropped) > 1 and not beside:
            beta_mu = beta_mu.widened(counts.drift_bias(rows))
    return beta_mu


def _add_chemical_potential(
    results: SpeciesResults, rows: Rows, samples: Samples, name: str, beside: list[OpenCount]
) -> None:
    results.beta_mu = beta_mu = _from_the_works(results, rows, samples, name, beside)
    if samples.follows(name):  # the excess rests on the mean density of the box
        return
    results.beta_mu_excess = excess = _excess(beta_mu, rows, results.measured)
    moves, unknown = samples.stoichiometry, np.isnan(rows["activity"]).all()
    if unknown and moves.changed_by_reactions & {*moves.species.get(name, ())}:
        results.notes.append(f"no excess beta_mu, {counts.COUNTS_REACT}")
    elif unknown and beside and samples.record:
        results.notes.append("no excess beta_mu, since two open species share one of the ions")
    if excess and samples.record and (kT := samples.record.kT_kj_per_mol):
        results.mu_excess_kj_per_mol = excess.times(kT)


def _measured(results: MoveResults, samples: Samples, name: str) -> Estimate:
    leaps, singles = samples.leaps(name), partial(measured_beta_mu, samples.kept(name))
    ideal = partial(log_ways, samples.record, name) if samples.record else windows.unknown_salt
    columns = leaps["beta_work"], leaps["inserting"], leaps["n"]
    found = windows.routes(singles, columns, leaps["units"], ideal)
    if isinstance(results, SpeciesResults) and results.leaps:
        results.beta_mu_by_units = {units: route.estimate for units, route in found.items()}
    return windows.combined(found)


def _beside_open(rows: Rows, beside: list[OpenCount]) -> Estimate:
    first = rounds_of(rows["inserting"], rows["n"])[0]
    root = bennett_at_fixed_n(rows["beta_work"], rows["inserting"])
    pulls = root.pulls[first] + root.pulls[first + 1]
    return root.estimate.at_least(math.sqrt(pulls**2 @ inflation(beside, pulls)))


def _add_adsorption(results: SpeciesResults, rows: Rows, samples: Samples, name: str) -> None:
    if not (record := samples.record) or not (found := results.adsorption):
        return
    if len(record.species[name]) > 1:  # ions do not come from a gas
        return
    if results.measured and results.beta_mu and rows["n"].min() == 0:
        found.add_henry(record, results.beta_mu)
    if samples.stoichiometry.reacting:
        raise NoEstimate("since the energy also changes with the reactions")
    found.add_heat(record, name, rows)


def _excess(beta_mu: Estimate, rows: Rows, measuring: bool) -> Estimate | None:
    """Take off the beta_mu that an ideal system would have at the same counts and volumes."""
    activities = rows["activity"][~rows["inserting"]] if measuring else rows["activity"]
    activities = activities[np.isfinite(activities)]
    return beta_mu.minus(series.mean(activities).log()) if activities.any() else None


def _add_counts(
    results: SpeciesResults,
    rows: Rows,
    samples: Samples,
    name: str,
    fit: StepFit | None,
    beside: list[OpenCount],
) -> None:
    n, span = rows["n"], float(rows["span"].mean()) if len(rows) else 1.0
    seen = counts.from_histogram(rows, samples)
    if beside:  # swaps renew N in one replica, and hide how slow it is in both
        means = beside[samples.opened.index(name)].means()
        seen = seen and seen.no_surer_than(float(means.error[0]))
    else:
        counts.require_exchanges(rows)
    best = counts.from_works(rows, samples, name, fit) if fit else None
    if best and seen and best.contradicts(seen):
        raise NoEstimate(
            "the works and the histogram disagree on them, so something changes slowly. Run "
            "longer, or with more MD between the trials"
        )
    if (best or seen) and (least := counts.error_by_slow_volume(rows) * float(n.std())):
        best, seen = (route and route.no_surer_than(least) for route in (best, seen))
    results.by_histogram, results.by_works = seen, best
    if best and seen and best.mean_n.error > _MUCH_SURER * seen.mean_n.error:
        best = None  # as where the last site of a host fills: the fit knows nothing beyond it
    if best and seen and span > 1 and _MUCH_SURER * best.mean_n.error > seen.mean_n.error:
        best = None  # N has felt every trial, and the log has the works of only a few
    if best and seen and rows["accepted"].mean() < counts.NARROW_WORKS:
        best = best.no_narrower_than(seen)
    if not (best := best or seen):
        raise NoEstimate("too short: N has not yet crossed its range often enough")
    results.mean_n, results.var_n, results.chi_osmotic = best.mean_n, best.var_n, best.chi_osmotic
    # Rows that are far apart cannot show a time that is shorter than their span.
    if seen and ((tau := series.autocorrelation_time(n)) > 1 or span == 1):
        results.tau_n = span * tau
        results.tau_n_error = span * series.autocorrelation_time_error(tau, len(n))


def _add_range(
    species: dict[str, SpeciesResults], samples: Samples, name: str, question: Question
) -> None:
    """For the species that is measured along it, and the open ones beside it."""
    assert samples.n_range
    results, rows = species[name], samples.kept(name)
    results.n_range = samples.n_range
    if results.trials > 1 and not len(rows):
        raise NoEstimate("the log has no whole round: put back its missing rows")
    beside = open_counts(rows, samples.opened)
    measured, cut = MeasuredRange.as_far_as_known(
        rows, samples.record, samples.n_range, question.dielectric, beside
    )
    salt, fit = measured.salt, measured.fit
    if salt is None and (question.solid is not None or question.dielectric is not None):
        option = "--dielectric" if question.solid is None else "--solid"
        raise InputError(
            f"{option} needs a case's range of one salt in one solvent, with a pressure"
            + ", and with no open species" * bool(beside)
        )
    results.beta_mu_fit, results.log_pi = measured.beta_mu, measured.log_pi()
    first, units = rounds_of(rows["inserting"], rows["n"])
    single = rows[np.add.outer(first[units == 1], [0, 1]).ravel()]
    results.beta_mu_by_n = count_steps(single["beta_work"], single["inserting"], single["n"])
    results.loading, results.p_value_of_fit = measured.loading(), measured.p_value
    if cut:
        results.notes.append(f"the curves end at N = {results.log_pi.n[-1]}, with {cut}")
    if (beta_mu := measured.reservoir(question)) is not None:
        found = measured.moments(beta_mu)
        results.mean_n, results.var_n = found.mean_n, found.var_n
        results.chi_osmotic = found.chi_osmotic
        if results.adsorption and samples.record:
            results.adsorption.add_loading(samples.record, name, found.mean_n)
            results.adsorption.excess_mol_per_kg = None  # the density of that gas is unknown
    for index, reservoir in enumerate(samples.reservoirs):
        if name in reservoir.beta_mu:
            with noting(results.notes, f"mean N at beta_mu = {reservoir.beta_mu[name]:.6g}"):
                results.mean_n_by_reservoir[index] = measured.mean_in(reservoir)
    for opened, count in zip(samples.opened, beside, strict=True):
        if not (other := species.get(opened)):
            continue
        other.mean_n_by_count = count.means()
        mean_at = partial(measured.mean_beside, count.means(summed=True))
        other.mean_n = None if beta_mu is None else mean_at(beta_mu)
        other.loading = measured.loading(mean_at)
    for each in species.values():
        each.loading_mol_per_kg = in_mol_per_kg(each.loading, samples.record)
    with noting(results.notes, "coexistence"):
        results.coexistence = measured.coexistence()
    if beside and results.coexistence:
        results.notes.append(
            "no pressure at coexistence, since that of the open species is unknown"
        )
    if beside and samples.record and len(samples.record.species[name]) > 1:
        results.notes.append("no curves against molality, since they need all else to be closed")
    if salt is None:
        return
    results.beta_mu_by_molality = salt.beta_mu(fit)
    results.finite_size_correction = salt.finite_size_correction(fit)
    with noting(results.notes, "activity coefficients"):
        results.activity = salt.activity(fit)
    if question.solid is not None:
        with noting(results.notes, "solubility"):
            results.solubility = salt.solubility(fit, question.solid)


def _check_compressibility(results: SpeciesResults, samples: Samples) -> None:
    if results.mean_n is None or samples.walls:
        return
    if samples.stoichiometry.reacting:
        results.withhold_chi()
        raise NoEstimate(counts.REACTING)
    if samples.record and closed_amounts(samples.record) > ("pressure" in samples.record.case):
        results.withhold_chi()
        raise NoEstimate(f"{counts.FIXED_AMOUNTS}: close at most one species, at constant pressure")
    if results.chi_osmotic is None:
        raise NoEstimate("too short: the density has not yet crossed its range often enough")
