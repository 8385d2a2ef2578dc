"""A run that stops when it knows."""

import math
from pathlib import Path

import pytest
from user_support import IDEAL_SALT, LJ_GAS, outputs, run, write_case

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.ensembles.schedule import looks
from hoomd_h4d.run.precision import Precision

MEASURING = {"exchange.solvent.beta_mu": None, "md.equilibrate": 100, "run.trials_per_frame": 100}


def test_it_stops_at_the_same_trial_with_or_without_a_break(tmp_path, capsys):
    def run_with(out, error, cap=None):
        changes = MEASURING | {"run.until": {"beta_mu": error}, "run.trials": 1}
        case = write_case(tmp_path, LJ_GAS, changes | {"run.trials": cap})
        assert run(case, tmp_path / out) == 0
        return capsys.readouterr().err

    said = run_with("whole", 0.06)
    assert "solvent: beta_mu = " in said and "not met" not in said
    found = analyze(tmp_path / "whole").species["solvent"]
    assert 0.03 < found.beta_mu.error <= 0.06
    assert "run.until is not met yet, and needs about" in run_with("parts", 0.01, found.trials - 3)
    for _ in range(2):  # the second time it has nothing to do
        run_with("parts", 0.06)
        assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def test_an_open_run_reaches_its_error_of_the_mean(tmp_path):
    case = write_case(tmp_path, IDEAL_SALT, {"run": {"until": {"mean_n": 0.3}}})
    assert run(case, tmp_path / "out") == 0
    assert analyze(tmp_path / "out").species["salt"].mean_n.error <= 0.3


@pytest.mark.parametrize(("usual", "end"), [(1000, 1070), (math.inf, None)])
def test_one_lucky_error_does_not_end_a_run(usual, end, monkeypatch):
    monkeypatch.setattr(
        Precision, "_look_at_first", lambda _, trials: ({}, 10 if trials == 248 else usual)
    )
    precision = Precision(Path(), {"beta_mu": 0.1}, watch)
    first = [look for look, _ in zip(looks(), range(20), strict=False)]
    assert 248 in first
    assert next((n for n in first if precision.at(n).trials <= n), None) == end


@pytest.mark.parametrize(
    ("until", "words"),
    [
        ({}, "needs the error to reach"),
        ({"mean_n": 0.1}, "needs an open run"),
        ({"beta_mu": 0}, "run.until.beta_mu"),
        ({"betamu": 0.1}, "beta_mu"),
        (0.1, "run.until"),
    ],
)
def test_a_target_that_cannot_be_met_is_refused(until, words, tmp_path, capsys):
    case = write_case(tmp_path, LJ_GAS, MEASURING | {"run.until": until})
    assert run(case, tmp_path / "out") == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
