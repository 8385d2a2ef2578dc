"""Measurements at one N whose rounds leap over a window, and the default leaps at one state."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from leap_support import rounds
from user_support import IDEAL_SALT, cli, edited, outputs, run, write_case

from hoomd_h4d import analyze_runs
from hoomd_h4d.case import start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.run import resolved

SALT = edited(
    IDEAL_SALT,
    {
        "model.types.C": {"mass": 1.0},
        "model.species.gas": {"sites": ["C"]},
        "model.species.salt.ions": ["A", "B", "B"],
        "system.counts": {"gas": 30, "salt": 6},
        "exchange.salt": {"leap": 5, "flight": {"steps": 2, "dt": 0.01}, "bias": {"alpha": 0.0}},
        "run.trials": 80,
    },
)
EXACT = math.log(7 * 14 * 13 / 216**3)
BRINE = {
    "temperature": 298.15,
    "pressure": 1.0,
    "model": {"name": "spce-nacl"},
    "system": {"counts": {"water": 500, "salt": 9}},
    "exchange": {"salt": {}},
}
OPEN = {"exchange.salt.beta_mu": -313.8}
LARGE = OPEN | {"system.counts.water": 1100}


def results(*folders):
    found = analyze_runs(*folders, trials_only=True).as_dict()
    return found["species"]["salt"] | found["details"]["salt"]


def test_a_window_gives_the_middle_step_resumes_anywhere_and_takes_any_threads(tmp_path):
    assert cli("run", write_case(tmp_path, SALT), "--out", tmp_path / "whole", "--threads", 2) == 0
    counts = [(i.n, d.n, d.units, i.units) for d, i in rounds(tmp_path / "whole")]
    assert counts == [(6, 7, 1, 1)] * 12 + [(4, 9, 5, 5), (6, 7, 1, 1)] * 14
    found = results(tmp_path / "whole")
    routes = [found["beta_mu"], *map(found["beta_mu_by_units"].get, "15")]
    assert [route["value"] for route in routes] == pytest.approx([EXACT] * 3, abs=1e-3)
    assert found["leaps"] == {"5": 28} and found["trials"] == 80 and not found["dropped"]
    assert found["beta_mu_excess"]["value"] == pytest.approx(0, abs=1e-3)
    for trials in (7, 25, 50, 80):
        assert run(write_case(tmp_path, SALT, {"run.trials": trials}), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")

    alone = results(tmp_path / "whole/trials.csv")["beta_mu_by_units"]["5"]  # it names no model
    assert 0 < abs(alone["value"] - EXACT) < alone["error"] < 0.03
    other = {"seed": 2, "exchange.salt.leap": 3}
    assert run(write_case(tmp_path, SALT, other), tmp_path / "other") == 0
    assert results(tmp_path / "whole", tmp_path / "other")["beta_mu_by_units"].keys() == {*"135"}


def test_a_dropped_counting_factor_gives_no_number(tmp_path, monkeypatch):
    picking = Proposal.log_picking

    def as_if_replaced(self, state, flyers):
        with_replacement = -np.log(np.bincount(state.kind)[state.kind[flyers]]).sum()
        return with_replacement if len(flyers) > 3 else picking(self, state, flyers)

    monkeypatch.setattr(Proposal, "log_picking", as_if_replaced)
    assert run(write_case(tmp_path, SALT), tmp_path / "out") == 0
    found = results(tmp_path / "out")
    assert found["beta_mu"] is None and "leaps disagree" in found["notes"][0]


def test_an_escort_is_measured_and_leaves_a_solution_its_beta_mu(tmp_path):
    """M ideal bodies at the pressure p have the weight M! / p^M, so each ion adds 1 / p."""
    changes = {
        "pressure": 0.2,
        "md": {"dt": 0.01, "damping": 0.2, "steps": 200, "equilibrate": 2000},
        "exchange.salt.flight.region": math.inf,
        "run.trials": 400,
    }
    assert run(write_case(tmp_path, SALT, changes), tmp_path / "out") == 0
    stored = tomllib.loads((tmp_path / "out" / resolved.FILE_NAME).read_text())
    assert stored["exchange"]["salt"]["easing"]["volume"] == pytest.approx(3 / 0.2, rel=0.5)
    exact = math.log(7 * 14 * 13 * 0.2**3 / (49 * 50 * 51))
    for found in results(tmp_path / "out")["beta_mu_by_units"].values():
        assert abs(found["value"] - exact) < 3 * found["error"] < 0.2


@pytest.mark.parametrize(
    ("changes", "leap"),
    [
        ({}, 5),
        ({"system.counts.salt": 5}, 3),
        ({"system.counts.salt": 2}, None),
        ({"system.counts.water": 400}, 3),
        ({"system.counts.water": 250}, None),
        ({"exchange.water": {}}, None),
        ({"exchange.salt.flight": {"steps": 20_000}}, None),
        ({"exchange.salt.within": {"radius": 8.0}}, None),
        (OPEN, None),
        (LARGE, 4),
        (LARGE | {"system.counts.salt": 0}, 4),
        (OPEN | {"system.counts.water": 2000}, 6),
        (LARGE | {"exchange.salt.flight": {"dt": 8.0}}, None),
        (OPEN | {"model.name": "lj-electrolyte", "system.counts": {"solvent": 1100}}, None),
    ],
)
def test_by_default_only_a_lone_salt_in_a_polar_solvent_leaps(changes, leap):
    case = build_case(edited(BRINE, changes))
    assert resolve(case, start_state(case)).case.table.exchange["salt"].leap == leap


def test_a_large_box_flies_more_gently():
    cases = (build_case(edited(BRINE, one | {"exchange.salt.leap": 3})) for one in (OPEN, LARGE))
    small, large = (resolve(case, start_state(case)).protocols[0].flight for case in cases)
    assert large.dt < 0.9 * small.dt and small.cutoff < large.cutoff < 9


@pytest.mark.parametrize("changes", [{}, {"exchange.salt.beta_mu": EXACT}])
def test_a_stored_run_that_names_no_leap_goes_on_without_any(tmp_path, monkeypatch, changes):
    case = edited(SALT, changes | {"exchange.salt.leap": None})
    assert run(write_case(tmp_path, case, {"run.trials": 4}), tmp_path / "out") == 0
    monkeypatch.setattr(
        "hoomd_h4d.plan.plan.Plan._with_leap", lambda _, one, start: replace(one, leap=3)
    )
    for folder in ("out", "new"):
        assert run(write_case(tmp_path, case), tmp_path / folder) == 0
        assert ("units" in (tmp_path / folder / "trials.csv").read_text()) == (folder == "new")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exchange.salt.leap": 4}, "must be odd"),
        ({"exchange.salt.leap": 7}, "21 bodies at once"),
        ({"system.counts.salt": 1}, "reaches down to N - 2, but the box starts with N = 1"),
        ({"system.counts.gas": 18}, "needs a bulk solvent"),
        ({"exchange.gas": {"beta_mu": -2.0}}, "beside open species"),
        ({"exchange.gas": {"leap": 3}}, "only a salt can leap at one N"),
        ({"exchange.salt.flight.steps": 0}, "needs a flight that has steps"),
    ],
)
def test_a_window_that_could_mislead_is_refused(changes, words, tmp_path, capsys):
    assert run(write_case(tmp_path, SALT, changes), tmp_path / "out") == 2
    assert words in capsys.readouterr().err
