"""The Na/Ca selectivity of a montmorillonite with three layers of water, from two measurements.

The sheet has the unit cell of Skipper, Chang and Sposito, Clays Clay Miner. 43, 285 (1995), with
ClayFF's types and 0.75 octahedral charges to a cell. The calcium is ClayFF's too.

    python checks/clay.py build/clay
"""

import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import hoomd_h4d
from hoomd_h4d.system import Floats

CELL, CELLS = np.array([5.28, 9.14, 18.5]), (4, 2)
CHARGES, WATERS = 6, 116
QUARTER = [
    *(("ob", x, y, 3.28) for x, y in ((2.64, 0), (1.32, 2.28), (3.96, 2.28))),
    *(("st", x, y, 2.73) for x, y in ((2.64, 1.52), (0, 3.05))),
    *(("ob", x, y, 1.06) for x, y in ((2.64, 1.52), (0, 3.05))),
    ("oh", 0, 0, 1.06),
    ("ho", 0.92, 0, 1.45),
    ("ao", 4.4, 1.52, 0),
]
WATER = [("O", (0, 0, 0)), ("H", (0.8165, 0, 0.5773)), ("H", (-0.8165, 0, 0.5773))]
CALCIUM = {"mass": 40.078, "charge": 2.0, "sigma": 2.872, "epsilon": 0.1}
TRIALS = 280

_Atoms = list[tuple[str, Floats]]


def sheet(box: Floats, rng: np.random.Generator) -> _Atoms:
    """Round z = 0. No two magnesiums are neighbours."""
    half = [(n, np.add(r, shift)) for n, *r in QUARTER for shift in ((0, 0, 0), (2.64, 4.57, 0))]
    cell = half + [(name, (3.52, 9.14, 0) - r) for name, r in half]
    corners = (CELL * (i, j, 0) for i, j in product(*map(range, CELLS)))
    atoms = [(name, r + corner) for corner in corners for name, r in cell]
    names, positions = [name for name, _ in atoms], np.array([r for _, r in atoms])
    for row in rng.permutation(len(atoms)):
        apart = np.linalg.norm((positions - positions[row] + box / 2) % box - box / 2, axis=1)
        near = [names[other] for other in np.flatnonzero(apart < 4)]
        if names[row] == "ao" and names.count("mgo") < CHARGES and "mgo" not in near:
            names[row] = "mgo"
            for other in np.flatnonzero(apart < 2.3):
                names[other] = {"ob": "obos", "oh": "ohs"}.get(names[other], names[other])
    return list(zip(names, positions, strict=True))


def interlayer(box: Floats, rng: np.random.Generator) -> _Atoms:
    """Above that sheet, on three square grids."""
    heights = CELL[2] / 2 + np.array([-3.0, 0.0, 3.0])
    grid = [(box[0] * i / 7, box[1] * j / 6, z) for i, j, z in product(range(7), range(6), heights)]
    places = rng.permutation(grid)[: CHARGES + WATERS]
    waters = [(name, place + arm) for place in places[CHARGES:] for name, arm in WATER]
    return [("Na", place) for place in places[:CHARGES]] + waters


def write_clay(path: Path) -> None:
    box, rng = CELL * (*CELLS, 1), np.random.default_rng(1)
    atoms = sheet(box, rng) + interlayer(box, rng)
    lines = [f"{name} {x:.4f} {y:.4f} {z:.4f}" for name, (x, y, z) in atoms]
    lattice = " ".join(f"{length:g}" for length in np.diag(box).ravel())
    path.write_text("\n".join([str(len(lines)), f'Lattice="{lattice}"', *lines, ""]))


def cases(start: Path) -> dict[str, dict[str, Any]]:
    model = {"salts": ["NaCl"], "cutoff": 9.0, "types": {"Ca": CALCIUM}}
    swap = {"calcium": {"reactants": ["Na", "Na"], "products": ["Ca"]}}
    common = {"temperature": 298.15, "seed": 1, "reaction": swap}
    fixed = ["st", "ao", "mgo", "ob", "obos", "oh", "ohs", "ho"]
    clay = {"model": {"name": ["clayff", "jc-spce"], **model}}
    bulk = {"model": {"name": "jc-spce", **model}, "pressure": 1.0}
    return {
        "clay": common | clay | {"system": {"file": str(start.resolve()), "fixed": fixed}},
        "bulk": common | bulk | {"system": {"counts": {"water": 300, "NaCl": 5}}},
    }


def main(folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    write_clay(start := folder / "montmorillonite.xyz")
    for name, case in cases(start).items():
        hoomd_h4d.run_case(case | {"run": {"trials": TRIALS}}, folder / name, trials_only=True)
    found = hoomd_h4d.analyze_runs(folder / "clay", bulk=folder / "bulk", trials_only=True)
    print(found)
    return int(found.as_dict()["reactions"]["calcium"]["selectivity"] is None)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
