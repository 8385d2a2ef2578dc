"""The count in a sphere: against Poisson's distribution, and its errors where it mixes slowly."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from followed import BETA_MU, CASE, MEAN_INSIDE, RADIUS, SIDE
from sampling import SIGMAS
from scipy.stats import poisson
from test_analyze_command import ideal_gas, log_in
from user_support import IDEAL_SALT, edited, run, write_case

from hoomd_h4d import analyze_runs
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.estimators.occupancy import (
    error_at_the_ends,
    error_of_occupancy,
    mean_and_distribution,
)
from hoomd_h4d.estimators.series import FEWEST_INDEPENDENT, NoEstimate, equilibration
from hoomd_h4d.formats.record import Record

STRETCHES = {"md.every": 40, "run.trials": 10**6}


def is_near(estimate, expected):
    return abs(estimate["value"] - expected) < SIGMAS * estimate["error"]


def test_until_and_the_answer_are_about_the_count_in_a_following_sphere(tmp_path):
    case = write_case(tmp_path, CASE, STRETCHES | {"run.until": {"mean_n": 0.03}})
    assert run(case, tmp_path / "out") == 0
    found = analyze_runs(tmp_path / "out")
    inside = (data := found.as_dict())["inside"]["gas"]
    assert 0.015 < inside["mean_n"]["error"] <= 0.03 and is_near(inside["mean_n"], MEAN_INSIDE)
    shares = inside["distribution"]
    misses = shares["value"] - poisson.pmf(shares["x"], MEAN_INSIDE)
    assert (np.abs(misses) < SIGMAS * np.array(shares["error"])).all()
    assert data["species"]["gas"]["mean_n"] is None
    assert str(found).startswith("The mean amount of gas in the sphere is N = ")
    found.write_report(page := tmp_path / "report.html")
    assert "mean N of gas in the sphere" in page.read_text()


def test_a_fixed_sphere_has_both_counts_and_until_keeps_to_the_box(tmp_path):
    changes = {"exchange.gas.within": {"radius": RADIUS}, "system.counts.solute": 0}
    changes |= {"md.dt": 0.02, "md.steps": 50, "run.until": {"mean_n": 0.3}}
    assert run(write_case(tmp_path, CASE, STRETCHES | changes), tmp_path / "out") == 0
    data = analyze_runs(tmp_path / "out", trials_only=True).as_dict()
    box, sphere = data["species"]["gas"]["mean_n"], data["inside"]["gas"]["mean_n"]
    assert box["error"] <= 0.3 and is_near(box, np.exp(BETA_MU) * SIDE**3)
    assert is_near(sphere, np.exp(BETA_MU) * 4 / 3 * np.pi * RADIUS**3)


def test_a_resumed_run_logs_the_same_counts_and_a_short_one_gives_no_mean(tmp_path):
    flights = {"exchange.salt.flight": {"steps": 2, "dt": 0.05, "w_max": 1.0}}
    case = edited(IDEAL_SALT, flights | {"exchange.salt.within": {"radius": 2.9}})
    for out, ends in (("whole", [14]), ("parts", [5, 14])):
        for end in ends:
            assert run(write_case(tmp_path, case, {"run.trials": end}), tmp_path / out) == 0
    whole, parts = ((tmp_path / out / "inside.csv").read_text() for out in ("whole", "parts"))
    assert whole == parts and len(whole.splitlines()) == 15
    data = analyze_runs(tmp_path / "whole", trials_only=True).as_dict()
    assert data["inside"]["salt"]["mean_n"] is None
    assert any("no mean N in the sphere" in note for note in data["details"]["salt"]["notes"])


def cavity(rng, flips, share=0.7, length=3000):
    """A site that is filled for this `share` of the time, and a quick neighbour on the edge."""
    stays = rng.exponential(np.tile([2 - 2 * share, 2 * share], 20 * flips) * length / flips)
    filled = np.searchsorted(stays.cumsum(), 3 * length + np.arange(length)) % 2
    return filled + (rng.random(length) < 0.3)


@pytest.mark.parametrize("flips", [15, 30, 100])
def test_errors_cover_where_a_slow_site_hides_behind_a_quick_one(flips):
    rng, misses = np.random.default_rng(1), []
    for _ in range(150):
        try:
            mean, shares = mean_and_distribution([cavity(rng, flips)], FEWEST_INDEPENDENT)
        except NoEstimate:
            continue
        of_shares = (shares.value - [0.21, 0.58, 0.21]) / shares.error
        misses.append([(mean.value - 1.0) / mean.error, *of_shares])
    assert len(misses) > (80 if flips < 20 else 140)
    assert np.mean(np.abs(misses) < 2, axis=0).min() > 0.95 - 3 * np.sqrt(0.05 / len(misses))


def after_equilibration(n):
    dropped, kept = np.split(n, [equilibration(n)])
    return mean_and_distribution([kept], FEWEST_INDEPENDENT, dropped)[0]


@pytest.mark.parametrize(("flips", "share"), [(3, 0.7), (6, 0.7), (10, 0.7), (6, 0.9), (10, 0.9)])
def test_a_slow_site_that_flipped_a_few_times_seldom_gives_a_wrong_mean(flips, share):
    rng, wrong = np.random.default_rng(2), 0
    for _ in range(300):
        with suppress(NoEstimate):
            mean = after_equilibration(cavity(rng, flips, share))
            wrong += abs(mean.value - share - 0.3) > 2 * mean.error
    assert wrong < 0.05 * 300


def test_a_site_that_was_never_empty_has_a_mean_only_if_the_run_saw_it_fill():
    count = 1 + (np.random.default_rng(3).random(30_000) < 0.3)
    with pytest.raises(NoEstimate, match="often 1 but never below that"):
        after_equilibration(count)
    filling = count[:100] - 1
    errors = [mean_and_distribution([count[:n]], 15, filling)[0].error for n in (3000, 30_000)]
    assert errors[0] > 2 * 100 / 3000 and errors[1] == pytest.approx(errors[0] / 10, rel=0.1)


def test_a_site_of_a_map_has_an_error_only_once_it_has_often_changed():
    held = np.random.default_rng(5).random(400) < 0.7
    assert error_of_occupancy(held) == pytest.approx(np.sqrt(0.7 * 0.3 / 400), rel=0.6)
    assert error_of_occupancy(np.arange(400) // 3 != 50) is None  # it was left once


def test_a_narrow_distribution_that_has_mixed_keeps_its_error():
    counts = np.random.default_rng(4).binomial(3, 0.9, (40, 1000))
    assert max(error_at_the_ends(n, n[:0]) for n in counts) < np.sqrt(3 * 0.9 * 0.1 / 1000)


@pytest.mark.parametrize("stretch", [1.0, 1.5])
def test_works_that_violate_crooks_relation_rule_out_the_mean_in_a_sphere(tmp_path, stretch):
    trials = [
        replace(x, beta_work=x.beta_work and stretch * x.beta_work) for x in ideal_gas(4, 4000)
    ]
    model = {"units": "lj", "types": {"G": {"mass": 1.0}}, "species": {"gas": {"sites": ["G"]}}}
    exchange = {"gas": {"beta_mu": np.log(4 / trials[0].volume), "within": {"radius": 1.0}}}
    case = {"temperature": 1.0, "seed": 1, "model": model, "system": {}, "exchange": exchange}
    Record(
        engine="builtin",
        versions={},
        case=case,
        box=[9] * 3,
        counts={"G": 0},
        species={"gas": ["G"]},
    ).write(log_in(tmp_path, trials) / "run.toml")
    lines = ["trial,beta_energy,n_gas", *(f"{x.trial},,{x.n}" for x in trials), ""]
    (tmp_path / "inside.csv").write_text("\n".join(lines), encoding="utf-8")
    inside = analyze(tmp_path).species["gas"].inside
    assert inside.changes > 100 and bool(inside.mean_n) == (stretch == 1)


def test_a_count_that_has_changed_a_few_times_gets_no_number():
    count = np.full(5000, 3)
    count[500::900] = 2  # each dip is brief, so its samples look independent
    with pytest.raises(NoEstimate, match="must change 20 times"):
        mean_and_distribution([count], FEWEST_INDEPENDENT)
