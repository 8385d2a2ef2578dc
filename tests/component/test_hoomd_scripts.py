"""What other people's scripts hold: constraints, DPD, walls, custom forces, writers and loggers."""

import io
import pickle

import gsd.hoomd
import numpy as np
import pytest
import systems
from hoomd_support import (
    ALL,
    EMPTY,
    RICH,
    SALT,
    bussi,
    electrolyte,
    filled,
    hoomd,
    lennard_jones,
    md,
    open_to,
    run_until,
    simulation_of,
    snapshot_of,
)
from sampling import SIGMAS, deviation

import hoomd_h4d
from hoomd_h4d import Flight, InputError, Slab, Species
from hoomd_h4d.component.updater.writers import adapt_writers

A, PLAIN = Species("A", masses={"A": 1.0}), Flight(steps=0)


def langevin(moving=ALL):
    return md.methods.Langevin(moving, 1.0)


def counts(simulation, samples, steps):
    found = []
    for _ in range(samples):
        simulation.run(steps)
        found.append(simulation.state.N_particles)
    return found


def molecules(device, exclusions, n=2, forces=()):
    """Bent, charged and rigid, with a bond from the first site to each other, and their angle."""
    rigid, snapshot = md.constrain.Rigid(), snapshot_of(["body"] * n, 12.0, ["body", "O", "H"])
    sites = 2.5 * systems.BENT
    rigid.body["body"] = {
        "constituent_types": ["O", "H", "H"],
        "positions": sites.tolist(),
        "orientations": [(1, 0, 0, 0)] * 3,
    }
    particles, centres = snapshot.particles, snapshot.particles.position.copy()
    particles.N = 4 * n
    particles.position[n:] = (centres[:, None] + sites).reshape(-1, 3)
    particles.typeid[n:], particles.charge[n:] = [1, 2, 2] * n, [-1.0, 0.5, 0.5] * n
    particles.body[:] = [*range(n), *np.repeat(range(n), 3)]
    particles.moment_inertia[:n] = [1.0, 2.0, 3.0]
    first = n + 3 * np.arange(n)[:, None]
    snapshot.bonds.N, snapshot.bonds.types = 2 * n, ["unused", "OH"]
    snapshot.bonds.typeid[:], snapshot.bonds.group[:] = (
        1,
        (first + np.r_[0, 1, 0, 2]).reshape(-1, 2),
    )
    snapshot.angles.N, snapshot.angles.types = n, ["HOH"]
    snapshot.angles.group[:] = first + np.r_[1, 0, 2]
    cell = md.nlist.Cell(0.3, exclusions=exclusions)
    forces = [
        filled(md.pair.Gaussian(cell, 1.5, mode="shift"), epsilon=3.0, sigma=1.0),
        filled(md.bond.Harmonic(), k=10.0, r0=0.1),
        filled(md.angle.Harmonic(), k=10.0, t0=0.1),
        *hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (32,) * 3, 6, 3.0, kappa=1.0),
    ]
    method = langevin(hoomd.filter.Rigid(("center",)))
    return simulation_of(
        device, snapshot, forces, method, rigid=rigid, integrate_rotational_dof=True
    )


@pytest.mark.parametrize("exclusions", [(), ("bond",), ("body",), ("bond", "angle", "body")])
def test_a_rigid_bodys_own_energy_is_no_work(device, exclusions):
    simulation = molecules(device, exclusions, n=1)
    exchange = open_to(simulation, EMPTY, Species("body"), flight=PLAIN)
    run_until(simulation, lambda: exchange.N == 0)
    assert exchange.beta_work == pytest.approx(-np.log(12.0**3), abs=0.01)


@pytest.mark.parametrize("engine", ["builtin", "hoomd"])
def test_the_bonds_inside_a_rigid_body_come_and_go_with_it(device, engine):
    simulation = molecules(device, ("bond", "angle"))
    exchange = open_to(simulation, RICH, Species("body"), engine=engine)
    for beta_mu, n in ((RICH, 4), (EMPTY, 0), (RICH, 2)):
        exchange.beta_mu = beta_mu
        run_until(simulation, lambda n=n: n == exchange.N)
        snapshot = simulation.state.get_snapshot()
        body, typeid = snapshot.particles.body, snapshot.particles.typeid
        assert typeid[snapshot.bonds.group].tolist() == [[1, 2]] * 2 * n
        assert typeid[snapshot.angles.group].tolist() == [[2, 1, 2]] * n
        assert snapshot.bonds.typeid.tolist() == [1] * 2 * n
        assert len(np.unique(snapshot.bonds.group, axis=0)) == 2 * n
        assert not np.ptp(body[snapshot.bonds.group], axis=1).any()


