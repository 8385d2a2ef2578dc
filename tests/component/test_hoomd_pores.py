"""Slit pores and exchange regions on HOOMD-blue, from a model and from a script."""

import json
import pickle
from contextlib import nullcontext
from dataclasses import replace

import gsd.hoomd
import numpy as np
import pores
import pytest
from hoomd_support import (
    ALL,
    RICH,
    SALT,
    hoomd,
    lennard_jones,
    md,
    open_to,
    run_until,
    simulation_of,
    snapshot_of,
)
from pores import CHARGED_PORES, IONS, SIDE, WIDTH, layered, nine_three, pore_model
from sampling import SIGMAS, deviation
from systems import make_engine
from test_pore_forces import plan_for, polar_pore

import hoomd_h4d
from hoomd_h4d import Flight, Slab, Species, Sphere
from hoomd_h4d.cli import main
from hoomd_h4d.component.engine.for_case import HoomdEngine
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.model import Dynamics
from hoomd_h4d.system.bodies import Inertia
from hoomd_h4d.system.errors import InputError, RunError

pore = hoomd_h4d.pore
BOX = [SIDE, SIDE, 14.0, 0, 0, 0]


def hoomd_engine(device, model, state, dt=0.005, **settings):
    dynamics = Dynamics(kT=1.0, dt=dt, damping=1e9)
    return HoomdEngine(model, dynamics, state.box, device=device, **settings)


def walls(**params):
    force = pore.Walls(WIDTH)
    force.params.default = {"sigma": 1.0, "epsilon": 1.0, **params}
    return force


def pppm():
    cell = md.nlist.Cell(0.3)
    coulomb = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (8, 8, 16), 5, 2.5, kappa=0.8)
    return [lennard_jones(cell), *coulomb]


def in_pore(device, forces, names=("cation", "anion", "cation"), **settings):
    snapshot = snapshot_of(names, BOX, ["cation", "anion"])
    snapshot.particles.position[:, 2] = np.linspace(-1.5, 1.2, len(names))
    return simulation_of(device, snapshot, forces, **settings)


def charged_pore(device, **settings):
    return in_pore(device, [*pppm(), walls(), pore.SlabCorrection((0.0, -2 / SIDE**2))], **settings)


@pytest.mark.parametrize(("pore_index", "padding"), [(0, 14.0), (2, 14.0), (2, 25.0)])
def test_the_slab_energy_is_the_two_dimensional_sum(device, pore_index, padding):
    anions, surface_charge = CHARGED_PORES[pore_index]
    model = pore_model({**IONS, "accuracy": 1e-5}, surface_charge=surface_charge, padding=padding)
    state = layered(model, (3, anions))
    energies = hoomd_engine(device, model, state).energies(state)
    exact = pores.two_dimensional_sum(model.charges_in(state), state.position, surface_charge)
    assert energies.coulomb == pytest.approx(2 * exact, abs=2e-3)
    assert energies.lj == pytest.approx(nine_three(state.position[:, 2]).sum(), rel=1e-10)


@pytest.mark.parametrize("path", [{}, {"kappa_sr": 0.5, "kappa_lr": 1.0}], ids=str)
def test_a_flight_in_a_charged_pore_ends_where_the_builtin_engines_does(device, path):
    model, state = polar_pore(types={"X": {"cutoff": 1.5}}, padding=10.0)
    model = replace(model, accuracy=1e-4)
    state = make_engine(model, state).relax(state, seed=0)
    state = state.thermalized(Inertia.of(model.bodies), 1.0, np.random.default_rng(0))
    plan = plan_for(model, [0, 12], **path)
    plan = replace(plan, path=replace(plan.path, dt=plan.path.dt / 5).reversed())
    ends = [
        engine.fly(state, plan).momentum
        for engine in (
            hoomd_engine(device, model, state, flights="hoomd"),
            make_engine(model, state),
            make_engine(replace(model, walls=None), state),
        )
    ]
    assert np.abs(ends[0] - ends[1]).max() < 1e-3 < 0.05 < np.abs(ends[0] - ends[2]).max()


