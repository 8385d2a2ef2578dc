"""HOOMD-blue as the engine of a case file: its energies, its MD and the command line."""

import csv
import json
from dataclasses import replace
from functools import partial

import hoomd_support  # noqa: F401
import numpy as np
import pytest
import systems
from cutoff_step_support import density_deviation
from sampling import SIGMAS, deviation
from user_support import LJ_GAS, cli, write_case

from hoomd_h4d import build_case, run_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.cli import main
from hoomd_h4d.component.engine import sampler
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.component.engine.private import PrivateSimulation
from hoomd_h4d.model import Dynamics, cutoff_step
from hoomd_h4d.run.job import Job
from hoomd_h4d.system.bodies import Inertia
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError, RunError
from hoomd_h4d.system.state import State

ROTORS = {"bent": ("ABB", systems.BENT), "rod": ("ABB", systems.LINEAR)}

CASE = """
temperature = 1.0
seed = 3
[model]
name = "lj-electrolyte"
cutoff = 2.0
coulomb_cutoff = 2.0
accuracy = 1e-3
[system]
counts = { solvent = 30, salt = 2 }
box = [6.0, 6.0, 6.0]
[md]
equilibrate = 20
steps = 5
[exchange.salt]
beta_mu = -10.0
flight = { steps = 40 }
[run]
trials = %d
"""


def make_engine(device, model, state, **dynamics):
    settings = {"kT": 1.0, "dt": 0.005, "damping": 0.5, **dynamics}
    return HoomdEngine(model, Dynamics(**settings), state.box, device=device)


@pytest.mark.parametrize("removed", [[], [7], [40, 47], list(range(40, 48)), list(range(48))])
def test_any_state_has_the_builtin_engines_energy(device, removed):
    model = systems.polar(accuracy=1e-6)
    state = systems.lattice(model, (40, 4, 4), 5.5)
    engine, smaller = make_engine(device, model, state), state.without(np.array(removed, int))
    engine.energy(state)
    expected = BuiltinEngine(model, Dynamics(kT=1, dt=0.005, damping=1), state.box).energy(smaller)
    assert engine.energy(smaller) == pytest.approx(expected, abs=2e-3)


def test_trials_see_the_step_and_the_tail_that_a_case_states(device):
    model = systems.lennard_jones(shift=False, tail=True)
    states = [
        State.at_rest(Box(8, 8, 8), np.zeros(2, int), np.array([[0, 0, 0], [r, 0, 0]]))
        for r in (2.5 - 1e-9, 2.5 + 1e-9)
    ]
    engine = make_engine(device, model, states[0])
    step, tail = 4 * (2.5**-12 - 2.5**-6), 8 * np.pi / 3 * 2**2 / 512 * (2.5**-9 / 3 - 2.5**-3)
    assert [engine.energy(state) for state in states] == pytest.approx([step + tail, tail])