@pytest.mark.parametrize("engine", ["builtin", "hoomd"])
def test_constrained_molecules_keep_their_lengths(device, engine):
    snapshot = snapshot_of(["A"] * 4 + ["B"] * 4, 6.0)
    snapshot.particles.position[4:] = [(0, 0, 0), (1.1, 0, 0), (0, 0, 2.9), (0, 0, -1.8)]
    snapshot.particles.velocity[4:] = [(0, 3, 0), (0, -3, 0), (0, 0, 0), (0, 0, 0)]
    snapshot.constraints.N = 2
    snapshot.constraints.group[:], snapshot.constraints.value[:] = [(4, 5), (6, 7)], [1.1, 1.3]
    forces, constraints = [lennard_jones(md.nlist.Cell(0.3))], [md.constrain.Distance()]
    simulation = simulation_of(device, snapshot, forces, langevin(), 0.001, constraints=constraints)
    exchange = open_to(simulation, RICH, A, flight=Flight(steps=50, dt=0.004), engine=engine)
    for beta_mu, n in ((RICH, 6), (EMPTY, 1)):
        exchange.beta_mu = beta_mu
        run_until(simulation, lambda n=n: n == exchange.N)
        after = simulation.state.get_snapshot()
        arms = np.diff(after.particles.position[after.constraints.group], axis=1)[:, 0]
        lengths = np.linalg.norm((arms + 3) % 6 - 3, axis=1)
        assert lengths == pytest.approx([1.1, 1.3], rel=1e-3)
    exchange.beta_mu = None
    simulation.run(6)
    replica = exchange._session.replicas[1]
    ends = replica.position[replica.kind == 1].reshape(2, 2, 3)
    lengths = np.linalg.norm(replica.box.reduce(ends[:, 1] - ends[:, 0]), axis=1)
    assert lengths == pytest.approx([1.1, 1.3], rel=2e-3)


def test_a_mesh_stands_still_while_its_solvent_comes_and_goes(device):
    snapshot = snapshot_of(["vertex"] * 4 + ["A"] * 3, 8.0)
    snapshot.particles.position[:4] = [(0, 0, 0), (1.1, 0, 0), (0, 1.1, 0), (0, 0, 1.1)]
    mesh = hoomd.mesh.Mesh()
    triangles = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
    mesh.triangulation = {"type_ids": [0] * 4, "triangles": triangles}
    springs = filled(md.mesh.bond.Harmonic(mesh), k=50.0, r0=1.2)
    forces = [lennard_jones(md.nlist.Cell(0.3)), springs]
    simulation = simulation_of(device, snapshot, forces, langevin(), dt=1e-7)
    exchange = open_to(simulation, RICH, A, engine="builtin")
    run_until(simulation, lambda: exchange.N == 5)
    expected = 3 * 25 * (0.1**2 + (1.1 * 2**0.5 - 1.2) ** 2)
    assert springs.energy == pytest.approx(expected, rel=1e-3)


def test_an_ideal_dpd_fluid_is_poisson_and_at_kt(device):
    """Only its pair force is a thermostat, and that conserves momentum."""
    dpd = filled(md.pair.DPD(md.nlist.Cell(0.3), 1.0, 1.0), A=0.0, gamma=4.5)
    method = md.methods.ConstantVolume(ALL)
    simulation = simulation_of(device, snapshot_of(["A"] * 4, 2.7), [dpd], method, dt=0.01)
    open_to(simulation, np.log(4 / 2.7**3), A, 10, flight=PLAIN)
    rows = []
    for _ in range(240):
        simulation.run(30)
        n, velocity = (
            simulation.state.N_particles,
            simulation.state.get_snapshot().particles.velocity,
        )
        rows.append([n, n * (n - 1), np.sum(velocity**2) - 3 * max(n - 1, 0)])
    assert deviation(rows, [4, 16, 0]) < SIGMAS


def test_zero_momentum_may_stay_only_where_it_does_nothing(device):
    conserving, stirred = (electrolyte(device, method=m) for m in (bussi(), langevin()))
    for simulation in (conserving, stirred):
        simulation.operations.updaters.append(md.update.ZeroMomentum(1))
    exchange = open_to(conserving, EMPTY)
    run_until(conserving, lambda: exchange.N == 2)
    open_to(stirred, EMPTY)
    with pytest.raises(InputError, match=r"remove .*ZeroMomentum.*colder"):
        stirred.run(0)


@pytest.mark.parametrize("within", [None, Slab(-0.5, 0.5)])
def test_nothing_is_inserted_behind_a_wall(device, within):
    planes = [hoomd.wall.Plane((0, 0, z), (0, 0, -z)) for z in (-1.0, 1.0)]
    walls = filled(md.external.wall.LJ(planes), sigma=0.3, epsilon=1.0, r_cut=0.3 * 2 ** (1 / 6))
    simulation = simulation_of(device, snapshot_of([], 4.0, ["A"]), [walls], langevin(), dt=0.002)
    open_to(simulation, np.log(0.1), A, 20, flight=PLAIN, within=within)
    d = np.linspace(0.1, 0.3 * 2 ** (1 / 6), 200)
    skin = np.trapezoid(np.exp(-4 * ((0.3 / d) ** 12 - (0.3 / d) ** 6) - 1), d)
    assert deviation(counts(simulation, 200, 60), 0.1 * 16 * 2 * (1 - d[-1] + skin)) < SIGMAS