def test_forces_and_virials_are_the_derivatives_of_the_energy(device):
    forces = [walls(r_cut=3.0), pore.SlabCorrection((0.1, -0.1 - 2 / SIDE**2))]
    simulation = in_pore(device, [*forces, lennard_jones(md.nlist.Cell(0.3), 0.1)])
    simulation.always_compute_pressure = True
    simulation.run(0)
    start, step = simulation.state.get_snapshot(), 1e-6
    found = [(force.forces[0, 2], force.virials.sum(axis=0)) for force in forces]

    def energies(shift=0.0, stretch=(0, 0, 0)):
        snapshot, scale = simulation.state.get_snapshot(), 1 + np.array(stretch)
        snapshot.configuration.box = [*(scale * BOX[:3]), 0, 0, 0]
        snapshot.particles.position[:] = scale * start.particles.position
        snapshot.particles.position[0, 2] += shift
        simulation.state.set_snapshot(snapshot)
        return np.array([force.energy for force in forces])

    assert [f for f, _ in found] == pytest.approx((energies(-step) - energies(step)) / (2 * step))
    for axis, component in enumerate((0, 3, 5)):
        stretch = step * np.eye(3)[axis]
        slope = (energies(0, -stretch) - energies(0, stretch)) / (2 * step)
        assert [virial[component] for _, virial in found] == pytest.approx(slope, abs=1e-6)
    copies = pickle.loads(pickle.dumps(forces))
    assert copies[0].params["anion"]["r_cut"] == 3.0 and copies[1].surface_charge[0] == 0.1


@pytest.mark.parametrize("home", [b"hoomd_h4d.pore", b"hoomd_h4d.component.forces.slit"])
def test_pickled_walls_find_their_checks_where_each_release_had_them(home):
    walls = hoomd_h4d.pore.Walls(width=8.0)
    walls.params["A"] = {"sigma": 1.5, "epsilon": 1.0}
    text = pickle.dumps(walls, protocol=2)  # whose names have no length in front
    assert text.count(b"hoomd_h4d.component.forces.slit\n") == 3
    copy = pickle.loads(text.replace(b"hoomd_h4d.component.forces.slit", home))
    assert copy.width == 8.0 and copy.params["A"]["sigma"] == 1.5
    with pytest.raises(ValueError, match="sigma"):
        copy.params["A"] = {"sigma": -1.0, "epsilon": 1.0}


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_in_a_script_a_work_is_the_change_in_the_users_own_energy(device, engine, tmp_path):
    simulation, log = charged_pore(device, dt=1e-9), tmp_path / "trials.csv"
    within, plain = Slab(-1.0, 1.5), Flight(steps=0)
    exchange = open_to(simulation, RICH, flight=plain, engine=engine, within=within, trial_log=log)
    exchange.bias = hoomd_h4d.Bias(alpha=0.0)
    simulation.run(0)
    before = sum(force.energy for force in simulation.operations.integrator.forces)
    run_until(simulation, lambda: exchange.N == 2)
    change = sum(force.energy for force in simulation.operations.integrator.forces) - before
    # The region then holds two cations and two anions: the first cation is below it.
    assert exchange.beta_work == pytest.approx(change - 2 * np.log(SIDE**2 * 2.5 / 2), abs=1e-4)
    assert exchange.flown_by == engine
    assert {trial.volume for trial in read_trials(log)} == {SIDE**2 * WIDTH}


def test_an_ideal_gas_between_walls_has_the_mean_of_a_quadrature(device, tmp_path):
    method = md.methods.Langevin(ALL, 1.0)
    simulation = in_pore(device, [walls(epsilon=2.0)], [], method=method, dt=0.02)
    gas, log = Species("anion", masses={"anion": 1.0}), tmp_path / "trials.csv"
    flight = Flight(steps=5, dt=0.02, ramp=0)
    open_to(simulation, -5.5, gas, period=20, flight=flight, trial_log=log)
    simulation.run(20 * 1100)
    counts = [trial.n for trial in read_trials(log)]
    assert deviation(counts, np.exp(-5.5) * pores.boltzmann_volume(epsilon=2.0)) < SIGMAS
    assert deviation(counts, np.exp(-5.5) * SIDE**2 * WIDTH) > SIGMAS


