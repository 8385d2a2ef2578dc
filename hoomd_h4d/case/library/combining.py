"""Write out a `[model]` that has names: a liquid's preset, a host's force field and gases."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hoomd_h4d.case import presets
from hoomd_h4d.case.flexible import GROUPS
from hoomd_h4d.case.library.hosts import HOSTS, with_host
from hoomd_h4d.case.validation import table_in
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.checks import require_known

_GASES = "trappe"
_CUTOFF = 12.0  # in Å


def with_library(document: Mapping[str, Any], folder: Path) -> tuple[Mapping[str, Any], str | None]:
    """The case with no name left in its model, and the preset of its liquid, if it has one."""
    model, known = document.get("model"), [*presets.names(), *HOSTS, _GASES]
    if isinstance(model, dict) and not model.keys() & {"name", "units", "types"}:
        raise InputError(f"model needs a name ({', '.join(known)}) or its own types and species")
    if not isinstance(model, dict) or model.get("name") is None:
        return document, None
    overrides = {key: value for key, value in model.items() if key != "name"}
    if "walls" in document:  # a tail correction assumes a uniform fluid
        overrides.setdefault("tail", False)
    with located("model.name"):
        names = _names(model["name"], known)
        liquid, host = _one_of(names, presets.names()), _one_of(names, HOSTS)
        base = presets.base(liquid, overrides)
        if names != [liquid]:
            base = _with_settings(base, liquid)
    if base["units"] == "real":
        own = {*base.get("species", ()), *table_in(overrides, "species")}
        base = presets.merged(base, _gases(document, own, listed=names != [liquid]))
    charges = overrides.pop("host_charges", None) if host else None
    written = {**document, "model": presets.overridden(base, overrides)}
    if not written["model"].get("species"):
        raise InputError("the model has no species: name a gas under [reservoir] or [exchange]")
    return (with_host(written, host, charges, folder) if host else written), liquid


def gases_in(reservoir: Mapping[str, Any]) -> list[str]:
    """The names in the `gas` of a `[reservoir]` that has not been checked yet."""
    return [gas] if isinstance(gas := reservoir.get("gas"), str) else [*table_in(reservoir, "gas")]


def _names(given: object, known: list[str]) -> list[str]:
    names: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError('give a name or a list of them, such as ["generic-host", "spce"]')
    for name in names:
        require_known("preset", name, known)
    return names


def _one_of(names: list[str], kind: Iterable[str]) -> str | None:
    found = [name for name in names if name in kind]
    if found[1:]:
        raise InputError(f"{found[0]} and {found[1]} do not go together: give one of them")
    return found[0] if found else None


def _with_settings(base: dict[str, Any], liquid: str | None) -> dict[str, Any]:
    """A longer cutoff leaves a liquid with a tail correction the same, but not a shifted one."""
    if liquid is None:
        return {"units": "real", "cutoff": _CUTOFF, "tail": True}
    if base["units"] != "real":
        raise InputError(f"{liquid} has reduced units, and so goes with no other name")
    return base | {"cutoff": _CUTOFF} if base.get("tail") else base


def _gases(document: Mapping[str, Any], own: set[str], listed: bool) -> dict[str, Any]:
    """Those that the case names and does not define. A mistake gets them `listed`, or else not."""
    places: dict[str, Iterable[str]] = {
        "reservoir.gas": gases_in(table_in(document, "reservoir")),
        "exchange": table_in(document, "exchange"),
        "system.counts": table_in(table_in(document, "system"), "counts"),
    }
    wanted = {str(name): key for key, names in places.items() for name in names if name not in own}
    if not wanted:
        return {}
    library = read_toml(Path(__file__).with_name("gases.toml"))
    for name, key in wanted.items() if listed else ():
        with located(key):
            require_known("species", name, [*sorted(own), *library["species"]])
    species = {name: entry for name, entry in library["species"].items() if name in wanted}
    tables = {"species": species}
    for table, key in (("types", "sites"), *((group, group) for group in GROUPS)):
        used = {name for entry in species.values() for name in entry.get(key, ())}
        tables[table] = {name: x for name, x in library.get(table, {}).items() if name in used}
    return {key: table for key, table in tables.items() if table}
