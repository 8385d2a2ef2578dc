"""How much salt a polyelectrolyte solution takes up from a reservoir, in implicit solvent.

It measures the reservoir's chemical potential, and then opens a box with a charged chain to it.
An argument sets the number of trials in each part. The default takes a few minutes on one core.
"""

import sys

import numpy

import hoomd
import hoomd_h4d

TRIALS, PERIOD = int(sys.argv[1]) if len(sys.argv) > 1 else 1500, 10
EDGE, CHARGE = 20.0, 1.5**0.5  # a Bjerrum length of 1.5
PAIRS, BEADS = 10, 16
SALT = hoomd_h4d.Species("salt", ions=["cation", "anion"])
DEVICE = hoomd.device.auto_select()


def solution(beads, pairs):
    """A chain with its counter-ions and some salt, each in a row of its own, equilibrated."""
    counts = [beads, beads, pairs, pairs]
    snapshot = hoomd.Snapshot()
    if snapshot.communicator.rank == 0:
        snapshot.configuration.box = [EDGE, EDGE, EDGE, 0, 0, 0]
        particles, bonds = snapshot.particles, snapshot.bonds
        particles.N, particles.types = sum(counts), ["bead", "cation", "anion"]
        particles.typeid[:] = numpy.repeat([0, 1, 1, 2], counts)
        particles.charge[:] = numpy.repeat([-CHARGE, CHARGE, CHARGE, -CHARGE], counts)
        particles.position[:] = [
            (i - count / 2, 2 * row, 0) for row, count in enumerate(counts) for i in range(count)
        ]
        bonds.N, bonds.types = max(beads - 1, 0), ["backbone"]
        bonds.group[:] = numpy.arange(bonds.N)[:, None] + [0, 1]
    simulation = hoomd.Simulation(DEVICE, seed=1)
    simulation.create_state_from_snapshot(snapshot)

    cell = hoomd.md.nlist.Cell(buffer=0.4)
    cores = hoomd.md.pair.LJ(cell, default_r_cut=2 ** (1 / 6), mode="shift")
    cores.params.default = {"sigma": 1.0, "epsilon": 1.0}
    springs = hoomd.md.bond.FENEWCA()
    springs.params.default = {"k": 30.0, "r0": 1.5, "sigma": 1.0, "epsilon": 1.0, "delta": 0.0}
    # Both boxes must have the same potential, so kappa is not left to depend on their charges.
    coulomb = hoomd_h4d.long_range.make_pppm_coulomb_forces(cell, (16, 16, 16), 5, 6.0, kappa=0.45)
    simulation.operations.integrator = hoomd.md.Integrator(
        dt=0.008,
        methods=[hoomd.md.methods.Langevin(hoomd.filter.All(), kT=1.0, default_gamma=0.2)],
        forces=[cores, springs, *coulomb],
    )
    DEVICE.notice(f"equilibrating {beads} beads with {pairs} pairs of salt")
    simulation.run(TRIALS)
    return simulation


def exchange_in(simulation, beta_mu, folder):
    """`hoomd-h4d analyze` reads the folder. A table shows the progress."""
    exchange = hoomd_h4d.update.Exchange(
        hoomd.trigger.Periodic(PERIOD), SALT, 1.0, beta_mu, trial_log=f"{folder}/trials.csv"
    )
    simulation.operations.updaters.append(exchange)
    logger = hoomd.logging.Logger(categories=["scalar"])
    logger.add(simulation, quantities=["timestep"])
    logger.add(exchange, quantities=["N", "acceptance"])
    table = hoomd.write.Table(25 * PERIOD, logger, max_header_len=1)
    simulation.operations.writers.append(table)
    return exchange


reservoir = solution(0, PAIRS)
measurement = exchange_in(reservoir, None, "reservoir")
reservoir.run(TRIALS * PERIOD)
beta_mu, error = measurement.measured_beta_mu, measurement.measured_beta_mu_error
outside = PAIRS + 1  # it is the chemical potential of the step from PAIRS to this many
DEVICE.notice(f"reservoir: {outside} pairs of salt at beta_mu = {beta_mu:.2f} +/- {error:.2f}")

chain = solution(BEADS, PAIRS // 2)
exchange = exchange_in(chain, beta_mu, "chain")
chain.operations.writers.append(hoomd.write.GSD(500, "chain/trajectory.gsd"))
counts = []
for _ in range(TRIALS // 10):
    chain.run(10 * PERIOD)
    counts.append(exchange.N)

blocks = [block.mean() for block in numpy.array_split(numpy.array(counts), 11)[1:]]
inside, error = numpy.mean(blocks), numpy.std(blocks, ddof=1) / len(blocks) ** 0.5
ideal = numpy.hypot(BEADS / 2, outside) - BEADS / 2
DEVICE.notice(
    f"with the chain: {inside:.1f} +/- {error:.1f} pairs, a partition coefficient of "
    f"{inside / outside:.2f}. Ideal Donnan equilibrium would give {ideal / outside:.2f}"
)
