"""How much sooner than an earlier release leaps give their answers for NaCl.

    python benchmarks/salt_gain.py OTHER_ENVIRONMENT/bin/python

Each release is timed on some trials of a measurement and of an open run. How many an answer takes
follows from the dissipation of each kind of flight, for Gaussian works. That needs far longer
runs, so it is stored here. The errors are those of the dissipations.

An open run in 5000 waters is too slow to time. It has the friction that flights have among 500, and
the heat and the cost of a step that heating.py finds. Without an argument, only that is printed.
"""

import argparse
import csv
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w
from common import BETA_MU, document
from scipy.special import erfc
from scipy.stats import norm

from hoomd_h4d.moves.leap import LEAPING_SHARE

# By release and kind of run, and then by the units that fly: the dissipation in kT, and its error.
WASTE = {
    ("earlier", "measured"): {1: (2.4, 0.4)},
    ("this", "measured"): {1: (2.9, 0.35), 5: (4.0, 0.5)},
    ("earlier", "open"): {1: (3.8, 0.25)},
    ("this", "open"): {1: (2.9, 0.3), 3: (3.9, 0.45)},
}
VARIANCE_OF_N = 4.3
SHARES = {"measured": 0.5, "open": LEAPING_SHARE}
# The trials before the timed ones, and with them. A measurement begins with single rounds.
ENDS = {("this", "measured"): (24, 28), ("earlier", "measured"): (2, 8)}
OPEN_ENDS, DRAWS = (1, 11), 400

# For an open run, by release. Of a pair's flight: the steps, and their length among 5000 waters
# over that among 500. Of heating.py: the ms of a step among 5000, and in kT with errors the heat at
# the ends and of 1000 steps.
STEPS, SHORTER = {"earlier": 8000, "this": 12_000}, {"earlier": 1.0, "this": 0.88}
MS_PER_STEP = {"earlier": 2.26, "this": 2.66}
HEAT = {
    ("earlier", 500): ((0.174, 0.046), (0.109, 0.052)),
    ("earlier", 5000): ((0.72, 0.23), (0.52, 0.20)),
    ("this", 500): ((0.040, 0.010), (0.022, 0.012)),
    # The mean of 0.051 ± 0.033, and of ten times what the same flight has among 500.
    ("this", 5000): ((0.257, 0.076), (0.028, 0.011)),
}
# The units that fly among 5000 waters, and those of the flights among 500 that give their friction.
LIKE = {"earlier": {1: 1}, "this": {1: 1, 6: 3}}


def run(python: str, kind: str, trials: int, folder: Path) -> float:
    """The core-seconds that it takes to bring the run there so far."""
    table = {"beta_mu": BETA_MU["nacl"]} if kind == "open" else {}
    if table and python == sys.executable:
        table["leap"] = 3  # which is no default in so small a box
    more = {"exchange": {"salt": table}, "md": {"equilibrate": 4000}, "run": {"trials": trials}}
    (case := folder.with_suffix(".toml")).write_text(tomli_w.dumps(document("nacl") | more))
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    command = [python, "-m", "hoomd_h4d", "run", case, "--out", folder, "--threads", "1"]
    subprocess.run(command, check=True, capture_output=True, cwd=folder.parent)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before


def seconds_per_unit(python: str, release: str, kind: str) -> float:
    """For each unit that flies, with the MD between the trials."""
    first, last = ENDS.get((release, kind), OPEN_ENDS)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "out")
        _, start_up, spent = (run(python, kind, end, folder) for end in (first, first, last))
        rows = list(csv.DictReader((folder / "trials.csv").read_text().splitlines()))[first:]
    return (spent - start_up) / sum(int(r.get("units", 1)) for r in rows if r["beta_work"])


