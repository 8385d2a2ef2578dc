"""Which salts of a model carry the H+ and the OH- of a `[reservoir]` with a pH."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hoomd_h4d.case.schema.case import ReservoirTable
from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.checks import require_known

_WATERS_PKW = 14.0
_ROUNDING = 1e-3  # of a charge


def with_acid_and_base(
    key: str, salts: Mapping[str, Any], table: ReservoirTable, model: ModelTable
) -> dict[str, Any]:
    """The `acid`, the `base` and `pKw`, and under `key` the salts with those two among them."""
    known = [name for name, entry in model.species.items() if entry.ions]
    pairs = [name for name in known if _is_one_to_one(model, name)]
    named = {"acid": table.acid, "base": table.base}
    for role, name in named.items():
        if name is not None:
            with located(role):
                require_known("salt", name, known)
            if name not in pairs:
                raise InputError(f"{role}: {name} should be two ions, with charges of +1 and -1")
    found: dict[str, Any] = {
        role: name or _usual(key, salts, pairs, [*filter(None, named.values())], model)
        for role, name in named.items()
    }
    every = {**salts, **{name: 0.0 for name in found.values() if name not in salts}}
    _require_linked(every, model)
    return found | {key: every, "pKw": _WATERS_PKW if table.pKw is None else table.pKw}


def charges_of(model: ModelTable, name: str) -> list[float]:
    """Of the sites of a molecule, or else of a type. A charge from a file counts as none."""
    entry = model.species.get(name)
    by_type = (model.types[site].charge for site in (entry and entry.sites) or [name])
    return (entry and entry.charges) or [z for z in by_type if z != "file"]


def ions_of(model: ModelTable, salts: Collection[str]) -> dict[str, float]:
    """The charge of each. An ion of one site goes by the name of its type."""
    ions = (ion for salt in salts for ion in model.species[salt].ions or ())
    return {body_of(model, ion): sum(charges_of(model, ion)) for ion in ions}


def body_of(model: ModelTable, name: str) -> str:
    """The type of a species of one site, and any other name as it is."""
    sites = model.species[name].sites if name in model.species else None
    return sites[0] if sites and len(sites) == 1 else name


def is_monovalent(charge: float) -> bool:
    """Whether it can take the place of a proton."""
    return abs(abs(charge) - 1) < _ROUNDING


def _is_one_to_one(model: ModelTable, salt: str) -> bool:
    ions, charges = model.species[salt].ions or (), ions_of(model, [salt]).values()
    return len(ions) == len(charges) == 2 and all(map(is_monovalent, charges))


def _usual(
    key: str, salts: Mapping[str, Any], pairs: list[str], named: list[str], model: ModelTable
) -> str:
    """The salt whose own ions stand for H+ and OH-."""
    if present := [name for name in pairs if name in salts]:
        return max(present, key=lambda name: float(np.max(salts[name])))
    others = [name for name in pairs if name not in named]
    ions = ions_of(model, [*salts, *named]).keys()
    others = [name for name in others if ions & ions_of(model, [name]).keys()] or named or others
    if not others:
        raise InputError(
            "a pH needs a salt of two ions with charges of +1 and -1, which stand for H+ and OH-, "
            "and the model has none"
        )
    if len(others) > 1:
        raise InputError(
            f"say which of {' and '.join(others)} has the ions of the acid and the base that set "
            f"the pH, as in {key} = {{ {others[0]} = 0 }}"
        )
    return others[0]


def _require_linked(salts: Collection[str], model: ModelTable) -> None:
    """Otherwise a group could never trade its counter-ion for an ion of another salt."""
    linked, rest = set[str](), {salt: ions_of(model, [salt]).keys() for salt in salts}
    while near := [salt for salt, ions in rest.items() if not linked or linked & ions]:
        linked |= rest.pop(near[0])
    for salt in rest:
        raise InputError(
            f"with a pH, the box must be able to trade any ion for any other, but {salt} shares "
            f"none with {next(iter(salts))}. Add a salt that has an ion of each"
        )
