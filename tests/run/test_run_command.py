"""Whole runs, from the command line."""

import json
import math
import tomllib
from dataclasses import replace

import gsd.hoomd
import numpy as np
import pytest
from scipy.special import factorial
from user_support import BRINE, IDEAL_SALT, LJ_GAS, cli, outputs, run, write_case

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.case import load_case
from hoomd_h4d.case.checks import refusals
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.protocol import tuning
from hoomd_h4d.run.job import Job


def test_an_ideal_salt_has_its_exact_counts_and_no_excess(tmp_path, capsys):
    assert run(write_case(tmp_path, IDEAL_SALT, {"run.trials": 3000}), tmp_path / "out") == 0
    assert "mean N" in capsys.readouterr().out
    assert cli("analyze", tmp_path / "out", "--json") == 0
    salt = json.loads(capsys.readouterr().out)["species"]["salt"]
    n = np.arange(30)
    weights = (math.exp(-8.0) * 216**2) ** n / factorial(n) ** 2
    mean = np.average(n, weights=weights)
    variance = np.average((n - mean) ** 2, weights=weights)
    exact = {"mean_n": mean, "var_n": variance, "beta_mu": -8.0, "beta_mu_excess": 0.0}
    for key, value in exact.items():
        assert abs(salt[key]["value"] - value) < 4 * salt[key]["error"] < 1, key

    trials = list(read_trials(tmp_path / "out" / "trials.csv"))
    with gsd.hoomd.open(tmp_path / "out" / "trajectory.gsd") as frames:
        sizes = {frame.configuration.step: frame.particles.N for frame in frames[:-1]}
    assert sizes == {step: 2 * trials[step].n for step in range(0, 3000, 8)}


def test_measuring_an_ideal_two_to_one_salt_with_a_shared_ion(tmp_path):
    changes = {
        "model.species": {"salt": {"ions": ["A", "B", "B"]}, "spare": {"sites": ["B"]}},
        "system.counts": {"salt": 2, "spare": 3},
        "exchange.salt.beta_mu": None,
        "run.trials": 40,
    }
    assert run(write_case(tmp_path, IDEAL_SALT, changes), tmp_path / "out") == 0
    salt = analyze(tmp_path / "out").species["salt"]
    assert salt.beta_mu.value == pytest.approx(math.log(3 * 8 * 9 / 216**3))
    assert salt.beta_mu_excess.value == pytest.approx(0, abs=1e-9)
    assert salt.acceptance.value == pytest.approx(1)
    assert salt.mean_n is None and not salt.notes


def test_a_run_in_real_units_stores_its_protocol_in_them(tmp_path):
    changes = {
        "md": {"equilibrate": 10, "steps": 2},
        "exchange.water.flight": {"steps": 5, "dt": 3},
    }
    assert run(write_case(tmp_path, BRINE, changes), tmp_path / "out") == 0
    resolved = load_case(tmp_path / "out" / "resolved.toml").table
    assert resolved.exchange["water"].flight["dt"] == 3.0 and 0.5 <= resolved.md.dt <= 5


def test_a_resolved_case_repeats_its_run(tmp_path, capsys):
    assert run(write_case(tmp_path, LJ_GAS, {"md.equilibrate": 10}), tmp_path / "first") == 0
    assert run(tmp_path / "first" / "resolved.toml", tmp_path / "second") == 0
    assert outputs(tmp_path / "first") == outputs(tmp_path / "second")
    assert cli("analyze", tmp_path / "first", tmp_path / "second") == 2
    assert "the same trials" in capsys.readouterr().err


def test_minutes_end_a_run_before_its_trials_do(tmp_path):
    case = write_case(tmp_path, IDEAL_SALT, {"run": {"trials": 10**9, "minutes": 1e-9}})
    assert run(case, tmp_path / "out") == 0
    assert [trial.span for trial in read_trials(tmp_path / "out" / "trials.csv")] == [1]


