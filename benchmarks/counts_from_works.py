"""The mean and spread of N at a reservoir's beta mu, from the works alone.

python benchmarks/counts_from_works.py BETA_MU --open DIR...      open runs, which are pooled
python benchmarks/counts_from_works.py BETA_MU --measured DIR...  measurements at several N

With beta_mu(n) for the step from n to n + 1, P(n + 1) / P(n) = exp(BETA_MU - beta_mu(n)).
This takes beta_mu(n) as a line in ln(n + 1). It does not need N to have crossed its range.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.special import softmax

from hoomd_h4d.analysis.results import analyze, results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.method.arrays import Floats

SMALL_STEP = 1e-3  # of an error, for derivatives


def of_open_runs(folders: list[Path]) -> dict[int, Estimate]:
    return analyze(*folders).species["salt"].beta_mu_by_n


def of_measurements(folders: list[Path]) -> dict[int, Estimate]:
    by_n = {}
    for folder in folders:
        samples = load_samples([folder])
        if (beta_mu := results_of(samples).species["salt"].beta_mu) is None:
            raise SystemExit(f"{folder} gives no beta_mu")
        by_n[int(samples.species["salt"]["n"].min())] = beta_mu
    return by_n


def moments(line: Floats, beta_mu: float, highest: int) -> Floats:
    """The mean and the standard deviation of N, and the variance over the mean."""
    n = np.arange(highest + 1)
    log_ratios = beta_mu - np.polyval(line, np.log(n[1:]))
    probability = softmax(np.cumsum([0, *log_ratios]))
    if probability[-1] > 1e-9:
        raise SystemExit("too short: beta_mu does not yet rise enough with N to bound it")
    mean = probability @ n
    variance = probability @ (n - mean) ** 2
    return np.array([mean, np.sqrt(variance), variance / mean])


def report(by_n: dict[int, Estimate], beta_mu: float) -> None:
    if len(by_n) < 2:
        raise SystemExit("too short: it takes beta_mu at two values of N")
    values, errors = np.transpose([(each.value, each.error) for each in by_n.values()])
    line, covariance = np.polyfit(np.log1p(list(by_n)), values, 1, w=1 / errors, cov="unscaled")
    highest = 10 * max(by_n)
    best = moments(line, beta_mu, highest)
    pulls = [
        (moments(line + SMALL_STEP * direction, beta_mu, highest) - best) / SMALL_STEP
        for direction in np.linalg.cholesky(covariance).T
    ]
    print(f"slope of beta_mu in ln N: {line[0]:.2f} ± {np.sqrt(covariance[0, 0]):.2f}")
    names = "<N>", "sigma_N", "var(N) / <N>"
    for name, value, error in zip(names, best, np.linalg.norm(pulls, axis=0), strict=True):
        print(f"{name}: {value:.2f} ± {error:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("beta_mu", type=float)
    runs = parser.add_mutually_exclusive_group(required=True)
    runs.add_argument("--open", type=Path, nargs="+", metavar="DIR")
    runs.add_argument("--measured", type=Path, nargs="+", metavar="DIR")
    options = parser.parse_args()
    found = of_open_runs(options.open) if options.open else of_measurements(options.measured)
    report(found, options.beta_mu)
