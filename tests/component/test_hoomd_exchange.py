"""What a simulation is like after `Exchange` has accepted a trial, or rejected one."""

import itertools
import pickle
from types import SimpleNamespace
from unittest import mock

import gsd.hoomd
import numpy as np
import pytest
from hoomd_support import (
    ALL,
    EMPTY,
    RICH,
    SALT,
    SHORT,
    Call,
    bussi,
    electrolyte,
    electrolyte_forces,
    hoomd,
    lennard_jones,
    md,
    open_to,
    run_until,
    simulation_of,
    snapshot_of,
    total_energy,
)

from hoomd_h4d import Bias, Flight, Species
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.component.updater import session
from hoomd_h4d.ensembles.stretches import choose
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.system.randomness import Purpose, stream

ARRAYS = ("position", "velocity", "image", "typeid", "charge", "orientation", "angmom")
DYNAMIC = ["property", "attribute", "momentum", "topology"]
FULL_SALT = Species(
    "salt",
    ions=["cation", "anion"],
    masses={"cation": 1.0, "anion": 3.0},
    charges={"cation": 2.0, "anion": -2.0},
)


def barostat(thermostat=md.methods.thermostats.MTTK):
    return md.methods.ConstantPressure(ALL, 0.2, 0.5, "xyz", thermostat(1.0, 0.1))


def accepted(exchange):
    return exchange.insert_moves[0] + exchange.remove_moves[0]


def assert_same_particles(one, other, tolerance=0.0):
    one, other = one.state.get_snapshot(), other.state.get_snapshot()
    np.testing.assert_allclose(one.configuration.box, other.configuration.box, rtol=tolerance)
    for name in ARRAYS:
        found, expected = getattr(one.particles, name), getattr(other.particles, name)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
@pytest.mark.parametrize("method", [barostat, bussi, lambda: md.methods.Langevin(ALL, 1.0)])
def test_a_rejected_trial_changes_nothing(device, engine, method):
    plain, tried = (electrolyte(device, method=method()) for _ in range(2))
    # This reservoir is poor at each insertion and rich at each deletion.
    exchange = open_to(tried, 0.0, engine=engine)

    def refuse(timestep):
        _, direction = choose(1, stream(exchange._session.ensemble.seed, Purpose.TRIAL, timestep))
        exchange.beta_mu = {"insert": -1e12, "delete": 1e12}[direction]

    seen = []
    tried.operations.updaters.insert(0, hoomd.update.CustomUpdater(1, Call(refuse)))
    tried.operations.writers.append(hoomd.write.CustomWriter(1, Call(seen.append)))
    plain.run(8)
    tried.run(8)
    assert exchange.flown_by == engine
    assert (exchange.insert_moves[1] + exchange.remove_moves[1], accepted(exchange)) == (8, 0)
    assert seen == list(range(1, 9))
    assert_same_particles(tried, plain, 0.0 if isinstance(device, hoomd.device.CPU) else 1e-6)


@pytest.mark.parametrize("beta_mu", [RICH, EMPTY])
def test_after_an_acceptance_it_steps_as_a_new_simulation_would(device, beta_mu):
    """This needs forces, accelerations, the tail, filters, dof and the barostat's pressure."""

    def forces():
        return electrolyte_forces(16, mode="none", tail_correction=True)

    simulation, seen = electrolyte(device, box=7.0, forces=forces(), method=barostat()), {}
    simulation.run(20)
    method, thermo = (
        simulation.operations.integrator.methods[0],
        md.compute.ThermodynamicQuantities(ALL),
    )
    cations = md.compute.ThermodynamicQuantities(hoomd.filter.Type(["cation"]))
    simulation.operations.computes.extend([thermo, cations])

    def note(key):
        def act(_):
            baths = method.barostat_dof, method.thermostat.translational_dof
            seen[key] = simulation.state.get_snapshot(), *map(np.array, baths), thermo.pressure

        simulation.operations.updaters.append(hoomd.update.CustomUpdater(1, Call(act)))

    note("before")
    exchange = open_to(simulation, beta_mu)
    note("after")
    run_until(simulation, lambda: accepted(exchange))

    snapshot, piston, bath, pressure = seen["after"]
    snapshot.particles.position[:] = snapshot.particles.position  # drops the accelerations
    fresh = simulation_of(device, snapshot, forces(), barostat())
    fresh.operations.computes.append(fresh_thermo := md.compute.ThermodynamicQuantities(ALL))
    fresh_method = fresh.operations.integrator.methods[0]
    fresh_method.barostat_dof, fresh_method.thermostat.translational_dof = piston, bath
    fresh.always_compute_pressure = True
    fresh.run(0)
    assert pressure == pytest.approx(fresh_thermo.pressure, rel=1e-6)
    fresh.run(1)
    assert_same_particles(simulation, fresh, 1e-7)
    assert method.barostat_dof[0] == pytest.approx(fresh_method.barostat_dof[0], rel=1e-6)

    n = simulation.state.N_particles
    assert (n, cations.num_particles) == ((58, 4) if beta_mu == RICH else (54, 2))
    assert thermo.translational_degrees_of_freedom == 3 * n - 3
    assert simulation.operations.integrator.linear_momentum == pytest.approx((0, 0, 0), abs=1e-5)
    # The baths keep their energies, though their masses follow N.
    assert piston[0] ** 2 * n == pytest.approx(seen["before"][1][0] ** 2 * 56)
    assert bath[0] ** 2 * (n - 1) == pytest.approx(seen["before"][2][0] ** 2 * 55)
    assert piston[0] and bath[0]


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_the_last_pair_leaves_and_another_comes(device, engine):
    cell = md.nlist.Cell(0.3)
    stock = md.long_range.pppm.make_pppm_coulomb_forces(cell, (8, 8, 8), 5, 2.0)
    simulation = electrolyte(device, pairs=1, forces=[lennard_jones(cell), *stock])
    exchange = open_to(simulation, EMPTY, engine=engine)
    run_until(simulation, lambda: exchange.N == 0)
    simulation.run(5)
    assert stock[0].energy + stock[1].energy == 0
    exchange.beta_mu = RICH
    run_until(simulation, lambda: exchange.N == 1)
    assert sorted(simulation.state.get_snapshot().particles.charge[-2:]) == [-2, 2]
    assert stock[0].energy + stock[1].energy < 0


