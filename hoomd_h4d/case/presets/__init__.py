"""The shipped liquids. Each TOML file here holds what a user would write under `[model]`.

A file that names a `water` is a table of ions instead, from which `salts` picks. The other ions
stay out of the model, since the lightest and stickiest of its bodies set its time steps.
"""

from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Any

from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.quantities import in_case_units
from hoomd_h4d.case.schema.model import ModelTable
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
    table = expand(name, overrides)
    return build_model(validate(ModelTable, in_case_units(table, table["units"] == "real")))


def expand(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The whole `[model]` table that a preset and its overrides stand for."""
    require_known("preset", name, names())
    return overridden(base(name, overrides), overrides)


def base(name: str | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A preset with the `salts` of its overrides, and nothing else of them."""
    table = read_toml(_FOLDER / f"{name}.toml") if name else {}
    if "water" in table:
        return _with_salts(table, salt_names(overrides.get("salts", ["NaCl"])))
    if "salts" in overrides:
        raise InputError(
            f"{name or 'it'} takes no salts: those go with jc-spce, jc-tip3p and madrid-2019"
        )
    return table


def overridden(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """What `base` has given, with the other overrides."""
    kept = dict(table)
    if "shift" in overrides:  # the user then says how the potential ends
        kept.pop("tail", None)
        kept.pop("switch", None)
    if "switch" in overrides:
        kept.pop("shift", None)
    if "reaction_field" in overrides:  # and how large its sphere is
        kept.pop("coulomb_cutoff", None)
    return merged(kept, {key: value for key, value in overrides.items() if key != "salts"})


def formula(cation: str, m: int, anion: str, n: int) -> str:
    """The name of a salt with so many of each ion, such as CaCl2."""
    return f"{cation}{m if m > 1 else ''}{anion}{n if n > 1 else ''}"


def salt_names(salts: object) -> list[str]:
    """The `salts` of a `[model]`, checked."""
    if not isinstance(salts, list | tuple) or not all(isinstance(salt, str) for salt in salts):
        raise InputError('salts should be a list, such as ["KCl"]')
    return list(salts)


def _with_salts(ions: Mapping[str, Any], salts: list[str]) -> dict[str, Any]:
    molecules = ions.get("species", {})
    sites = {name: entry["sites"] for name, entry in molecules.items()}
    sites |= {name: [name] for name in ions["types"] if not any(name in s for s in sites.values())}
    charge = {ion: sum(ions["types"][site]["charge"] for site in sites[ion]) for ion in sites}
    known = {}
    for cation, anion in product(charge, repeat=2):
        if charge[cation] > 0 > charge[anion]:
            m, n = Fraction(-charge[anion] / charge[cation]).limit_denominator(4).as_integer_ratio()
            known[formula(cation, m, anion, n)] = [cation] * m + [anion] * n
    for salt in salts:
        require_known("salt", salt, [name for name in known if name not in ions.get("unfit", ())])
    present = [ion for salt in salts for ion in known[salt]]
    types = {site: ions["types"][site] for ion in present for site in sites[ion]}
    species = {ion: molecules[ion] for ion in present if ion in molecules}
    species |= {salt: {"ions": known[salt]} for salt in salts}
    table = expand(ions["water"], {"types": types, "species": species})
    pairs = {
        ion: {other: pair for other, pair in partners.items() if other in table["types"]}
        for ion, partners in ions.get("pairs", {}).items()
        if ion in types
    }
    return table | ({"pairs": pairs} if pairs else {})


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides reach into tables."""
    result = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        tabulates = both_tables and "table" in value and base[key].keys() <= {"sigma", "epsilon"}
        result[key] = merged(base[key], value) if both_tables and not tabulates else value
    return result
