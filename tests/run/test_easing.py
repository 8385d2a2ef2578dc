"""Leaps that scale the box and the momenta on their way."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from leap_support import leap_beta_mu
from user_support import BRINE, IDEAL_SALT, edited, outputs, run, write_case

from hoomd_h4d.case.case import build_case
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.masses import flight_inertia
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.run.job import Job

PRESSURE, ROTORS = 0.02, 6
SOLUTION = edited(
    IDEAL_SALT,
    {
        "pressure": PRESSURE,
        "model.species.rotor": {"sites": ["A", "B"], "positions": [[0, 0, 0], [0, 0, 0.5]]},
        "system": {"counts": {"rotor": ROTORS}, "box": [7.0, 7.0, 7.0]},
        "md": {"dt": 0.01, "damping": 0.2, "steps": 400, "equilibrate": 4000},
        "exchange.salt": {"n_range": [0, 2], "leap": 2},
        "exchange.salt.flight": {"steps": 2, "dt": 0.01, "region": math.inf},
        "run.trials": 1600,
    },
)


def stored_easing(folder):
    document = tomllib.loads((folder / "resolved.toml").read_text())
    return document["exchange"]["salt"].get("easing")


@pytest.mark.parametrize("forgotten", [None, "volume", "entropy"])
def test_any_easing_gives_an_ideal_solution_its_exact_weights(tmp_path, monkeypatch, forgotten):
    """M bodies at the pressure p have the weight M! / p^(M + 1), before their orders are counted.

    It fails if the work lacks a fifth of either part of the easing.
    """
    if forgotten:
        whole = Easing.beta_work.fget
        lacking = property(lambda e: whole(replace(e, **{forgotten: 0.8 * getattr(e, forgotten)})))
        monkeypatch.setattr(Easing, "beta_work", lacking)
    changes = {"exchange.salt.easing": {"volume": 60.0, "entropy": 3.5}}
    assert run(write_case(tmp_path, SOLUTION, changes), tmp_path / "out") == 0
    leap = leap_beta_mu(tmp_path / "out", 0, 2)
    exact = -math.log(math.perm(ROTORS + 4, 4) / PRESSURE**4 / 2**2)
    assert (abs(leap.value - exact) > 3.5 * leap.error) == bool(forgotten) and leap.error < 0.06


def test_an_easing_keeps_the_area_of_a_box_that_is_coupled_along_z(tmp_path):
    changes = {"pressure_coupling": "z", "system.box": [2.0, 2.0, 85.0], "model.cutoff": 0.5}
    changes |= {"exchange.salt.easing": {"volume": 60.0, "entropy": 3.5}, "run.trials": 800}
    assert run(write_case(tmp_path, SOLUTION, changes), tmp_path / "out") == 0
    leap = leap_beta_mu(tmp_path / "out", 0, 2)
    exact = -math.log(math.perm(ROTORS + 4, 4) / PRESSURE**4 / 2**2)
    assert abs(leap.value - exact) < 3.5 * leap.error < 0.3
    states = Checkpoint.read(tmp_path / "out/checkpoint.npz").walk.states
    assert {(state.box.lx, state.box.ly) for state in states} == {(2.0, 2.0)}


def test_a_deletion_retraces_an_eased_insertion():
    changes = {"pressure": 1.0, "exchange": {"salt": {"flight": {"steps": 75, "dt": 1.0}}}}
    job = Job(build_case(edited(BRINE, changes)))
    flight, easing = job.settings.protocols[0].flight, Easing(150.0, -4.0, 0.0)
    inertia, path = flight_inertia(job.engine.bodies, flight), insertion_path(flight, 2)
    start = job.engine.relax(job.start, 1).thermalized(inertia, 0.6, np.random.default_rng(1))
    switch = Switch(np.arange(len(start))[-2:], path, inertia, flight)
    end = easing.fly(job.engine, start, switch, inserting=True)
    assert end.box.volume == pytest.approx(start.box.volume + 150)
    turned = replace(end, momentum=-end.momentum, angular_momentum=-end.angular_momentum)
    back = easing.fly(job.engine, turned, replace(switch, path=path.reversed()), inserting=False)
    assert back.box.volume == pytest.approx(start.box.volume)
    assert np.abs(start.box.reduce(back.position - start.position)).max() < 1e-3
    assert back.momentum == pytest.approx(-start.momentum, abs=2e-3)
    assert back.angular_momentum == pytest.approx(-start.angular_momentum, abs=2e-3)
    assert Easing(-1e4, 0.0, 0.0).fly(job.engine, start, switch, inserting=True) is None


def test_an_easing_follows_only_the_slopes_that_stand_out():
    n, noise = np.arange(40), np.random.default_rng(0).normal(0, 10, (2, 40))
    found = Easing.fitted(n, 900 + 30 * n + noise[0], -50 * n + noise[1], [-21, math.nan, -19], 0.1)
    assert (found.volume, found.entropy) == pytest.approx((30, -50 + 3 + 20), abs=0.5)
    assert Easing.fitted(n, 900 + noise[0], noise[1] - 20 * n, [-20], 0.1) == Easing(0, 0, 0.1)
    assert Easing.fitted(n[:3], [900.0] * 3, [0.0] * 3, [math.nan], 0.0) == Easing(0, 0, 0)


def test_a_run_measures_its_easing_once_and_keeps_it(tmp_path):
    """At the pressure p, each ideal ion brings a volume of 1 / p."""
    case = edited(SOLUTION, {"exchange.salt.n_range": [0, 30], "run.trials": 12})
    assert run(write_case(tmp_path, case), tmp_path / "whole") == 0
    assert stored_easing(tmp_path / "whole")["volume"] == pytest.approx(2 / PRESSURE, rel=0.3)
    for trials in (5, 12):
        assert run(write_case(tmp_path, case, {"run.trials": trials}), tmp_path / "parts") == 0
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")
    assert run(write_case(tmp_path, case, {"exchange.salt.leap": 1}), tmp_path / "single") == 0
    assert stored_easing(tmp_path / "single") is None
    assert run(write_case(tmp_path, case, {"exchange.salt.easing": {}}), tmp_path / "off") == 0
    assert stored_easing(tmp_path / "off") == {"volume": 0, "entropy": 0}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exchange.salt.leap": 1}, "easing needs a leap above 1"),
        ({"exchange.salt.leap": None, "exchange.salt.n_range": None}, "easing needs a leap"),
        ({"exchange.salt.flight.steps": 0}, "has steps and no region"),
        ({"exchange.salt.flight.region": 2.0}, "has steps and no region"),
        ({"pressure": None}, "easing.volume needs a pressure"),
        ({"exchange.salt.easing": {"heat": 1.0}}, "heat"),
    ],
)
def test_an_easing_that_cannot_act_is_refused(changes, words, tmp_path, capsys):
    case = edited(SOLUTION, {"exchange.salt.easing": {"volume": 60.0}})
    assert run(write_case(tmp_path, case, changes), tmp_path / "out") == 2
    assert words in capsys.readouterr().err
