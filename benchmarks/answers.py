"""The core-seconds that a measurement of beta_mu takes to reach an error of 0.1, by default.

Each run's time is scaled by the square of the error that `analyze` gives it.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from common import document, run_as_a_user

from hoomd_h4d import analyze_runs

GOAL = 0.1
MEASUREMENTS = {
    "lj": ("lj", "salt", 3000),
    "water": ("nacl", "water", 200),
    "nacl": ("nacl", "salt", 200),
}


def measure(label: str, name: str, species: str, trials: int) -> None:
    case = document(name) | {"exchange": {species: {}}, "run": {"trials": trials}}
    with TemporaryDirectory() as folder:
        _, spent = run_as_a_user(case, Path(folder))
        found = analyze_runs(folder, trials_only=True).as_dict()["species"][species]["beta_mu"]
    if found is None:
        print(f"{label}: {trials} trials in {spent:.0f} s are too few for an error")
        return
    print(
        f"{label}: beta_mu = {found['value']:.2f} ± {found['error']:.2f} from {trials} trials in "
        f"{spent:.0f} s, so ±{GOAL} takes {spent * (found['error'] / GOAL) ** 2:.0f} core-seconds"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for label, (_, _, trials) in MEASUREMENTS.items():
        parser.add_argument(f"--{label}", type=int, default=trials, help="trials; 0 skips it")
    for label, trials in vars(parser.parse_args()).items():
        if trials:
            measure(label, *MEASUREMENTS[label][:2], trials)
