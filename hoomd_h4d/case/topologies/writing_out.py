"""Put the tables of a topology in the place of its name, so that a run keeps them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count, groupby, product
from math import gcd
from pathlib import Path
from typing import Any

from hoomd_h4d.case import presets
from hoomd_h4d.case.library.hosts import table_in
from hoomd_h4d.case.topologies.files import (
    Coordinates,
    Source,
    in_angstroms,
    openmm,
    read_coordinates,
    read_topology,
)
from hoomd_h4d.case.topologies.molecules import Piece, pieces_of
from hoomd_h4d.case.topologies.tables import MIXING, Tables, rounded
from hoomd_h4d.case.topologies.terms import Entry, Terms
from hoomd_h4d.formats.structures.elements import element_weighing
from hoomd_h4d.model.molecule import MOST_SITES
from hoomd_h4d.system import InputError, located, warn
from hoomd_h4d.system.checks import require_known

_KEYS = "topology", "coordinates", "parameters"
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
        read = _Reading.of({key: system.pop(key) for key in _KEYS if key in system}, own, folder)
        with located(read.label):
            tables, names = Tables(read.terms, {}, read.names.values()), dict[str, str]()
            for piece in sorted(read.distinct.values(), key=lambda piece: not piece.is_rigid):
                name = read.names[piece.signature]
                names[piece.signature] = tables.add(name, piece, *read.described(piece))
            ending = read.source.ending or read.terms.ending()
    if not ending and "cutoff" not in own:
        raise InputError("the System is not periodic, so model.cutoff must be given")
    if read.terms.has_barostat and "pressure" not in document:
        warn("the System has a barostat, but the case has no pressure, so its volume is fixed")
    mixing = own.get("mixing", tables.mixing or MIXING[0])
    model = {"units": "real", "mixing": mixing, **rounded(ending), **tables.written(mixing)}
    model["species"] |= _salts(model)
    if "water" in names.values():
        model["number_density"] = _WATERS_PER_VOLUME
    runs = groupby(names[piece.signature] for piece in read.pieces)
    system["molecules"] = [{name: len(list(run))} for name, run in runs]
    system["file"] = os.fspath(document["system"]["coordinates"])
    return {**document, "system": system, "model": presets.overridden(model, own)}


def with_species_topologies(document: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """Each species that names its files gets its types and terms from there."""
    model = table_in(document, "model")
    for name, entry in table_in(model, "species").items():
        if isinstance(entry, dict) and entry.keys() & _KEYS:
            with located(f"model.species.{name}"):
                model = _with_species(model, name, entry, folder)
            document = {**document, "model": model}
    return document


def _with_species(model: Mapping[str, Any], name: str, entry: Entry, folder: Path) -> Entry:
    for key in entry:
        require_known("key beside a topology", key, _KEYS)
    if model.get("units") != "real":
        raise InputError('a topology needs units = "real"')
    read = _Reading.of(entry, model, folder)
    with located(read.label):
        if len(read.pieces) != 1:
            raise InputError(
                f"it has {len(read.pieces)} molecules, but a species is one. A whole box goes "
                "under [system]"
            )
        tables = Tables(read.terms, model, [name])
        tables.add(name, read.pieces[0], *read.described(read.pieces[0]))
    if tables.mixing == "geometric" and "mixing" not in model:
        raise InputError(
            'its force field mixes sigma geometrically: write mixing = "geometric" under [model], '
            f'or "{MIXING[0]}" to keep that between it and the other species'
        )
    added = tables.written(model.get("mixing", MIXING[0]))
    return presets.merged({**model, "species": {**model["species"], name: {}}}, added)


@dataclass(frozen=True)
class _Reading:
    label: str
    source: Source
    coordinates: Coordinates
    terms: Terms
    pieces: list[Piece]

    @classmethod
    def of(cls, keys: Entry, model: Mapping[str, Any], folder: Path) -> "_Reading":
        for key in _KEYS[:2]:
            if key not in keys:
                raise InputError(f"give both topology and coordinates: {key} is missing")
        given, places, parameters = (
            keys["topology"],
            keys["coordinates"],
            keys.get("parameters", []),
        )
        parameters = [parameters] if isinstance(parameters, str) else parameters
        if not isinstance(parameters, list) or not all(isinstance(p, str) for p in parameters):
            raise InputError("parameters should be the name of a file, or a list of them")
        if isinstance(given, str | os.PathLike):
            h_bonds = model.get("constraints") != "none"
            label, source = str(given), read_topology(folder / given, parameters, folder, h_bonds)
        elif isinstance(given, openmm().System) and not parameters:
            label, source = "the System", Source(given)
        else:
            raise InputError("topology should be the name of a file, or an OpenMM System alone")
        is_file = isinstance(places, str | os.PathLike)
        coordinates = (
            read_coordinates(folder / places) if is_file else Coordinates(in_angstroms(places))
        )
        with located(label):
            terms = Terms(source.system)
            if (atoms := len(terms.masses)) != len(coordinates.positions):
                raise InputError(
                    f"it has {atoms} atoms, but the coordinates have {len(coordinates.positions)}"
                )
            pieces = pieces_of(terms)
            if model.get("constraints") == "none" and any(
                p.constraints and not p.is_rigid for p in pieces
            ):
                raise InputError(
                    'it has constraints, whose springs constraints = "none" would need'
                )
        return cls(label, source, coordinates, terms, pieces)

    @cached_property
    def distinct(self) -> dict[str, Piece]:
        """The first molecule of each species, by its signature."""
        return dict(reversed({p.signature: p for p in reversed(self.pieces)}.items()))

    @cached_property
    def names(self) -> dict[str, str]:
        """By signature. An ion's is empty."""
        found: dict[str, str] = {}
        for piece in sorted(self.distinct.values(), key=lambda piece: piece.first):
            stem = self._stem(piece)
            choices = (f"{stem}-{n}" if n > 1 else stem for n in count(1))
            found[piece.signature] = stem and next(n for n in choices if n not in found.values())
        return found

    def described(self, piece: Piece) -> tuple[list[str], Entry]:
        """Its elements, and the keys that its files add to its terms."""
        own: Entry = {}
        if len(piece) <= MOST_SITES or piece.virtual_sites:
            own["positions"] = (
                piece.whole(self.coordinates.positions, self.coordinates.box).round(5).tolist()
            )
        if atoms := self._atoms_of(piece):
            numbers = (re.sub(r"[^-\d]", "", str(atom.residue.id)) or "0" for atom in atoms)
            own["labels"] = [
                f"{_word(a.residue.name)} {n} {_word(a.name)}"
                for a, n in zip(atoms, numbers, strict=True)
            ]
        return self._elements(piece), own

    def _elements(self, piece: Piece) -> list[str]:
        """A reader may guess calcium for CA, so the mass goes first, unless it is no element's."""
        named = [atom.element and atom.element.symbol for atom in self._atoms_of(piece)] or [
            ""
        ] * len(piece)
        return [
            (element_weighing(mass) or symbol or "X") if mass else "M"
            for mass, symbol in zip(piece.masses.tolist(), named, strict=True)
        ]

    def _stem(self, piece: Piece) -> str:
        atoms = self._atoms_of(piece)
        if len(piece) == 1:
            return ""
        if sorted(e for e in self._elements(piece) if e != "M") == ["H", "H", "O"]:
            return "water"
        if len({atom.residue for atom in atoms}) == 1:
            return _word(atoms[0].residue.name)
        return "protein" if any(atom.name == "CA" for atom in atoms) else "molecule"

    def _atoms_of(self, piece: Piece) -> list[Any]:
        return self._atoms[piece.first : piece.first + len(piece)]

    @cached_property
    def _atoms(self) -> list[Any]:
        topology = self.source.topology or self.coordinates.topology
        return list(topology.atoms()) if topology else []


def _word(name: str) -> str:
    return re.sub(r"[^\w'*+-]", "_", name.strip())[:8] or "X"


def _salts(model: Entry) -> Entry:
    """Of each cation with each anion, so that a case can exchange them by name."""
    ions = (name for name, entry in model["species"].items() if entry["sites"] == [name])
    charges = {name: round(100 * model["types"][name].get("charge", 0)) for name in ions}
    found = {}
    for (cation, plus), (anion, minus) in product(charges.items(), repeat=2):
        if (
            plus > 0 > minus
            and max(m := -minus // gcd(plus, minus), n := plus // gcd(plus, minus)) <= 4
        ):
            name = f"{cation}{m if m > 1 else ''}{anion}{n if n > 1 else ''}"
            found[name] = {"ions": [cation] * m + [anion] * n}
    return {name: entry for name, entry in found.items() if name not in model["species"]}
