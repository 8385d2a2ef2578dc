"""Core time to a standard error of 0.2 in the count of methane in silicalite, beside RASPA3.

    micromamba create -p raspa -c conda-forge raspa3
    python methane_in_mfi.py raspa

Both programs take the structure and the model of RASPA3's own example, at 300 K and 1 bar.
"""

import argparse
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import tomli_w
from scipy import constants

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.model.units import REAL

ERROR = 0.2


def core_seconds(folder: Path, *command: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run(
        [*map(str, command)], cwd=folder, env=one_thread, check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def raspa(folder: Path, program: Path, cycles: int) -> tuple[Estimate, float]:
    """Without the example's Widom insertions and density grid, which the loading does not need."""
    settings = json.loads((folder / "simulation.json").read_text())
    settings.update(NumberOfCycles=cycles, NumberOfInitializationCycles=100, PrintEvery=10)
    settings["Systems"][0]["ComputeDensityGrid"] = False
    del settings["Components"][0]["WidomProbability"]
    (folder / "simulation.json").write_text(json.dumps(settings))
    seconds = core_seconds(folder, program)
    output = next(folder.glob("output/*.txt")).read_text()
    counts = re.findall(r"absolute adsorption: +(\S+) molecules \(", output)
    return series.mean([float(count) for count in counts]), seconds


def ours(folder: Path, seed: int) -> tuple[Estimate, float]:
    field = json.loads((folder / "force_field.json").read_text())
    types = {atom["name"]: {"mass": atom["mass"]} for atom in field["PseudoAtoms"]}
    for atom in field["SelfInteractions"]:
        kelvin, sigma = atom["parameters"]
        types[atom["name"]] |= {"epsilon": kelvin * REAL.temperature, "sigma": sigma}
    species = {"methane": {"sites": ["CH4"]}}
    case = {
        "temperature": 300.0,
        "seed": seed,
        "model": {"units": "real", "cutoff": 12.0, "types": types, "species": species},
        "system": {"file": "MFI_SI.cif", "repeat": [2, 2, 2], "fixed": ["Si", "O"]},
        "exchange": {"methane": {"fugacity": constants.bar / constants.atm}},
        "run": {"until": {"mean_n": ERROR}, "minutes": 30},
    }
    (folder / "case.toml").write_text(tomli_w.dumps(case))
    command = sys.executable, "-m", "hoomd_h4d", "run", "case.toml", "--out", "ours", "--threads", 1
    seconds = core_seconds(folder, *command)
    found = analyze(folder / "ours").species["methane"]
    assert found.mean_n and found.adsorption
    print(f"heat of adsorption: {found.adsorption.heat_kj_per_mol} kJ/mol", flush=True)
    return found.mean_n, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("prefix", type=Path, help="the environment that holds RASPA3")
    parser.add_argument("--cycles", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=2)
    given = parser.parse_args()
    prefix = given.prefix.resolve()
    example = next(prefix.glob("share/raspa3/examples/basic/*_adsorption_of_methane_in_mfi"))
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(example, Path(scratch, "mfi"))
        for name, measure in {
            "RASPA3": lambda: raspa(folder, prefix / "bin/raspa3", given.cycles),
            "hoomd-h4d": lambda: ours(folder, given.seed),
        }.items():
            count, seconds = measure()
            print(
                f"{name}: N = {count.value:.2f} +/- {count.error:.2f} in {seconds:.0f} s, "
                f"so {seconds * (count.error / ERROR) ** 2:.0f} s to +/- {ERROR}",
                flush=True,
            )


if __name__ == "__main__":
    main()
