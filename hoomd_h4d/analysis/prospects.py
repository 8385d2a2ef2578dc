"""The error and the first answer to expect of a log that has no estimate yet."""

import math
from contextlib import suppress

import numpy as np

from hoomd_h4d.analysis import counts, few_sites
from hoomd_h4d.analysis.composition import sites
from hoomd_h4d.analysis.inside import traces
from hoomd_h4d.analysis.samples import Rows, Samples
from hoomd_h4d.analysis.spans import by_span
from hoomd_h4d.estimators.bennett import FEWEST_ATTEMPTS, as_of_one_unit, bennett
from hoomd_h4d.estimators.outlook import (
    LEAP_POWER,
    Outlook,
    dissipation,
    random_walk,
    variance_of_a_round,
)
from hoomd_h4d.estimators.range_fit import rounds_of, splines
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.estimators.works import gaussian_acceptance
from hoomd_h4d.system import Floats

_SOONEST = 1.5  # times the trials so far, where something slow withholds a number that was due
_SALT_FUNCTIONS, _PARTS = 3, 6
_ENDS = 2.5  # times the mean variance of a fitted curve, at its worst end
_FEW, _MOST_PAIRED = 40, 200  # trials
_USUAL_HEAT, _TRIALS_OF_A_GUESS = 3.0, 6  # default flights dissipate about so many kT
_LEAST_VARIANCE = 0.05  # over N: that of a liquid
_OF_ONE_SITE = 0.25  # the variance of its count, if it is filled half of the time


def prospect(samples: Samples, name: str, key: str) -> Outlook:
    """For `beta_mu` or `mean_n` of one species, or `ln_k` or `degree` of one reaction."""
    rows = samples.moves[name]
    if min(rows["inserting"].sum(), (~rows["inserting"]).sum()) == 0:
        return Outlook(None, math.inf, max(2 * FEWEST_ATTEMPTS / max(len(rows), 1), _SOONEST))
    if key == "mean_n":
        error, first = _of_the_mean(samples, name)
    elif key == "degree":
        error, first = _of_the_degree(samples, name)
    elif samples.n_range:
        error, first = _along_range(samples, name)
    else:
        error = _of_beta_mu(samples, name)
        first = max(2 * FEWEST_ATTEMPTS / len(rows), error**2)  # the works overlap at an error of 1
    return Outlook(None, error, max(first, _SOONEST))


def _of_beta_mu(samples: Samples, name: str) -> float:
    rows = samples.moves[name]
    rows = by_span(rows)[0] if samples.measures(name) else rows
    if len(rows) > _FEW and (not samples.measures(name) or rows["units"].max() == 1):
        with suppress(NoEstimate):
            return bennett(rows["beta_work"], rows["inserting"], rows["units"]).error
    variance = variance_of_a_round(_dissipation(rows, samples.reservoir(name)))
    return math.sqrt(2 * variance / np.sum(rows["units"] ** LEAP_POWER))


def _dissipation(rows: Rows, beta_mu: float | None) -> float:
    """Every insertion is paired with every deletion, which makes the most of a few."""
    rows = rows[(rows["units"] == 1) | (beta_mu is not None)][-_MOST_PAIRED:]
    works, up = as_of_one_unit(rows["beta_work"], rows["units"], beta_mu or 0), rows["inserting"]
    down = ~up & (rows["n"] > 0)
    if not (up.any() and down.any()):
        return _USUAL_HEAT
    seen = dissipation(np.subtract.outer(works[up], works[down]) / 2)
    return float(np.average([seen, _USUAL_HEAT], weights=[len(rows), _TRIALS_OF_A_GUESS]))


