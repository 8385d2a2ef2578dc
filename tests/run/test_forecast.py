"""A run says how long its answer will take."""

import math
import re

import numpy as np
import pytest
from scipy.special import expit
from user_support import LJ_GAS, edited, outputs, run, write_case

from hoomd_h4d import build_case
from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.estimators.outlook import Outlook, dissipation, variance_of_a_round
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.run import forecast
from hoomd_h4d.run.forecast import Forecaster, Growth, SetUp, duration

MEASURING = edited(LJ_GAS, {"exchange.solvent.beta_mu": None, "md.equilibrate": 100})
RANGE = edited(MEASURING, {"exchange.solvent.n_range": [20, 28]})
KNOWN = Outlook(Estimate(-3.0, 0.2), 0.2)


def after(trials, seconds):
    return Checkpoint(Walk(trials, ()), seconds=seconds)


def forecaster(limits, outlook=KNOWN, **more):
    settings = resolve(build_case(edited(MEASURING, {"run": limits})))
    return Forecaster(settings, lambda *_: [("beta_mu", "solvent: beta_mu", outlook)], 0.0, **more)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (1, "1 second"),
        (100, "100 seconds"),
        (450, "7.5 minutes"),
        (1e7, "3.8 months"),
        (1e11, "3,200 years"),
    ],
)
def test_a_time_has_two_digits(seconds, words):
    assert duration(seconds) == words


@pytest.mark.parametrize("heat", [0.01, 1.0, 3.0, 6.0])
def test_gaussian_works_show_their_dissipation_and_bennetts_variance(heat):
    inserted, returned = np.random.default_rng(1).normal(heat, (2 * heat) ** 0.5, (2, 200_000))
    assert dissipation((inserted + returned) / 2) == pytest.approx(heat, rel=0.02)
    exact = 1 / expit(-inserted).mean() - 2  # Bennett, J. Comput. Phys. 22, 245
    assert variance_of_a_round(heat) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize(
    ("limits", "outlook", "more", "words"),
    [
        ({"trials": 1600}, KNOWN, {}, r"ends in about 25 minutes \(1,600 .* error of 0.05 \("),
        ({"minutes": 30}, KNOWN, {}, r"ends in about 28 minutes \(1,800 trials\)"),
        ({"minutes": 30}, KNOWN, {"crowding": 2}, r"ends in about 57 minutes"),
        ({"minutes": 30}, KNOWN, {"following": 4}, r"The 4 further points add"),
        ({"until": {"beta_mu": 0.02}}, KNOWN, {}, r"until will be met in about 3.4 hours"),
        ({"until": {"beta_mu": 0.02}, "minutes": 5}, KNOWN, {}, r"would take about 3.4 hours"),
        ({"trials": 1000}, Outlook(None, 1.0, 4.0), {}, r"first answer takes about 5 minutes"),
        ({"trials": 300}, Outlook(None, 1.0, 4.0), {}, r"too soon: .* about 5 minutes$"),
        ({"until": {"beta_mu": 1}}, Outlook(None, math.inf, 4.0), {}, r"at least 5 minutes"),
    ],
)
def test_errors_fall_as_the_root_of_the_time(limits, outlook, more, words):
    assert re.search(words, forecaster(limits, outlook, **more).news(after(100, 100.0)))


def test_it_speaks_early_and_then_only_of_a_change():
    one = forecaster({"trials": 100_000})
    assert one.news(after(1, 600.0)) is None
    assert "a trial takes 10 minutes. More in 60 minutes" in one.news(after(2, 1200.0))
    assert one.news(after(7, 4200.0)) is None
    assert "the run ends" in one.news(after(8, 4800.0))
    assert one.news(after(9, 5400.0)) is None
    assert "error of 0.004 " in one.news(after(40, 24_000.0))
    assert one.news(after(45, 100_000.0 / 3.7)) is None


def test_longer_stretches_make_trials_cheaper():
    changes = {"exchange.solvent.flight": {"steps": 0}, "md": {"every": [1, 2048], "stretches": 64}}
    settings = resolve(build_case(edited(LJ_GAS, changes | {"run": {"trials": 10**6}})))
    count = trial = 0
    while trial < 10**6:
        count, trial = count + 1, settings.stretches.rows(trial).stop
    assert Growth(settings).cost(10**6) == pytest.approx(count + 10**6 / 2048, rel=0.05)


def test_a_long_set_up_is_told_once(monkeypatch):
    said, times = [], iter([10.0, 11.0, 20.0, 30.0])
    monkeypatch.setattr(forecast, "time", type("Clock", (), {"monotonic": times.__next__}))
    set_up = SetUp(type("Quiet", (), {"say": said.append}), began=-50.0)
    for done in (0, 1, 10, 20):
        set_up.note(done, 300)
    assert said == ["forecast: the set-up ends in about 4.8 minutes, after 6 minutes in all"]


@pytest.mark.parametrize(
    ("case", "cut", "end"),
    [(MEASURING, 16, 1000), (RANGE, 150, 1000), (LJ_GAS, 100, 3000)],
    ids=["measured", "range", "open"],
)
def test_a_log_without_a_number_foretells_the_error_of_a_long_one(tmp_path, case, cut, end):
    assert run(write_case(tmp_path, case, {"run": {"trials": end}}), tmp_path / "out") == 0
    [(*_, early)], [(*_, late)] = (watch(tmp_path / "out", trials, ()) for trials in (cut, end))
    assert early.estimate is None and late.estimate and 1 < early.first < 2000 / cut
    assert 1 / 2 < early.error * math.sqrt(cut / end) / late.error < 2


@pytest.mark.parametrize("case", [MEASURING, RANGE, LJ_GAS], ids=["measured", "range", "open"])
@pytest.mark.parametrize("trials", [1, 2, 9])
def test_until_is_foretold_from_any_log(tmp_path, capsys, case, trials):
    limits = {"trials": trials, "until": {"mean_n" if case is LJ_GAS else "beta_mu": 0.01}}
    assert run(write_case(tmp_path, case, {"run": limits}), tmp_path / "out") == 0
    [said] = re.findall("warning: .*", capsys.readouterr().err)
    assert re.search(r"run.until is not met yet, and needs (about|at least) [\d.,]+ \w+ more", said)


@pytest.mark.parametrize("walkers", [1, 2])
def test_a_forecast_changes_no_trial(tmp_path, capsys, monkeypatch, walkers):
    case = write_case(tmp_path, MEASURING, {"run": {"until": {"beta_mu": 0.1}, "walkers": walkers}})
    for out, seconds in (("silent", math.inf), ("told", 0.0)):
        monkeypatch.setattr(forecast, "FIRST_SECONDS", seconds)
        assert run(case, tmp_path / out) == 0
        assert ("until will be met in" in capsys.readouterr().err) == (out == "told")
    assert outputs(tmp_path / "silent") == outputs(tmp_path / "told")
