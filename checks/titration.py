"""Two titration curves of a weak polyacid, from its pKa and the pH, beside the published ones.

    python checks/titration.py FOLDER

The values are those of Landsgesell et al., Macromolecules 53, 3007 (2020), as the file
testsuite/data/Landsgesell2020a.csv of github.com/pyMBE-dev/pyMBE has them. The runs take one core,
stay in FOLDER, and resume. It fails if a degree is off by 0.01, or the anions by four errors.
"""

import math
import sys
import time
from pathlib import Path

from hoomd_h4d import analyze_runs, run_case
from hoomd_h4d.estimators.series import Estimate

BEADS, TRIALS, MOST_MISS, MOST_ERRORS = 50, 600_000, 0.01, 4
# By the box's side and the molarity, then by pH: the degree, and Cl- with OH- and their error.
CURVES = {
    (40.8586, 0.01): {
        2: (0.0095, 34.88, 0.05),
        3: (0.0386, 10.38, 0.03),
        5: (0.2407, 2.75, 0.02),
        6: (0.4566, 1.91, 0.02),
        7: (0.7288, 1.54, 0.02),
        9: (0.9925, 1.36, 0.02),
        12: (1.0, 5.79, 0.03),
    },
    (23.094, 0.1): {4: (0.1590, 7.76, 0.03), 5: (0.3652, 4.34, 0.03), 6: (0.6514, 2.82, 0.02)},
}


def case_of(side: float, molarity: float, pH: float | list[float]) -> dict:
    core, charges = (
        {"mass": 1.0, "sigma": 1.0, "epsilon": 1.0},
        {"HA": 0, "A": -1, "Na": 1, "Cl": -1},
    )
    chain = {"sites": ["HA"] * BEADS, "bonds": {"link": [[i, i + 1] for i in range(BEADS - 1)]}}
    return {
        "temperature": 1.0,
        "seed": 1,
        "model": {
            "units": "lj",
            "cutoff": 2 ** (1 / 6),
            "dielectric": 0.5,
            "special_bonds": {"lj": [1, 1, 1], "coulomb": [1, 1, 1]},
            "types": {name: core | {"charge": float(z)} for name, z in charges.items()},
            "bonds": {"link": {"fene": {"k": 30.0, "r0": 1.5}}},
            "species": {"salt": {"ions": ["Na", "Cl"]}, "chain": chain},
        },
        "system": {"counts": {"chain": 16}, "box": [side] * 3},
        "reaction": {"acid": {"reactants": ["HA"], "products": ["A"], "pKa": 4.0}},
        "reservoir": {"solvent": False, "length_unit": 3.55, "molarity": molarity, "pH": pH},
        "run": {"trials": TRIALS},
    }


if __name__ == "__main__":
    failures = 0
    for (side, molarity), curve in CURVES.items():
        folder, began = Path(sys.argv[1], f"salt-{molarity}"), time.process_time()
        run_case(case_of(side, molarity, [*curve]), folder, trials_only=True)
        print(f"{molarity} mol/L, in {time.process_time() - began:.0f} core-seconds")
        for pH, (degree, anions, error) in curve.items():
            found = analyze_runs(folder / f"pH-{pH}", trials_only=True).as_dict()
            ours = Estimate(**found["reactions"]["acid"]["degree"])
            count = Estimate(**found["ions"]["Cl"]["count"])
            failures += abs(ours.value - degree) > MOST_MISS
            failures += abs(count.value - anions) > MOST_ERRORS * math.hypot(count.error, error)
            print(f"  pH {pH:<2}  {ours.text()} for {degree}  anions {count.text()} for {anions}")
    sys.exit(bool(failures))
