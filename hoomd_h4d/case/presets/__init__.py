"""The shipped models. Each TOML file here holds what a user would write under `[model]`.

A file that names a `water` is a table of ions instead, from which `salts` picks. The other ions
stay out of the model, since the lightest and stickiest of its bodies set its time steps.
"""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.schema import ModelTable
from hoomd_h4d.case.validation import validate
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.model import Model
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_known

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The presets that a case may name."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load(name: str, **overrides: Any) -> Model:
    """The preset `name`, with any keys of `[model]` changed.

    Example:
        ``load("spce", cutoff=10.0, types={"O": {"sigma": 3.169}})``
    """
    return build_model(validate(ModelTable, expand(name, overrides)))


def expand(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The whole `[model]` table that a preset and its overrides stand for."""
    require_known("preset", name, names())
    table, rest = read_toml(_FOLDER / f"{name}.toml"), dict(overrides)
    if "water" in table:
        table = _with_salts(table, rest.pop("salts", ["NaCl"]))
    elif "salts" in rest:
        raise InputError(f"{name} takes no salts: those go with jc-spce, jc-tip3p and madrid-2019")
    if "shift" in rest:  # the user then says how the potential ends
        table.pop("tail", None)
    if "reaction_field" in rest:  # and how large its sphere is
        table.pop("coulomb_cutoff", None)
    return _merged(table, rest)


def _with_salts(ions: Mapping[str, Any], salts: object) -> dict[str, Any]:
    charge = {name: entry["charge"] for name, entry in ions["types"].items()}
    known = {}
    for cation, anion in product(charge, repeat=2):
        if charge[cation] > 0 > charge[anion]:
            count = round(-charge[cation] / charge[anion])
            known[f"{cation}{anion}{count if count > 1 else ''}"] = [cation, *[anion] * count]
    if not isinstance(salts, list | tuple) or not all(isinstance(salt, str) for salt in salts):
        raise InputError('salts should be a list, such as ["KCl"]')
    for salt in salts:
        require_known("salt", salt, known)
    types = {ion: ions["types"][ion] for salt in salts for ion in known[salt]}
    species = {salt: {"ions": known[salt]} for salt in salts}
    table = expand(ions["water"], {"types": types, "species": species})
    pairs = {
        ion: {other: pair for other, pair in partners.items() if other in table["types"]}
        for ion, partners in ions.get("pairs", {}).items()
        if ion in types
    }
    return table | ({"pairs": pairs} if pairs else {})


def _merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        tabulates = both_tables and "table" in value and base[key].keys() <= {"sigma", "epsilon"}
        result[key] = _merged(base[key], value) if both_tables and not tabulates else value
    return result
