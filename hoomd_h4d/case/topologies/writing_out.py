"""Put the tables of a topology in the place of its name, so that a run keeps them."""

import os
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

from hoomd_h4d.case import presets
from hoomd_h4d.case.flexible import TERMS
from hoomd_h4d.case.quantities import rounded
from hoomd_h4d.case.topologies.reading import Reading
from hoomd_h4d.case.topologies.salts import own_salts, with_salts
from hoomd_h4d.case.topologies.tables import DIGITS, MIXING, Tables
from hoomd_h4d.case.topologies.terms import Entry
from hoomd_h4d.case.validation import table_in
from hoomd_h4d.formats.limits import MAX_SITES_PER_TOPOLOGY
from hoomd_h4d.system import InputError, located, warn
from hoomd_h4d.system.checks import require_known

_KEYS = "topology", "coordinates", "parameters"
_OF_A_SPECIES = *_KEYS, "smiles"
_WATERS_PER_VOLUME = 0.0333


def with_system_topology(document: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """A case whose `[system]` names a topology gets its whole model from there."""
    system, own = dict(table_in(document, "system")), table_in(document, "model")
    if not system.keys() & _KEYS:
        return document
    with located("system"):
        for key in system.keys() & {"file", "counts", "molecules", "types", "repeat"}:
            raise InputError(f"a topology lists all that the box holds, and so takes no {key}")
        if "name" in own:
            raise InputError("a topology brings its own water and ions, and takes no model.name")
        if not isinstance(system.get("coordinates"), str | os.PathLike):
            raise InputError("a topology needs the name of a file of coordinates")
        _require_real(own.get("units", "real"))
        read = Reading.of({key: system.pop(key) for key in _KEYS if key in system}, own, folder)
        with located(read.label):
            if (sites := sum(map(len, read.distinct.values()))) > MAX_SITES_PER_TOPOLOGY:
                raise InputError(
                    f"its different molecules have {sites:,} atoms together, and the limit is "
                    f"{MAX_SITES_PER_TOPOLOGY:,}"
                )
            tables, names = Tables(read.terms, {}, read.names.values()), dict[str, str]()
            for piece in sorted(read.distinct.values(), key=lambda piece: not piece.is_rigid):
                name = read.names[piece.signature]
                names[piece.signature] = tables.add(name, piece, *read.described(piece))
            ending = read.ending
    if not ending and "cutoff" not in own:
        raise InputError("the System is not periodic, so model.cutoff must be given")
    if read.terms.has_barostat and "pressure" not in document:
        warn("the System has a barostat, but the case has no pressure, so its volume is fixed")
    if "water-2" in names.values():
        warn(
            "some waters have other parameters than the first, or their atoms in another order. "
            "They are the species water-2, which an exchange of water leaves alone"
        )
    mixing = own.get("mixing", mixing_of(read, tables) or MIXING[0])
    model = {"units": "real", "mixing": mixing} | rounded(ending, DIGITS) | tables.written(mixing)
    model["species"] |= own_salts(model)
    if "water" in names.values():
        model["number_density"] = _WATERS_PER_VOLUME
    if "salts" in own:
        model = with_salts(presets.merged({"cutoff": own.get("cutoff")}, model), own["salts"])
    _refuse_shared_names(model, own)
    runs = groupby(names[piece.signature] for piece in read.pieces)
    system["molecules"] = [{name: len(list(run))} for name, run in runs]
    system["file"] = os.fspath(document["system"]["coordinates"])
    return {**document, "system": system, "model": presets.overridden(model, own)}


def with_species_topologies(
    document: Mapping[str, Any], folder: Path, states_mixing: bool
) -> Mapping[str, Any]:
    """Each species that names its files, or its SMILES, gets its types and terms from there."""
    model = table_in(document, "model")
    for name, entry in table_in(model, "species").items():
        if isinstance(entry, dict) and entry.keys() & _OF_A_SPECIES:
            with located(f"model.species.{name}"):
                model = _with_species(model, name, folder, states_mixing)
            document = {**document, "model": model}
    return document


def mixing_of(read: Reading, tables: Tables) -> str | None:
    """The rule of its force field. None if neither its file nor its numbers tell."""
    return "geometric" if read.source.is_geometric else tables.mixing


def _with_species(model: Entry, name: str, folder: Path, states_mixing: bool) -> Entry:
    for key in (entry := model["species"][name]):
        require_known("key beside a topology", key, _OF_A_SPECIES)
    _require_real(model.get("units"))
    read = Reading.of(entry, model, folder)
    with located(read.label):
        if len(read.pieces) != 1:
            raise InputError(
                f"it has {len(read.pieces)} molecules, but a species is one. A whole box goes "
                "under [system]"
            )
        tables = Tables(read.terms, model, [name])
        tables.add(name, read.pieces[0], *read.described(read.pieces[0]))
    mixing, own = model.get("mixing", MIXING[0]), mixing_of(read, tables)
    if own not in (None, mixing) and not states_mixing:
        raise InputError(
            f'its force field has mixing = "{own}", and the rest of the model "{mixing}". Write '
            "under [model] the one that is to hold between the two"
        )
    overrides = {**model, "species": {**model["species"], name: {}}}
    joined = presets.merged(overrides, tables.written(mixing))  # the model's own types come first
    return presets.merged(joined, overrides)


def _require_real(units: object) -> None:
    if units != "real":
        raise InputError('a topology needs units = "real"')


def _refuse_shared_names(model: Entry, own: Entry) -> None:
    """An entry that is meant for a new species would change the topology's molecules too."""
    species = table_in(own, "species")
    for name in species.keys() - model["species"].keys():
        entry = table_in(species, name)
        for table in ("types", *TERMS):
            used = entry.get("sites" if table == "types" else table)
            for key in table_in(own, table).keys() & model.get(table, {}).keys():
                if isinstance(used, list | dict) and key in used:
                    raise InputError(
                        f"model.{table}.{key} replaces the topology's own {key}. If it is meant "
                        f"for {name}, give it another name"
                    )
