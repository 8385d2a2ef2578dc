"""Run a system of docs/reference/validation.md, and print its results beside the published ones.

The exit status is 1 if a result is missing, or more than three errors from the published value.
A run that is finished is not made again, and one that was stopped goes on.
"""

import argparse
import math
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import softmax

from hoomd_h4d import load_case, run_case
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system.arrays import Floats

ROOT = Path(__file__).parents[1]
CASES = ROOT / "benchmarks/published"
PUBLISHED = runpy.run_path(str(ROOT / "signac_project/published.py"))["VALUES"]
MOST_ERRORS = 3
SMALL_STEP = 1e-3  # of an error, for derivatives

Found = Iterator[tuple[str, str, Estimate | None]]
"""A species, a quantity by its name in PUBLISHED, and our estimate."""


def measured(case, folders: list[Path]) -> Found:
    for name, results in analyze(*folders).species.items():
        yield name, "beta_mu", results.beta_mu
        if case.exchanges[0].flight:  # only the paper's own flight has a published acceptance
            yield name, "acceptance", results.acceptance


def from_measured_works(case, folders: list[Path]) -> Found:
    by_n = {}
    for folder in folders:
        if beta_mu := analyze(folder).species["salt"].beta_mu:
            by_n[case_of(folder.name).table.system.counts["salt"]] = beta_mu
    yield from counts_from_works(by_n, published(case, "salt", "beta_mu").value)


# What is compared, and from which runs. The first run's counts say with which published system.
SYSTEMS = {
    "lj-100": (measured, ["lj-100"]),
    "lj-100-paper": (measured, ["lj-100-paper"]),
    "lj-100-counts": (from_measured_works, ["lj-100", "lj-50", "lj-200"]),
    "lj-2000": (measured, ["lj-2000"]),
    "lj-2000-counts": (from_measured_works, ["lj-2000", "lj-1000", "lj-3000"]),
    "water-4": (measured, ["water-4", "water-4-longer"]),
    "nacl-9": (measured, ["nacl-9"]),
}


def counts_from_works(by_n: dict[int, Estimate], beta_mu: float) -> Found:
    """P(n + 1) / P(n) = exp(beta_mu - beta_mu(n)), with beta_mu(n) as a line in ln(n + 1)."""
    if len(by_n) < 2:
        raise NoEstimate("it takes beta_mu at two values of N")
    values, errors = np.transpose([(each.value, each.error) for each in by_n.values()])
    line, covariance = np.polyfit(np.log1p(list(by_n)), values, 1, w=1 / errors, cov="unscaled")
    n = np.arange(10 * max(by_n))

    def moments(line: Floats) -> Floats:
        probability = softmax(np.cumsum([0, *(beta_mu - np.polyval(line, np.log(n[1:])))]))
        if probability[-1] > 1e-9:
            raise NoEstimate("beta_mu does not yet rise enough with N to bound it")
        mean = probability @ n
        return np.array([mean, np.sqrt(probability @ (n - mean) ** 2)])

    best = moments(line)
    pulls = [moments(line + SMALL_STEP * way) - best for way in np.linalg.cholesky(covariance).T]
    mean, width = map(Estimate, best, np.linalg.norm(pulls, axis=0) / SMALL_STEP)
    yield "salt", "mean_n", mean
    yield "salt", "sigma_n", width


def case_of(name: str):
    return load_case(CASES / f"{name}.toml")


def published(case, species: str, quantity: str) -> Estimate:
    steps = case.exchanges[0].flight.steps if quantity == "acceptance" else None
    wanted = case.preset, case.table.system.counts["salt"], species, quantity, steps
    (row,) = (r for r in PUBLISHED if (r.model, r.salt, r.species, r.quantity, r.scanned) == wanted)
    return Estimate(row.value, row.error or 0.0)


def agrees(system: str, out: Path) -> bool:
    """Print how the system's runs in `out` compare."""
    estimates, names = SYSTEMS[system]
    case, distances = case_of(names[0]), []
    try:
        for species, quantity, ours in estimates(case, [out / name for name in names]):
            if ours is None:
                raise NoEstimate(f"the run gives no {quantity} of {species}")
            theirs = published(case, species, quantity)
            distances.append(abs(ours.value - theirs.value) / math.hypot(ours.error, theirs.error))
            print(
                f"{system}: {quantity} of {species} is {ours.value:.5g} ± {ours.error:.2g}, "
                f"published {theirs.value:g} ± {theirs.error:g}: {distances[-1]:.1f} errors apart"
            )
    except NoEstimate as reason:
        print(f"{system}: {reason}")
        return False
    return max(distances, default=math.inf) <= MOST_ERRORS


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="+", choices=SYSTEMS)
    parser.add_argument("--out", type=Path, default=ROOT / "build/validation")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    for name in dict.fromkeys(name for system in options.systems for name in SYSTEMS[system][1]):
        run_case(case_of(name), options.out / name, threads=options.threads, exit_if_signalled=True)
    verdicts = [agrees(system, options.out) for system in options.systems]
    sys.exit(not all(verdicts))