def _along_range(samples: Samples, name: str) -> tuple[float, float]:
    """For the worst step. Each function of the curve costs as much as one beta_mu."""
    assert samples.n_range and samples.record
    rows, (low, high) = samples.species[name], samples.n_range
    first, units = rounds_of(rows["inserting"], rows["n"])
    wasted: Floats = (rows["beta_work"][first + 1] - rows["beta_work"][first]) / 2
    functions = next(splines(low, high))(np.array([low])).shape[1]
    if len(samples.record.species[name]) > 1:
        functions = min(functions, _SALT_FUNCTIONS)
    parts = np.array_split(
        wasted[np.argsort(rows["n"][first])], np.clip(len(first) // 4, 1, _PARTS)
    )
    worst = variance_of_a_round(max(map(dissipation, parts)))
    variance = _ENDS * functions * worst / np.sum(units**2)
    return math.sqrt(variance), max(FEWEST_ATTEMPTS * functions / len(first), float(variance))


def _of_the_mean(samples: Samples, name: str) -> tuple[float, float]:
    """N makes a random walk. Where the works give its mean, they do so after fewer samples."""
    rows, rate = samples.species[name], _acceptance(samples, name)
    squared_steps = float(rate @ (rows["span"] * rows["units"] ** 2))
    if samples.opened:  # such a row may stand for a whole stretch, and not say so
        order = np.argsort(rows["replica"], kind="stable")
        steps = np.diff(rows["n"][order])[np.diff(rows["replica"][order]) == 0]
        squared_steps = max(squared_steps, float(steps @ steps) / 2)
    accepted = squared_steps if samples.opened else float(rate @ rows["span"])
    n, guess = rows["n"], _guessed_variance(samples, name)
    if samples.n_range:  # each replica walks by itself, round a mean of its own
        squared_steps /= samples.n_range[1] - samples.n_range[0] + 1
        n = np.zeros(len(rows))
    kept, inside = rows["equilibrated"], traces(samples, name) if samples.follows(name) else []
    if inside:
        n, kept = (np.concatenate([getattr(one, key) for one in inside]) for key in ("n", "kept"))
        guess, kept = max(_LEAST_VARIANCE * float(n.mean()), _OF_ONE_SITE), kept | ~kept.any()
    variance, independent = random_walk(n, kept, squared_steps, guess)
    error = math.sqrt(variance / independent)
    needed = counts.fewest_in(len(samples.dropped))
    if len(samples.moves) == 1 and not inside:
        needed = counts.FEWEST_FOR_WORKS
    return error, max(needed / independent, counts.FEWEST_EXCHANGES / accepted)


def _acceptance(samples: Samples, name: str) -> Floats:
    rows = samples.moves[name]
    rate = rows["acceptance"]
    if rate @ rows["span"] < counts.FEWEST_EXCHANGES:  # too few to count
        expected = gaussian_acceptance(_dissipation(rows, samples.reservoir(name)))
        rate = (rate * len(rows) + expected * _FEW) / (len(rows) + _FEW)
    return np.asarray(rate)


def _of_the_degree(samples: Samples, name: str) -> tuple[float, float]:
    """The reaction makes a random walk too. Its variance is guessed from an ideal mixture's."""
    moves, rows = samples.stoichiometry, samples.reactions[name]
    (reactant, product), step, kept = moves.forms(name), moves.step(name), rows["equilibrated"]
    tied, made = moves.tied(product), float(rows["mean_n"][kept | ~kept.any()].mean())
    means = {b: max(n, 1.0) for b, n in moves.start.items()}
    means |= {b: max(at + slope * made, 0.5) for b, (at, slope) in tied.items()}
    guess = 1 / (sum(k**2 / means[b] for b, k in moves.changes[name].items() if b in tied) or 1.0)
    accepted = float(_acceptance(samples, name) @ rows["span"])
    variance, independent = random_walk(rows["n"], kept | ~kept.any(), accepted, guess)
    left, taken = means[reactant], -moves.changes[name].get(reactant, 0)
    slope = (step * left + taken * means[product]) / (left + means[product]) ** 2
    needed, changes = counts.fewest_independent(samples), counts.FEWEST_EXCHANGES
    if few_sites.reach(samples, name, tied):
        needed, changes = few_sites.fewest_independent(samples), few_sites.FEWEST_CHANGES
    return slope * math.sqrt(variance / independent), max(needed / independent, changes / accepted)


def _guessed_variance(samples: Samples, name: str) -> float:
    """That of an ideal gas or salt, lowered by the room that the species itself takes."""
    assert samples.record
    rows, model = samples.species[name], samples.record.case["model"]
    n = max(float(rows["n"].mean()), 1.0)
    cubes = sum(model["types"][site].get("sigma", 0.0) ** 3 for site in sites(model, name))
    room = 1 - min(math.pi / 6 * cubes * n / rows["volume"].mean(), 1.0)
    return n / len(samples.record.species[name]) * max(room**4, _LEAST_VARIANCE)
