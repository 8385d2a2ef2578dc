"""Measurements in a bulk liquid. Each is an ordinary run, in a cache that all cases share."""

import fcntl
import hashlib
import json
import math
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.case.likeness import with_only
from hoomd_h4d.system import InputError, located

CACHE_VARIABLE = "HOOMD_H4D_CACHE"
_MOLECULES, _WIDTH = 500, 2.2  # in cutoffs, which leaves the box room to breathe

Run = Callable[[Case, Path], object]
"""Takes a case to its end in this folder."""


@dataclass(frozen=True)
class Liquid:
    """A model that has only the species of a reservoir, at its temperature and pressure."""

    model: dict[str, Any]
    temperature: float
    pressure: float | None
    """None if the solvent is implicit, so that the volume is fixed."""
    preset: str | None = None

    def of(self, species: Collection[str]) -> "Liquid":
        """With only these, and the types that they need."""
        return replace(self, model=with_only(self.model, species))

    @property
    def width(self) -> float:
        """The least that its box may have."""
        return _WIDTH * float(max(self.model["cutoff"], self.model.get("coulomb_cutoff", 0)))

    @property
    def solvent_count(self) -> int:
        if "number_density" not in self.model:
            raise InputError("the bulk run needs model.number_density, a guess at its density")
        return max(_MOLECULES, math.ceil(self.model["number_density"] * self.width**3))

    def measured(
        self,
        system: Mapping[str, Any],
        species: Collection[str],
        limit: Mapping[str, Any],
        run: Run,
        reactions: Mapping[str, Any] | None = None,
    ) -> Path:
        """The folder of a measurement of these species or reactions, once it has met `limit`."""
        document = {"temperature": self.temperature, "model": self.model, "system": dict(system)}
        document |= {"exchange": {name: {} for name in sorted(species)}}
        document |= {"reaction": dict(reactions)} if reactions else {}
        document |= {} if self.pressure is None else {"pressure": self.pressure}
        key = hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]
        folder = cache_folder() / key
        with located("the bulk run"):
            case = build_case(document | {"run": dict(limit)}, folder.with_suffix(".toml"))
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            lock = folder.with_suffix(".lock").open("a")
        except OSError as error:
            raise InputError(
                f"cannot keep the bulk run in {folder.parent}: {error.strerror}. Set "
                f"{CACHE_VARIABLE} to another folder"
            ) from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # jobs that start together wait for the first
            run(replace(case, preset=self.preset, implied=frozenset({"coulomb_cutoff"})), folder)
        return folder


def cache_folder() -> Path:
    """Where the bulk runs are kept."""
    return Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("hoomd-h4d"))