def information(waste: float, up: np.ndarray, down: np.ndarray) -> float:
    """One over Bennett's variance, summed over steps that are tried so often in each direction."""
    works, spacing = np.linspace(-40, 40, 401, retstep=True)
    one, other = (
        np.outer(n, norm.pdf(works, sign * waste, (2 * waste) ** 0.5))
        for n, sign in ((up, 1), (down, -1))
    )
    overlap = spacing * np.sum(one * other / (one + other + 1e-300), axis=1)
    return float(np.sum(1 / (1 / overlap - 1 / up - 1 / down)))


def units_flown(kind: str, wastes: dict[int, float], variance: float) -> dict[str, float]:
    """Until each answer of this kind of run is there."""
    shares = {k: 1.0 if len(wastes) == 1 else abs((k == 1) - SHARES[kind]) for k in wastes}
    per_trial, sigma, known, diffusion = sum(k * s for k, s in shares.items()), variance**0.5, 0, 0
    for k, waste in wastes.items():
        middles = np.arange(-4 * sigma, 4 * sigma)
        tried = norm.pdf([middles - k / 2, middles + k / 2], 0, sigma) if kind == "open" else None
        up, down = shares[k] / 2 * (np.ones((2, 1)) if tried is None else tried)
        known += k**2 * information(waste, up, down)
        diffusion += shares[k] * k**2 * erfc((waste + k**2 / (2 * variance)) ** 0.5 / 2)
    if kind == "measured":
        return {"beta_mu to 0.1": per_trial / known / 0.1**2}
    return {
        "the mean of N to 0.3": per_trial * variance**2 / known / 0.3**2,
        "an independent sample of N": per_trial * 4 * variance / diffusion,
    }


def in_a_large_box(release: str, rng: np.random.Generator) -> float:
    """One draw of the core-seconds for an independent sample of N."""
    small, large = (np.abs(rng.normal(*np.transpose(HEAT[release, n]))) for n in (500, 5000))
    thousands, wastes = STEPS[release] / 1000, {}
    for units, like in LIKE[release].items():
        friction = rng.normal(*WASTE[release, "open"][like]) - small @ [1, like * thousands]
        wastes[units] = friction / SHORTER[release] + large @ [1, units * thousands]
    flown = units_flown("open", wastes, 10 * VARIANCE_OF_N)["an independent sample of N"]
    return flown * thousands * MS_PER_STEP[release]


def compare_large() -> None:
    rng = np.random.default_rng(0)
    earlier, this = (np.array([in_a_large_box(each, rng) for _ in range(DRAWS)]) for each in STEPS)
    old, new, gain = (
        "{1:.{n}f} ({0:.{n}f} to {2:.{n}f})".format(*np.percentile(x, [16, 50, 84]), n=digits)
        for x, digits in ((earlier / 3600, 0), (this / 3600, 1), (earlier / this, 1))
    )
    print(f"an independent sample of N in 5000 waters takes {new} core-hours in place of {old},")
    print(f"which is {gain} times sooner")


def compare(other: str) -> None:
    rng = np.random.default_rng(0)
    for kind in SHARES:
        times = []
        for release, python in (("earlier", other), ("this", sys.executable)):
            cost, stored = seconds_per_unit(python, release, kind), WASTE[release, kind]
            drawn = ({k: rng.normal(*each) for k, each in stored.items()} for _ in range(DRAWS))
            found = [units_flown(kind, wastes, VARIANCE_OF_N) for wastes in drawn]
            times.append(cost * np.array([[*each.values()] for each in found]).T)
        for answer, earlier, this in zip(found[0], *times, strict=True):
            old, new, gain = (
                f"{np.median(x):.{digits}f} ± {x.std():.{digits}f}"
                for x, digits in ((earlier, 0), (this, 0), (earlier / this, 1))
            )
            print(f"{answer}: {new} core-seconds in place of {old}, which is {gain} times sooner")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", help="the Python that has the earlier release")
    if other := parser.parse_args().other:
        compare(str(Path(other).absolute()))
    compare_large()
