"""What one run along a range gains over separate measurements, at equal cost.

A variance falls as one over the time, so the cost of a given error is the variance times the
core-seconds. These count everything from the packing on, but for the analysis.
"""

import argparse
import io
import tempfile
import time
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import common  # noqa: F401  (it insists on one core)
import numpy as np

import hoomd_h4d
from hoomd_h4d.stages import run_in_folder

SALT: dict[str, Any] = {
    "temperature": 1.0,
    "pressure": 1.0,
    "model": {"name": "lj-electrolyte", "dielectric": 1.0},
    "system": {"counts": {"solvent": 300}},
}
FLUID: dict[str, Any] = {
    "temperature": 1.2,
    "model": {"name": "lj", "cutoff": 3.0, "tail": True},
    "system": {"counts": {}, "box": [8.0, 8.0, 8.0]},
}


def timed(case: dict[str, Any], name: str, count: int, table: Any, trials: int) -> Any:
    """The core-seconds of a run, and what it found."""
    system = case["system"] | {"counts": case["system"]["counts"] | {name: count}}
    changes = {"system": system, "exchange": {name: table}, "run": {"trials": trials}}
    with tempfile.TemporaryDirectory() as scratch, redirect_stderr(io.StringIO()):
        began = time.process_time()
        run_in_folder(case | changes | {"seed": count + 1}, Path(scratch))
        seconds = time.process_time() - began
        found = hoomd_h4d.analyze_runs(scratch, trials_only=True).as_dict()
    return seconds, found["species"][name] | found["details"][name]


def compare(case: dict[str, Any], name: str, high: int, counts: list[int], trials: int) -> None:
    seconds, along = timed(case, name, 0, {"n_range": [0, high]}, trials)
    runs = [timed(case, name, count, {}, trials // len(counts)) for count in counts]
    apart = sum(each for each, _ in runs)
    print(f"{name}: the range took {seconds:.0f} core-seconds, and the separate runs {apart:.0f}")
    errors = []
    for count, (_, found) in zip(counts, runs, strict=True):
        pair = along["beta_mu_fit"].get(str(count)), found["beta_mu"]
        if None in pair:
            raise SystemExit(f"give more --trials: {along['notes'] + found['notes']}")
        errors.append([each["error"] for each in pair])
        print(f"  N = {count}:", *(f"{each['value']:8.4f} ± {each['error']:.4f}" for each in pair))
    costs = np.square(errors) * [seconds, apart]
    gain = costs[:, 1].mean() / costs[:, 0].mean()
    print(f"  gain at these counts: {gain:.1f}; for every count: {gain * high / len(counts):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1600, help="of each range")
    trials = parser.parse_args().trials
    compare(SALT, "salt", 36, [0, 7, 14, 21, 28, 35], trials)
    compare(FLUID, "solvent", 390, [30, 100, 170, 240, 310, 380], 2 * trials)


if __name__ == "__main__":
    main()
