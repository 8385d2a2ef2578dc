"""Errors cover the truth as often as they say, or are withheld. checks/coverage.py has more."""

import math
from contextlib import suppress

import numpy as np
import pytest
import systems
from ion_pair import pair_beta_mu
from sampling import protocol, run_chain
from scipy.signal import lfilter
from scipy.special import gammaln, softmax

from hoomd_h4d import Bias, Flight, build_case
from hoomd_h4d.analysis import counts as count_moments
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.ensembles import measured
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.bennett import (
    NotDecorrelated,
    bennett_at_fixed_n,
    bennett_of_trials,
    count_steps,
)
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.estimators.step_fit import fit_all_steps
from hoomd_h4d.estimators.weights import counts_from_works
from hoomd_h4d.formats.trial_log import TrialWriter
from hoomd_h4d.moves import bias
from hoomd_h4d.run.job import Job
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.system.bodies import Unit

RADIAL = Bias(r_min=0.95, decay=1.0)


def coverage(estimates, truth):
    """The share within two errors."""
    return np.mean([abs(estimate.value - truth) < 2 * estimate.error for estimate in estimates])


def one_pair(seed, pair_bias=RADIAL):
    """Its ions stay bound, or apart, for thousands of MD steps."""
    model = systems.electrolyte(coulomb_cutoff=7.0)
    state = systems.lattice(model, (0, 0, 0), 16.0)
    salt = protocol(Unit("salt", (1, 2)), Flight(steps=0, dt=0.01, w_max=1.0), pair_bias)
    steps = run_chain(systems.make_engine(model, state), state, [salt], {}, 300, 2, seed)
    return [trial for trial, _ in steps]


def one_pair_misfit(pair_bias):
    """The root mean square of the deviations from the quadrature, in errors, and of those."""
    estimates = [bennett_of_trials(one_pair(seed, pair_bias)) for seed in range(8)]
    values, errors = np.transpose([(estimate.value, estimate.error) for estimate in estimates])
    deviations = (values - pair_beta_mu(16.0, 5.0, 2.5)) / errors
    return np.sqrt(np.mean(deviations**2)), np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("pair_bias", [RADIAL, Bias(alpha=5.0, x=0.8)], ids=["radial", "bimodal"])
def test_one_pair_has_the_beta_mu_of_a_quadrature(pair_bias):
    misfit, error = one_pair_misfit(pair_bias)
    assert misfit < 1.8 and error < 0.12  # chi-squared of 8 exceeds this once in a thousand


def test_one_pair_needs_the_swaps(monkeypatch):
    monkeypatch.setattr(measured, "swap_probability", lambda *_: 0.0)
    assert one_pair_misfit(RADIAL)[0] > 2.5


def test_one_pair_needs_free_ions_among_the_proposals(monkeypatch):
    monkeypatch.setattr(bias, "_uniform_share", lambda *_: 0.02)
    misfit, error = one_pair_misfit(RADIAL)
    assert misfit > 1.8 or error > 0.24


def test_a_measurement_that_is_stuck_gets_words_and_no_number(monkeypatch, tmp_path):
    monkeypatch.setattr(measured, "swap_probability", lambda *_: 0.0)
    with TrialWriter(tmp_path / "trials.csv") as writer:
        for trial in one_pair(0):
            writer.write(trial)
    salt = analyze(tmp_path).species["salt"]
    assert salt.beta_mu is None and "not decorrelated: the works of deletion" in salt.notes[0]


def test_a_measurement_renews_the_volume_of_a_small_box_within_a_few_rounds():
    """Its swings hold 1.3% of the variance of a round, too little for a short run to notice.

    With a correlation time of 6 rounds, they would add 8% to the error.
    """
    job = Job(
        build_case(
            {
                "temperature": 1.0,
                "pressure": 1.0,
                "model": {"name": "lj-electrolyte"},
                "system": {"counts": {"solvent": 300, "salt": 2}},
                "exchange": {"salt": {}},
                "run": {"trials": 500},
            }
        )
    )
    *_, equilibrated = job.equilibrate(None, Progress(quiet=True))
    [state], volumes = equilibrated.walk.states, []
    for seed in range(600):
        state = job.engine.advance(state, job.settings.md_steps, seed)
        volumes.append(state.box.volume)
    assert series.autocorrelation_time(volumes) < 6


def gaussian_round_works(rng, trials, drift=0.0):
    """beta_mu is 0, but for a drift across the run."""
    inserting = np.arange(trials) % 2 == 1
    noise = rng.standard_normal(trials) + np.linspace(0, drift, trials)
    return np.where(inserting, 0.5, -0.5) + noise, inserting


@pytest.mark.parametrize("trials", [24, 60, 1000])
def test_independent_works_are_not_withheld_however_few(trials):
    rng, estimates = np.random.default_rng(1), []
    for _ in range(100):
        try:
            estimates.append(bennett_at_fixed_n(*gaussian_round_works(rng, trials)).estimate)
        except NotDecorrelated:
            continue
    assert len(estimates) >= 98 and coverage(estimates, 0.0) > 0.88


def test_works_that_drift_by_less_than_their_width_are_withheld():
    with pytest.raises(NotDecorrelated):
        bennett_at_fixed_n(*gaussian_round_works(np.random.default_rng(1), 4000, drift=0.7))


def test_a_weak_slow_correlation_enters_the_error(monkeypatch):
    """It has 1% of the variance, and makes the error 2.2 times as large."""
    rng, memory = np.random.default_rng(1), 0.995
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((200, 7000)))
    runs = 0.1 * slow[:, 1000:] + rng.standard_normal((200, 6000))
    assert coverage(map(series.mean, runs), 0.0) > 0.82
    monkeypatch.setattr(series, "_SLOW_BY_CHANCE", 0.0)
    assert coverage(map(series.mean, runs), 0.0) < 0.77


