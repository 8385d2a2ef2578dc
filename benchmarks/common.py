"""The systems that the benchmarks run, and how they are timed."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hoomd_h4d import Bias, Flight, equilibrate_case
from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.case import Case, start_state
from hoomd_h4d.case.case import build_case
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.protocol import defaults
from hoomd_h4d.stages import run_in_folder
from hoomd_h4d.system.state import State

# One core means one: BLAS would spin on the others.
assert os.environ.get("OPENBLAS_NUM_THREADS") == "1", "run with OPENBLAS_NUM_THREADS=1"

PRESETS = {
    "lj": ("lj-electrolyte", 1.0, {"solvent": 5000, "salt": 100}),
    "nacl": ("spce-nacl", 298.15, {"water": 500, "salt": 9}),
}
BETA_MU = {"lj": -14.81, "nacl": -313.8}


@dataclass(frozen=True)
class System:
    case: Case
    state: State

    def engine(self, threads: int = 1) -> BuiltinEngine:
        dynamics = defaults.default_dynamics(self.case.model, self.case.kT, self.case.pressure)
        return BuiltinEngine(self.case.model, dynamics, self.state.box, threads)

    def protocol(
        self, flight: Flight | None = None, bias: Bias | None = None, species: str = "salt"
    ) -> Protocol:
        unit = self.case.model.species[species]
        return defaults.complete_protocol(self.case.model, unit, self.case.kT, flight, bias)


@cache
def system(name: str, scale: float = 1, equilibrate: int = 3000) -> System:
    """The paper's dilute Lennard-Jones electrolyte or its 1 m NaCl, `scale` times as large."""
    return equilibrated(build_case(document(name, scale), Path(name)), equilibrate)


def document(name: str, scale: float = 1) -> dict[str, Any]:
    preset, temperature, counts = PRESETS[name]
    return {
        "temperature": temperature,
        "pressure": 1.0,
        "seed": 1,
        "model": {"name": preset},
        "system": {"counts": {species: round(scale * n) for species, n in counts.items()}},
    }


def run_as_a_user(case: dict[str, Any], folder: Path) -> tuple[list[Trial], float]:
    """The trials of a run on one core, and the core-seconds that followed its equilibration."""
    equilibrate_case(case, folder)
    began = time.process_time()
    run_in_folder(case, folder)
    spent = time.process_time() - began
    return list(read_trials(folder / "trials.csv")), spent


def equilibrated(case: Case, steps: int) -> System:
    packed = System(case, start_state(case))
    engine = packed.engine(os.cpu_count() or 1)
    return System(case, engine.advance(engine.relax(packed.state, 1), steps, 2))


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
