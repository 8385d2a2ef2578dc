"""Seconds per MD step of LAMMPS and HOOMD-blue, on one core, for a state of ours.

Each function returns None where its program is not installed. The only molecules they know are
three-site waters.
"""

import os
import re
import shutil
import subprocess
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist

from hoomd_h4d.case import Case
from hoomd_h4d.system.state import State


def lammps_step(
    case: Case, state: State, dt: float, steps: int, cutoff: float | None = None
) -> float | None:
    """With PPPM at the model's accuracy, SHAKE and a Nose-Hoover thermostat and barostat."""
    if not shutil.which("lmp"):
        return None
    model, real = case.model, case.table.model.units == "real"
    dt /= case.units.time
    temperature, pressure = case.table.temperature, case.table.pressure
    molecular = any(len(body.site_types) > 1 for body in model.bodies)
    lines = [
        f"units {'real' if real else 'lj'}",
        "atom_style full",
        "read_data system.data",
        f"pair_style lj/cut/coul/long {cutoff or model.cutoff} {cutoff or model.coulomb_cutoff}",
        *(
            f"pair_coeff {i + 1} {j + 1} {model.epsilon[i, j]} {model.sigma[i, j]}"
            for i, j in zip(*np.triu_indices(len(model.type_names)), strict=True)
        ),
        "pair_modify shift yes",
        f"dielectric {1.0 if real else 1 / model.coulomb_constant}",
        f"kspace_style pppm {model.accuracy}",
        "neigh_modify every 1 delay 0 check yes",
        f"velocity all create {temperature} 1",
        f"timestep {dt}",
    ]
    if molecular:
        bond, _, span = pdist(model.bodies[0].offsets)
        angle = np.degrees(2 * np.arcsin(span / 2 / bond))
        lines += ["bond_style harmonic", f"bond_coeff 1 0 {bond}", "angle_style harmonic"]
        lines += [f"angle_coeff 1 0 {angle}", "fix rigid all shake 1e-6 20 0 b 1 a 1"]
    lines += [
        f"fix md all npt temp {temperature} {temperature} {100 * dt} "
        f"iso {pressure} {pressure} {1000 * dt}",
        "run 20",
        f"run {steps}",
    ]
    files = {"in": "\n".join(lines) + "\n", "system.data": _lammps_data(case, state)}
    output = run_commands(files, ["lmp", "-in", "in", "-log", "none"])
    busy = float(re.findall(r"(\S+)% CPU use", output)[-1]) / 100
    return busy * float(re.findall(r"Loop time of (\S+)", output)[-1]) / steps


def hoomd_step(case: Case, state: State, dt: float, steps: int) -> float | None:
    """With its own forces and a Bussi thermostat, from a packing of its own."""
    if not find_spec("hoomd"):
        return None
    from hoomd_flight import stock_simulation

    simulation, _ = stock_simulation(case, dt)
    simulation.run(20)
    began = time.perf_counter()
    simulation.run(steps)
    return (time.perf_counter() - began) / steps


def _lammps_data(case: Case, state: State) -> str:
    model = case.model
    row, types, position = state.sites(model.bodies)
    position = state.box.wrap(position)
    oxygens = [i + 1 for i in np.unique(row, return_index=True)[1][np.bincount(row) == 3]]
    sections = {
        "Masses": [f"{case.table.model.types[name].mass}" for name in model.type_names],
        "Atoms": [
            f"{r + 1} {t + 1} {model.type_charges[t]} {x} {y} {z}"
            for r, t, (x, y, z) in zip(row, types, position, strict=True)
        ],
        "Bonds": [f"1 {o} {o + h}" for o in oxygens for h in (1, 2)],
        "Angles": [f"1 {o + 1} {o} {o + 2}" for o in oxygens],
    }
    lines = ["system", "", f"{len(row)} atoms", f"{len(model.type_names)} atom types"]
    if oxygens:
        lines += [f"{2 * len(oxygens)} bonds", "1 bond types"]
        lines += [f"{len(oxygens)} angles", "1 angle types"]
    lines += [
        f"{-e / 2} {e / 2} {a}lo {a}hi" for a, e in zip("xyz", state.box.lengths, strict=True)
    ]
    for name, rows in sections.items():
        if rows:
            lines += ["", name, "", *(f"{i} {text}" for i, text in enumerate(rows, 1))]
    return "\n".join(lines) + "\n"


def run_commands(files: dict[str, str], *commands: list[str]) -> str:
    """Run the commands in a scratch folder, and return what the last one printed."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        for command in commands:
            done = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr
