"""What the keys of a topology lead to: its terms, its molecules and their names."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count, zip_longest
from pathlib import Path
from typing import Any

from hoomd_h4d.case.topologies.files import (
    Coordinates,
    Source,
    in_angstroms,
    openmm,
    read_coordinates,
    read_topology,
)
from hoomd_h4d.case.topologies.molecules import Piece, pieces_of
from hoomd_h4d.case.topologies.smiles import from_smiles
from hoomd_h4d.case.topologies.terms import Entry, Terms
from hoomd_h4d.formats.structures.elements import element_weighing
from hoomd_h4d.model.molecule import MOST_SITES
from hoomd_h4d.system import InputError, located

_USUAL_END = {"cutoff": 10.0, "tail": True}
_CHARMMS_END = {"cutoff": 12.0, "switch": 10.0, "tail": False}
_HYDROGEN, _HEAVY_HYDROGEN = 1.1, 4.5  # in g/mol


@dataclass(frozen=True)
class Reading:
    """A topology, split into molecules. Messages call it by its `label`."""

    label: str
    source: Source
    coordinates: Coordinates
    terms: Terms
    pieces: list[Piece]

    @classmethod
    def of(cls, keys: Entry, model: Mapping[str, Any], folder: Path) -> "Reading":
        """`keys` are those of a species or of `[system]`, whose files are named from `folder`."""
        h_bonds = model.get("constraints") != "none"
        label, source, coordinates = _opened(keys, folder, h_bonds)
        with located(label):
            if (atoms := source.system.getNumParticles()) != len(coordinates.positions):
                raise InputError(
                    f"it has {atoms} atoms, but the coordinates have {len(coordinates.positions)}"
                )
            if not atoms:
                raise InputError("it has no atoms")
            pieces = pieces_of(terms := Terms(source.system))
            if not h_bonds and any(p.constraints and not p.is_rigid for p in pieces):
                raise InputError(
                    'it has constraints, whose springs constraints = "none" would need'
                )
        return cls(label, source, coordinates, terms, pieces)

    @property
    def is_charmm(self) -> bool:
        """In any format, its Urey-Bradley terms tell."""
        return self.source.is_charmm or any("urey_bradley" in p.bonded for p in self.pieces)

    @property
    def ending(self) -> Entry:
        """The keys of `[model]` for how its pair terms end. Only a `System` states that itself."""
        if self.source.topology is None:
            return self.terms.ending()
        return dict(_CHARMMS_END if self.is_charmm else _USUAL_END)

    @cached_property
    def distinct(self) -> dict[str, Piece]:
        """The first molecule of each species, by its signature."""
        found: dict[str, Piece] = {}
        for piece in self.pieces:
            found.setdefault(piece.signature, piece)
        return found

    @cached_property
    def names(self) -> dict[str, str]:
        """By signature. An ion's is empty."""
        found: dict[str, str] = {}
        for piece in self.distinct.values():
            stem = self._stem(piece)
            choices = (f"{stem}-{n}" if n > 1 else stem for n in count(1))
            found[piece.signature] = stem and next(n for n in choices if n not in found.values())
        return found

    def described(self, piece: Piece) -> tuple[list[str], Entry]:
        """Its elements, and the keys that its files add to its terms."""
        own: Entry = {}
        if len(piece) <= MOST_SITES or piece.virtual_sites:
            whole = piece.whole(self.coordinates.positions, self.coordinates.box)
            own["positions"] = whole.round(5).tolist()
        if atoms := self._atoms_of(piece):
            numbers = (re.sub(r"[^-\d]", "", str(atom.residue.id)) or "0" for atom in atoms)
            own["labels"] = [
                f"{_word(a.residue.name)} {n} {_word(a.name)}"
                for a, n in zip(atoms, numbers, strict=True)
            ]
        return self._elements(piece), own

    def _elements(self, piece: Piece) -> list[str]:
        """A reader may guess carbon for CA, so the mass goes first, unless it is repartitioned."""
        masses = piece.masses.tolist()
        named = [atom.element and atom.element.symbol for atom in self._atoms_of(piece)]
        if len(piece) > 1 and any(_HYDROGEN < mass < _HEAVY_HYDROGEN for mass in masses):
            weighed = ["H" * (mass < _HEAVY_HYDROGEN) for mass in masses]
        else:
            weighed = list(map(element_weighing, masses))
        return [
            (element or symbol or "X") if mass else "M"
            for mass, element, symbol in zip_longest(masses, weighed, named)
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


def _opened(keys: Entry, folder: Path, h_bonds: bool) -> tuple[str, Source, Coordinates]:
    parameters = keys.get("parameters", [])
    parameters = parameters if isinstance(parameters, list) else [parameters]
    if not all(isinstance(name, str | os.PathLike) for name in parameters):
        raise InputError("parameters should be the name of a file, or a list of them")
    parameters = list(map(os.fspath, parameters))
    if "smiles" in keys:
        if keys.keys() & {"topology", "coordinates"} or not isinstance(keys["smiles"], str):
            raise InputError("smiles should be a text, in place of topology and coordinates")
        return keys["smiles"][:80], *from_smiles(keys["smiles"], parameters, folder, h_bonds)
    for key in ("topology", "coordinates"):
        if key not in keys:
            raise InputError(f"give both topology and coordinates: {key} is missing")
    given, places = keys["topology"], keys["coordinates"]
    if isinstance(given, str | os.PathLike):
        label, source = str(given), read_topology(folder / given, parameters, folder, h_bonds)
    elif isinstance(given, openmm().System) and not parameters:
        label, source = "the System", Source(given)
    else:
        raise InputError("topology should be the name of a file, or an OpenMM System alone")
    if isinstance(places, str | os.PathLike):
        return label, source, read_coordinates(folder / places)
    return label, source, Coordinates(in_angstroms(places))
