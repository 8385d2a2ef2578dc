"""Acetic acid in brine: calibrated at its pKa, it must follow Henderson-Hasselbalch at two others.

The acid is FreeSolv's, in GAFF. The anion's charges are round numbers, since the calibration takes
up whatever free energy they have.

    python checks/acetic_acid.py FREESOLV/gromacs build/acetic-acid
"""

import sys
from pathlib import Path
from typing import Any

import hoomd_h4d

PKA, PH, TRIALS, SIGMAS = 4.76, (4.26, 5.26), 1800, 3.0


def case(files: Path, pH: float) -> dict[str, Any]:
    stem = files.resolve() / "mobley_3034976"
    groups = {
        "HAc": {"species": "acetic", "sites": [*range(8)]},
        "Ac": {"charges": [-0.2, 0.9, -0.85, -0.85, 0.0, 0.0, 0.0, 0.0]},
    }
    species = {"acetic": {"topology": f"{stem}.top", "coordinates": f"{stem}.gro"}}
    return {
        "temperature": 298.15,
        "pressure": 1.0,
        "seed": round(100 * pH),
        "model": {"name": "jc-tip3p", "salts": ["NaCl"], "species": species, "groups": groups},
        "system": {"counts": {"water": 300, "NaCl": 5, "acetic": 1}},
        "reservoir": {"molality": 1.0, "pH": pH, "ln_k_error": 0.35},
        "reaction": {"acid": {"reactants": ["HAc"], "products": ["Ac"], "pKa": PKA}},
        "run": {"trials": TRIALS},
    }


def main(files: Path, folder: Path) -> int:
    misses = 0
    for pH in PH:
        found = hoomd_h4d.run_case(case(files, pH), folder / f"pH-{pH}", trials_only=True)
        assert found
        degree, expected = (
            found.as_dict()["reactions"]["acid"]["degree"],
            1 / (1 + 10 ** (PKA - pH)),
        )
        print(f"pH {pH}: {degree}, for {expected:.3f}")
        misses += not degree or abs(degree["value"] - expected) > SIGMAS * degree["error"]
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2])))
