"""The equilibrium N2 + 3 H2 = 2 NH3 at 573 K, beside RASPA2's tutorial.

Its model is that of Potoff and Siepmann for N2, of Turner, Johnson and Gubbins for H2, and of Zhang
and Siepmann for NH3, with the numbers and the partition functions that the tutorial gives.

    python checks/ammonia.py build/ammonia
"""

import math
import sys
from pathlib import Path
from typing import Any

import hoomd_h4d

PUBLISHED = {100: 0.56, 400: 0.82, 1000: 0.94}
"""By pressure in bar: the mole fraction of ammonia."""
LN_Q = {"N2": 208.188, "H2": 93.9084, "NH3": 253.69}
"""Of the ideal gases, for each cubic ångström."""
TRIALS, LEEWAY = 200_000, 0.015  # the tutorial gives two digits, and no errors
BOND, ANGLE = 1.0124, math.radians(106.68)


def case(bar: int) -> dict[str, Any]:
    ring = BOND * math.sin(ANGLE / 2) / math.sin(math.pi / 3)
    turns, height = (2 * math.pi * i / 3 for i in range(3)), math.sqrt(BOND**2 - ring**2)
    hydrogens = [[ring * math.cos(turn), ring * math.sin(turn), height] for turn in turns]
    types = {
        "N_N2": {"mass": 14.007, "charge": -0.40505, "sigma": 3.32, "epsilon": "36.4 K"},
        "M_N2": {"mass": 0.0, "charge": 0.8101},
        "H_H2": {"mass": 2.016, "sigma": 2.915, "epsilon": "38.0 K"},
        "N_NH3": {"mass": 14.007, "charge": -1.026, "sigma": 3.36, "epsilon": "105.75 K"},
        "H_NH3": {"mass": 1.008, "charge": 0.342},
    }
    species = {
        "N2": {
            "sites": ["N_N2", "M_N2", "N_N2"],
            "positions": [[0, 0, z] for z in (-0.55, 0, 0.55)],
        },
        "H2": {"sites": ["H_H2"]},
        "NH3": {"sites": ["N_NH3", *["H_NH3"] * 3], "positions": [[0, 0, 0], *hydrogens]},
    }
    ln_k = 2 * LN_Q["NH3"] - LN_Q["N2"] - 3 * LN_Q["H2"]
    edge = round((200 * 8.314e-5 * 573 / bar / 0.6022e-6) ** (1 / 3), 1)  # as an ideal gas
    return {
        "temperature": 573.0,
        "pressure": f"{bar} bar",
        "seed": bar,
        "model": {"units": "real", "cutoff": 9.0, "tail": True, "types": types, "species": species},
        "system": {"counts": {"N2": 20, "H2": 60, "NH3": 120}, "box": [edge] * 3},
        "reaction": {
            "synthesis": {"reactants": ["N2", *["H2"] * 3], "products": ["NH3"] * 2, "ln_k": ln_k}
        },
        "run": {"trials": TRIALS},
    }


def main(folder: Path) -> int:
    misses = 0
    for bar, published in PUBLISHED.items():
        found = hoomd_h4d.run_case(case(bar), folder / f"{bar}-bar", trials_only=True)
        assert found
        share = found.as_dict()["reactions"]["synthesis"]["mole_fractions"]["NH3"]
        print(f"{bar} bar: {share['value']:.4f} +/- {share['error']:.4f}, for {published}")
        misses += abs(share["value"] - published) > LEEWAY
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
