"""Accepted exchanges per core-second in the Lennard-Jones fluid, beside RASPA3.

    micromamba create -p raspa -c conda-forge raspa3
    python instant_trials.py raspa

The state is one of NIST's: T = 1.5, V = 512, beta_mu = -1.568214, cut at 3 with a tail correction.
Our case sets nothing but when to stop, and its time includes its MD, its log and its analysis.
RASPA3 makes nothing but exchanges, by plain insertion and by configurational bias in turn.
"""

import argparse
import json
import math
import re
import shutil
import sys
import tempfile
from pathlib import Path

import tomli_w
from raspa import core_seconds

from hoomd_h4d.analysis.results import analyze

KT, BETA_MU, EDGE, CUTOFF, START = 1.5, -1.568214, 8.0, 3.0, 300
NIST = "310.42 and 82.3"
MOVES = {"plain": ("SwapConventionalProbability", 6000), "biased": ("SwapProbability", 1000)}
"""RASPA3's key, and the cycles that take it about 20 seconds."""


def raspa(folder: Path, program: Path, move: str, cycles: int) -> tuple[int, float]:
    """From its own example of this fluid in reduced units."""
    settings, field = (
        json.loads((folder / name).read_text()) for name in ("simulation.json", "force_field.json")
    )
    settings.update(NumberOfCycles=cycles, NumberOfInitializationCycles=0, PrintEvery=cycles)
    settings["Systems"][0].update(
        BoxLengths=[EDGE] * 3, ExternalTemperature=KT, ExternalPressure=KT * math.exp(BETA_MU)
    )
    settings["Components"] = [
        {
            "Name": "particle",
            "FugacityCoefficient": 1.0,
            "CreateNumberOfMolecules": START,
            move: 1.0,
        }
    ]
    (folder / "simulation.json").write_text(json.dumps(settings))
    (folder / "force_field.json").write_text(json.dumps(field | {"CutOffVDW": CUTOFF}))
    seconds = core_seconds(folder, program)
    output = next(folder.glob("output/*.txt")).read_text()
    counts = re.findall(r"Swap.* accepted: +(\d+) +(\d+)", output)[0]
    return sum(map(int, counts)), seconds


def ours(folder: Path, error: float) -> tuple[int, float]:
    case = {
        "temperature": KT,
        "seed": 1,
        "model": {"name": "lj", "cutoff": CUTOFF, "tail": True},
        "system": {"counts": {"solvent": START}, "box": [EDGE] * 3},
        "exchange": {"solvent": {"beta_mu": BETA_MU}},
        "run": {"until": {"mean_n": error}},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    command = sys.executable, "-m", "hoomd_h4d", "run", "case.toml", "--out", "ours", "--threads", 1
    seconds = core_seconds(folder, *command)
    found = analyze(folder / "ours").species["solvent"]
    assert found.acceptance and found.mean_n and found.var_n
    print(f"N = {found.mean_n.text()}, with a variance of {found.var_n.text()}. NIST has {NIST}")
    return round(found.acceptance.value * found.trials), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("prefix", type=Path, help="the environment that holds RASPA3")
    parser.add_argument("--error", type=float, default=0.5, help="of our mean N")
    given = parser.parse_args()
    prefix, runs = given.prefix.resolve(), {}
    example = prefix / "share/raspa3/examples/reduced_units/1_particles_in_box_nvt"
    with tempfile.TemporaryDirectory() as scratch:
        for name, (move, cycles) in MOVES.items():
            folder = shutil.copytree(example, Path(scratch, name))
            runs[f"RASPA3, {name}"] = raspa(folder, prefix / "bin/raspa3", move, cycles)
        runs["hoomd-h4d"] = ours(Path(scratch), given.error)
    for name, (accepted, seconds) in runs.items():
        print(f"{name}: {accepted / seconds:.0f} exchanges a second, for {seconds:.0f} s")
    *theirs, own = (accepted / seconds for accepted, seconds in runs.values())
    print(f"hoomd-h4d is {own / max(theirs):.1f} times as fast")


if __name__ == "__main__":
    main()