@pytest.mark.usefixtures("auto_offloads")
def test_a_preset_makes_a_charged_pore_that_takes_up_salt(device):
    simulation = hoomd.Simulation(device, seed=1)
    simulation.operations.tuners[0].grid = 16
    preset = hoomd_h4d.preset.create_state(
        simulation,
        "lj-electrolyte",
        temperature=1.0,
        counts={"solvent": 10, "counterion": 2},
        box=[7.5, 7.5, WIDTH],
        walls={"sigma": 1.0, "epsilon": 1.0, "surface_charge": -1 / 7.5**2},
        species={"counterion": {"sites": ["cation"]}},
        accuracy=1e-2,
    )
    method = md.methods.Langevin(preset.filter, preset.kT)
    simulation.operations.integrator = md.Integrator(0.005, forces=preset.forces, methods=[method])
    exchange = open_to(simulation, RICH, preset.species["salt"], engine="auto")
    run_until(simulation, lambda: exchange.N == 2)
    assert exchange.flown_by == "builtin"
    assert np.abs(simulation.state.get_snapshot().particles.position[:, 2]).max() < WIDTH / 2 - 0.5


def test_md_that_jumps_a_wall_stops_the_run(device):
    model = pore_model(pores.IDEAL)
    state = replace(
        layered(model, (1,)), position=np.zeros((1, 3)), momentum=np.array([[0, 0, 30.0]])
    )
    with pytest.raises(RunError, match="went through a wall"):
        hoomd_engine(device, model, state, dt=0.1).advance(state, 1, seed=0)


def narrow_walls():
    force = walls()
    force.width = 2.0
    return force