def open_gases(runs, trials, beta_mu_of, beta_mu, start):
    """Works, directions and counts, with one row to a run. Each trial dissipates 1/2 kT."""
    rng, n = np.random.default_rng(1), np.full(runs, start)
    works, inserting = np.empty((trials, runs)), rng.random((trials, runs)) < 0.5
    counts = np.empty((trials, runs), dtype=int)
    for row, up in enumerate(inserting):
        sign, smaller = 2 * up - 1, n - ~up
        work = beta_mu_of(np.maximum(smaller, 0)) + sign * rng.normal(0.5, 1.0, runs)
        works[row], counts[row] = np.where(smaller >= 0, work, np.nan), n
        n = n + sign * (np.log(rng.random(runs)) < sign * (beta_mu - works[row]))
    return works.T, inserting.T, counts.T


def test_a_walk_that_only_just_looks_long_enough_has_wider_errors(monkeypatch):
    """N is Poisson distributed, and these runs hold about 11 independent samples of it."""
    counts = open_gases(400, 800, np.log1p, math.log(10), 10)[2]
    passed = list(filter(series.long_enough, counts))

    def least_coverage():
        return min(coverage(map(each, passed), 10) for each in (series.mean, series.variance))

    assert len(passed) > 50 and least_coverage() > 0.85
    monkeypatch.setattr(series, "_margin", lambda *_: 1.0)
    assert least_coverage() < 0.8


def variances_given(*species):
    """Of the first species, from each run that gives one."""
    for run in zip(*species, strict=True):
        columns = [(n, n, n**2, np.ones(len(n))) for n in run]
        rows = [np.rec.fromarrays(each, names="n,mean_n,mean_n2,volume") for each in columns]
        samples = Samples(False, dict(enumerate(rows)), None, [0])
        if found := count_moments.from_histogram(rows[0], samples):
            yield found.var_n


def test_a_short_run_allows_for_a_tail_that_it_missed(monkeypatch):
    """The units attract each other, so that P(N) is z^N over the root of N!."""
    n = np.arange(60)
    weight = softmax(-gammaln(n + 1) / 2)
    exact = weight @ n**2 - (weight @ n) ** 2
    counts = open_gases(1500, 400, lambda n: np.log1p(n) / 2, 0.0, 1)[2]
    with_tail = coverage(variances_given(counts), exact)
    monkeypatch.setattr(count_moments, "_ENOUGH_FOR_A_TAIL", 0)
    assert with_tail > 0.85 and with_tail > coverage(variances_given(counts), exact) + 0.03


def test_a_count_that_was_quiet_by_chance_beside_a_slow_one_gives_no_variance(monkeypatch):
    """Both are Poisson distributed, and a run holds about three independent samples of each."""
    first, second = np.split(open_gases(2400, 1000, np.log1p, math.log(50), 50)[2], 2)
    assert len(list(variances_given(first, second))) <= 2
    monkeypatch.setattr(count_moments, "_BESIDE_SLOW", 1)
    wrong = list(variances_given(first, second))
    assert len(wrong) > 4 and coverage(wrong, 50) < 0.5


@pytest.mark.parametrize(
    "beta_mu_of",
    [np.log1p, lambda n: np.log1p(n) + 1.5 * (n >= 11)],
    ids=["smooth", "with a step"],
)
def test_an_open_run_gives_beta_mu_at_a_count_and_not_its_reservoirs(beta_mu_of):
    runs = list(zip(*open_gases(40, 3000, beta_mu_of, 2.6, 10), strict=True))
    fits = [fit_all_steps(*run).at(9) for run in runs]
    assert coverage(fits, math.log(10)) >= 0.85 and coverage(fits, 2.6) < 0.2
    if beta_mu_of is np.log1p:
        single = [count_steps(*run)[9].error for run in runs]
        assert np.mean([fit.error for fit in fits]) < 0.7 * np.mean(single)


@pytest.mark.parametrize(
    ("beta_mu_of", "beta_mu", "start", "fewest"),
    [
        (np.log1p, math.log(10), 10, 70),
        (np.log1p, math.log(0.05), 0, 70),
        (lambda n: np.log1p(n) + 0.1 * n, 8.9, 50, 70),
        (lambda n: np.log1p(n) + 30.0 * (n >= 1), math.log(0.3), 0, 70),
        (lambda n: np.log1p(n) + 1.5 * (n >= 11), 2.6, 10, 70),
        (lambda n: 0.004 * (n - 3) * (n - 8) * (n - 13), 0.0, 8, 0),
    ],
    ids=["Poisson", "nearly empty", "liquid", "one site", "a site fills", "two peaks"],
)
def test_the_works_give_the_moments_of_n_or_nothing(beta_mu_of, beta_mu, start, fewest):
    n = np.arange(100)
    p = softmax(np.cumsum([0, *(beta_mu - beta_mu_of(n[:-1]))]))
    found = []
    for run in zip(*open_gases(80, 2000, beta_mu_of, beta_mu, start), strict=True):
        with suppress(NoEstimate):
            fit = fit_all_steps(*run, margin=series.margin(run[2]))
            found.append(counts_from_works(fit, beta_mu))
    if not fewest:
        assert len(found) < 8
        return
    means, variances = zip(*found, strict=True)
    assert len(found) >= fewest
    assert min(coverage(means, p @ n), coverage(variances, p @ (n - p @ n) ** 2)) >= 0.88
