"""Small cases, and ways to run the command line on them."""

import copy
import os
import traceback
from collections.abc import Callable
from pathlib import Path

import gsd.fl
import tomli_w

from hoomd_h4d import build_case
from hoomd_h4d.cli import main
from hoomd_h4d.model import Model

ROOT = Path(__file__).parents[1]

# P(N) is proportional to (exp(beta_mu) V^2)^N / (N!)^2.
IDEAL_SALT = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "types": {"A": {"mass": 1.0}, "B": {"mass": 2.0}},
        "species": {"salt": {"ions": ["A", "B"]}},
    },
    "system": {"counts": {"salt": 0}, "box": [6.0, 6.0, 6.0]},
    "md": {"dt": 0.05, "equilibrate": 0, "steps": 0},
    "exchange": {"salt": {"beta_mu": -8.0, "flight": {"steps": 0}, "bias": {"alpha": 0.0}}},
    "run": {"trials": 20},
}

LJ_GAS = {
    "temperature": 2.0,
    "seed": 3,
    "model": {"name": "lj"},
    "system": {"counts": {"solvent": 20}, "box": [5.5, 5.5, 5.5]},
    "md": {"dt": 0.005, "equilibrate": 1500, "steps": 5},
    "exchange": {"solvent": {"beta_mu": -2.0, "flight": {"steps": 5, "dt": 0.005, "w_max": 1.0}}},
    "run": {"trials": 12, "trials_per_frame": 3},
}

BRINE = {
    "temperature": 298.15,
    "model": {"name": "spce-nacl", "cutoff": 6.0},
    "system": {"counts": {"water": 8, "salt": 1}, "box": [14.0, 15.0, 16.0]},
    "exchange": {"water": {}},
    "run": {"trials": 4},
}


def edited(case: dict, changes: dict) -> dict:
    """A copy of `case` with dotted keys set, or removed where the value is None."""
    case = copy.deepcopy(case)
    for dotted, value in changes.items():
        *tables, key = dotted.split(".")
        table = case
        for name in tables:
            table = table.setdefault(name, {})
        table[key] = value
        if value is None:
            del table[key]
    return case


def preset_model(name: str, **overrides: object) -> Model:
    """That of a preset, with any keys of `[model]` changed."""
    model = {"name": name, **overrides}
    return build_case({"temperature": 300.0, "model": model, "system": {"counts": {}}}).model


def write_case(folder: Path, case: dict, changes: dict | None = None) -> Path:
    path = folder / "case.toml"
    path.write_text(tomli_w.dumps(edited(case, changes or {})), encoding="utf-8")
    return path


def cli(*arguments: object) -> int:
    return main([str(argument) for argument in arguments])


def run(case: Path, out: Path) -> int:
    return cli("run", case, "--out", out, "--threads", 1)


def in_child(action: Callable[[], int]) -> int:
    """The exit status of `action` in a forked process, or minus the signal that killed it."""
    child = os.fork()
    if child == 0:
        try:
            os._exit(action())
        except BaseException:
            traceback.print_exc()
            os._exit(99)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def outputs(folder: Path) -> tuple[str, list[dict[str, bytes]]]:
    """The trials and the frames of a run, in a form that compares bit for bit."""
    with gsd.fl.open(str(folder / "trajectory.gsd"), "r") as file:
        names = file.find_matching_chunk_names("")
        frames = [
            {n: file.read_chunk(frame, n).tobytes() for n in names if file.chunk_exists(frame, n)}
            for frame in range(file.nframes)
        ]
    return (folder / "trials.csv").read_text(), frames


def contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def refused_before_any_bulk_run(case: Path, monkeypatch) -> None:
    folder = case.parent
    monkeypatch.setenv("HOOMD_H4D_CACHE", str(folder / "cache"))
    assert run(case, folder / "out") == 2
    assert not (folder / "out").exists() and not list(folder.glob("cache/*/"))