@pytest.mark.parametrize(
    ("make", "within", "message"),
    [
        (lambda: [*pppm(), walls(), pore.SlabCorrection()], None, "surface_charge of -0.0277778"),
        (lambda: [walls(), pore.SlabCorrection()], None, "corrects one PPPM"),
        (lambda: [walls(), walls()], None, "more than one"),
        (lambda: [walls(epsilon=0.0)], None, "would pass through"),
        (lambda: [narrow_walls()], None, "not between the walls"),
        (lambda: [walls()], Slab(0.0, 3.0), "beyond the walls"),
        (lambda: [], Sphere(3.5), "wider than the box"),
        (lambda: [], (0.0, 1.0), "hoomd_h4d.Slab or hoomd_h4d.Sphere"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_impossible_pore_or_region_is_refused(device, make, within, message):
    def attach():
        simulation = in_pore(device, make())
        open_to(simulation, 0.0, SALT, within=within)
        simulation.run(0)

    with pytest.raises(InputError, match=message):
        attach()


def test_a_barostat_in_a_pore_is_refused(device):
    method = md.methods.ConstantPressure(ALL, 1.0, 1.0, "xy", md.methods.thermostats.Bussi(1.0))
    simulation = in_pore(device, [walls()], method=method)
    open_to(simulation, 0.0)
    with pytest.raises(InputError, match="fixed size"):
        simulation.run(0)


def test_too_little_vacuum_beside_a_charged_pore_is_refused(device):
    simulation = charged_pore(device)
    hoomd.update.BoxResize.update(simulation.state, [SIDE, SIDE, 8.0], hoomd.filter.Null())
    open_to(simulation, 0.0, SALT)
    with pytest.raises(InputError, match="too thin for the slab correction"):
        simulation.run(0)


def among_fixed_particles(device, points, forces, within, free=()):
    snapshot = snapshot_of(["wall"] * len(points) + ["anion"] * len(free), BOX, ["wall", "anion"])
    snapshot.particles.position[:] = [*points, *free]
    snapshot.particles.charge[:], snapshot.particles.mass[:] = 0.0, 1.0
    method = md.methods.Langevin(hoomd.filter.Type(["anion"]), 1.0)
    forces = [lennard_jones(md.nlist.Cell(0.3)), *forces]
    simulation = simulation_of(device, snapshot, forces, method=method)
    open_to(simulation, -5.0, Species("anion", masses={"anion": 1.0}), within=within)
    simulation.run(0)


def test_sealed_spaces_in_a_script_are_filled_only_by_a_region(device):
    sheet = [(0.75 * x - 3, 0.75 * y - 3, 0.0) for x in range(8) for y in range(8)]
    with pytest.raises(InputError, match="part the pore into 2 spaces"):
        among_fixed_particles(device, sheet, [walls()], None)
    with pytest.raises(InputError, match="1 of anion start in spaces"):
        among_fixed_particles(device, sheet, [walls()], Slab(0.5, 2.0), [(0, 0, -1.2)])
    among_fixed_particles(device, sheet, [walls()], Slab(0.5, 2.0), [(0, 0, 1.2)])
    among_fixed_particles(device, sheet, [], None)


WATER_ON_A_SHEET = """
temperature = 298.15
[model]
name = "tip4p-2005"
cutoff = 5.0
tail = false
types.C = { mass = 12.0, charge = -0.0625, sigma = 3.4, epsilon = 0.06 }
types.Na = { mass = 23.0, charge = 1.0, sigma = 2.2, epsilon = 0.35 }
species.counterion = { sites = ["Na"] }
[system]
file = "sheet.data"
types = { 1 = "C" }
counts = { water = 6, counterion = 1 }
[walls]
sigma = 3.0
epsilon = 0.3
fixed = ["C"]
[md]
equilibrate = 20
steps = 5
[exchange.water]
beta_mu = 0.0
flight = { steps = 10, dt = 1.0 }
[run]
trials = 8
trials_per_frame = 8
"""


def test_a_case_with_fixed_atoms_runs_and_has_the_builtin_engines_energy(tmp_path, capsys):
    sheet = np.array([(3.0 * x + 1, 3.0 * y + 1, 0.0) for x in range(4) for y in range(4)])
    rows = "".join(f"{i} 1 {x} {y} {z}\n" for i, (x, y, z) in enumerate(sheet, 1))
    box = "".join(f"0 12 {axis}lo {axis}hi\n" for axis in "xyz")
    (tmp_path / "sheet.data").write_text(
        f"C\n16 atoms\n1 atom types\n{box}\nAtoms # atomic\n\n{rows}"
    )
    case = tmp_path / "case.toml"
    case.write_text(WATER_ON_A_SHEET)
    energies = []
    for engine in ("builtin", "hoomd"):
        assert main(["energy", str(case), "--json", "--engine", engine]) == 0
        energies.append(json.loads(capsys.readouterr().out))
    assert energies[1] == pytest.approx(energies[0], abs=0.05)

    assert main(["run", str(case), "--out", str(tmp_path / "out"), "--engine", "hoomd"]) == 0
    assert any(trial.accepted for trial in read_trials(tmp_path / "out/trials.csv"))
    with gsd.hoomd.open(tmp_path / "out/trajectory.gsd") as frames:
        np.testing.assert_allclose(frames[-1].particles.position[:16], sheet - 6, atol=1e-4)


@pytest.mark.parametrize(("ions", "excess"), [(True, 0.1), (True, 1.0), (False, 1.0)])
def test_rounded_charges_of_fixed_atoms_pass_beside_partial_ones_but_hide_no_ion(
    device, ions, excess, monkeypatch
):
    names = ["cation", "anion"] * ions + ["bead"] * 2 + ["atom"] * 2
    snapshot = snapshot_of(names, BOX, ["cation", "anion", "bead", "atom", "gas"])
    snapshot.particles.position[:, 2] = np.linspace(-1.5, 1.2, len(names))
    snapshot.particles.charge[-4:] = [0.05, -0.05, 1.0 + excess, -1.0]
    snapshot.bonds.N, snapshot.bonds.types = 1, ["link"]
    snapshot.bonds.group[0] = [len(names) - 4, len(names) - 3]
    moving = md.methods.Langevin(hoomd.filter.Type(["cation", "anion", "bead", "gas"]), 1.0)
    simulation = simulation_of(device, snapshot, [*pppm(), walls(), pore.SlabCorrection()], moving)
    open_to(simulation, 0.0, Species("gas", masses={"gas": 1.0}, charges={"gas": 0.0}))
    monkeypatch.setattr("hoomd_h4d.component.engine.pores.CHARGE_ROUNDING", 0.5)  # as of many atoms
    with pytest.raises(InputError, match="net charge") if excess == 1 else nullcontext():
        simulation.run(0)
