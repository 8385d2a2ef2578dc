"""Equilibrates the systems of `make gpu-check`, and writes them to checks/gpu/systems.

    python checks/gpu/write_systems.py

They are stored, because the machine with the GPU may not have this package. system.h reads them.
"""

from pathlib import Path

import numpy as np

from hoomd_h4d import Flight, build_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.ewald import splitting
from hoomd_h4d.case import start_state
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.protocol.defaults import default_dynamics

# A case, the bodies that fly, and their flight.
SYSTEMS = {
    "lj-electrolyte": (
        {
            "temperature": 1.0,
            "model": {"name": "lj-electrolyte"},
            "system": {"counts": {"solvent": 601, "salt": 50}},
        },
        ["cation", "anion"] * 2,
        {"w_max": (1.0, 0.8, 1.2, 0.6), "kappa_sr": 1.0, "kappa_lr": 0.5},
    ),
    "nacl-in-water": (
        {
            "temperature": 298.15,
            "model": {"name": "spce-nacl"},
            "system": {"counts": {"water": 215, "salt": 4}},
        },
        ["Na", "Cl"],
        {"w_max": 3.0},
    ),
    "slit-pore": (
        {
            "temperature": 298.15,
            "model": {"name": "spce-nacl"},
            "system": {"counts": {"water": 160, "salt": 2}, "box": [19.0, 19.0, 17.0]},
            "walls": {"sigma": 3.0, "epsilon": 1.0},
        },
        ["water", "Na"],
        {"w_max": 3.0},
    ),
}
STEPS, POINTS = 100, (5, 40, 80, 100)


def lines(document, flyer_names, flight):
    case = build_case({"seed": 1, **document})
    model, start = case.model, start_state(case)
    assert model.shift
    engine = BuiltinEngine(model, default_dynamics(model, case.kT, None), start.box)
    state = engine.advance(engine.relax(start, 1), 5000, 2)
    row, site_type, position = state.sites(model.bodies)
    charge = np.concatenate([model.bodies[kind].charges for kind in state.kind])

    # Each flyer has types of its own, as in a flight.
    names = [model.bodies[kind].name for kind in state.kind]
    types = [(original, -1) for original in range(len(model.type_names))]
    for flyer, name in enumerate(flyer_names):
        names[chosen := names.index(name)] = None
        for site in np.flatnonzero(row == chosen):
            if (twin := (site_type[site], flyer)) not in types:
                types.append(twin)
            site_type[site] = types.index(twin)

    walls = model.walls
    yield "# Written by write_systems.py."
    yield "box", *state.box.lengths
    yield "kT", case.kT
    yield "cutoffs", model.cutoff, model.coulomb_cutoff
    yield "kappa", splitting(model.coulomb_cutoff, model.accuracy)
    yield "width", walls.width if walls else 0
    yield "lj_energy", engine.energies(state).lj
    yield "# A type's flyer, and its wall's sigma, epsilon and cutoff, which is 0 for none."
    yield "types", len(types)
    for t, flyer in types:
        wall = (walls.sigma[t], walls.epsilon[t], walls.cutoff[t]) if walls else (0, 0, 0)
        yield "type", flyer, *np.nan_to_num(wall, posinf=0)
    for a, _ in types:
        yield from (("pair", model.sigma[a, b], model.epsilon[a, b]) for b, _ in types)
    yield "# A point's pair_scale, real_charge, mesh_charge, mesh_scale and altitudes."
    yield "points", len(POINTS), len(flyer_names)
    path = insertion_path(Flight(steps=STEPS, dt=1.0, **flight), len(flyer_names))
    for k in POINTS:
        scales = path.pair_scale, path.real_charge, path.mesh_charge, path.mesh_scale
        yield "point", *(column[k] for column in scales), *path.altitude[k]
    yield "# A particle's type, the first particle of its rigid body or -1, charge and position."
    yield "particles", len(row)
    centre = np.where(np.bincount(row)[row] > 1, np.searchsorted(row, row), -1)
    charge = np.round(charge * np.sqrt(model.coulomb_constant), 4)
    for values in zip(site_type, centre, charge, *state.box.wrap(position).round(4).T, strict=True):
        yield "p", *values


def text(line):
    return line if isinstance(line, str) else " ".join([line[0], *(f"{v:.9g}" for v in line[1:])])


if __name__ == "__main__":
    for name, system in SYSTEMS.items():
        file = Path(__file__).with_name("systems") / f"{name}.txt"
        file.write_text("".join(f"{text(line)}\n" for line in lines(*system)))
