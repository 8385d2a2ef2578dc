"""Core time to a standard error of 0.2 in the count of methane in silicalite, beside RASPA3.

    micromamba create -p raspa -c conda-forge raspa3
    python methane_in_mfi.py raspa

Both programs take the structure and the model of RASPA3's own example, at 300 K and 1 bar.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from raspa import Example
from scipy import constants

from hoomd_h4d.estimators import series

ERROR = 0.2


def case(example: Example, seed: int) -> dict[str, Any]:
    species = {"methane": {"sites": ["CH4"]}}
    return {
        "temperature": 300.0,
        "seed": seed,
        "model": {"units": "real", "cutoff": 12.0, "types": example.types(), "species": species},
        "system": {"file": "MFI_SI.cif", "repeat": [2, 2, 2], "fixed": ["Si", "O"]},
        "exchange": {"methane": {"fugacity": constants.bar / constants.atm}},
        "run": {"until": {"mean_n": ERROR}, "minutes": 30},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("prefix", type=Path, help="the environment that holds RASPA3")
    parser.add_argument("--cycles", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        example = Example(given.prefix, "adsorption_of_methane_in_mfi", scratch)
        example.settings["Systems"][0]["ComputeDensityGrid"] = False
        counts, theirs, _ = example.by_raspa(given.cycles, first_cycles=100)
        for name, (count, seconds) in {
            "RASPA3": (series.mean(counts), theirs),
            "hoomd-h4d": example.by_us(case(example, given.seed)),
        }.items():
            print(
                f"{name}: N = {count.value:.2f} +/- {count.error:.2f} in {seconds:.0f} s, "
                f"so {seconds * (count.error / ERROR) ** 2:.0f} s to +/- {ERROR}"
            )


if __name__ == "__main__":
    main()
