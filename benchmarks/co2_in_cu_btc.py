"""Core time to a standard error of 0.35 in the count of CO2 in Cu-BTC, beside RASPA3.

    micromamba create -p raspa -c conda-forge raspa3
    python co2_in_cu_btc.py raspa

Both programs take the structure and the model of RASPA3's own example, at 323 K and 10 bar, and
both times include the set-up. RASPA3 needs thousands of cycles to show its error, so that comes
from the runs in co2_in_cu_btc.json. `--store` adds one to them. The script takes about two minutes.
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
VARIANCE_OF_N = 46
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


def case(example: Example, seed: int, trials: int) -> dict[str, Any]:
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
        "run": {"trials": trials},
    }


def to_target(set_up: float, sampling: float, error: float) -> tuple[float, float]:
    """The seconds to ERROR, and their own error. Neither program pays for knowing when to stop.

    From m independent samples, a squared error is known to a share of sqrt(10 / m). That is Madras
    and Sokal's formula, for a window of five correlation times.
    """
    needed = sampling * (error / ERROR) ** 2
    return set_up + needed, needed * error * (10 / VARIANCE_OF_N) ** 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("prefix", type=Path, help="the environment that holds RASPA3")
    parser.add_argument("--cycles", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=2_000_000)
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
        set_up = example.our_seconds(case(example, given.seed, 2))
        count, spent = example.by_us(case(example, given.seed, given.trials))
    cycles, means, errors = np.array([list(run.values()) for run in runs]).T
    pooled = np.linalg.norm(cycles * errors) / cycles.sum()
    sampled = {
        "RASPA3": (seconds - sampling, cycles.sum() * sampling / given.cycles, pooled),
        "hoomd-h4d": (set_up, spent - set_up, count.error),
    }
    values, times = (np.average(means, weights=cycles), count.value), []
    for value, (name, (first, then, error)) in zip(values, sampled.items(), strict=True):
        times.append(to_target(first, then, error))
        print(
            f"{name}: set-up {first:.1f} s, then N = {value:.2f} +/- {error:.2f} in {then:.0f} s. "
            f"So {times[-1][0]:.0f} +/- {times[-1][1]:.0f} s to +/- {ERROR}"
        )
    ratio, share = times[0][0] / times[1][0], np.hypot(*(error / time for time, error in times))
    print(f"{ratio:.1f} +/- {ratio * share:.1f} times sooner")


if __name__ == "__main__":
    main()
