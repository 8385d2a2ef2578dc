"""The shipped liquids. Each TOML file here holds what a user would write under `[model]`.

A file that names a `water` is a table of ions instead, from which `salts` picks. The other ions
stay out of the model, since the lightest and stickiest of its bodies set its time steps.
"""

from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Any

from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_known

_FOLDER = Path(__file__).parent
_MOST_OF_AN_ION = 4  # in one unit of a salt


def names() -> list[str]:
    """The presets that a case may name."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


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


def salts_of(charges: Mapping[str, float]) -> dict[str, Any]:
    """The species that each cation makes with each anion, under names such as CaCl2."""
    hundredths, found = {ion: round(100 * charge) for ion, charge in charges.items()}, {}
    for (cation, plus), (anion, minus) in product(hundredths.items(), repeat=2):
        m, n = Fraction(-minus, plus).as_integer_ratio() if plus > 0 > minus else (0, 0)
        if 0 < max(m, n) <= _MOST_OF_AN_ION:
            name = f"{cation}{m if m > 1 else ''}{anion}{n if n > 1 else ''}"
            found[name] = {"ions": [cation] * m + [anion] * n}
    return found


def salt_names(salts: object) -> list[str]:
    """The `salts` of a `[model]`, checked."""
    if not isinstance(salts, list | tuple) or not all(isinstance(salt, str) for salt in salts):
        raise InputError('salts should be a list, such as ["KCl"]')
    return list(salts)


def _with_salts(ions: Mapping[str, Any], salts: list[str]) -> dict[str, Any]:
    molecules = ions.get("species", {})
    sites = {name: entry["sites"] for name, entry in molecules.items()}
    sites |= {name: [name] for name in ions["types"] if not any(name in s for s in sites.values())}
    known = salts_of({ion: sum(ions["types"][s]["charge"] for s in sites[ion]) for ion in sites})
    for salt in salts:
        require_known("salt", salt, [name for name in known if name not in ions.get("unfit", ())])
    present = [ion for salt in salts for ion in known[salt]["ions"]]
    types = {site: ions["types"][site] for ion in present for site in sites[ion]}
    species = {ion: molecules[ion] for ion in present if ion in molecules}
    species |= {salt: known[salt] for salt in salts}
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