def samples(engine, state, count, steps):
    states = [state]
    for seed in range(count + count // 10):
        states.append(engine.advance(states[-1], steps, seed))
    return states[-count:]


def kinetic_deviation(device):
    model = systems.ideal(molecules=ROTORS)
    state, inertia = systems.lattice(model, (1, 1), 6.0), Inertia.of(model.bodies)
    engine = make_engine(device, model, state, dt=0.01, damping=0.1, kT=1.5)
    twice_kinetic = [
        [
            np.sum(s.momentum**2 * inertia.inverse_mass[:, None]),
            np.sum(s.angular_momentum**2 * inertia.inverse_moments),
        ]
        for s in samples(engine, state, 300, 20)
    ]
    return deviation(twice_kinetic, 1.5 * np.array([6, 5]))


def test_md_gives_every_degree_of_freedom_half_of_kt(device):
    assert kinetic_deviation(device) < SIGMAS


def test_hoomds_own_count_of_three_fewer_is_caught(device, monkeypatch):
    build = sampler.Sampler._build

    def without_idle_method(self, *arguments):
        private = build(self, *arguments)
        private.integrator._cpp_obj.methods.pop()
        return private

    monkeypatch.setattr(sampler.Sampler, "_build", without_idle_method)
    assert kinetic_deviation(device) > SIGMAS


def test_an_ideal_gas_has_the_isobaric_volume(device):
    state = systems.lattice(systems.ideal(), (2, 2), 3.0)
    engine = make_engine(device, systems.ideal(), state, dt=0.01, pressure=0.2)
    volumes = np.array([s.box.volume for s in samples(engine, state, 400, 500)])
    # V^N exp(-P V / kT), with N = 4.
    assert deviation(np.column_stack([volumes, np.log(volumes)]), [25.0, 3.115556]) < SIGMAS


def test_md_is_a_function_of_its_arguments(device):
    model = systems.polar(accuracy=1e-2)
    state = systems.lattice(model, (20, 2, 2), 6.0)
    engine = make_engine(device, model, state, dt=0.002, pressure=0.5)
    first, other, again = (engine.advance(state, 10, seed) for seed in (1, 2, 1))
    np.testing.assert_allclose(again.momentum, first.momentum, atol=1e-6)
    assert np.abs(other.momentum - first.momentum).max() > 0.1


def test_md_that_blows_up_is_a_run_error(device):
    state = systems.lattice(systems.lennard_jones(), (200,), 6.0)
    with pytest.raises(RunError, match="MD"):
        make_engine(device, systems.lennard_jones(), state, dt=1.0).advance(state, 50, 1)


def test_a_model_that_hoomd_cannot_sample_is_refused(device):
    model = systems.lennard_jones(tail=True)
    with pytest.raises(InputError, match="shifted"):
        make_engine(device, model, systems.lattice(model, (8,), 6.0), pressure=1.0)


def test_a_case_file_runs_and_resumes(tmp_path, capsys):
    def run(trials, folder):
        (tmp_path / "case.toml").write_text(CASE % trials)
        arguments = [str(tmp_path / "case.toml"), "--out", str(tmp_path / folder)]
        assert main(["run", *arguments, "--engine", "hoomd"]) == 0
        with (tmp_path / folder / "trials.csv").open() as file:
            return list(csv.DictReader(file))

    whole = run(24, "whole")
    run(12, "parts")
    parts = run(24, "parts")
    assert len({row["n"] for row in whole}) > 1
    works = [[float(row["beta_work"] or "nan") for row in rows] for rows in (whole, parts)]
    np.testing.assert_allclose(*works, rtol=1e-4)

    totals = []
    for engine in ("builtin", "hoomd"):
        capsys.readouterr()
        assert main(["energy", str(tmp_path / "case.toml"), "--json", "--engine", engine]) == 0
        totals.append(json.loads(capsys.readouterr().out)["total"])
    assert totals[1] == pytest.approx(totals[0], abs=0.05)


def test_md_that_is_too_large_to_test_its_cutoff_has_nists_density(device, monkeypatch):
    monkeypatch.setattr(cutoff_step, "_MOST_VARIANCE", 0.0)
    assert density_deviation(partial(HoomdEngine, device=device), 40) < SIGMAS


def test_switched_forces_have_the_pressure_of_the_tail(device):
    model = systems.lennard_jones(shift=False, tail=True)
    state = State.at_rest(Box(8, 8, 8), np.zeros(2, int), np.array([[0.0, 0, 0], [3, 0, 0]]))
    blueprint = make_engine(device, model, state, pressure=1.0)._switched._blueprint
    contents = blueprint.layout.place(state, blueprint.layout.inertia, None).contents
    private = PrivateSimulation(blueprint, contents)
    private.simulation.always_compute_pressure = True
    private.simulation.run(0)
    virial = sum(force.additional_virial[0] for force in private.integrator.forces)
    assert virial == pytest.approx(8 * np.pi / 3 * 2**2 / 512 * (2.5**-9 / 3 - 2.5**-3))


def test_a_range_has_no_ghosts(tmp_path, capsys):
    changes = {"exchange.solvent.n_range": [20, 22], "md.equilibrate": 0, "run.trials": 2}
    changes |= {"exchange.solvent.beta_mu": None, "exchange.solvent.flight": None}
    command = ["--out", tmp_path / "out", "--engine", "hoomd"]
    asked = write_case(tmp_path, LJ_GAS, changes | {"exchange.solvent.ghosts": True})
    assert cli("run", asked, *command) == 2
    assert "ghosts = true needs the built-in engine" in capsys.readouterr().err
    assert cli("run", write_case(tmp_path, LJ_GAS, changes), *command) == 0
    assert "ghosts = false" in (tmp_path / "out/resolved.toml").read_text()


@pytest.mark.parametrize("coupling", ["semi-isotropic", "z"])
def test_a_barostat_stretches_a_tilted_box_as_the_builtin_one_does(device, coupling):
    """An ideal gas has <V> = (N + 1) kT / P."""
    model, box = systems.ideal(), Box(40.0, 40.0, 40.0, 0.1, 0.3, -0.2)
    state = replace(systems.lattice(model, (7, 0), 40.0), box=box)
    engine = make_engine(
        device, model, state, dt=0.02, pressure=8 / box.volume, pressure_coupling=coupling
    )
    volumes = []
    for seed in range(1500):
        state = engine.advance(state, 300, seed)
        x, y, z = growth = state.box.lengths / box.lengths
        assert state.box.vectors == pytest.approx(box.vectors * growth)
        assert x == pytest.approx(y) and x != z and (x == 1) == (coupling == "z")
        volumes.append(x * y * z)
        if coupling != "z":  # a gas has no shape to keep
            back = np.cbrt(x * y * z) / growth
            state = replace(state, box=state.box.stretched(back), position=back * state.position)
    assert deviation(volumes, 1.0) < SIGMAS < deviation(volumes, 9 / 8)


IDEAL_GAS = {
    "temperature": 1.0,
    "pressure": 0.01,
    "model": {
        "units": "lj",
        "cutoff": 0.5,
        "types": {name: {"mass": 1.0} for name in "AB"},
        "bonds": {"link": {"k": 100.0, "r0": 0.3}},
        "species": {
            "dimer": {"sites": ["A", "A"], "bonds": {"link": [[0, 1]]}},
            "atom": {"sites": ["B"]},
        },
    },
    "system": {"counts": {"dimer": 4}, "box": [8.0] * 3},
    "md": {"equilibrate": 500},
    "exchange": {"atom": {"beta_mu": np.log(0.002), "flight": {"steps": 0}}},
}


@pytest.mark.parametrize("coupling", ["isotropic", "z"])
def test_single_steps_of_md_find_the_volume_of_a_gas(coupling):
    job = Job(build_case(IDEAL_GAS | {"pressure_coupling": coupling}), "hoomd")
    volumes = [state.box.volume for state in samples(job.engine, job.start, 2000, 1)]
    # (N + 1) kT / P, where N counts the molecules and not their atoms.
    assert deviation(volumes, 500.0) < SIGMAS < deviation(volumes, 900.0)
    assert 1 / 2 < np.var(volumes) / (5 * 100.0**2) < 2


def test_an_open_gas_at_constant_pressure_has_its_mean_count(tmp_path):
    case = IDEAL_GAS | {"run": {"trials": 3000}}
    found = run_case(case, tmp_path / "out", engine="hoomd", trials_only=True)
    mean, exact = found.as_dict()["species"]["atom"]["mean_n"], 5 * 0.002 / (0.01 - 0.002)
    assert abs(mean["value"] - exact) < SIGMAS * mean["error"] < exact
