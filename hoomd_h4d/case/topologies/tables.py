"""Write molecules as the types and species of a `[model]`."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement, count, pairwise
from typing import Any

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.case.flexible import TERMS
from hoomd_h4d.case.quantities import rounded
from hoomd_h4d.case.schema.model import SpeciesTable
from hoomd_h4d.case.site_rows import virtual_sites
from hoomd_h4d.case.topologies.molecules import Piece
from hoomd_h4d.case.topologies.terms import Entry, Terms
from hoomd_h4d.case.validation import table_in
from hoomd_h4d.model.forms import mixed
from hoomd_h4d.model.graphs import pairs_within_three
from hoomd_h4d.system import Floats, InputError

MIXING = "lorentz-berthelot", "geometric"
_SAME = 1e-7
DIGITS = 9
"""Of the numbers that a topology gives to a case."""
_TABLES = "types", "pairs", "species", *TERMS


class Tables:
    """The tables that one `System` adds to a `model`, under names that it does not have yet."""

    def __init__(self, terms: Terms, model: Mapping[str, Any], species: Iterable[str]) -> None:
        self._sigma, self._epsilon = _sigma_and_epsilon(terms.c12, terms.c6)
        self._taken = {key: {*table_in(model, key)} for key in _TABLES}
        types = table_in(model, "types")  # one without a mass overrides one that is yet to come
        self._taken["types"] = {name for name in types if "mass" in table_in(types, name)}
        self._taken["types"] |= {*species, *self._taken["species"]}
        self._tables: dict[str, dict[str, Any]] = {key: {} for key in _TABLES}
        self._names: dict[tuple[str, str], str] = {}
        self._class_of: dict[str, int] = {}

    @property
    def mixing(self) -> str | None:
        """The rule that leaves the fewest pairs to list. None if both do as well."""
        first, second = (len(self._exceptions_to(rule)) for rule in MIXING)
        return None if first == second else MIXING[first > second]

    def add(self, name: str, piece: Piece, elements: Sequence[str], own: Entry) -> str:
        """Add a species, with its `own` keys. Returns its name, which for an ion is its type's."""
        rigid = piece.is_rigid
        columns = (column.tolist() for column in (piece.masses, piece.lj_class, piece.charges))
        sites = [
            self._type(element, mass, core, charge if rigid else None)
            for element, mass, core, charge in zip(elements, *columns, strict=True)
        ]
        entry: Entry = {"sites": sites}
        if not rigid:
            entry |= {"charges": piece.charges.tolist()} | own | self._bonded(piece, sites)
            entry |= self._inner_pairs(piece, sites) | _virtual(piece)
        elif len(piece) > 1:
            entry["positions"] = _rigid_shape(piece).tolist()
        self._tables["species"][name := name or sites[0]] = entry
        return name

    def written(self, mixing: str) -> dict[str, Any]:
        """With the pairs that this rule would get wrong."""
        pairs = defaultdict[str, Entry](dict)
        for a, b in self._exceptions_to(mixing):
            both = self._class_of[a], self._class_of[b]
            pairs[a][b] = {"sigma": self._sigma[both], "epsilon": self._epsilon[both]}
        return {k: rounded(v, DIGITS) for k, v in (self._tables | {"pairs": pairs}).items() if v}

    def _exceptions_to(self, mixing: str) -> list[tuple[str, str]]:
        sigma, epsilon = mixed(self._sigma.diagonal(), self._epsilon.diagonal(), mixing)
        same = np.isclose(epsilon, self._epsilon, _SAME, 0)
        same &= np.isclose(sigma, self._sigma, _SAME, 0) | (self._epsilon == 0)
        pairs = combinations_with_replacement(self._class_of, 2)
        return [(a, b) for a, b in pairs if not same[self._class_of[a], self._class_of[b]]]

    def _type(self, element: str, mass: float, core: int, charge: float | None) -> str:
        """Rigid molecules and ions keep their charges with their types, as the presets do."""
        entry = {"mass": mass} | ({"charge": charge} if charge else {})
        if epsilon := self._epsilon[core, core]:
            entry |= {"sigma": self._sigma[core, core], "epsilon": epsilon}
        numbered = (f"{element}{n}" if n else element for n in count(charge is None))
        name = self._name("types", entry, numbered, f"{element} {core} {charge}")
        self._class_of[name] = core
        return name

    def _term(self, table: str, entry: Any, types: Iterable[str]) -> str:
        stem = "-".join(types)[:34]
        return self._name(table, entry, (f"{stem}_{n}" if n > 1 else stem for n in count(1)))

    def _name(self, table: str, entry: Any, choices: Iterable[str], apart: str = "") -> str:
        """That of an equal entry, or else the first of these that is free."""
        key = table, apart + json.dumps(rounded(entry, DIGITS))
        if key not in self._names:
            name = self._names[key] = next(n for n in choices if n not in self._taken[table])
            self._taken[table].add(name)
            self._tables[table][name] = entry
        return self._names[key]

    def _bonded(self, piece: Piece, sites: list[str]) -> Entry:
        found: Entry = defaultdict(lambda: defaultdict(list))
        linked = set(map(frozenset, piece.links.tolist()))
        rigid = [(atoms, {"length": length}) for atoms, length in piece.constraints.items()]
        for group, rows in (*piece.bonded.items(), ("bonds", rigid)):
            for atoms, entry in _merged(rows):
                key = group
                if group == "torsions":
                    proper = all(frozenset(pair) in linked for pair in pairwise(atoms))
                    key = "dihedrals" if proper else "impropers"
                table = "bonds" if key == "urey_bradley" else key
                name = self._term(table, entry.get("grid", entry), (sites[i] for i in atoms))
                found[key][name].append(list(atoms))
        return dict(found)

    def _inner_pairs(self, piece: Piece, sites: list[str]) -> Entry:
        pairs, links = pairs_within_three(len(piece), piece.links)
        listed = np.array([tuple(pair) in piece.exceptions for pair in pairs.tolist()], dtype=bool)
        depth = int(links[~listed].min(initial=4)) - 1
        implied = set(map(tuple, pairs[links <= depth].tolist()))
        shares = [0.0] * depth + [1.0] * (3 - depth)
        found: Entry = {"special_bonds": {"lj": shares, "coulomb": shares}}
        hidden = _hidden_shares(piece, pairs[listed & (links == 3)].tolist())
        for (i, j), (product, c12, c6) in piece.exceptions.items():
            if product or c12 or c6 or (i, j) in hidden:
                entry = _special_pair(product, piece.charges[i] * piece.charges[j], c12, c6)
                entry["coulomb"] = hidden.get((i, j), entry["coulomb"])
                name = self._term("special_pairs", entry, sorted((sites[i], sites[j])))
                found.setdefault("special_pairs", {}).setdefault(name, []).append([i, j])
            elif (i, j) not in implied:
                found.setdefault("exclusions", []).append([i, j])
        return found