class Trap(md.force.Custom):
    def __init__(self, k=2.0, energy=1.0, ramp=0.0):
        super().__init__()
        self.k, self.share, self.ramp = k, energy, ramp

    def set_forces(self, timestep):
        k = self.k + self.ramp * timestep
        with self._state.cpu_local_snapshot as snapshot, self.cpu_local_force_arrays as arrays:
            position = np.array(snapshot.particles.position)
            arrays.force[:] = -k * position
            arrays.potential_energy[:] = self.share * k / 2 * np.sum(position**2, axis=1)


def trapped(device, **settings):
    trap, snapshot = Trap(**settings), snapshot_of(["A"] * 3, 6.0)
    simulation = simulation_of(device, snapshot, [trap], langevin(), dt=1e-9)
    return simulation, trap, open_to(simulation, EMPTY, A, flight=PLAIN)


def test_a_custom_force_counts_in_the_work_and_may_change(device):
    simulation, trap, exchange = trapped(device)
    simulation.run(0)
    for n, k in ((3, 2.0), (2, 5.0)):
        trap.k = k
        before = np.sum(simulation.state.get_snapshot().particles.position ** 2)
        run_until(simulation, lambda n=n: n - 1 == exchange.N)
        lost = before - np.sum(simulation.state.get_snapshot().particles.position ** 2)
        assert exchange.beta_work == pytest.approx(k / 2 * lost - np.log(216 / n), abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"), [({"energy": 0.0}, "potential_energy"), ({"ramp": 1e-3}, "time step")]
)
def test_a_custom_force_without_a_potential_is_refused(device, settings, message):
    with pytest.raises(InputError, match=message):
        trapped(device, **settings)[0].run(0)


def test_a_default_gsd_writer_keeps_types_charges_and_bonds(device, tmp_path):
    simulation = molecules(device, ("body",))
    simulation.run(0)
    simulation.operations.writers.append(writer := hoomd.write.GSD(1, str(tmp_path / "t.gsd")))
    simulation.run(1)
    exchange = open_to(simulation, RICH, Species("body"))
    run_until(simulation, lambda: exchange.N == 4)
    contents = exchange._read().contents
    assert not list(adapt_writers(simulation, contents, False))  # it is said once
    writer.flush()
    expected = simulation.state.get_snapshot()
    with gsd.hoomd.open(tmp_path / "t.gsd") as frames:
        assert (frames[0].particles.N, frames[-1].particles.N) == (8, 16)
        for name in ("typeid", "charge", "body"):
            assert np.array_equal(*(getattr(f.particles, name) for f in (frames[-1], expected)))
        assert np.array_equal(frames[-1].bonds.group, expected.bonds.group)


def test_a_dcd_writer_is_refused_unless_n_stays(device, tmp_path):
    simulation = electrolyte(device, forces=[])
    simulation.operations.writers.append(hoomd.write.DCD(1, str(tmp_path / "t.dcd")))
    exchange = open_to(simulation, EMPTY)
    with pytest.raises(InputError, match=r"DCD.*hoomd.write.GSD"):
        simulation.run(0)
    exchange.beta_mu = None
    simulation.run(2)


@pytest.mark.parametrize("categories", [["scalar"], ["scalar", "string"]])
def test_a_table_shows_several_species(device, categories):
    simulation, species = electrolyte(device), [Species("solvent"), SALT]
    kT = simulation.operations.integrator.methods[0].thermostat.kT
    exchange = hoomd_h4d.update.Exchange(1, species, kT, {"solvent": EMPTY, "salt": EMPTY}, PLAIN)
    simulation.operations.updaters.append(exchange := pickle.loads(pickle.dumps(exchange)))
    logger, output = hoomd.logging.Logger(categories), io.StringIO()
    logger.add(exchange, quantities=["N", "N_salt", "acceptance_solvent"])
    simulation.operations.writers.append(hoomd.write.Table(12, logger, output))
    simulation.run(12)
    both, salt, acceptance = output.getvalue().split()[-3:]
    assert (both, int(salt)) == ("{},{}".format(*exchange.N), exchange.N[1])
    assert 0 < float(acceptance) == pytest.approx(exchange.acceptance[0], abs=1e-4)
    logger = hoomd.logging.Logger()
    logger.add(exchange, quantities=["N"])
    assert logger.log()["hoomd_h4d"]["update"]["Exchange"]["N"] == (exchange.N, "sequence")