def test_a_box_may_start_with_no_particles_and_lose_them_again(device):
    simulation = electrolyte(device, pairs=0, solvent=0)
    exchange = open_to(simulation, RICH, FULL_SALT)
    run_until(simulation, lambda: exchange.N == 2)
    assert simulation.state.get_snapshot().particles.mass.tolist() == [1, 3, 1, 3]
    exchange.beta_mu = EMPTY
    run_until(simulation, lambda: exchange.N == 0)
    simulation.run(3)
    assert simulation.state.N_particles == 0


def polyelectrolyte(device):
    """A chain of six, with a pair of ions on lower tags and one on higher."""
    names = ["cation", "anion", *["bead"] * 6, "cation", "anion"]
    snapshot = snapshot_of(names, 12.0, communicator=device.communicator)
    if snapshot.communicator.rank == 0:
        particles = snapshot.particles
        particles.position[2:8] = [[0.95 * i - 2.4, 2.0, 1.8 + 0.3 * (i % 2)] for i in range(6)]
        particles.charge[2:8] = [1, -1] * 3
        particles.diameter[2:8] = 2 + np.arange(6)  # labels the beads
        particles.image[2:8] = [3, 0, -1]
        for name, size in (("bonds", 2), ("angles", 3), ("dihedrals", 4)):
            groups = getattr(snapshot, name)
            groups.N, groups.types = 7 - size, ["backbone"]
            groups.group[:] = [np.arange(size) + 2 + i for i in range(7 - size)]
    bond, angle, dihedral = md.bond.FENEWCA(), md.angle.Harmonic(), md.dihedral.Periodic()
    bond.params.default = {"k": 30.0, "r0": 1.5, "epsilon": 1.0, "sigma": 1.0, "delta": 0.0}
    angle.params.default = {"k": 20.0, "t0": 2.3}
    dihedral.params.default = {"k": 1.0, "d": 1, "n": 1, "phi0": 0.0}
    forces = [*electrolyte_forces(mesh=20), bond, angle, dihedral]
    return simulation_of(device, snapshot, forces, md.methods.Langevin(ALL, 1.0))


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_a_chain_keeps_its_bonds_as_ions_come_and_go(device, tmp_path, engine):
    simulation = polyelectrolyte(device)
    exchange = open_to(simulation, EMPTY, engine=engine)
    writer = hoomd.write.GSD(1, str(tmp_path / "chain.gsd"), dynamic=DYNAMIC)
    writer.write_diameter = True
    simulation.operations.writers.append(writer)
    for beta_mu, count in ((RICH, 4), (EMPTY, 0), (RICH, 1)):
        exchange.beta_mu = beta_mu
        run_until(simulation, lambda count=count: count == exchange.N)
    assert exchange.flown_by == engine
    writer.flush()
    with gsd.hoomd.open(tmp_path / "chain.gsd") as frames:
        for frame in frames:
            label, bonds = frame.particles.diameter, frame.bonds.group
            assert label[bonds].tolist() == [[i, i + 1] for i in range(2, 7)]
            assert label[frame.dihedrals.group[0]].tolist() == [2, 3, 4, 5]
            assert frame.particles.image[bonds[2, 0]].tolist() == [3, 0, -1]
            assert (
                np.linalg.norm(np.diff(frame.particles.position[bonds], axis=1), axis=2).max() < 1.3
            )
        assert (frames[0].bonds.group[0, 0], frames[-1].bonds.group[0, 0]) == (2, 0)
    excluded = {tuple(pair) for pair in simulation.state.get_snapshot().bonds.group}
    listed = {tuple(sorted(p)) for p in simulation.operations.integrator.forces[0].nlist.pair_list}
    assert (0, 2) in listed and not excluded & listed


