"""What makes two runs the same run."""

import copy
import hashlib
import math
import platform
from collections.abc import Sequence
from dataclasses import astuple
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gsd.version
import numpy as np
import scipy

from hoomd_h4d.builtin.hosts.helium import void_fraction
from hoomd_h4d.builtin.hosts.unit_cell import UnitCell
from hoomd_h4d.case.cages import blocked_share
from hoomd_h4d.case.case import Case
from hoomd_h4d.case.schema.case import CaseTable
from hoomd_h4d.case.start import body_counts
from hoomd_h4d.case.validation import validate
from hoomd_h4d.formats.record import FILE_NAME, Record, differences
from hoomd_h4d.plan.reactions import as_recorded
from hoomd_h4d.system import InputError, State, located

LIMITS = ("trials", "minutes", "until")
_LIBRARIES = {"numpy": np.__version__, "scipy": scipy.__version__, "gsd": gsd.version.version}


def describe_run(case: Case, start: State, engine: str, warnings: Sequence[str] = ()) -> Record:
    """The record of a run that begins now."""
    bodies, energy = case.model.bodies, case.units.kj_per_mol
    return Record(
        engine=engine,
        versions={"python": platform.python_version(), "hoomd-h4d": version("hoomd-h4d")}
        | _LIBRARIES,
        case=lasting_part(case.table.document()),
        box=list(astuple(start.box.cut_to(case.model.pore_width))),
        counts=body_counts(case.model, start),
        species={e.unit.name: [bodies[k].name for k in e.unit.kinds] for e in case.exchanges},
        start_digest=None if case.start_file is None else _digest(start),
        kT_kj_per_mol=None if energy is None else case.kT * energy,
        warnings=list(warnings),
        host=_host(case, start),
        reservoirs=list(case.reservoirs),
        **as_recorded(case.model, case.reactions, start),
    )


def _host(case: Case, start: State) -> dict[str, Any] | None:
    system = case.table.system
    if not system.fixed or case.model.walls is not None:
        return None
    masses = np.array([body.mass * body.fixed for body in case.model.bodies])
    cells = math.prod(system.repeat or ())
    host = {"types": system.fixed, "mass": float(masses[start.kind].sum()), "cells": cells}
    if any(each.pressure for each in case.reservoirs) and (void := _void_fraction(case, start)):
        host["void_fraction"] = void
    return host | {"blocked": {e.unit.name: blocked_share(case, e, start) for e in case.exchanges}}


def _void_fraction(case: Case, start: State) -> float | None:
    model = case.table.model
    own = [(entry.sigma or 0.0, entry.epsilon or 0.0) for entry in model.types.values()]
    sigmas, epsilons = zip(*own, strict=True)
    cell, geometric = UnitCell.of(case.model, start), model.mixing == "geometric"
    return void_fraction(cell, sigmas, epsilons, geometric) if model.units == "real" else None


def require_same_run(folder: Path, stored: Record, new: Record, resolved: Case | None) -> None:
    """A run goes on from the case that began it, or from its own resolved case."""
    with located(folder / FILE_NAME):  # keys that a later version added take their defaults
        changes = list(differences(validate(CaseTable, stored.case).document(), new.case))
    if resolved is not None and lasting_part(resolved.table.document()) == from_format_1(new.case):
        changes = []
    changes += differences(stored.engine, new.engine, "the engine")
    if not changes and list(stored.counts) != list(new.counts):
        changes.append("the order of model.species has changed")
    # Another version may read the same file otherwise. The run goes on from its checkpoint.
    same_reader = stored.versions["hoomd-h4d"] == new.versions["hoomd-h4d"]
    if not changes and same_reader and stored.start_digest != new.start_digest:
        changes.append("the configuration in system.file has changed")
    if changes:
        raise InputError(
            f"{folder} holds a run of another case: {changes[0]}. Only run.trials, run.minutes and "
            "run.until may change; anything else needs a new folder"
        )


def lasting_part(document: dict[str, Any]) -> dict[str, Any]:
    """A case without the keys that may change when its run is resumed."""
    lasting = copy.deepcopy(document)
    for table, key in (*(("run", limit) for limit in LIMITS), ("system", "file")):
        lasting.get(table, {}).pop(key, None)
    return lasting


def from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """A resolved case, with the keys that its first format left to the defaults of that time."""
    migrated = copy.deepcopy(document)
    for table in migrated["exchange"].values():
        table.setdefault("block_cages", False)
    if any("bonds" in species for species in migrated["model"]["species"].values()):
        migrated["model"].setdefault("isomer_barrier", 1e9)
    return migrated


def _digest(state: State) -> str:
    """Rounded, so that another machine's last digits do not make it another configuration."""
    numbers = np.concatenate([astuple(state.box), state.kind, state.position.ravel()])
    return hashlib.sha256(np.floor(numbers * 1e3 + 1 / np.pi).astype("<i8").tobytes()).hexdigest()
