"""Water fills a bundle of charged carbon nanotubes. It takes some minutes on one core.

The script builds one tube in a hexagonal box, opens it to liquid water, and draws the last frame.
"""

from pathlib import Path

import gsd.hoomd
import numpy as np
from matplotlib.figure import Figure

import hoomd_h4d

BOND, GAP = 1.42, 3.4  # in Å: between carbons, and between tubes
N, RINGS, IONS = 12, 14, 4  # an (N, N) tube, whose charge these counter-ions cancel

radius, pitch = 3 * N * BOND / (2 * np.pi), np.sqrt(3) / 2 * BOND
ring, pair, atom = np.indices((RINGS, N, 2)).reshape(3, -1)
angle = (3 * pair + atom + 1.5 * ring) * BOND / radius
carbon = np.c_[radius * np.cos(angle), radius * np.sin(angle), ring * pitch]
turn = 2 * np.pi * np.arange(IONS) / IONS
sodium = np.c_[3 * np.cos(turn), 3 * np.sin(turn), np.arange(IONS) * RINGS * pitch / IONS]
spacing = 2 * radius + GAP
cell = np.array(
    [[spacing, 0, 0], [spacing / 2, spacing * np.sqrt(3) / 2, 0], [0, 0, RINGS * pitch]]
)

atoms = [("C", *r) for r in carbon] + [("Na", *r) for r in sodium]
header = [str(len(atoms)), 'Lattice="{}"'.format(" ".join(map(str, cell.ravel())))]
Path("tubes.xyz").write_text("\n".join(header + [" ".join(map(str, a)) for a in atoms]) + "\n")

case = {
    "temperature": 298.15,
    "seed": 1,
    "model": {
        "name": "spce-nacl",
        "cutoff": 8.5,
        "types": {
            "C": {"mass": 12.011, "charge": -IONS / len(carbon), "sigma": 3.4, "epsilon": 0.086}
        },
        "species": {"sodium": {"sites": ["Na"]}},
    },
    "system": {"file": "tubes.xyz", "fixed": ["C"]},
    "md": {"equilibrate": 1000},
    "exchange": {"water": {"beta_mu": -15.39, "flight": {"steps": 300}}},
    "run": {"trials": 1500},
}
print(hoomd_h4d.run_case(case, "tubes", trials_only=True))

with gsd.hoomd.open("tubes/trajectory.gsd") as frames:
    last = frames[-1].particles
names = np.array(last.types)[last.typeid]
on_axis = last.position[names == "C"][0] - carbon[0]
figure = Figure(figsize=(6, 4.2), layout="constrained")
axes = figure.subplots()
shifts = np.indices((5, 5)).reshape(2, -1).T - 2
for name, colour, size in (("C", "0.3", 14), ("H", "0.75", 8), ("O", "C3", 30), ("Na", "C0", 60)):
    points = (last.position[names == name] - on_axis)[:, None, :2] + shifts @ cell[:2, :2]
    axes.scatter(*points.reshape(-1, 2).T, size, colour, linewidths=0, label=name)
axes.set(xlim=(-22, 22), ylim=(-16, 16), xlabel="x (Å)", ylabel="y (Å)", aspect="equal")
figure.legend(loc="outside right upper", frameon=False)
figure.savefig("tubes.png", dpi=110)
