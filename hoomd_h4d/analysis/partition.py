"""A run against a bulk run: its densities over those there, and the selectivity of its swaps."""

import math
from pathlib import Path

from hoomd_h4d.analysis.composition import bodies, closed_bodies, whole_units
from hoomd_h4d.analysis.estimates import Results
from hoomd_h4d.analysis.results import one_run, results_of
from hoomd_h4d.analysis.samples import Samples, load_samples
from hoomd_h4d.analysis.selectivity import add_from_bulk
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats.record import Record, differences
from hoomd_h4d.system import InputError

_ROUNDING = 0.005  # of a beta_mu that was copied with two decimals


def against_bulk(
    pore: Samples, results: Results, bulk_folder: Path
) -> tuple[dict[str, Estimate | None], list[str]]:
    """A partition coefficient for each species that the pore exchanges, and notes on them.

    The `results` of its swaps gain their selectivity.
    """
    bulk = load_samples([one_run(bulk_folder)])
    if pore.measuring and not pore.reactions:
        raise InputError("--bulk needs an open run to compare: in a measurement, N is fixed")
    if bulk.n_range:
        raise InputError(f"{bulk_folder} has an n_range, so it has no one density")
    if bulk.walls:
        raise InputError(f"{bulk_folder} has walls, so it is not a bulk run")
    if pore.record and bulk.record and (reason := _another_system(bulk.record, pore.record)):
        raise InputError(f"{bulk_folder} is not this run's reservoir: {reason}")
    bulk_results, coefficients = results_of(bulk), dict[str, Estimate | None].fromkeys(pore.species)
    notes = [f"the bulk run: {warning}" for warning in bulk.warnings]
    if bulk.reactions and bulk.record and bulk.record.host:
        raise InputError(f"{bulk_folder} has a host, so it is not a bulk run")
    swaps = add_from_bulk(pore, results, bulk, bulk_results)
    if pore.measuring or not (pore.species and bulk.species):
        if swaps:
            return {}, notes
        raise InputError(
            "--bulk has nothing to compare. It takes a case's run with a swap of like-charged "
            f"ions that {bulk_folder} has measured, or an open run of species"
        )
    if pore.stoichiometry.reacting or bulk.stoichiometry.reacting:
        why = "since a reaction changes the counts: with a [reservoir], each ion gets one"
        return coefficients, [*notes, f"no partition coefficients, {why}"]
    try:  # one species in another reservoir changes the densities of all
        gaps = {name: _gap(name, (pore, results), (bulk, bulk_results)) for name in pore.species}
    except NoEstimate as reason:
        return coefficients, [*notes, f"no partition coefficients, {reason}"]
    for name in pore.species:
        with series.noting(notes, f"partition coefficient of {name}"):
            outside = _density(bulk, bulk_results, name, "the bulk run")
            inside, found = _density(pore, results, name, "this run"), results.species[name]
            assert found.mean_n and found.var_n
            by_gap = inside.value * found.var_n.value / found.mean_n.value * gaps[name]
            coefficients[name] = inside.widened(by_gap).over(outside)
    return coefficients, notes


def _gap(name: str, pore: tuple[Samples, Results], bulk: tuple[Samples, Results]) -> float:
    """How far the pore's beta_mu may be from the one that belongs to the bulk's density."""
    here, there = _beta_mu(*pore, name), _beta_mu(*bulk, name)
    if here is None or there is None:
        return 0.0
    gap = abs(here.value - there.value)
    if gap > 3 * math.hypot(here.error, there.error) + _ROUNDING:
        raise NoEstimate(
            f"{name} is not in equilibrium with the bulk run: beta_mu is {there.value:.6g} there "
            f"and {here.value:.6g} here"
        )
    # A script's open run has a beta_mu with no error, which its log only fails to state.
    known = not here.error and (bulk[0].measures(name) or not there.error)
    return max(gap, there.error) if known else 0.0


def _another_system(bulk: Record, pore: Record) -> str | None:
    """A pore may have more types than its reservoir: counter-ions, and the atoms of its walls."""
    shared = bulk.case["model"]["types"].keys() & pore.case["model"]["types"].keys()

    def essentials(record: Record) -> dict[str, object]:
        model = record.case["model"]
        keys = ["units", "dielectric", "cutoff", "shift", "tail", "mixing", "reaction_field"]
        keys += ["coulomb_cutoff"] * ("reaction_field" in model)
        pairs = {
            ".".join(sorted((a, b))): pair
            for a, partners in model.get("pairs", {}).items()
            for b, pair in partners.items()
            if {a, b} <= shared
        }
        types = {name: model["types"][name] for name in sorted(shared)}
        return {
            "temperature": record.case["temperature"],
            "model": {key: model.get(key) for key in keys} | {"types": types, "pairs": pairs},
        }

    return next(differences(essentials(bulk), essentials(pore)), None)


def _density(samples: Samples, results: Results, name: str, where: str) -> Estimate:
    if name in samples.species:
        rows = samples.kept(name)
        if samples.measures(name):  # its beta_mu belongs to the larger of its two counts
            rows = rows[~rows["inserting"]]
        elif results.species[name].mean_n is None:
            raise NoEstimate(f"{where} is too short to give the mean of N")
        density = rows["n"] / rows["volume"]
    else:
        count = _closed_count(samples.record, name, where)
        density = count / samples.most_kept()["volume"]
    if not series.long_enough(density):
        raise NoEstimate(f"{where} is too short to give the mean density")
    return series.mean(density)


def _closed_count(record: Record | None, name: str, where: str) -> int:
    if record and name in record.case["model"]["species"]:
        unit = bodies(record.case["model"], name)
        if count := whole_units(closed_bodies(record), unit):
            return count
    raise NoEstimate(f"{where} neither exchanges it nor is known to hold a fixed amount")


def _beta_mu(samples: Samples, results: Results, name: str) -> Estimate | None:
    if (given := samples.reservoir(name)) is not None:
        return Estimate(given, 0.0)
    return results.species[name].beta_mu if name in results.species else None
