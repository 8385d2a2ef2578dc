"""Rigid SPC/E water, open to a reservoir of 1 m NaCl. It takes some minutes on one core."""

import hoomd
import hoomd_h4d

simulation = hoomd.Simulation(hoomd.device.auto_select(), seed=1)
brine = hoomd_h4d.preset.create_state(
    simulation, "spce-nacl", temperature=298.15, counts={"water": 500, "salt": 9}
)
fs, atm = brine.units.time, brine.units.pressure

thermostat = hoomd.md.methods.thermostats.Bussi(brine.kT, tau=200 * fs)
simulation.operations.integrator = hoomd.md.Integrator(
    dt=2 * fs,
    methods=[
        hoomd.md.methods.ConstantPressure(brine.filter, 1 * atm, 1000 * fs, "xyz", thermostat)
    ],
    forces=brine.forces,
    rigid=brine.rigid,
    integrate_rotational_dof=True,
)
for _ in range(20):
    simulation.run(100)
    simulation.device.notice(f"equilibrating: step {simulation.timestep} of 2000")

exchange = hoomd_h4d.update.Exchange(
    trigger=hoomd.trigger.Periodic(100),
    species=brine.species["salt"],
    kT=brine.kT,
    beta_mu=-313.8,
    trial_log="brine/trials.csv",  # for `hoomd-h4d analyze brine`
)
simulation.operations.updaters.append(exchange)

logger = hoomd.logging.Logger(categories=["scalar"])
logger.add(simulation, quantities=["timestep"])
logger.add(exchange, quantities=["N", "acceptance"])
simulation.operations.writers.append(hoomd.write.Table(100, logger))
simulation.run(2000)
