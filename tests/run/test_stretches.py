"""Runs whose trials have no flight, and come in stretches."""

import math
import tomllib

import numpy as np
import pytest
from scipy.special import gammaln, softmax
from systems import points
from user_support import IDEAL_SALT, cli, edited, outputs, run, write_case

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.analysis.spans import by_span, measured_beta_mu
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.ensembles import schedule
from hoomd_h4d.formats.trial_log import TrialLog, read_trials
from hoomd_h4d.plan.ensembles import ensemble_of
from hoomd_h4d.system.errors import InputError

VOLUME = 4.0**3
FLUID = {
    "temperature": 0.8,
    "seed": 1,
    "model": {"name": "lj", "cutoff": 2.0},
    "system": {"counts": {"solvent": 1}, "box": [4.0] * 3},
    "md": {"equilibrate": 0, "every": 200},
    "exchange": {"solvent": {"flight": {"steps": 0}}},
    "run": {"trials": 40_000, "trials_per_row": 20},
}
OPEN = {"exchange.solvent.beta_mu": -3.5}


def results(folder, case, changes=None):
    assert run(write_case(folder, case, changes), folder / "out") == 0
    [found] = analyze(folder / "out").species.values()
    return found


def assert_near(estimate, expected, most_error):
    assert estimate.error < most_error
    assert estimate.value == pytest.approx(expected, abs=3.5 * estimate.error)


def second_atom():
    r = np.linspace(0.5, 2.0, 20_001)
    energy = 4 * (r**-12 - r**-6 - 2.0**-12 + 2.0**-6) / 0.8
    room = VOLUME + np.trapezoid(4 * np.pi * r**2 * np.expm1(-energy), r) - 4 / 3 * np.pi * 0.5**3
    return math.log(2 / room)


@pytest.mark.parametrize("compiled", [True, False])
def test_pooled_works_give_the_beta_mu_of_a_second_atom(tmp_path, monkeypatch, compiled):
    if not compiled:
        monkeypatch.setattr("hoomd_h4d.plan.ensembles.compiled_loop", lambda *_: None)
    found = results(tmp_path, FLUID, {} if compiled else {"run.trials": 3000})
    assert found.trials == (40_000 if compiled else 3000)
    assert_near(found.beta_mu, second_atom(), 0.005 if compiled else 0.02)


def test_a_thinned_log_gives_the_distribution_of_an_ideal_salt(tmp_path):
    n = np.arange(40)
    weight = softmax(n * (-8.0 + 2 * math.log(216)) - 2 * gammaln(n + 1))
    up = np.minimum(1, math.exp(-8.0) * 216**2 / (n + 1) ** 2)
    found = results(tmp_path, IDEAL_SALT, {"run.trials": 400_000, "run.trials_per_row": 100})
    assert found.trials == 400_000 and not found.notes and found.tau_n is None
    assert_near(found.by_histogram.mean_n, weight @ n, 0.03)
    assert_near(found.by_histogram.var_n, weight @ n**2 - (weight @ n) ** 2, 0.08)
    assert_near(found.acceptance, weight @ up, 0.002)
    assert_near(found.beta_mu_excess, 0.0, 0.05)
    assert [t.trial for t in read_trials(tmp_path / "out/trials.csv")] == [*range(0, 400_000, 100)]


@pytest.mark.parametrize("changes", [OPEN, {}, OPEN | {"run.trials_per_row": 1}])
def test_a_run_that_stops_inside_a_stretch_goes_on_unchanged(tmp_path, changes):
    changes = changes | {"system.counts.solvent": 8, "run.trials_per_frame": 400}
    for out, trials in (("whole", 1300), ("parts", 333), ("parts", 335), ("parts", 800)):
        assert (
            run(write_case(tmp_path, FLUID, changes | {"run.trials": trials}), tmp_path / out) == 0
        )
    with (tmp_path / "parts/trials.csv").open("a") as log:  # as a kill leaves it
        log.write("800,solvent,ins")
    case = write_case(tmp_path, FLUID, changes | {"run.trials": 1300})
    assert cli("run", case, "--out", tmp_path / "parts", "--threads", 2) == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")
    assert len(outputs(tmp_path / "whole")[1]) == 4


def test_until_stops_at_the_same_stretch_with_or_without_a_break(tmp_path):
    changes = OPEN | {"md.every": 40, "run.until": {"mean_n": 0.15}}
    for out, trials in (("whole", 10**6), ("parts", 5010), ("parts", 10**6)):
        assert (
            run(write_case(tmp_path, FLUID, changes | {"run.trials": trials}), tmp_path / out) == 0
        )
    assert outputs(tmp_path / "parts")[0] == outputs(tmp_path / "whole")[0]
    found = analyze(tmp_path / "whole").species["solvent"]
    assert 5010 < found.trials < 10**6 and found.mean_n.error <= 0.15