@pytest.mark.parametrize("electrostatics", ["pppm", "ewald"])
def test_a_flight_carries_bonds_walls_and_fields(device, electrostatics):
    """If it left any out, a unit that feels no force could not come and go without work."""
    simulation = polyelectrolyte(device)
    snapshot = simulation.state.get_snapshot()
    snapshot.particles.types = [*snapshot.particles.types, "ghost"]
    with_ghost = [("ghost", name) for name in snapshot.particles.types]
    forces = pickle.loads(pickle.dumps(list(simulation.operations.integrator.forces)))
    forces[0].r_cut[with_ghost] = 0.0
    wall = md.external.wall.Gaussian([hoomd.wall.Plane((0, 0, -6), (0, 0, 1))])
    wall.params.default = {"epsilon": 300.0, "sigma": 4.0, "r_cut": 12.0}
    wall.params["ghost"] = {"epsilon": 0.0, "sigma": 1.0, "r_cut": 0.0}
    field = md.external.field.Periodic()
    field.params.default = {"A": 20.0, "i": 0, "w": 0.3, "p": 2}
    field.params["ghost"] = {"A": 0.0, "i": 0, "w": 0.3, "p": 2}
    other = md.pair.Morse(forces[0].nlist, 2.0, mode="shift")
    other.params.default = {"D0": 10.0, "alpha": 2.0, "r0": 1.2}
    other.r_cut[with_ghost] = 0.0
    simulation = simulation_of(device, snapshot, [*forces, wall, field, other], dt=1e-6)
    simulation.operations.computes.append(thermo := md.compute.ThermodynamicQuantities(ALL))
    ghost = Species("ghost", masses={"ghost": 1.0}, charges={"ghost": 0.0})
    flight = Flight(steps=100, dt=0.001, frozen=False, electrostatics=electrostatics)
    exchange = open_to(simulation, RICH, ghost, flight=flight)
    simulation.run(0)
    before = total_energy(simulation)
    run_until(simulation, lambda: exchange.N == 1)
    assert abs(total_energy(simulation) - before) > 20  # all of which became kinetic energy
    assert exchange.beta_work == pytest.approx(-np.log(12.0**3), abs=0.3)
    assert thermo.translational_degrees_of_freedom == 3 * 11  # walls change the momentum


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_a_broken_bond_is_a_blown_flight_and_many_are_reported(device, engine):
    simulation, wild = polyelectrolyte(device), Flight(steps=30, dt=0.08, ramp=0, frozen=False)
    exchange = open_to(simulation, 0.0, flight=wild, engine=engine)
    with pytest.warns(RuntimeWarning, match="blew up"):
        simulation.run(20)
    assert exchange.blown_flights == 20
    assert np.isnan(exchange.beta_work)


def test_a_change_of_parameters_reaches_the_next_trial(device):
    simulation = electrolyte(device, forces=[lj := lennard_jones(md.nlist.Cell(0.3))], dt=1e-9)
    exchange = open_to(simulation, None, Species("solvent"), flight=Flight(steps=0))
    exchange.beta_mu, ideal = hoomd.variant.Constant(-1e9), -np.log(5.5**3 / 50)
    run_until(simulation, lambda: exchange.remove_moves[0])
    assert exchange.beta_work != pytest.approx(ideal)
    for name in simulation.state.particle_types:
        lj.params["solvent", name] = {"sigma": 1.0, "epsilon": 0.0}
    run_until(simulation, lambda: exchange.remove_moves[0] == 2)
    assert exchange.beta_work == pytest.approx(-np.log(5.5**3 / 49))


