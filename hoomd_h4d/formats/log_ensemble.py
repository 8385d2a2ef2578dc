"""`trials.csv.json`: where the last ensemble begins in the log of a script, which may hold many."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hoomd_h4d.formats.storage import replacing, require_format
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import InputError

FORMAT = 1


@dataclass(frozen=True)
class LogEnsemble:
    """The defaults describe a log that has no such file."""

    first_trial: int = 0
    digest: str | None = None
    """Of all that defines the ensemble, so that a later script can tell whether it goes on."""
    equilibrium: bool = True
    reservoir: Reservoir | None = None
    reactions: dict[str, dict[str, Any]] = field(default_factory=dict)
    partners: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Both as in a `Record`, at the `first_trial`. Beside the log of an open run, `counts.csv` may
    have a column for each partner."""

    @classmethod
    def read(cls, log: Path) -> "LogEnsemble":
        if not (path := _beside(log)).exists():
            return cls()
        try:
            values = json.loads(path.read_bytes())
            first, stated = int(values["first_trial"]), values.get("reservoir")
            reservoir = Reservoir(**stated) if stated else None
            reacting = (dict(values.get(key, {})) for key in ("reactions", "partners"))
            found = cls(first, values["digest"], values["equilibrium"], reservoir, *reacting)
            version = values["format"]
        except (OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise InputError(f"{path} is damaged: delete it if {log} is of one ensemble") from None
        require_format(path, version, FORMAT)
        return found

    def write(self, log: Path) -> None:
        with replacing(_beside(log)) as scratch:
            scratch.write_text(json.dumps({"format": FORMAT, **asdict(self)}) + "\n")


def start_of_last_ensemble(log: Path) -> int:
    """The number of the first trial to analyse. Refuses the log of a steady flow."""
    if not (last := LogEnsemble.read(log)).equilibrium:
        raise InputError(
            f"{log} is of a flow between two reservoirs of one species, and every estimate here "
            "assumes equilibrium. Count the flow from the column `accepted`"
        )
    return last.first_trial


def _beside(log: Path) -> Path:
    return log.with_name(f"{log.name}.json")