def test_until_can_end_a_run_while_its_stretches_are_short(tmp_path, capsys):
    changes = {"md.every": None, "run": {"until": {"beta_mu": 0.2}}}
    assert results(tmp_path, FLUID, changes).trials < 1000
    assert "not met" not in capsys.readouterr().err


def test_both_readers_agree_on_a_log_with_spans(tmp_path, monkeypatch):
    results(tmp_path, FLUID, OPEN | {"run.trials": 1000})
    path = tmp_path / "out/trials.csv"
    quick, text = TrialLog.read(path), path.read_text()
    path.write_text(text.replace(",", ";").replace(".", ","))
    assert list(TrialLog.read(path)) == list(quick) and not quick.notes
    path.write_text(text[: text.rindex(",20,") + 2])  # a span of 2, were it believed
    assert list(read_trials(path)) == list(quick)[:-1]
    path.write_text(text.replace(",20,", ",0,", 1))
    with pytest.raises(InputError, match="line 2 is not a trial: span should be at least 1"):
        TrialLog.read(path)
    path.write_text(text)
    monkeypatch.setattr("hoomd_h4d.formats.log_rows._values", None)  # the slow reader has no part
    assert len(TrialLog.read(path).numbers) == 50


DEFAULT = {"md.every": None, "run.trials_per_row": None}


@pytest.mark.parametrize("changes", [{}, OPEN, {"md.every": 600}, {"run.trials_per_frame": 1000}])
def test_default_stretches_tile_the_run_and_keep_its_log_short(changes):
    settings = resolve(build_case(edited(FLUID, DEFAULT | changes)), points(300))
    assert resolve(settings.case, points(1)).case.table == settings.case.table
    stretches, trial, rows, count = settings.stretches, 0, 0, 0
    while trial < 2 * 10**7:
        found = stretches.rows(trial)
        assert found.start == trial and stretches.rows(found.stop - 1) == found
        assert len(found) % (1 + stretches.measuring) == 0 == trial % found.step
        trial, rows, count = found.stop, rows + len(found), count + 1
        assert "md.every" in changes or count >= min(trial / max(stretches.first.trials, 2), 32)
    assert rows < 10**6
    assert changes.keys() - OPEN.keys() or stretches.rows(10**10).step > 10**4


@pytest.mark.parametrize(
    ("changes", "bodies", "every"),
    [
        (OPEN, 300, (64, 4096)),
        (OPEN | {"run.trials_per_frame": 1000}, 300, (8, 1000)),
        (OPEN, 100, (1, 2048)),
        ({}, 300, (2, 2048)),
    ],
)
def test_only_a_large_open_fluid_starts_with_long_stretches(changes, bodies, every):
    case = build_case(edited(FLUID, DEFAULT | changes))
    assert resolve(case, points(bodies)).schedule.every == every


@pytest.mark.usefixtures("short_log")
@pytest.mark.parametrize("changes", [{}, OPEN])
def test_how_a_run_ends_does_not_change_its_trials(tmp_path, changes):
    changes = DEFAULT | {"exchange.solvent.flight": None, "system.counts.solvent": 8} | changes
    logs = []
    for name, limit in {"trials": 3001, "minutes": 0.003, "until": {"beta_mu": 1e3}}.items():
        case = write_case(tmp_path, FLUID, changes | {"run": {name: limit}})
        if name == "until":  # whose first look comes late
            case = write_case(tmp_path, FLUID, changes | {"run": {name: limit, "trials": 9}})
        assert run(case, tmp_path / name) == 0
        case = write_case(tmp_path, FLUID, changes | {"run": {"trials": 4000}})
        assert run(case, tmp_path / name) == 0
        logs.append([t for t in read_trials(tmp_path / name / "trials.csv") if t.trial < 4000])
    assert logs[0] == logs[1] == logs[2] and logs[0][0].span == 1 < logs[0][-1].span


@pytest.fixture
def short_log(monkeypatch):
    monkeypatch.setattr(schedule, "_ROWS_SO_FAR", 1024)
    monkeypatch.setattr(schedule, "_ROWS_PER_SPAN", 1)