@pytest.mark.parametrize("engine", ["hoomd", "builtin"])
def test_in_a_tilted_box_a_work_is_the_change_in_the_users_own_energy(device, engine):
    simulation, energies = electrolyte(device, box=[6, 6, 6, 0.4, -0.2, 0.3]), []
    note = Call(lambda _: energies.append(total_energy(simulation)))
    simulation.operations.updaters.append(hoomd.update.CustomUpdater(1, note))
    exchange = open_to(
        simulation, EMPTY, flight=Flight(steps=0), bias=Bias(alpha=0.0), engine=engine
    )
    simulation.operations.updaters.append(hoomd.update.CustomUpdater(1, note))
    run_until(simulation, lambda: exchange.N == 2)
    expected = energies[-2] - energies[-1] - 2 * np.log(216 / 3)
    assert (exchange.beta_work, exchange.flown_by) == (pytest.approx(expected, abs=1e-5), engine)


def test_beta_mu_may_be_a_variant(device):
    simulation = electrolyte(device, forces=[])
    exchange = open_to(simulation, hoomd.variant.Cycle(1e3, -1e3, 0, 12, 1, 1000, 1))
    simulation.run(12)
    assert exchange.N > 3 and exchange.remove_moves[0] == 0
    simulation.run(50)
    assert exchange.N == 0


def test_it_pickles_detaches_and_attaches_again(device, tmp_path):
    simulation = electrolyte(device, pairs=1)
    exchange = open_to(simulation, EMPTY, trial_log=tmp_path / "out" / "trials.csv")
    with pytest.raises(hoomd.error.DataAccessError):
        _ = exchange.N
    run_until(simulation, lambda: exchange.N == 0)
    copy, moves = pickle.loads(pickle.dumps(exchange)), exchange.remove_moves
    assert (copy.trigger, copy.species, copy.flight) == (exchange.trigger, SALT, SHORT)
    simulation.operations.updaters.remove(exchange)
    simulation.run(3)
    assert exchange.remove_moves == copy.remove_moves == moves

    for count, updater in enumerate((copy, exchange), 1):
        updater.beta_mu = RICH  # it remembers what an ion is
        simulation.operations.updaters.append(updater)
        run_until(simulation, lambda u=updater, count=count: count == u.N)
        simulation.operations.updaters.remove(updater)
    trials = list(read_trials(tmp_path / "out" / "trials.csv"))
    assert [trial.trial for trial in trials] == list(range(simulation.timestep - 3))


def test_several_species_are_logged_and_analysed(device, tmp_path):
    simulation = electrolyte(device, pairs=2, solvent=3, forces=[])
    beta_mu = {"solvent": -4.0, "salt": -9.0}
    exchange = open_to(
        simulation, beta_mu, [Species("solvent"), SALT], trial_log=tmp_path / "trials.csv"
    )
    exchange.flight = {"salt": SHORT, "solvent": Flight(steps=0)}
    logger = hoomd.logging.Logger()
    logger.add(exchange)
    simulation.operations.writers.append(
        hoomd.write.GSD(100, str(tmp_path / "log.gsd"), hoomd.filter.Null(), logger=logger)
    )
    simulation.run(300)
    logged = {name[-1]: entry()[0] for name, entry in logger.items()}
    counts = np.bincount(simulation.state.get_snapshot().particles.typeid, minlength=3)
    assert logged["N"] == counts[:2].tolist()
    assert np.sum(logged["insert_moves"]) + np.sum(logged["remove_moves"]) == 300
    errors = np.array(logged["measured_beta_mu_error"])
    assert (np.abs(np.array(logged["measured_beta_mu"]) - [-4, -9]) < 4 * errors).all()
    assert set(analyze(tmp_path).species) == set(beta_mu)


def test_particles_outside_every_method_stay_put(device):
    moving = hoomd.filter.Type(["cation", "anion"])
    simulation = electrolyte(device, method=bussi(moving))
    before = simulation.state.get_snapshot().particles
    exchange = open_to(simulation, EMPTY)
    run_until(simulation, lambda: exchange.N == 2)
    after = simulation.state.get_snapshot().particles
    np.testing.assert_allclose(after.position[4:], before.position[6:], atol=1e-14)
    assert np.array_equal(after.velocity[4:], before.velocity[6:])


def test_tuning_sets_the_flight_and_leaves_the_simulation_alone(device):
    plain, tuned = (electrolyte(device) for _ in range(2))
    wild, lines = Flight(steps=20, dt=1.0), []
    exchange = open_to(tuned, -10.0, period=10, flight=wild, engine="builtin")
    plain.run(0)
    tuned.run(0)
    ticks = itertools.count()  # a clock that no other work on the machine can slow
    with mock.patch.object(session, "time", SimpleNamespace(perf_counter=lambda: next(ticks))):
        exchange.tune(300, lines.append)
    assert exchange.flight["salt"].dt < wild.dt and any("kept" in line for line in lines)
    assert_same_particles(tuned, plain)
