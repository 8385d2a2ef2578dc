"""Sodium for potassium in water: by one swap, and as the difference of two salts' beta_mu.

python checks/ion_swap.py build/ion-swap
"""

import math
import sys
import time
from pathlib import Path
from typing import Any

import hoomd_h4d

PAIRS, SIGMAS = 8, 3.0
BRINE = {
    "temperature": 298.15,
    "pressure": 1.0,
    "seed": 1,
    "model": {"name": "jc-spce", "salts": ["NaCl", "KCl"]},
}
SWAP = {
    "system": {"counts": {"water": 500, "NaCl": PAIRS + 1}},
    "reaction": {"swap": {"reactants": ["Na"], "products": ["K"]}},
    "run": {"until": {"ln_k": 0.1}},
}
SALTS = {
    "system": {"counts": {"water": 500, "NaCl": PAIRS}},
    "exchange": {"NaCl": {}, "KCl": {}},
    "run": {"until": {"beta_mu": 0.2}},
}


def results(case: dict[str, Any], folder: Path) -> dict[str, Any]:
    began = time.process_time()
    found = hoomd_h4d.run_case(BRINE | case, folder, trials_only=True)
    print(f"{folder.name}: {time.process_time() - began:.0f} core-seconds")
    assert found
    return found.as_dict()


def main(folder: Path) -> int:
    swap = results(SWAP, folder / "swap")["reactions"]["swap"]["ln_k"]
    salts = results(SALTS, folder / "salts")["species"]
    sodium, potassium = (salts[name]["beta_mu"] for name in ("NaCl", "KCl"))
    difference = potassium["value"] - sodium["value"]
    error = math.hypot(potassium["error"], sodium["error"])
    print(f"{swap['value']:.2f} +/- {swap['error']:.2f}, for {difference:.2f} +/- {error:.2f}")
    return int(abs(swap["value"] - difference) > SIGMAS * math.hypot(error, swap["error"]))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