def test_a_runaway_stops_with_its_cause_and_keeps_its_state(tmp_path, capsys):
    changes = {
        "model.cutoff": 3.0,
        "model.species.salt.ions": ["A", "B"] * 20,
        "exchange.salt.beta_mu": 500.0,
        "run.trials": 1000,
    }
    assert run(write_case(tmp_path, IDEAL_SALT, changes), tmp_path / "out") == 1
    assert "exchange.salt.beta_mu = 500 is too high" in capsys.readouterr().err
    kept = Checkpoint.read(tmp_path / "out" / "checkpoint.npz").walk
    assert kept.trial == len(list(read_trials(tmp_path / "out" / "trials.csv"))) < 1000


def test_md_that_blows_up_stops_with_its_cause(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(refusals, "_LONGEST_STEP", math.inf)
    changes = {"md.dt": 2.0, "system.counts.solvent": 120}
    assert run(write_case(tmp_path, LJ_GAS, changes), tmp_path / "out") == 1
    assert "md.dt" in capsys.readouterr().err


@pytest.fixture
def tunings(monkeypatch):
    """Replaces the search, which goes by the clock, and lists the budgets that it was given."""
    budgets = []

    def tune(engine, protocols, state, kT, md_steps, seconds, seed, report=None, clock=None):
        budgets.append(seconds)
        flights = [replace(p.flight, steps=7, dt=0.05) for p in protocols]
        return [
            replace(p, flight=flight, bias=Bias(decay=2.0))
            for p, flight in zip(protocols, flights, strict=True)
        ]

    monkeypatch.setattr(tuning, "tune", tune)
    return budgets


def test_an_own_model_is_tuned_once_and_keeps_the_users_bias(tmp_path, tunings):
    for trials in (4, 8):
        changes = {"exchange.salt.flight": None, "run.trials": trials}
        assert run(write_case(tmp_path, IDEAL_SALT, changes), tmp_path / "out") == 0
    salt = load_case(tmp_path / "out" / "resolved.toml").exchanges[0]
    assert (salt.flight.steps, salt.bias.alpha, salt.bias.decay) == (7, 0.0, None)
    assert len(tunings) == 1


def test_a_stop_between_tuning_and_sampling_keeps_the_tuning(tmp_path, tunings, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    case = write_case(tmp_path, IDEAL_SALT, {"exchange.salt.flight": None})
    with monkeypatch.context() as patch:
        patch.setattr(Open, "begin", interrupt)
        assert run(case, tmp_path / "out") == 130
    assert run(case, tmp_path / "out") == 0
    assert len(tunings) == 1


def test_tune_prints_tables_in_the_units_of_the_case(tmp_path, capsys, tunings):
    changes = {"md.equilibrate": 0, "exchange": {"salt": {"beta_mu": -313.8}}}
    assert cli("tune", write_case(tmp_path, BRINE, changes), "--minutes", 0.5, "--threads", 1) == 0
    pasted = tomllib.loads(capsys.readouterr().out)
    assert pasted["exchange"]["salt"]["flight"]["dt"] == pytest.approx(0.05 * 48.888, rel=1e-4)
    salt = load_case(write_case(tmp_path, BRINE, pasted)).exchanges[0]
    assert (salt.beta_mu, salt.flight.steps, salt.bias.decay, tunings) == (-313.8, 7, 2.0, [30.0])


def test_every_listed_example_is_ready_to_run(tmp_path, capsys):
    assert cli("example") == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert "demo" in names
    for name in names:
        assert cli("example", name) == 0
        (tmp_path / "case.toml").write_text(capsys.readouterr().out, encoding="utf-8")
        assert Job(load_case(tmp_path / "case.toml")).settings.protocols


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required: COMMAND"),
        (["example", "dmeo"], "did you mean 'demo'"),
        (["run", "case.toml"], "--out"),
        (["run", "case.toml", "--out", "out", "--threads", "0"], "--threads"),
        (["energy", "absent.toml"], "cannot read absent.toml"),
        (["analyze", "absent"], "trials.csv"),
    ],
)
def test_a_wrong_command_exits_with_2_and_one_line(capsys, arguments, message):
    assert cli(*arguments) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
