"""RASPA3's examples, run by it and as cases of ours."""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import tomli_w

from hoomd_h4d.analysis.results import analyze
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.model.units import REAL


def core_seconds(folder: Path, *command: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run(
        [*map(str, command)], cwd=folder, env=one_thread, check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


class Example:
    """A copy of one, in `scratch`. `prefix` is the environment that holds RASPA3."""

    def __init__(self, prefix: Path, name: str, scratch: str) -> None:
        self._program = prefix.resolve() / "bin/raspa3"
        original = next(prefix.glob(f"share/raspa3/examples/basic/*_{name}"))
        self.folder = shutil.copytree(original, Path(scratch, name))
        self.settings, self.field = (
            json.loads((self.folder / f"{file}.json").read_text())
            for file in ("simulation", "force_field")
        )
        del self.settings["Components"][0]["WidomProbability"]  # the loading does not need it

    def by_raspa(self, cycles: int, first_cycles: int) -> tuple[list[float], float, float]:
        """N after every tenth cycle, the core-seconds in all, and those of the `cycles` alone."""
        self.settings.update(
            NumberOfCycles=cycles, NumberOfInitializationCycles=first_cycles, PrintEvery=10
        )
        (self.folder / "simulation.json").write_text(json.dumps(self.settings))
        (self.folder / "force_field.json").write_text(json.dumps(self.field))
        began = time.perf_counter()
        seconds = core_seconds(self.folder, self._program)
        busy = seconds / (time.perf_counter() - began)  # its own times are by the wall's clock
        output = next(self.folder.glob("output/*.txt")).read_text()
        counts = re.findall(r"absolute adsorption: +(\S+) molecules \(", output)
        sampling = re.findall(r"Production simulation time: +(\S+)", output)[-1]
        return [float(count) for count in counts], seconds, busy * float(sampling)

    def types(self) -> dict[str, dict[str, Any]]:
        """Its pseudo-atoms, as `[model.types]` has them."""
        types = {atom["name"]: {"mass": atom["mass"]} for atom in self.field["PseudoAtoms"]}
        for atom in self.field["SelfInteractions"]:
            kelvin, sigma = atom["parameters"]
            types[atom["name"]] |= {"epsilon": kelvin * REAL.temperature, "sigma": sigma}
        return types

    def our_seconds(self, case: dict[str, Any]) -> float:
        """Those of the whole command."""
        (self.folder / "case.toml").write_text(tomli_w.dumps(case))
        command = "-m", "hoomd_h4d", "run", "case.toml", "--out", "ours", "--threads", 1
        return core_seconds(self.folder, sys.executable, *command)

    def by_us(self, case: dict[str, Any]) -> tuple[Estimate, float]:
        """The mean of N, and the core-seconds."""
        seconds = self.our_seconds(case)
        [found] = analyze(self.folder / "ours").species.values()
        assert found.mean_n and found.adsorption
        print(f"heat of adsorption: {found.adsorption.heat_kj_per_mol} kJ/mol", flush=True)
        return found.mean_n, seconds