@pytest.mark.usefixtures("short_log")
def test_a_thinned_log_keeps_what_every_trial_knew_of_n(tmp_path):
    """An ideal gas has a Poisson distribution. The rows alone would give errors of 0.05 and 0.1."""
    changes = {"model.species": {"gas": {"sites": ["A"]}}, "system.counts": {"gas": 0}, "md": {}}
    changes |= {"exchange": {"gas": {"beta_mu": math.log(2 / 216), "flight": {"steps": 0}}}}
    found = results(tmp_path, IDEAL_SALT, changes | {"run.trials": 10**6})
    assert len(TrialLog.read(tmp_path / "out/trials.csv").numbers) < 12_000 and not found.notes
    assert_near(found.by_histogram.mean_n, 2.0, 0.01)
    assert_near(found.by_histogram.var_n, 2.0, 0.03)
    short = write_case(tmp_path, IDEAL_SALT, changes | {"run.trials": 1000, "seed": 2})
    assert run(short, tmp_path / "short") == 0
    [pooled] = analyze(tmp_path / "out", tmp_path / "short").species.values()
    assert_near(pooled.by_histogram.mean_n, 2.0, 1.2 * found.by_histogram.mean_n.error)


@pytest.mark.usefixtures("short_log")
def test_a_measurement_uses_the_rows_of_every_span(tmp_path):
    found = results(tmp_path, FLUID, DEFAULT | {"run.trials": 70_000})
    assert_near(found.beta_mu, second_atom(), 0.004)
    rows = load_samples([tmp_path / "out"]).species["solvent"]
    assert found.beta_mu.error < 0.8 * measured_beta_mu(by_span(rows)[0]).error


@pytest.mark.parametrize("steps", [1, 5, 100, 5000])
@pytest.mark.parametrize("changes", [{}, OPEN, {"run.trials_per_frame": 100}, {"md.every": 1}])
def test_md_steps_alone_are_those_of_each_trial_or_round_but_come_in_stretches(changes, steps):
    case = build_case(edited(FLUID, DEFAULT | {"md.steps": steps} | changes))
    settings = resolve(case, points(300))
    stretches, round_ = settings.stretches, 1 + settings.measuring
    assert (stretches.last.trials > 1) == (steps < 5000 and "md.every" not in changes)
    ensemble = ensemble_of(settings, None)
    for trial in (0, 1000, 10**6):
        numbers = (task := ensemble.task(trial)).trials
        assert task.md_steps * round_ == steps * (numbers.stop - numbers.start)
        assert numbers.stop - numbers.start <= max(trial / 128, round_)
    assert resolve(settings.case, points(300)).case.table == settings.case.table


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exchange.solvent.flight": {"steps": 5}}, "needs flight = { steps = 0 }"),
        ({"exchange.solvent.n_range": [1, 5]}, "no meaning with an n_range"),
        ({"run.trials_per_row": 200}, "must hold whole pairs of rows"),
        (OPEN | {"run.trials_per_row": 30}, "must hold whole rows"),
        ({"run.trials_per_frame": 300}, "a multiple of md.every = 200"),
        ({"md.every": 10**7}, "md.every"),
        ({"md.gather": 8}, "md.gather goes with md.steps alone"),
        ({"md.stretches": 8}, "md.stretches has no meaning unless md.every grows"),
        ({"md.every": [40, 100]}, "grow from a number to a multiple of it"),
        ({"md.every": [2, 200]}, "md.every = 2 must hold whole pairs of rows"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, capsys, changes, words):
    assert run(write_case(tmp_path, FLUID, changes), tmp_path / "out") == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_runaway_is_stopped(tmp_path, capsys):
    changes = {"exchange.salt.beta_mu": 20.0, "run.trials": 10**6}
    assert run(write_case(tmp_path, IDEAL_SALT, changes), tmp_path / "out") == 1
    assert "N runs away" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("count", "exchange", "limit", "flies"),
    [
        (20, {}, {"minutes": 1e-9}, False),
        (20, {}, {"trials": 2}, False),
        (60, {}, {"minutes": 1e-9}, True),
        (0, {"beta_mu": -4.0}, {"minutes": 1e-9}, False),
        (0, {"beta_mu": 6.0}, {"minutes": 1e-9}, True),  # the empty box fills with a dense liquid
    ],
)
def test_the_default_flies_only_where_that_is_cheaper(tmp_path, count, exchange, limit, flies):
    changes = {"md": {"equilibrate": 200}, "system.counts.solvent": count, "run": limit}
    results(tmp_path, FLUID, changes | {"exchange.solvent": exchange})
    resolved = tomllib.loads((tmp_path / "out/resolved.toml").read_text())
    assert bool(resolved["exchange"]["solvent"]["flight"]["steps"]) == flies
