"""How often the truth lies within the errors that `analyze` states, over many seeds.

Each case in coverage_cases/ is run once for each seed. The same command resumes after a stop, so
delete the output to start afresh. It fails if an entry is below 85% at two errors, or if its errors
are over 2.5 times its scatter.
"""

import argparse
import io
import math
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import quad

from hoomd_h4d import build_case
from hoomd_h4d.analysis.estimates import SpeciesResults
from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.stages import run_in_folder

CASES = Path(__file__).with_name("coverage_cases")
TESTS = Path(__file__).parents[1] / "tests"
LEAST_COVERAGE, WIDEST = 0.85, 2.5
FEWEST_FOR_A_SCATTER = 20
NO_SCATTER = 1e-6  # plain insertion into an ideal gas has no noise


def exact_values() -> dict[tuple[str, str], float]:
    sys.path.insert(0, str(TESTS))
    from ion_pair import pair_beta_mu

    return {
        ("one-pair", "beta_mu"): pair_beta_mu(16.0, 5.0, 2.5),
        ("open-ideal-gas", "mean_n"): 10.0,
        ("open-ideal-gas", "var_n"): 10.0,
        ("open-ideal-gas", "beta_mu_fit"): math.log(11 / 1000),
        ("range-fluid", "beta_mu_fit[0]"): first_steps(1.2, 2.5, 125.0)[0],
        ("range-fluid", "beta_mu_fit[1]"): first_steps(1.2, 2.5, 125.0)[1],
    }


def first_steps(kT: float, cutoff: float, volume: float) -> tuple[float, float]:
    """beta_mu of the first and the second Lennard-Jones atom, with a tail correction."""
    tail = 8 * math.pi / 3 * (cutoff**-9 / 3 - cutoff**-3) / volume / kT  # times N^2
    mayer, _ = quad(lambda r: r**2 * math.expm1(-4 * (r**-12 - r**-6) / kT), 0, cutoff, points=[1])
    return tail - math.log(volume), 3 * tail - math.log((volume + 4 * math.pi * mayer) / 2)


def finished(path: Path, case: dict[str, Any], seed: int, out: Path) -> Path:
    folder = out / path.stem / str(seed)
    with redirect_stderr(io.StringIO()):
        run_in_folder(build_case(case | {"seed": seed}, path), folder)
    return folder


def step_of(found: SpeciesResults, n: int) -> Estimate | None:
    return found.beta_mu_fit.get(n)


def log_pi_of(found: SpeciesResults, n: int) -> Estimate | None:
    if (log_pi := found.log_pi) is None or n not in log_pi.n:
        return None
    return Estimate(log_pi.value[n - log_pi.n[0]], log_pi.error[n - log_pi.n[0]])


def mean_beside(found: SpeciesResults, index: int) -> Estimate | None:
    return found.mean_n_by_count.estimates()[index] if found.mean_n_by_count else None


def quantities(
    case: dict[str, Any], name: str, pooled: SpeciesResults
) -> Iterator[tuple[str, Callable[[SpeciesResults], Estimate | None], float | None]]:
    """The name of each, how to read it, and its value if the case itself states that."""
    exchange = case["exchange"][name]
    if curve := pooled.mean_n_by_count:
        for index in (0, len(curve.x) // 2, -1):
            yield f"mean_n_by_count[{curve.x[index]:.0f}]", partial(mean_beside, index=index), None
        return
    if "n_range" in exchange:  # at places that crowd towards the vapour
        low, high = exchange["n_range"]
        for n in (low, *(low + np.geomspace(1, high - low - 1, 5).round().astype(int))):
            yield f"beta_mu_fit[{n}]", partial(step_of, n=n), None
        for n in (low + max((high - low) // part, 1) for part in (18, 3, 1)):
            yield f"log_pi[{n}]", partial(log_pi_of, n=n), None
        return
    yield "beta_mu", lambda found: found.beta_mu, exchange.get("beta_mu")
    if "beta_mu" in exchange:
        step = case["system"]["counts"][name]
        if (mean := pooled.mean_n) and (variance := pooled.var_n):
            far_from_equilibrium = (step - mean.value) ** 2 > 4 * variance.value
            step = round(mean.value) if far_from_equilibrium else step
        yield "beta_mu_fit", partial(step_of, n=step), None
    if exchange.keys() & {"beta_mu", "fugacity"}:
        yield "mean_n", lambda found: found.mean_n, None
        yield "var_n", lambda found: found.var_n, None
    if "fixed" in case["system"]:
        yield "heat_kt", lambda found: found.adsorption and found.adsorption.heat_kt, None


def entry(
    estimates: list[Estimate | None], exact: float | None, pooled: Estimate | None
) -> tuple[list[str], str | None]:
    """A row's cells, and its fault if it has one. With no exact value, all runs together stand in.

    The mean of the estimates would not do: the runs that give one are the quiet ones.
    """
    given = [(estimate.value, estimate.error) for estimate in estimates if estimate]
    withheld = str(len(estimates) - len(given))
    truth = pooled.value if exact is None and pooled else exact
    if not given or truth is None:
        return ["-"] * 5 + [withheld], "no number"
    values, errors = np.transpose(given)
    one, two = (np.mean(np.abs(values - truth) <= k * errors) for k in (1, 2))
    scatter, error = np.sqrt(np.mean((values - truth) ** 2)), np.median(errors)
    digits = 5 if NO_SCATTER < error < 0.005 else 3
    cells = [f"{x:.{digits}f}" for x in (truth, scatter, error)]
    cells[0] += " (pooled)" if exact is None else ""
    fault = None
    if two < LEAST_COVERAGE:
        fault = f"below {LEAST_COVERAGE:.0%} at two errors"
    elif len(given) >= FEWEST_FOR_A_SCATTER and NO_SCATTER < scatter < error / WIDEST:
        fault = f"its errors are {error / scatter:.1f} times its scatter"
    return [*cells, f"{one:.0%}", f"{two:.0%}", withheld], fault


def main() -> int:
    known = sorted(path.stem for path in CASES.glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=known, default=known, metavar="CASE")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--out", type=Path, default=Path("build/coverage"))
    options, exact, failed = parser.parse_args(), exact_values(), []
    print("| case | key | reference | scatter | error | within one | within two | withheld |")
    print("| --- " * 8 + "|")
    for name in options.cases:
        path = CASES / f"{name}.toml"
        case = tomllib.loads(path.read_text())
        folders = [finished(path, case, seed, options.out) for seed in range(options.seeds)]
        runs = [analyze(folder).species for folder in folders]
        for species, pooled in analyze(*folders).species.items():
            for quantity, read, stated in quantities(case, species, pooled):
                key = f"{species}.{quantity}" if len(case["exchange"]) > 1 else quantity
                estimates = [read(run[species]) for run in runs]
                cells, fault = entry(estimates, exact.get((name, key), stated), read(pooled))
                print("|", " | ".join([name, f"`{key}`", *cells]), "|", flush=True)
                failed += [f"{name}: {key}: {fault}"] if fault else []
    if failed:
        print(*failed, sep="\n", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
