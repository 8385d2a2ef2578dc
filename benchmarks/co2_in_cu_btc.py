"""Core time to a standard error of 0.35 in the count of CO2 in Cu-BTC, beside RASPA3.

    micromamba create -p raspa -c conda-forge raspa3
    python co2_in_cu_btc.py raspa

Both programs take the structure and the model of RASPA3's own example, at 323 K and 10 bar, and
both times include the set-up. RASPA3 needs thousands of cycles to show its error, so that comes
from the runs in co2_in_cu_btc.json. `--store` adds one to them.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from raspa import Example
from scipy import constants

from hoomd_h4d.estimators import series

ERROR, FUGACITY, FIRST_CYCLES = 0.35, 1e6, 200
STORED = Path(__file__).with_suffix(".json")


def tune(example: Example) -> None:
    """Grids for the host, an Ewald sum no finer than is needed, and a start near the answer.

    Reinsertions would take 40% of the time, and none of them changes N.
    """
    example.field.update(
        UseInterpolationGrids=["C_co2", "O_co2"],
        SpacingVDWGrid=0.25,
        SpacingCoulombGrid=0.25,
        InterpolationScheme=3,
        NumberOfGridTestPoints=1000,
        EwaldPrecision=1e-5,
    )
    example.settings["Systems"][0]["ExternalPressure"] = FUGACITY
    example.settings["Components"][0].update(CreateNumberOfMolecules=100, ReinsertionProbability=0)


def case(example: Example, seed: int) -> dict[str, Any]:
    types, host = {}, set()
    for atom in example.field["PseudoAtoms"]:
        name = atom["element"] if atom["framework"] else atom["name"]
        charge = "file" if atom["framework"] else atom["charge"]
        types[name] = example.types()[atom["name"]] | {"charge": charge}
        host |= {name} if atom["framework"] else set()
    atoms = json.loads((example.folder / "CO2.json").read_text())["pseudoAtoms"]
    co2 = dict(zip(("sites", "positions"), zip(*atoms, strict=True), strict=True))
    return {
        "temperature": 323.0,
        "seed": seed,
        "model": {"units": "real", "cutoff": 12.0, "types": types, "species": {"co2": co2}},
        "system": {"file": "Cu-BTC.cif", "fixed": sorted(host)},
        "exchange": {"co2": {"fugacity": FUGACITY / constants.atm}},
        "run": {"until": {"mean_n": ERROR}, "minutes": 30},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("prefix", type=Path, help="the environment that holds RASPA3")
    parser.add_argument("--cycles", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--store", action="store_true", help="run RASPA3 alone, and keep its N")
    given = parser.parse_args()
    runs = json.loads(STORED.read_text()) if STORED.exists() else []
    with tempfile.TemporaryDirectory() as scratch:
        example = Example(given.prefix, "mc_adsorption_of_co2_in_cu_btc", scratch)
        tune(example)
        counts, seconds, sampling = example.by_raspa(given.cycles, FIRST_CYCLES)
        if given.store:
            found = series.mean(counts)
            runs.append({"cycles": given.cycles, "n": found.value, "error": found.error})
            STORED.write_text(json.dumps(runs, indent=1) + "\n")
            print(f"N = {found} in {seconds:.0f} s")
            return
        count, spent = example.by_us(case(example, given.seed))
    ours = spent * (count.error / ERROR) ** 2  # neither pays for knowing when to stop
    cycles, means, errors = np.array([list(run.values()) for run in runs]).T
    needed = np.average(cycles * (errors / ERROR) ** 2, weights=cycles)
    theirs = seconds - sampling + needed * sampling / given.cycles
    print(
        f"RASPA3: N = {np.average(means, weights=cycles):.2f} "
        f"+/- {ERROR * np.sqrt(needed / cycles.sum()):.2f}. Set-up {seconds - sampling:.0f} s, "
        f"and {needed:.0f} cycles of {1e3 * sampling / given.cycles:.1f} ms: {theirs:.0f} s\n"
        f"hoomd-h4d: N = {count.value:.2f} +/- {count.error:.2f} in {spent:.0f} s, "
        f"so {ours:.0f} s to +/- {ERROR}\n{theirs / ours:.1f} times sooner"
    )


if __name__ == "__main__":
    main()
