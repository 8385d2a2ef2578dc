"""`checkpoint.npz`: the walk in full precision, and how far the run has come."""

import zipfile
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.formats.storage import replacing, require_format
from hoomd_h4d.system import Box, InputError, State
from hoomd_h4d.system.state import COLUMNS

FILE_NAME = "checkpoint.npz"
FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    """All that a run needs to go on, beside its settings."""

    walk: Walk
    equilibrated_steps: int = 0
    sampling: bool = False
    """Whether equilibration and tuning are over."""
    seconds: float = 0.0
    """Spent sampling."""
    mesh_volume: float = 0.0
    """Of the box that the Ewald mesh is chosen for, or 0 if that is the first."""
    earlier_volume: float = 0.0
    """That which equilibration will compare the box with, or 0 if none."""
    label: str = ""
    """Of a script's replicas: the system that they are of."""
    mesh_area: float = 0.0
    mesh_height: float = 0.0
    """These two take the place of `mesh_volume` where the box changes its shape."""

    def write(self, path: Path) -> None:
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "trial": self.walk.trial,
            "replicas": len(self.walk.states),
            **{key: value for key, value in vars(self).items() if key != "walk"},
        }
        for index, state in enumerate(self.walk.states):
            arrays[f"{index}/box"] = astuple(state.box)
            arrays |= {f"{index}/{name}": getattr(state, name) for name in COLUMNS}
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                require_format(path, arrays["format"].item(), FORMAT)
                states = tuple(
                    State(
                        Box(*arrays[f"{index}/box"].tolist()),
                        **{name: arrays[f"{index}/{name}"] for name in COLUMNS},
                    )
                    for index in range(arrays["replicas"])
                )
                stored = arrays.keys() & {*cls.__match_args__}  # an older one has fewer
                return cls(
                    Walk(int(arrays["trial"]), states), **{k: arrays[k].item() for k in stored}
                )
        except InputError:
            raise
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged: {error}") from None
