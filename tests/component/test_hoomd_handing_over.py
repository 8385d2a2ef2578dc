"""`Exchange.sample`, and the replicas of a script that restarts."""

import math

import numpy as np
import pytest
from hoomd_support import (
    ALL,
    electrolyte,
    hoomd,
    lennard_jones,
    md,
    open_to,
    simulation_of,
    snapshot_of,
)
from sampling import SIGMAS, deviation

from hoomd_h4d import Flight, InputError, Species, analyze_runs
from hoomd_h4d.ensembles import measured
from hoomd_h4d.ensembles import range as along
from hoomd_h4d.formats.trial_log import read_trials

GAS, PLAIN = Species("A", masses={"A": 1.0}), Flight(steps=0)


def ideal_gas(device, beta_mu, log, **settings):
    snapshot = snapshot_of(["B"] * 2, 6.0, ["A", "B"])
    simulation = simulation_of(device, snapshot, method=md.methods.Langevin(ALL, 1.0))
    exchange = open_to(simulation, beta_mu, GAS, flight=PLAIN, trial_log=log, **settings)
    return simulation, exchange


def test_the_two_engines_take_turns_on_one_state_and_one_log(device, tmp_path, monkeypatch):
    monkeypatch.setattr("hoomd_h4d.ensembles.schedule._ROWS_SO_FAR", 1024)
    simulation, exchange = ideal_gas(device, math.log(5 / 216), tmp_path / "trials.csv")
    counts = []
    for _ in range(20):
        simulation.run(3)
        exchange.sample(2500)
        counts.append(simulation.state.N_particles - 2)
        assert counts[-1] == exchange.N
    trials = list(read_trials(tmp_path / "trials.csv"))
    assert simulation.timestep == 60 and sum(exchange.insert_moves + exchange.remove_moves) == len(
        trials
    )
    assert [t.trial for t in trials[1:]] == np.cumsum([t.span for t in trials[:-1]]).tolist()
    assert max(t.span for t in trials) > 1 and deviation(counts, 5.0) < SIGMAS
    found = analyze_runs(tmp_path).as_dict()["species"]["A"]["mean_n"]
    assert abs(found["value"] - 5) < SIGMAS * found["error"] < 0.5


def test_at_a_pressure_the_simulation_gets_the_box_and_goes_on_from_it(device):
    """(M + 1) / V = P - z, for M closed particles in an ideal gas of activity z."""
    method = md.methods.ConstantPressure(ALL, 0.3, 0.5, "xyz", md.methods.thermostats.Bussi(1.0))
    simulation = simulation_of(device, snapshot_of(["B"] * 40, 5.0, ["A", "B"]), method=method)
    exchange, volumes = open_to(simulation, math.log(0.1), GAS, 1000, flight=PLAIN), []
    simulation.run(0)
    for _ in range(44):
        exchange.sample(60)
        volumes.append(simulation.state.box.volume)
        simulation.run(2)
    assert deviation(volumes[4:], 41 / 0.2) < SIGMAS < deviation(volumes[4:], 41 / 0.3)
    momentum = simulation.state.get_snapshot().particles.velocity.sum(axis=0)
    assert momentum == pytest.approx(0, abs=1e-6)


def test_its_trials_do_not_depend_on_the_threads(device, tmp_path):
    logs = []
    for threads in (1, 2):
        simulation, log = electrolyte(device), tmp_path / f"{threads}.csv"
        exchange = open_to(simulation, -8.0, trial_log=log, flight=Flight(steps=30))
        simulation.run(0)
        exchange.sample(30, threads)
        logs.append(list(read_trials(log)))
    assert logs[0] == logs[1] and len(logs[0]) == 30 and any(t.accepted for t in logs[0])


def test_what_it_cannot_do_is_refused_and_leaves_the_simulation_alone(device):
    field = md.external.field.Periodic()
    field.params.default = {"A": 1.0, "i": 0, "w": 0.5, "p": 1}
    forces = [lennard_jones(md.nlist.Cell(0.3)), field]
    simulation = simulation_of(device, snapshot_of(["A"] * 5, 6.0), forces)
    exchange = open_to(simulation, -3.0, GAS)
    with pytest.raises(InputError, match=r"call simulation.run\(0\)"):
        exchange.sample(10)
    simulation.run(0)
    with pytest.raises(InputError, match="trials must be a whole number above zero"):
        exchange.sample(0.5)
    with pytest.raises(InputError, match="Periodic is an external field"):
        exchange.sample(10)
    assert exchange.N == 5 and exchange.insert_moves == (0, 0)


@pytest.mark.parametrize("settings", [{}, {"n_range": (0, 3)}])
def test_replicas_survive_a_restart_into_the_same_ensemble(device, tmp_path, monkeypatch, settings):
    log, frame = tmp_path / "trials.csv", str(tmp_path / "last.gsd")
    simulation, exchange = ideal_gas(device, None, log, **settings)
    simulation.run(10)
    (logger := hoomd.logging.Logger()).add(exchange, ["restart_data"])
    hoomd.write.GSD.write(simulation.state, frame, logger=logger)
    for module in (measured, along):
        monkeypatch.setattr(module, "with_one_more", None)

    def restarted(kT):
        simulation.operations.updaters.clear()
        simulation.operations.integrator.methods[0].kT = kT
        later = hoomd.Simulation(device, simulation.seed)
        later.create_state_from_gsd(frame)
        later.operations.integrator = md.Integrator(0.005, methods=[md.methods.Langevin(ALL, kT)])
        again = open_to(later, None, GAS, flight=PLAIN, trial_log=log, **settings)
        again.kT = kT
        again.restore(frame)
        later.run(6)

    restarted(1.0)
    assert len(list(read_trials(log))) == 16
    with pytest.raises(TypeError), pytest.warns(RuntimeWarning, match="starts again"):
        restarted(2.0)  # which must grow its own
