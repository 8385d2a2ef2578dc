"""A user's script. It writes in the working directory."""

import hoomd

import hoomd_h4d

SEED, PERIOD = 5, 5


def integrated(simulation):
    cell = hoomd.md.nlist.Cell(buffer=0.4)
    cores = hoomd.md.pair.LJ(cell, default_r_cut=2.5, mode="shift")
    cores.params.default = {"sigma": 1.0, "epsilon": 1.0}
    coulomb = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (8, 8, 8), 4, 2.5, kappa=0.8)
    simulation.operations.tuners[0].grid = 16
    simulation.operations.integrator = hoomd.md.Integrator(
        dt=0.005,
        methods=[hoomd.md.methods.Langevin(hoomd.filter.All(), kT=2.0)],
        forces=[cores, *coulomb],
    )
    return simulation


def exchange():
    ions = {"masses": {"P": 1.0, "M": 1.0}, "charges": {"P": 0.5, "M": -0.5}}
    return hoomd_h4d.update.Exchange(
        hoomd.trigger.Periodic(PERIOD),
        [hoomd_h4d.Species("S"), hoomd_h4d.Species("salt", ions=["P", "M"], **ions)],
        kT=2.0,
        beta_mu={"S": -3.2, "salt": -9.5},
        flight=hoomd_h4d.Flight(steps=5, dt=0.005),
        bias={"salt": hoomd_h4d.Bias(alpha=0.1, x=1.0)},
        trial_log="trials.csv",
        within={"S": hoomd_h4d.Sphere(2.9, (0, 0, 0)), "salt": hoomd_h4d.Slab(-2.5, 2.5)},
    )


def start(device):
    snapshot = hoomd.Snapshot()
    snapshot.configuration.box = [6, 6, 6, 0, 0, 0]
    particles = snapshot.particles
    particles.N, particles.types = 12, ["S", "P", "M"]
    particles.typeid[:] = [0] * 8 + [1, 2] * 2
    particles.charge[:] = [0] * 8 + [0.5, -0.5] * 2
    particles.position[:] = [(x, y, z) for x in (-2, 0, 2) for y in (-1, 1) for z in (-1, 1)]
    simulation = hoomd.Simulation(device, SEED)
    simulation.create_state_from_snapshot(snapshot)
    return integrated(simulation)


def restart(device, frame):
    simulation = hoomd.Simulation(device, SEED)
    simulation.create_state_from_gsd("trajectory.gsd", frame)
    return integrated(simulation)
