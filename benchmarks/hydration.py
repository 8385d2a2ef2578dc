"""The hydration free energy of the example's ethanol, and the core time to an error of 0.1 kT.

That time is scaled from a run of the given length, without its equilibration. alchemy.py has
GROMACS's.

FreeSolv constrains the bonds to hydrogen too, and ours stretch. "stretch" finds what that is worth.
"""

import argparse
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from common import equilibrated
from scipy.stats import sem

from hoomd_h4d import analyze_runs
from hoomd_h4d.case.case import build_case
from hoomd_h4d.stages import run_in_folder

CASE = tomllib.loads((Path(__file__).parents[1] / "hoomd_h4d/examples/ethanol.toml").read_text())
PUBLISHED = "FreeSolv has -5.72 +- 0.03, with rigid bonds to hydrogen"
TARGET, BLOCKS = 0.1, 20


def by_flights(seconds: float, waters: int) -> tuple[float, float, float]:
    """The excess beta_mu, its error, and the CPU time of the sampling."""
    with TemporaryDirectory() as folder:
        out, system = Path(folder, "run"), {"counts": {"water": waters}}

        def run_to(trials: int) -> float:
            began = time.process_time()
            run_in_folder(CASE | {"system": system, "run": {"trials": trials}}, out)
            return time.process_time() - began

        run_to(2)
        pilot = run_to(42)
        trials = 42 + 2 * max(int(20 * (seconds / pilot - 1)), 1)
        spent = pilot + run_to(trials)
        found = analyze_runs(out, trials_only=True).as_dict()["species"]["ethanol"]
    print(f"{trials} flights")
    if found["beta_mu_excess"] is None:
        raise SystemExit("they are too few for an error: give more --seconds")
    return found["beta_mu_excess"]["value"], found["beta_mu_excess"]["error"], spent


def mean_lengths(case: dict[str, Any], bonds: np.ndarray) -> np.ndarray:
    """Of these bonds of the one ethanol, in each of several blocks of MD."""
    system = equilibrated(build_case(case), 3000)
    engine, state, lengths = system.engine(), system.state, []
    for seed in range(BLOCKS * 150):
        state = engine.advance(state, 23, seed)
        ends = state.position[state.kind > 0][bonds]
        lengths.append(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1))
    return np.reshape(lengths, (BLOCKS, -1, len(bonds))).mean(axis=1)


def stretch() -> None:
    """The water pulls on each bond with a steady force, which does work as the bond gives way."""
    model = CASE["model"]
    named = model["species"]["ethanol"]["bonds"].items()
    terms = [(pair, model["bonds"][name]) for name, pairs in named if "H" in name for pair in pairs]
    bonds = np.array([pair for pair, _ in terms])
    k, r0 = (np.array([term[key] for _, term in terms]) for key in ("k", "r0"))
    solution = CASE | {"system": {"counts": CASE["system"]["counts"] | {"ethanol": 1}}}
    gas = CASE | {"system": {"counts": {"ethanol": 1}, "box": [30.0] * 3}}
    del gas["pressure"]
    wet, dry = mean_lengths(solution, bonds), mean_lengths(gas, bonds)
    gains = (k * (wet - dry) * ((wet + dry) / 2 - r0)).sum(axis=1) / build_case(CASE).kT
    print(f"stretching lowers the free energy by {gains.mean():.2f} +- {sem(gains):.2f} kT")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="of sampling")
    parser.add_argument("--waters", type=int, default=CASE["system"]["counts"]["water"])
    parser.add_argument("--only", choices=["flights", "stretch"])
    options = parser.parse_args()
    if options.only != "flights":
        stretch()
    if options.only != "stretch":
        value, error, spent = by_flights(options.seconds, options.waters)
        print(
            f"flights: {value:.2f} +- {error:.2f} kT in {spent:.0f} s, so "
            f"{spent / 60 * (error / TARGET) ** 2:.1f} core-minutes to +-{TARGET} kT. {PUBLISHED}"
        )


if __name__ == "__main__":
    main()
