"""Which engine flies where "auto" prefers HOOMD-blue's own flights, as it does on a GPU."""

from dataclasses import replace

import numpy as np
import pytest
from hoomd_support import RICH, SHORT, electrolyte, md, open_to, run_until, simulation_of
from molecule_support import box_of, frame_of, runs, zigzag

import hoomd_h4d
from hoomd_h4d import Flight, InputError, Species
from hoomd_h4d.component.engine import offloading
from hoomd_h4d.formats.trial_log import read_trials

TETHERED = replace(SHORT, region=2.0, tether=0.3)


@pytest.fixture(autouse=True)
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(offloading, "on_gpu", lambda _: True)


@pytest.fixture
def notices(device, capfd):
    level, device.notice_level = device.notice_level, 2
    yield lambda: capfd.readouterr().out
    device.notice_level = level


def hinges(device):
    hinge = frame_of([*"aba"], zigzag(3), masses=[1.0] * 3, constraints=runs(3, 2))
    snapshot = box_of([hinge] * 8, 8.0, ["A"])
    return simulation_of(device, snapshot, dt=1e-6, constraints=[md.constrain.Distance(0.05)])


@pytest.mark.parametrize(
    ("flight", "engine", "words"),
    [
        (SHORT, "hoomd", "no local flights and no swaps"),
        (replace(SHORT, region=2.0), "hoomd", "no local flights and no swaps"),
        (TETHERED, "builtin", "only the built-in engine flies with a tether"),
    ],
)
def test_a_script_says_once_who_flies_and_why(device, notices, flight, engine, words):
    exchange = open_to(
        simulation := electrolyte(device, solvent=10), 30.0, flight=flight, engine="auto"
    )
    run_until(simulation, lambda: exchange.N > 4)
    assert exchange.flown_by == engine and notices().count(words) == 1


def test_a_tether_is_refused_if_hoomd_must_fly(device):
    open_to(simulation := electrolyte(device, solvent=10), 30.0, flight=TETHERED, engine="hoomd")
    with pytest.raises(InputError, match="only the built-in engine flies with a tether"):
        simulation.run(10)


@pytest.mark.parametrize(("engine", "moved"), [("auto", True), ("hoomd", False)])
@pytest.mark.filterwarnings("ignore:most particles are in distance constraints")
def test_constrained_particles_move_in_flight_unless_hoomd_must_fly(device, notices, engine, moved):
    simulation, gas = hinges(device), Species("A", masses={"A": 1.0})
    start = simulation.state.get_snapshot().particles.position.copy()
    exchange = open_to(simulation, RICH, gas, flight=replace(SHORT, dt=0.02), engine=engine)
    run_until(simulation, lambda: exchange.N == 2)
    shifts = simulation.state.get_snapshot().particles.position[:24] - start[:24]
    assert (np.median(np.abs(shifts)) > 1e-2) == moved
    assert ("in distance constraints during a flight" in notices()) == moved


def test_constraints_need_no_offloading_without_a_flight(device):
    simulation, gas = hinges(device), Species("A", masses={"A": 1.0})
    exchange = open_to(simulation, RICH, gas, flight=Flight(steps=0), engine="auto")
    simulation.run(1)
    assert exchange.flown_by == "hoomd"


def test_a_case_with_a_tether_is_offloaded_and_says_so(tmp_path, capfd):
    flight = {"steps": 10, "dt": 0.002, "region": 2.0, "tether": 0.3}
    case = {
        "temperature": 1.0,
        "seed": 1,
        "model": {"name": "lj-electrolyte", "cutoff": 2.0, "coulomb_cutoff": 2.0},
        "system": {"counts": {"solvent": 30, "salt": 2}, "box": [8.0] * 3},
        "md": {"equilibrate": 40, "steps": 5},
        "exchange": {"salt": {"beta_mu": -10.0, "flight": flight}},
        "run": {"trials": 4},
    }
    hoomd_h4d.run_case(case, tmp_path, engine="hoomd")
    assert len([*read_trials(tmp_path / "trials.csv")]) == 4
    assert "only the built-in engine flies with a tether" in capfd.readouterr().out