def _sigma_and_epsilon(c12: Any, c6: Any) -> tuple[Floats, Floats]:
    c12, c6 = np.asarray(c12), np.asarray(c6)
    if not (((c12 > 0) & (c6 > 0)) | ((c12 == 0) & (c6 == 0))).all():
        raise InputError("it has a Lennard-Jones term without both a core and a well")
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((c12 / c6) ** (1 / 6)), np.nan_to_num(c6**2 / (4 * c12))


def _hidden_shares(piece: Piece, pairs: list[list[int]]) -> dict[tuple[int, int], float]:
    """Of Coulomb's law, for the 1-4 pairs of an uncharged atom, which a reaction may charge.

    A product of zero does not tell them, so they take that of the other 1-4 `pairs`.
    """
    whole = {(i, j): piece.charges[i] * piece.charges[j] for i, j in pairs}
    shares = [piece.exceptions[pair][0] / product for pair, product in whole.items() if product]
    usual = float(np.median([share for share in shares if share] or 0.0))
    return {pair: usual for pair, product in whole.items() if usual and not product}


def _special_pair(product: float, whole: float, c12: float, c6: float) -> Entry:
    if product and not whole:
        raise InputError("it has an exception with a Coulomb term between uncharged atoms")
    sigma, epsilon = map(float, _sigma_and_epsilon(c12, c6))
    return {"sigma": sigma, "epsilon": epsilon, "coulomb": float(product and product / whole)}


def _merged(rows: list[tuple[tuple[int, ...], Entry]]) -> list[tuple[tuple[int, ...], Entry]]:
    """Terms on the same atoms become one, where a case could not list both."""
    found: dict[tuple[object, ...], tuple[tuple[int, ...], Entry]] = {}
    for atoms, entry in rows:
        form = "periodic" if "periodic" in entry else json.dumps(entry)
        key = atoms if "grid" in entry else min(atoms, atoms[::-1]), form
        found[key] = (atoms, _sum(found[key][1], entry) if key in found else entry)
    return list(found.values())


def _sum(first: Entry, second: Entry) -> Entry:
    def added(key: str, a: Any, b: Any) -> Any:
        if key in ("cosines", "grid"):
            return np.add(a, b).tolist()
        return _sum(a, b) if key == "harmonic" else a + b if key in ("k", "periodic") else a

    return {key: added(key, value, second[key]) for key, value in first.items()}


def _virtual(piece: Piece) -> Entry:
    listed = [{"site": site} | entry for site, entry in piece.virtual_sites.items()]
    return {"virtual_sites": listed} if listed else {}


def _rigid_shape(piece: Piece) -> Floats:
    real, shape = np.flatnonzero(piece.masses).tolist(), np.zeros((len(piece), 3))
    if len(real) + len(piece.virtual_sites) < len(piece):
        raise InputError("it has an atom without a mass that is no virtual site")
    if real[1:]:
        shape[real[1], 0] = base = piece.constraints[real[0], real[1]]
    if real[2:]:
        first, second = (piece.constraints[atom, real[2]] for atom in real[:2])
        x = (first**2 - second**2 + base**2) / (2 * base)
        shape[real[2], :2] = x, np.sqrt(max(first**2 - x**2, 0.0))
    entry = {"sites": ["X"] * len(piece), "positions": shape.tolist()} | _virtual(piece)
    terms = virtual_sites(SpeciesTable.model_validate(entry))
    return native.load().Geometry(terms, np.ones(len(piece))).shaken(shape)
