"""How often the truth lies within the errors that `analyze` states, over many seeds.

Each case in coverage_cases/ is run once for each seed. The same command resumes after a stop, so
delete the output to start afresh. It fails if an entry is below 85% at two errors.
"""

import argparse
import io
import math
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d import build_case
from hoomd_h4d.analysis.results import SpeciesResults, analyze
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.stages import run_in_folder

CASES = Path(__file__).with_name("coverage_cases")
TESTS = Path(__file__).parents[1] / "tests"
LEAST_COVERAGE = 0.85


def exact_values() -> dict[tuple[str, str], float]:
    sys.path.insert(0, str(TESTS))
    from ion_pair import pair_beta_mu

    return {
        ("one-pair", "beta_mu"): pair_beta_mu(16.0, 5.0, 2.5),
        ("open-ideal-gas", "mean_n"): 10.0,
        ("open-ideal-gas", "var_n"): 10.0,
        ("open-ideal-gas", "beta_mu_fit"): math.log(11 / 1000),
    }


def finished(path: Path, case: dict[str, Any], seed: int, out: Path) -> Path:
    folder = out / path.stem / str(seed)
    with redirect_stderr(io.StringIO()):
        run_in_folder(build_case(case | {"seed": seed}, path), folder)
    return folder


def results(*folders: Path) -> SpeciesResults:
    [species] = analyze(*folders).species.values()
    return species


def quantities(
    case: dict[str, Any], pooled: SpeciesResults
) -> Iterator[tuple[str, Callable[[SpeciesResults], Estimate | None], float | None]]:
    """The name of each, how to read it, and its value if the case itself states that."""
    [(name, exchange)] = case["exchange"].items()
    yield "beta_mu", lambda found: found.beta_mu, exchange.get("beta_mu")
    if "beta_mu" in exchange:
        step = case["system"]["counts"][name]
        if step not in pooled.beta_mu_fit and pooled.mean_n:  # it started far from equilibrium
            step = round(pooled.mean_n.value)
        yield "beta_mu_fit", lambda found: found.beta_mu_fit.get(step), None
    if exchange.keys() & {"beta_mu", "fugacity"}:
        yield "mean_n", lambda found: found.mean_n, None
        yield "var_n", lambda found: found.var_n, None
    if "fixed" in case["system"]:
        yield "heat_kt", lambda found: found.adsorption and found.adsorption.heat_kt, None


def entry(
    estimates: list[Estimate | None], exact: float | None, pooled: Estimate | None
) -> tuple[list[str], bool]:
    """A row's cells, and whether it passes. With no exact value, all runs together stand in.

    The mean of the estimates would not do: the runs that give one are the quiet ones.
    """
    given = [(estimate.value, estimate.error) for estimate in estimates if estimate]
    withheld = str(len(estimates) - len(given))
    truth = pooled.value if exact is None and pooled else exact
    if not given or truth is None:
        return ["-"] * 5 + [withheld], False
    values, errors = np.transpose(given)
    one, two = (np.mean(np.abs(values - truth) <= k * errors) for k in (1, 2))
    reference = f"{truth:.3f}" + (" (pooled)" if exact is None else "")
    sizes = f"{np.sqrt(np.mean((values - truth) ** 2)):.3f}", f"{np.median(errors):.3f}"
    return [reference, *sizes, f"{one:.0%}", f"{two:.0%}", withheld], two >= LEAST_COVERAGE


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
        runs, pooled = list(map(results, folders)), results(*folders)
        for key, read, stated in quantities(case, pooled):
            cells, passes = entry(
                list(map(read, runs)), exact.get((name, key), stated), read(pooled)
            )
            print("|", " | ".join([name, f"`{key}`", *cells]), "|", flush=True)
            failed += [] if passes else [f"{name}: {key}"]
    if failed:
        print(f"below {LEAST_COVERAGE:.0%} at two errors: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
