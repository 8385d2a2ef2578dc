"""Small HOOMD-blue simulations. Importing this skips a test module where HOOMD-blue is absent."""

import numpy as np
import pytest

import hoomd_h4d
from hoomd_h4d import Flight, Species

hoomd = pytest.importorskip("hoomd", reason="HOOMD-blue is absent, so the component is not tested")
md = hoomd.md

ALL = hoomd.filter.All()
SALT = Species("salt", ions=["cation", "anion"])
SHORT = Flight(steps=10, dt=0.002, w_max=1.0, ramp=0, frozen=False)
RICH, EMPTY = 8.0, -1e3  # reservoirs: one gives a unit wherever there is room, one takes any
CHARGES = {"cation": 2.0, "anion": -2.0}


def snapshot_of(names, box, types=None, seed=0, communicator=None):
    """Particles with these type names on a shuffled lattice, with momenta at a kT of 1."""
    rng, n = np.random.default_rng(seed), len(names)
    box = [box] * 3 + [0] * 3 if np.isscalar(box) else box
    snapshot = hoomd.Snapshot(communicator)
    snapshot.configuration.box = box
    if snapshot.communicator.rank == 0:
        particles = snapshot.particles
        particles.N, particles.types = n, list(types or dict.fromkeys(names))
        cells = max(int(np.ceil(n ** (1 / 3) - 1e-9)), 1)
        grid = rng.permutation(np.indices((cells,) * 3).reshape(3, -1).T)[:n]
        fractions = (grid + 0.5 + rng.uniform(-0.03, 0.03, grid.shape)) / cells - 0.5
        particles.position[:] = fractions @ hoomd.Box(*box).to_matrix().T
        particles.typeid[:] = [particles.types.index(name) for name in names]
        particles.charge[:] = [CHARGES.get(name, 0.0) for name in names]
        velocity = rng.standard_normal((n, 3))
        particles.velocity[:] = velocity - velocity.sum(axis=0) / max(n, 1)
    return snapshot


def simulation_of(device, snapshot, forces=(), method=None, dt=0.005, seed=1, **integrator):
    simulation = hoomd.Simulation(device, seed)
    simulation.operations.tuners[0].grid = 16  # the default takes most of a second to set up
    simulation.create_state_from_snapshot(snapshot)
    simulation.operations.integrator = md.Integrator(
        dt, forces=list(forces), methods=[method or bussi()], **integrator
    )
    return simulation


def filled(force, **params):
    force.params.default = params
    return force


def tabulated(force, keys, **params):
    """HOOMD-blue 5.4 takes no arrays as a default."""
    force.params[keys] = params
    return force


def total_energy(simulation):
    return sum(force.energy for force in simulation.operations.integrator.forces)


def bussi(moving=ALL):
    return md.methods.ConstantVolume(moving, md.methods.thermostats.Bussi(1.0, 0.2))


def lennard_jones(nlist, r_cut=2.0, **settings):
    force = md.pair.LJ(nlist, r_cut, **{"mode": "shift", **settings})
    force.params.default = {"sigma": 1.0, "epsilon": 1.0}
    return force


def electrolyte_forces(mesh=12, **settings):
    cell = md.nlist.Cell(0.3)
    pppm = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (mesh,) * 3, 5, 2.0, kappa=1.2)
    return [lennard_jones(cell, 1.8, **settings), *pppm]


def screened_pppm():
    """What the built-in engine cannot fly."""
    pppm = md.long_range.pppm.make_pppm_coulomb_forces(md.nlist.Cell(0.3), (16,) * 3, 5, 2.0)
    pppm[1].alpha = 0.5  # HOOMD-blue 5.4's function drops the argument
    return pppm


def electrolyte(device, pairs=3, solvent=50, box=5.5, forces=None, **settings):
    names = ["cation", "anion"] * pairs + ["solvent"] * solvent
    snapshot = snapshot_of(
        names, box, ["solvent", "cation", "anion"], communicator=device.communicator
    )
    forces = electrolyte_forces() if forces is None else forces
    return simulation_of(device, snapshot, forces, **settings)


def open_to(simulation, beta_mu, species=SALT, period=1, **settings):
    settings = {"flight": SHORT, "engine": "hoomd", **settings}
    exchange = hoomd_h4d.update.Exchange(period, species, 1.0, beta_mu, **settings)
    simulation.operations.updaters.append(exchange)
    return exchange


def run_until(simulation, done, most=400):
    """Step by step."""
    simulation.run(0)
    for _ in range(most):
        if done():
            return
        simulation.run(1)
    raise AssertionError(f"not done in {most} steps")


class Call(hoomd.custom.Action):
    def __init__(self, function):
        self.function = function

    def act(self, timestep):
        self.function(timestep)
