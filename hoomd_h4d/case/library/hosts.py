"""Give the atoms of a host's file their types, from UFF, DREIDING or ClayFF."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.case.host import file_atoms
from hoomd_h4d.case.schema.case import SystemTable
from hoomd_h4d.case.schema.values import HOST_SUFFIX, TomlTable
from hoomd_h4d.case.validation import table_in, validate
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.structures.elements import atomic_mass, element_weighing
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.system import InputError, located

HOSTS = {
    "generic-host": ("uff", "dreiding"),
    "uff": ("uff",),
    "dreiding": ("dreiding",),
    "clayff": ("clayff",),
}
"""The files of each. A later one replaces what an earlier one has."""

_HYDROXYLS = {"oh": "hydroxyl", "ohs": "hydroxyl-s"}
_Table = dict[str, Any]


class _SystemAlone(TomlTable):
    system: SystemTable


def with_host(document: _Table, host: str, charges: object, folder: Path) -> _Table:
    """With the types of its file's atoms, which are fixed. What the model has of them stays.

    At a pressure, those of ClayFF move instead.
    """
    system = validate(_SystemAlone, {k: v for k, v in document.items() if k == "system"}).system
    if charges not in (None, "file", "eqeq", 0):
        raise InputError(f'model.host_charges should be "file", "eqeq" or 0, not {charges!r:.60}')
    if system.file is None:
        if system.box or any((system.counts or {}).values()):
            raise InputError(f'{host} needs a system.file. For gases alone, the name is "trappe"')
        return document  # no box either, as for the reservoir of a script
    atoms, model = file_atoms(system, folder), document["model"]
    if charges is None and host != "clayff":
        charges = "file" if np.nan_to_num(atoms.charge).any() or atoms.charge_columns else "eqeq"
    with located(system.file):
        names, type_map = _types_of(atoms, host, model, system.types or {})
        types = {
            name: _entry(host, key, table_in(model, "types").get(name, {}), charges)
            for name, key in names.items()
        }
    changes: _Table = {"types": type_map} if type_map else {}
    if not (system.fixed or table_in(document, "walls").get("fixed")):
        if not names:
            raise InputError(f"{system.file} has no atom that is a part of a host")
        if host == "clayff" and "pressure" in document:
            model = model | {"species": table_in(model, "species") | _sheet_species(names)}
        else:
            changes["fixed"] = list(names)
    if isinstance(own := model.get("types", {}), dict):
        model = model | {"types": own | types}
    return document | {"model": model, "system": document["system"] | changes}


def _sheet_species(names: Mapping[str, str]) -> _Table:
    """ClayFF holds a sheet together by its charges. Its one bond, of a hydroxyl, is rigid here."""
    species: _Table = {name: {"sites": [name]} for name in names.keys() - {"ho", *_HYDROXYLS}}
    for name in _HYDROXYLS.keys() & names if "ho" in names else ():
        species[_HYDROXYLS[name]] = {"sites": [name, "ho"], "positions": [[0, 0, 0], [0, 0, 1.0]]}
    return {name: species[name] | {"lattice": True} for name in sorted(species)}


def _types_of(
    atoms: Atoms, host: str, model: _Table, given: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The library's name for each of the host's types, and the whole of `system.types`."""
    own, species = table_in(model, "types"), table_in(model, "species")
    members = (table_in(species, name).get(key) for name in species for key in ("sites", "ions"))
    moving = {*species, *(str(n) for each in members if isinstance(each, list) for n in each)}
    names, type_map = dict[str, str](), dict(given)
    for index, row in zip(*np.unique(atoms.type, return_index=True), strict=True):
        labels = atoms.type_names[index]
        element = atoms.elements[index] if atoms.elements else element_weighing(atoms.mass[row])
        chosen = next((given[name] for name in (*labels, element) if name in given), None)
        # A structure's O is the host's. In a file without elements, the names are the model's.
        by_name = host == "clayff" or not atoms.elements
        key = chosen or next((n for n in labels if n in own and (by_name or n not in moving)), None)
        key = key or _key(host, labels[-1], element, moving, by_name)
        if key in moving and (chosen or (by_name and (key in labels or host == "clayff"))):
            continue
        name = key + HOST_SUFFIX if key in moving else key
        names[name] = key = key.removesuffix(HOST_SUFFIX)
        if name not in own and key not in _library(host):
            raise InputError(_lacking(host, atoms.describe(row), key, name))
        if not chosen:
            for label in labels:  # which would come before the element
                type_map |= {label: name} if label != name and label in moving else {}
            by_element = key == element and atoms.elements
            if name not in (*labels, element if by_element else None):
                type_map[element if by_element else labels[0]] = name
    return names, type_map


def _key(host: str, label: str, element: str, moving: set[str], by_name: bool) -> str:
    if host == "clayff":
        bare = label.lower().rstrip("0123456789_")
        return bare if bare in _library(host) else element if element in moving else label
    named = label in moving or label.removesuffix(HOST_SUFFIX) in _library(host)
    return label if (by_name and named) or not element else element


def _lacking(host: str, atom: str, key: str, name: str) -> str:
    if host == "clayff":
        return (
            f"{atom} has type {key}, which is none of ClayFF's ({', '.join(_library(host))}) and "
            "in no species. Say in system.types which it is"
        )
    if atomic_mass(key) is None:
        return f"{atom} has type {key}, which is no element. Say in system.types which it is"
    other = ", or take generic-host" * (key in _library("generic-host"))
    return (
        f"{atom} is of the element {key}, for which {host} has no parameters. Give its sigma and "
        f"epsilon as model.types.{name}{other}"
    )


def _entry(host: str, key: str, own: object, charges: object) -> object:
    if not isinstance(own, dict):
        return own
    entry = _library(host).get(key, {})
    if not entry and not own.keys() & {"sigma", "epsilon"}:
        raise InputError(f"{host} has no parameters for {key}: give its sigma and epsilon too")
    mass = {"mass": atomic_mass(key)} if atomic_mass(key) else {}
    return mass | entry | ({} if charges is None else {"charge": charges}) | own


@cache
def _library(host: str) -> dict[str, _Table]:
    found = dict[str, Any]()
    for name in HOSTS[host]:
        found |= read_toml(Path(__file__).with_name(f"{name}.toml"))
    return {
        key: {"sigma": round(x[0] / 2 ** (1 / 6), 6), "epsilon": x[1]} if isinstance(x, list) else x
        for key, x in found.items()
    }
