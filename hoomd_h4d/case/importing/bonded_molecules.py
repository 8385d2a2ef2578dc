"""Find a LAMMPS data file's flexible molecules, and write their terms as a case has them."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hoomd_h4d.case.importing.keys import BLANK, SPECIAL_BONDS
from hoomd_h4d.case.importing.molecules import LARGEST_MOLECULE, Lookalikes, mean_shape
from hoomd_h4d.case.importing.setup import Setup
from hoomd_h4d.case.importing.styles import Entry, entry_of
from hoomd_h4d.formats.structures.bonding import groups
from hoomd_h4d.model.graphs import Graph, bonded_pieces, vertex_map
from hoomd_h4d.model.molecule import MOST_SITES
from hoomd_h4d.system import Floats, InputError, Ints

_SMALL = 3  # atoms: without springs, such a molecule is taken to be rigid

_Term = tuple[str, str, tuple[int, ...]]
"""Its group, the name of its type, and its atoms."""


@dataclass(frozen=True, eq=False)
class _Alike:
    terms: list[_Term]
    """Of the first, by its own numbers of sites."""
    members: list[Ints]
    """The atoms of each, in the order of those sites."""


class BondedMolecules:
    """Those molecules that have bonds, unless they are held rigid or still."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._entries: dict[tuple[str, str], Entry | None] = {}
        self._constrained: set[str] = set()
        self._kinds = [alike for alike in self._sorted_out() if self._is_flexible(alike)]

    @property
    def rows(self) -> Ints:
        """All their atoms."""
        return np.array([row for alike in self._kinds for m in alike.members for row in m], int)

    def species(self, types: Ints) -> list[Lookalikes]:
        """`types` is by atom. Molecules that differ in them are different species."""
        found: list[Lookalikes] = []
        for alike in self._kinds:
            by_types = defaultdict[tuple[int, ...], list[Ints]](list)
            for members in alike.members:
                by_types[tuple(types[members].tolist())].append(members)
            terms: dict[str, dict[str, list[list[int]]]] = {}
            for group, name, sites in alike.terms:
                terms.setdefault(group, {}).setdefault(name, []).append(list(sites))
            for own, each in by_types.items():
                whole = self._whole(alike, each[0])
                _add(found, Lookalikes(list(own), whole, len(each), 0, terms))
        return found

    def tables(self, cutoff: float) -> dict[str, Any]:
        """The keys of `[model]` for the terms in use. `cutoff` is the shortest of the pairs'."""
        setup, tables = self._setup, dict[str, Any]()
        for group, name in dict.fromkeys(t[:2] for alike in self._kinds for t in alike.terms):
            entry = self._entries[group, name]
            tables.setdefault(group, {})[name] = entry or BLANK
            if name in self._constrained:
                why = "a molecule of a case is all rigid or all springs"
                setup.blank(f"SHAKE holds these terms, but {why}.", ("model", group, name))
            elif entry is None:
                style = setup.bonded[group].style or "none is named: add --input SCRIPT"
                cause = f"Some {group} lack coefficients, or a case lacks their style ({style})."
                setup.blank(cause, ("model", group, name))
        if tables and not setup.has_script:
            setup.blank("A data file does not say which bonded sites interact.", SPECIAL_BONDS)
        if tables and setup.special_bonds:
            tables["special_bonds"] = setup.special_bonds
            if self._reach(setup.special_bonds) > cutoff:
                cause = "Sites that special_bonds scales can get further apart than the cutoff."
                setup.blank(cause, SPECIAL_BONDS)
        return tables

    def _reach(self, shares: Entry) -> float:
        """Of the pairs whose scaled terms LAMMPS cuts at the cutoff, and a case does not."""
        atoms, rows = self._setup.atoms, self.rows
        charged, shifted = atoms.charge[rows].any(), self._setup.modifiers.get("shift") == "yes"
        reach = 0
        for apart, (lj, coulomb) in enumerate(zip(shares["lj"], shares["coulomb"], strict=True), 1):
            if (0 < lj < 1 and not shifted) or (charged and (lj, coulomb) not in ((0, 0), (1, 1))):
                reach = apart
        ends = atoms.position[atoms.bonds[np.isin(atoms.bonds[:, 0], rows)]]
        longest = np.linalg.norm(atoms.box.reduce(ends[:, 0] - ends[:, 1]), axis=1).max()
        return float(longest * reach)

    def _sorted_out(self) -> list[_Alike]:
        atoms, holds = self._setup.atoms, self._setup.holds
        label, terms = atoms.piece, defaultdict[int, list[_Term]](list)
        held = np.concatenate([np.flatnonzero(holds.still), *holds.rigid])
        small = (np.bincount(label)[label] <= MOST_SITES) & ~np.isin(label, label[held])
        molecules = groups(np.flatnonzero(small), label)
        place = np.zeros(len(label), dtype=np.int64)
        for members in molecules:
            place[members] = np.arange(len(members))
        bonded = set(map(frozenset, atoms.bonds.tolist()))
        for listed, section in self._setup.bonded.items():
            names = {own: self._name(listed, own) for own in dict.fromkeys(section.types)}
            for own_type, rows in zip(section.types, section.rows.tolist(), strict=True):
                # Some programs list impropers among the dihedrals.
                astray = listed == "dihedrals" and not bonded >= set(map(frozenset, pairwise(rows)))
                group, name = "impropers" if astray else listed, names[own_type]
                self._entries[group, name] = entry = self._entries[listed, name]
                if small[rows[0]] and (entry != {} or name in self._constrained):
                    if len(set(label[rows])) > 1:
                        atom = atoms.describe(rows[0])
                        raise InputError(f"one of the {listed} of {atom} reaches another molecule")
                    terms[label[rows[0]]].append((group, name, tuple(place[rows].tolist())))
        alike: dict[tuple[_Term, ...], list[Ints]] = {}
        for members in molecules:
            alike.setdefault(tuple(terms[label[members[0]]]), []).append(members)
        return [_Alike(list(own), members) for own, members in alike.items() if own]

    def _name(self, group: str, own_type: str) -> str:
        """Types with the same coefficients become one."""
        setup, name = self._setup, f"{group[0]}{own_type}"
        entry = entry_of(group, setup.bonded[group], own_type, setup.energy)
        if (group, own_type) in setup.holds.constrained:
            self._constrained.add(name)
        elif entry:
            same = (n for (g, n), known in self._entries.items() if (g, known) == (group, entry))
            name = next((n for n in same if n not in self._constrained), name)
        self._entries[group, name] = entry
        return name

    def _is_flexible(self, alike: _Alike) -> bool:
        setup, size = self._setup, len(alike.members[0])
        position = setup.atoms.position[alike.members[0]]
        if bonded_pieces(setup.atoms.box, position, np.array(_links(alike.terms))).endless.any():
            return False  # it is bonded to its own image, as a host is
        if setup.holds.moves or setup.holds.constrained:
            return True
        springs = all(self._entries[term[:2]] for term in alike.terms if term[0] == "bonds")
        if size <= _SMALL and not (springs and setup.has_script):
            return not mean_shape(setup.atoms, np.array(alike.members)).is_rigid
        return springs or size <= LARGEST_MOLECULE

    def _whole(self, alike: _Alike, members: Ints) -> Floats:
        box, position = self._setup.atoms.box, self._setup.atoms.position[members]
        shift = bonded_pieces(box, position, np.array(_links(alike.terms))).shift
        return np.asarray(position - position[0] + shift @ box.vectors)


def _add(found: list[Lookalikes], new: Lookalikes) -> None:
    """A file may list the atoms of one species in several orders."""
    for index, old in enumerate(found):
        if vertex_map(_term_graph(old), _term_graph(new)):
            found[index] = replace(old, count=old.count + new.count)
            return
        if vertex_map(_bond_graph(old), _bond_graph(new)):
            raise InputError(
                "two molecules have the same atoms and bonds, but different bonded terms: "
                "give their atoms different types"
            )
    found.append(new)


def _links(terms: list[_Term]) -> list[tuple[int, ...]]:
    return [sites for group, _, sites in terms if group == "bonds"]


def _bond_graph(molecule: Lookalikes) -> Graph:
    return molecule.types, [(a, b) for rows in molecule.terms["bonds"].values() for a, b in rows]


def _term_graph(molecule: Lookalikes) -> Graph:
    """Each term is one more vertex, with an edge to each of its atoms."""
    labels, edges = list[object](molecule.types), list[tuple[int, int]]()
    for group, own in molecule.terms.items():
        for name, rows in own.items():
            for row in rows:
                edges += [(site, len(labels)) for site in row]
                labels.append((group, name))
    return labels, edges
