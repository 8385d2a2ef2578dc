"""`analyze`, on logs whose answers are known."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from synthetic import log_in
from user_support import BRINE, IDEAL_SALT, cli, run, write_case

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.case import load_case, start_state
from hoomd_h4d.formats.trial_log import TrialWriter, read_trials
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run.identity import describe_run
from hoomd_h4d.system.errors import InputError

VOLUME = 100.0


def ideal_gas(mean_n, size, seed=0, n=0, error_in_rule=0.0):
    """An open ideal gas, with works that dissipate 1 kT. N is Poisson distributed."""
    rng = np.random.default_rng(seed)
    for number in range(size):
        sign = 1 if rng.random() < 0.5 else -1
        direction, larger = ("insert", n + 1) if sign > 0 else ("delete", n)
        if larger == 0:
            yield Trial(number, "gas", direction, n, VOLUME, None, False, "empty")
            continue
        work = math.log(larger / VOLUME) + sign * rng.normal(1, math.sqrt(2))
        gain = sign * (math.log(mean_n / VOLUME) + error_in_rule - work)
        accepted = math.log(rng.random()) < gain
        yield Trial(number, "gas", direction, n, VOLUME, work, accepted, "flown")
        n += sign * accepted


def agrees(estimate, truth):
    return abs(estimate.value - truth) < 4 * estimate.error


@pytest.mark.parametrize("mean_n", [0.5, 4.0])
def test_an_open_log_gives_the_reservoir_and_each_step(tmp_path, mean_n):
    gas = analyze(log_in(tmp_path, ideal_gas(mean_n, 20_000))).species["gas"]
    assert agrees(gas.mean_n, mean_n) and agrees(gas.var_n, mean_n)
    assert agrees(gas.beta_mu, math.log(mean_n / VOLUME))
    assert all(agrees(gas.beta_mu_by_n[n], math.log((n + 1) / VOLUME)) for n in range(3))
    assert gas.beta_mu_excess is None  # a script's log does not say what a unit is made of


def test_an_open_run_that_violates_crooks_relation_gives_no_averages(tmp_path):
    stretched = (
        replace(trial, beta_work=trial.beta_work and 1.5 * trial.beta_work)
        for trial in ideal_gas(4.0, 4000)
    )
    gas = analyze(log_in(tmp_path, stretched)).species["gas"]
    assert gas.beta_mu is gas.mean_n is None and "violate Crooks" in gas.notes[0]
    assert 3 not in gas.beta_mu_by_n and 3 not in gas.beta_mu_fit


def test_a_wrong_acceptance_rule_shows_in_beta_mu(tmp_path):
    gas = analyze(log_in(tmp_path, ideal_gas(4.0, 20_000, error_in_rule=0.2))).species["gas"]
    assert not agrees(gas.beta_mu, math.log(4.0 / VOLUME)) and not agrees(gas.mean_n, 4.0)


def test_the_way_to_equilibrium_is_dropped(tmp_path):
    gas = analyze(log_in(tmp_path, ideal_gas(4.0, 8000, n=300))).species["gas"]
    assert gas.dropped > 500 and agrees(gas.mean_n, 4.0) and gas.mean_n.error < 0.3


def test_a_walk_that_has_not_settled_gets_words_and_no_number(tmp_path, capsys):
    assert (
        cli("analyze", log_in(tmp_path, ideal_gas(2000.0, 400, n=2000)), "--json", "--no-report")
        == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert report["species"]["gas"]["mean_n"] is report["species"]["gas"]["var_n"] is None
    assert report["species"]["gas"]["acceptance"].keys() == {"value", "error"}
    assert "too short" in report["details"]["gas"]["notes"][0]


def test_short_random_walks_are_seldom_taken_for_equilibrium(tmp_path):
    """Their variance of 100 takes thousands of trials to explore."""
    logs = (log_in(tmp_path / str(seed), ideal_gas(100.0, 300, seed, n=100)) for seed in range(30))
    assert sum(analyze(log).species["gas"].mean_n is not None for log in logs) <= 1


def test_a_run_that_has_not_begun_to_sample_has_no_results(tmp_path):
    case = load_case(write_case(tmp_path, IDEAL_SALT))
    describe_run(case, start_state(case), "builtin").write(tmp_path / "run.toml")
    salt = analyze(log_in(tmp_path, [])).species["salt"]
    assert (salt.trials, salt.acceptance, salt.beta_mu, salt.mean_n) == (0, None, None, None)


def test_common_blown_flights_are_reported(tmp_path, capsys):
    trials = [
        replace(t, beta_work=None, accepted=False, outcome="blown") if t.trial % 10 == 0 else t
        for t in ideal_gas(4.0, 200)
    ]
    assert cli("analyze", log_in(tmp_path, trials), "--no-report") == 0
    assert "20 of 200 flights blew up" in capsys.readouterr().out


def test_pooling_narrows_the_error_and_refuses_a_copy(tmp_path):
    folders = [log_in(tmp_path / str(seed), ideal_gas(4.0, 4000, seed, n=4)) for seed in range(4)]
    one, pooled = analyze(folders[0]).species["gas"], analyze(*folders).species["gas"]
    assert pooled.trials == 16_000 and agrees(pooled.mean_n, 4.0)
    assert pooled.beta_mu.error / one.beta_mu.error == pytest.approx(0.5, abs=0.1)
    with pytest.raises(InputError, match="the same trials"):
        analyze(folders[0], folders[0])


@pytest.mark.parametrize(
    ("changes", "status"),
    [({"system.counts.salt": 3}, 0), ({"temperature": 2.0}, 2), ({"system.box": [6, 6, 7]}, 2)],
)
def test_only_runs_of_one_state_point_are_pooled(tmp_path, changes, status):
    assert run(write_case(tmp_path, IDEAL_SALT), tmp_path / "a") == 0
    assert run(write_case(tmp_path, IDEAL_SALT, {"seed": 2} | changes), tmp_path / "b") == 0
    assert cli("analyze", tmp_path / "a", tmp_path / "b", "--no-report") == status


def test_a_log_survives_a_torn_row_and_a_restart(tmp_path):
    trials = [replace(trial, species='a "b", c') for trial in ideal_gas(1.0, 30)]
    log = log_in(tmp_path, trials) / "trials.csv"
    log.write_bytes(log.read_bytes()[:-9])
    assert list(read_trials(log)) == trials[:-1]
    with TrialWriter(log, next_trial=20) as writer:
        writer.write(trials[20])
    assert list(read_trials(log)) == trials[:21]


def test_a_log_needs_only_the_first_seven_columns(tmp_path, capsys):
    header = "trial,species,direction,n,volume,beta_work,accepted\r\n"
    rows = "0,x,insert,4,9,1.5,0\r\n1,x,delete,5,9,1.5,0\r\n" * 10
    (tmp_path / "trials.csv").write_text(header + rows)
    results = analyze(tmp_path)
    assert results.measuring and results.species["x"].beta_mu.value == pytest.approx(1.5)
    (tmp_path / "trials.csv").write_text(header + rows.replace("1.5", "nan"))
    assert cli("analyze", tmp_path) == 2
    assert "line 2 is not a trial" in capsys.readouterr().err


def test_the_manuals_worked_conversion_is_what_analyze_prints(tmp_path, capsys):
    case = load_case(write_case(tmp_path, BRINE, {"system": {"counts": {"water": 499}}}))
    describe_run(case, start_state(case), "builtin").write(tmp_path / "run.toml")
    steps = [("insert", 499), ("delete", 500)] * 10
    log_in(tmp_path, (Trial(0, "water", d, n, 15000.0, -15.39, False, "flown") for d, n in steps))
    assert cli("analyze", tmp_path, "--json", "--no-report") == 0
    water = json.loads(capsys.readouterr().out)["species"]["water"]
    assert water["mu_excess_kj_per_mol"]["value"] == pytest.approx(-29.72, abs=0.005)


@pytest.mark.parametrize(
    ("volume_of", "kept"),
    [
        (lambda i: 200.0 if i < 700 else VOLUME, 300),
        (lambda i: max(200.0 - i, VOLUME), 900),
        (lambda i: 200.0 if i < 400 else VOLUME + i % 7, 600),
        (lambda i: VOLUME + i // 25 % 7, 1000),
    ],
    ids=["resized", "squeezed", "a barostat from halfway", "a barostat and many trials a step"],
)
def test_only_the_last_box_of_a_script_counts(tmp_path, volume_of, kept):
    trials = (replace(t, volume=volume_of(t.trial)) for t in ideal_gas(4.0, 1000))
    gas = analyze(log_in(tmp_path, trials)).species["gas"]
    assert gas.trials == kept
    assert any("the system was changed" in note for note in gas.notes) == (kept < 1000)


@pytest.mark.parametrize("error_in_rule", [0.0, 0.3])
def test_the_histogram_checks_the_works(tmp_path, error_in_rule):
    changes = {
        "model.species": {"gas": {"sites": ["A"]}},
        "system.counts": {"gas": 0},
        "exchange": {"gas": {"beta_mu": math.log(4.0 / VOLUME)}},
    }
    case = load_case(write_case(tmp_path, IDEAL_SALT, changes))
    describe_run(case, start_state(case), "builtin").write(tmp_path / "run.toml")
    trials = ideal_gas(4.0, 20_000, error_in_rule=error_in_rule)
    gas = analyze(log_in(tmp_path, trials)).species["gas"]
    assert any("disagree" in note for note in gas.notes) == bool(error_in_rule)
    if error_in_rule:
        assert gas.mean_n is gas.var_n is gas.chi_osmotic is gas.by_works is None
        return
    assert agrees(gas.mean_n, 4.0) and agrees(gas.chi_osmotic, 1.0)
    assert gas.mean_n == gas.by_works.mean_n
    assert gas.mean_n.error < 0.8 * gas.by_histogram.mean_n.error
