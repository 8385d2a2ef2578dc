"""What a script's trial costs with other forces, over one with plain Lennard-Jones.

    python benchmarks/hoomd_scripts.py [--trials N]

All four hold 1000 particles at a density of 0.7 and a kT of 1.2, and take turns, so that a drift in
the machine's speed cancels. Times are CPU time, without the MD between trials.
"""

import argparse
import time
import warnings
from itertools import combinations_with_replacement

import numpy as np
from hoomd_timing import Stopwatch

import hoomd
import hoomd_h4d
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.update import Exchange

md = hoomd.md
SIDE, DENSITY, KT, CUTOFF, BETA_MU, PERIOD = 10, 0.7, 1.2, 2.5, -1.2, 20
CHAINS, BEADS, TYPES = 20, 10, ["solvent", "bead"]


def lennard_jones(mode="shift"):
    force = md.pair.LJ(md.nlist.Cell(0.4), CUTOFF, default_r_on=2.2, mode=mode)
    force.params.default = {"sigma": 1.0, "epsilon": 1.0}
    return force


def table():
    r, force = (
        np.linspace(0.6, CUTOFF, 1000, endpoint=False),
        md.pair.Table(md.nlist.Cell(0.4), CUTOFF),
    )
    energy = 4 * (r**-12 - r**-6 - CUTOFF**-12 + CUTOFF**-6)
    params = {"r_min": 0.6, "U": energy, "F": 24 * (2 * r**-13 - r**-7)}
    force.params[list(combinations_with_replacement(TYPES, 2))] = params
    return force


def chain_forces():
    bond, angle = md.bond.Harmonic(), md.angle.Harmonic()
    bond.params.default, angle.params.default = {"k": 200.0, "r0": 1.1}, {"k": 2.0, "t0": 2.5}
    return [bond, angle]


def liquid(forces, chains):
    edge, snapshot = SIDE / DENSITY ** (1 / 3), hoomd.Snapshot()
    snapshot.configuration.box = [edge] * 3 + [0] * 3
    particles = snapshot.particles
    particles.N, particles.types = SIDE**3, TYPES
    particles.position[:] = (
        np.indices((SIDE,) * 3).reshape(3, -1).T + 0.5
    ) * edge / SIDE - edge / 2
    particles.typeid[: CHAINS * BEADS] = 1
    for groups, size in ((snapshot.bonds, 2), (snapshot.angles, 3)) if chains else ():
        starts = np.arange(CHAINS * BEADS).reshape(CHAINS, BEADS)[:, : BEADS + 1 - size].ravel()
        groups.N, groups.types = len(starts), ["chain"]
        groups.group[:] = starts[:, None] + np.arange(size)
    simulation = hoomd.Simulation(hoomd.device.CPU(notice_level=1), seed=1)
    simulation.create_state_from_snapshot(snapshot)
    method = md.methods.Langevin(hoomd.filter.All(), KT)
    simulation.operations.integrator = md.Integrator(0.005, methods=[method], forces=forces)
    simulation.run(1500)
    return simulation


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=400)
    trials = parser.parse_args().trials
    warnings.simplefilter("error", RuntimeWarning)  # a flight that is not offloaded would warn
    simulations = {
        "plain": liquid([lennard_jones()], False),
        "table": liquid([table()], False),
        "xplor": liquid([lennard_jones("xplor")], False),
        "bonded": liquid([lennard_jones(), *chain_forces()], True),
    }
    watch, exchanges = Stopwatch(time.process_time), {}
    for name, simulation in simulations.items():
        exchanges[name] = Exchange(PERIOD, hoomd_h4d.Species("solvent"), KT, BETA_MU)
        watch.watch(exchanges[name], "_act", name)
        simulation.operations.updaters.append(exchanges[name])
        simulation.run(PERIOD)
    watch.clear()
    odds = {name: [] for name in simulations}
    for _ in range(trials):
        for name, simulation in simulations.items():
            exchange = exchanges[name]
            insertions = sum(exchange.insert_moves)
            simulation.run(PERIOD)
            direction = "insert" if sum(exchange.insert_moves) > insertions else "delete"
            work = exchange.beta_work
            odds[name].append(
                0 if np.isnan(work) else acceptance_probability(direction, work, BETA_MU)
            )
    for name, values in odds.items():
        print(
            f"{name:7} {1000 * watch[name] / trials:5.1f} ms a trial, "
            f"{watch[name] / watch['plain']:.2f} of plain, "
            f"accepts {np.mean(values):.3f} ± {np.std(values) / trials**0.5:.3f}"
        )


if __name__ == "__main__":
    main()
