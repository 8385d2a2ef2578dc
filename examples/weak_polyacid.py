"""The degree of ionisation of a weak polyacid at pH 6, open to 0.01 mol/L of salt.

The system is that of Landsgesell et al., Macromolecules 53, 3007 (2020), who found 0.4566.
The built-in engine makes most of the trials, and HOOMD-blue's own MD then goes on from there.
An argument sets the number of trials. The default takes some minutes on one core.
"""

import sys

import numpy

import hoomd
import hoomd_h4d

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_500_000
CHAINS, BEADS, EDGE = 16, 50, 40.8586
BJERRUM, CORE = 2.0, 2 ** (1 / 6)
CHARGE = BJERRUM**0.5  # HOOMD-blue has no Coulomb constant

ion = {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0}
salt_water = {
    "units": "lj",
    "cutoff": CORE,
    "coulomb_cutoff": 10.0,
    "dielectric": 1 / BJERRUM,
    "types": {"Na": {**ion, "charge": 1.0}, "Cl": {**ion, "charge": -1.0}},
    "species": {"salt": {"ions": ["Na", "Cl"]}},
}
reservoir = hoomd_h4d.find_reservoir(
    1.0, salt_water, solvent=False, length_unit=3.55, molarity=0.01, pH=6
)

# The chains start neutral, as helices side by side. There are no ions yet.
snapshot = hoomd.Snapshot()
if snapshot.communicator.rank == 0:
    snapshot.configuration.box = [EDGE, EDGE, EDGE, 0, 0, 0]
    chain, bead = numpy.divmod(numpy.arange(CHAINS * BEADS), BEADS)
    axes = numpy.column_stack([chain // 4, chain % 4, 1.5 * chain]) * EDGE / 4
    helices = numpy.column_stack(
        [0.8 * numpy.cos(1.2 * bead), 0.8 * numpy.sin(1.2 * bead), bead / 3]
    )
    snapshot.particles.N, snapshot.particles.types = len(bead), ["HA", "A", "Na", "Cl"]
    snapshot.particles.position[:] = (axes + helices) % EDGE - EDGE / 2
    snapshot.bonds.N, snapshot.bonds.types = CHAINS * (BEADS - 1), ["backbone"]
    snapshot.bonds.group[:] = numpy.flatnonzero(bead)[:, None] - [1, 0]
simulation = hoomd.Simulation(hoomd.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)

# Bonded neighbours feel each other's charges, but the bond has their cores.
cores = hoomd.md.pair.LJ(hoomd.md.nlist.Cell(0.4), default_r_cut=CORE, mode="shift")
cores.params.default = {"sigma": 1.0, "epsilon": 1.0}
springs = hoomd.md.bond.FENEWCA()
springs.params.default = {"k": 30.0, "r0": 1.5, "sigma": 1.0, "epsilon": 1.0, "delta": 0.0}
coulomb = hoomd_h4d.long_range.make_pppm_coulomb_forces(
    hoomd.md.nlist.Cell(1.0, exclusions=()), (32, 32, 32), 5, 10.0, kappa=0.285
)
simulation.operations.integrator = hoomd.md.Integrator(
    dt=0.008,
    methods=[hoomd.md.methods.Langevin(hoomd.filter.All(), kT=1.0, default_gamma=0.2)],
    forces=[cores, springs, *coulomb],
)

salt = hoomd_h4d.Species(
    "salt", ions=["Na", "Cl"], masses={"Na": 1, "Cl": 1}, charges={"Na": CHARGE, "Cl": -CHARGE}
)
acid = hoomd_h4d.Reaction("acid", ["HA"], ["A"], pKa=4.0, charges={"A": -CHARGE})
exchange = hoomd_h4d.update.Exchange(
    trigger=2,
    species=salt,
    kT=1.0,
    reservoir=reservoir,
    reactions=[acid],
    trial_log="polyacid/trials.csv",
)
simulation.operations.updaters.append(exchange)
simulation.run(0)

exchange.sample(TRIALS)
analysis = hoomd_h4d.analyze_runs("polyacid", trials_only=True)
simulation.device.notice(str(analysis).partition("\n")[0])

degrees = []
for _ in range(20):
    simulation.run(TRIALS // 4000 + 2)
    degrees.append(exchange.degree_acid)
triggered = numpy.mean(degrees)
simulation.device.notice(f"With HOOMD-blue's MD, it goes on at about {triggered:.2f}.")
