"""What a trial costs in HOOMD-blue, beside a step of its own MD.

    python benchmarks/hoomd_flight.py [CASE] [--trials N] [--gpu]

CASE is a case file with a preset. The default is the paper's open Lennard-Jones electrolyte.
Times are CPU time, and with --gpu they are wall time.
"""

import argparse
import time
from pathlib import Path

from hoomd_timing import Stopwatch

import hoomd
import hoomd_h4d
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case.case import build_case, load_case
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.component import extension
from hoomd_h4d.component.engine.system import SystemEngine

PAPER = {
    "temperature": 1.0,
    "model": {"name": "lj-electrolyte"},
    "system": {"counts": {"solvent": 5000, "salt": 100}},
    "md": {"dt": 0.005},
    "exchange": {
        "salt": {
            "beta_mu": -14.81,
            "flight": {"steps": 1000, "dt": 0.01, "w_max": 1.0, "kappa_sr": 1.0, "kappa_lr": 0.0},
            "bias": {"alpha": 5.0, "x": 0.8},
        }
    },
}
MD_STEPS = 200
# A GPU's kernels are slow until their autotuners have tried every block size.
TUNING_STEPS, TUNING_TRIALS = 20_000, 20


def stock_simulation(case, dt, device=None):
    """NVT with HOOMD-blue's own forces, on the mesh that the case's accuracy asks for."""
    simulation = hoomd.Simulation(device or hoomd.device.CPU(notice_level=1), seed=1)
    system = case.table.system
    preset = hoomd_h4d.preset.create_state(
        simulation,
        case.preset,
        temperature=case.table.temperature,
        counts=system.counts,
        box=system.box,
        file=case.start_file,
        types=system.types,
    )
    lj, *coulomb = preset.forces
    if coulomb:
        mesh = coulomb[1]
        coulomb = hoomd.md.long_range.pppm.make_pppm_coulomb_forces(
            lj.nlist, mesh.resolution, mesh.order, mesh.r_cut
        )
    thermostat = hoomd.md.methods.thermostats.Bussi(preset.kT, 100 * dt)
    simulation.operations.integrator = hoomd.md.Integrator(
        dt,
        integrate_rotational_dof=preset.rigid is not None,
        forces=[lj, *coulomb],
        methods=[hoomd.md.methods.ConstantVolume(preset.filter, thermostat)],
        rigid=preset.rigid,
    )
    return simulation, preset


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", nargs="?", type=Path)
    parser.add_argument(
        "--trials", type=int, default=1, help="own flights; ten times as many offloaded"
    )
    parser.add_argument("--gpu", action="store_true", help="on HOOMD-blue's GPU device")
    options = parser.parse_args()
    case = load_case(options.case) if options.case else build_case(PAPER, Path("paper"))
    settings = resolve(case)
    protocol = settings.protocols[0]
    device = (hoomd.device.GPU if options.gpu else hoomd.device.CPU)(notice_level=1)
    clock = time.perf_counter if options.gpu else time.process_time
    simulation, preset = stock_simulation(case, settings.dynamics.dt, device)
    simulation.run(TUNING_STEPS if options.gpu else 20)
    start, steps = clock(), MD_STEPS * (10 if options.gpu else 1)
    simulation.run(steps)
    stock = (clock() - start) / steps
    print(f"HOOMD-blue {hoomd.version.version}, {simulation.state.N_particles} particles")
    print(f"stock MD step   {1e3 * stock:8.3f} ms")

    seconds = Stopwatch(clock)
    seconds.watch(hoomd_h4d.update.Exchange, "_act", "trial")
    seconds.watch(SystemEngine, "energy", "energies")
    seconds.watch(extension.Driver, "fly", "flight")
    seconds.watch(BuiltinEngine, "fly", "flight")
    step = {}
    for engine, trials in (("hoomd", options.trials), ("builtin", 10 * options.trials)):
        name, flight, bias = protocol.unit.name, protocol.flight, protocol.bias
        exchange = hoomd_h4d.update.Exchange(
            1, preset.species[name], preset.kT, case.beta_mu[name], flight, bias, engine
        )
        simulation.operations.updaters.clear()
        simulation.operations.updaters.append(exchange)
        # The first trial builds the private simulations.
        simulation.run(TUNING_TRIALS if options.gpu and engine == "hoomd" else 1)
        seconds.clear()
        simulation.run(trials)
        step[engine] = seconds["flight"] / trials / protocol.flight.steps
        rest = seconds["trial"] - seconds["flight"] - seconds["energies"]
        print(
            f"{engine:<7} flight  {1e3 * step[engine]:8.3f} ms a step, "
            f"{step[engine] / stock:.3f} of stock. Trial {seconds['trial'] / trials:.3f} s: "
            f"end energies {seconds['energies'] / seconds['trial']:.1%}, "
            f"other bookkeeping {rest / seconds['trial']:.1%}"
        )
    print(f"offloading makes a flight {step['hoomd'] / step['builtin']:.1f} times as fast")


if __name__ == "__main__":
    main()
