"""Core time and peak memory of a short run in a host that does not repeat, by its size.

The host is a cubic frame of rods, with every atom moved a little. Give another Python to run
the release that it has.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CELL, ATOMS_PER_ROD = 10.5, 6
CASE = """
temperature = 323.0
seed = 1
model.units = "real"
model.cutoff = 12.0
model.types.Si = {{ mass = 28.0, sigma = 3.4, epsilon = 0.1 }}
model.types.C = {{ mass = 12.0, sigma = 2.745, epsilon = 0.06 }}
model.types.O = {{ mass = 16.0, sigma = 3.017, epsilon = 0.17 }}
model.species.gas = {gas}
system = {{ file = "host.xyz", box = {box}, fixed = ["Si"] }}
exchange.gas.fugacity = 1.0
run.trials = 4096
"""
GASES = {
    "atom": '{ sites = ["O"] }',
    "rod": '{ sites = ["O", "C", "O"], positions = [[0, 0, 1.15], [0, 0, 0], [0, 0, -1.15]] }',
}


def frame(cells: int) -> str:
    points = np.array(list(np.ndindex(3 * (cells * ATOMS_PER_ROD,))))
    atoms = points[np.count_nonzero(points % ATOMS_PER_ROD, axis=1) < 2] * CELL / ATOMS_PER_ROD
    atoms += np.random.default_rng(0).normal(0, 0.1, atoms.shape)
    return f"{len(atoms)}\n\n" + "".join(f"Si {x:.3f} {y:.3f} {z:.3f}\n" for x, y, z in atoms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cells", type=int, nargs="+", default=[4, 9], help="along each edge")
    parser.add_argument("--gas", choices=GASES, default="rod")
    parser.add_argument("--python", default=sys.executable)
    given = parser.parse_args()
    for cells in given.cells:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "host.xyz").write_text(frame(cells))
            case = CASE.format(gas=GASES[given.gas], box=3 * [cells * CELL])
            Path(folder, "case.toml").write_text(case)
            words = ["-m", "hoomd_h4d", "run", "case.toml", "--out", "out", "--threads", "1"]
            run = subprocess.Popen([given.python, *words], cwd=folder, stdout=subprocess.DEVNULL)
            _, status, used = os.wait4(run.pid, 0)
        if status:
            sys.exit("the run failed")
        seconds, megabytes = used.ru_utime + used.ru_stime, used.ru_maxrss / 1024
        print(f"{cells * CELL:.0f} Å: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
