"""A `[reservoir]` with a list has one ordinary run for each point, in folders side by side."""

from pathlib import Path
from typing import Any

from hoomd_h4d.formats import record
from hoomd_h4d.formats.record import Record, differences
from hoomd_h4d.system import InputError

_KINDS = "pressure", "humidity", "molality", "molarity", "pH"


def point_folders(folder: Path) -> list[Path]:
    """Those that `folder` holds, unless it is a run itself."""
    if not folder.is_dir() or (folder / record.FILE_NAME).exists():
        return []
    named = (path for kind in _KINDS for path in folder.glob(f"{kind}-*"))
    return sorted(path for path in named if (path / record.FILE_NAME).is_file())


def require_one_curve(folder: Path, new: Record) -> None:
    """Refuse to put a point into `folder` unless it is empty, or has others of the same system."""
    others = point_folders(folder)
    if folder.exists() and not others and (not folder.is_dir() or _holds_files(folder)):
        raise InputError(f"{folder} holds other files: choose a new or empty folder")
    for other in others:
        for change in differences(system_of(Record.read(other / record.FILE_NAME)), system_of(new)):
            raise InputError(
                f"{folder} holds points of another case: {change}. Choose a new folder"
            )


def system_of(stored: Record) -> dict[str, Any]:
    """What the points of one curve share."""
    given = {name for reservoir in stored.reservoirs for name in reservoir.beta_mu}
    shared = {key: stored.case.get(key) for key in ("temperature", "pressure", "system", "walls")}
    shared["pressure_coupling"] = stored.pressure_coupling
    model = {key: value for key, value in stored.case["model"].items() if key != "coulomb_cutoff"}
    reservoirs = {n: "[reservoir]" if n in given else x for n, x in stored.beta_mu.items()}
    gas = [reservoir.asked.get("gas") for reservoir in stored.reservoirs]
    for reservoir in stored.reservoirs[:1]:
        shared |= {"pKa": reservoir.pKa, "model_compound": reservoir.model_compound}
        shared |= {f"reservoir.{key}": reservoir.asked.get(key) for key in ("pKw", "length_unit")}
    return shared | {"model": model, "beta_mu": reservoirs, "reservoir.gas": gas}


def _holds_files(folder: Path) -> bool:
    """Other than the folder of a first point, which was stopped before it had a record."""
    return any(not path.name.startswith(_KINDS) or path.is_file() for path in folder.iterdir())
