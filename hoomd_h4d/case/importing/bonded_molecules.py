"""Find a LAMMPS data file's flexible molecules, and write their terms as a case has them."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from hoomd_h4d.case.assembly import groups
from hoomd_h4d.case.importing.molecules import LARGEST_MOLECULE, Lookalikes, components, mean_shape
from hoomd_h4d.case.importing.setup import BLANK, SPECIAL_BONDS, Setup
from hoomd_h4d.case.importing.styles import Entry, entry_of
from hoomd_h4d.case.matching import isomorphism, neighbours_of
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

    def __init__(self, setup: Setup, energy: float) -> None:
        self._setup, self._energy = setup, energy
        self._entries: dict[tuple[str, str], Entry | None] = {}
        self._names: dict[tuple[str, str], str] = {}
        self._constrained: set[str] = set()
        self._kinds = [alike for alike in self._sorted_out() if self._is_flexible(alike)]

    @property
    def rows(self) -> Ints:
        """All their atoms."""
        return np.array([row for alike in self._kinds for m in alike.members for row in m], int)

    def species(self, types: Ints) -> list[Lookalikes]:
        """`types` is by atom. Molecules that differ in them are different species."""
        found = []
        for alike in self._kinds:
            by_types = defaultdict[tuple[int, ...], list[Ints]](list)
            for members in alike.members:
                by_types[tuple(types[members].tolist())].append(members)
            terms: dict[str, dict[str, list[list[int]]]] = {}
            for group, name, sites in alike.terms:
                terms.setdefault(group, {}).setdefault(name, []).append(list(sites))
            for own, each in by_types.items():
                found.append(
                    Lookalikes(list(own), self._whole(alike, each[0]), len(each), 0, terms)
                )
        return self._without_repeats(found)

    def tables(self, cutoff: float) -> dict[str, Any]:
        """The keys of `[model]` for the terms in use. `cutoff` is the shortest of the pairs'."""
        setup, tables = self._setup, dict[str, Any]()
        for group, name in dict.fromkeys(t[:2] for alike in self._kinds for t in alike.terms):
            entry = self._entries[group, name]
            tables.setdefault(group, {})[name] = entry or BLANK
            if name in self._constrained:
                cause = (
                    "SHAKE holds these terms, but a molecule of a case is all rigid or all springs."
                )
                setup.blank(cause, ("model", group, name))
            elif entry is None:
                style = setup.bonded[group].style or "none is named: add --input SCRIPT"
                cause = f"Some {group} lack coefficients, or a case lacks their style ({style})."
                setup.blank(cause, ("model", group, name))
        if tables and setup.holds is None:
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
        scaled = [
            apart
            for apart, (lj, coulomb) in enumerate(
                zip(shares["lj"], shares["coulomb"], strict=True), 1
            )
            if (0 < lj < 1 and not shifted) or (charged and (lj, coulomb) not in ((0, 0), (1, 1)))
        ]
        ends = atoms.position[atoms.bonds[np.isin(atoms.bonds[:, 0], rows)]]
        longest = np.linalg.norm(atoms.box.reduce(ends[:, 0] - ends[:, 1]), axis=1).max()
        return float(longest * max(scaled, default=0))

    def _sorted_out(self) -> list[_Alike]:
        atoms = self._setup.atoms
        label, terms = components(atoms, atoms.bonds), defaultdict[int, list[_Term]](list)
        small = np.bincount(label)[label] <= MOST_SITES
        if (holds := self._setup.holds) is not None:
            held = [np.flatnonzero(holds.still), *holds.bodies, *(rows for rows, _ in holds.shaken)]
            small &= ~np.isin(label, label[np.concatenate(held)])
        molecules = groups(np.flatnonzero(small), label)
        place = np.zeros(len(label), dtype=np.int64)
        for members in molecules:
            place[members] = np.arange(len(members))
        bonded = set(map(frozenset, atoms.bonds.tolist()))
        for listed, section in self._setup.bonded.items():
            for own_type, rows in zip(section.types, section.rows.tolist(), strict=True):
                # Some programs list impropers among the dihedrals.
                astray = listed == "dihedrals" and not bonded >= set(map(frozenset, pairwise(rows)))
                group = "impropers" if astray else listed
                name = self._name(listed, own_type)
                self._entries[group, name] = self._entries[listed, name]
                if small[rows[0]] and (
                    self._entries[group, name] != {} or name in self._constrained
                ):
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
        if (group, own_type) not in self._names:
            section, name = self._setup.bonded[group], f"{group[0]}{own_type}"
            entry, holds = entry_of(group, section, own_type, self._energy), self._setup.holds
            if holds is not None and (group, own_type) in holds.constrained:
                self._constrained.add(name)
            elif entry:
                same = (
                    n for (g, n), known in self._entries.items() if (g, known) == (group, entry)
                )
                name = next((n for n in same if n not in self._constrained), name)
            self._names[group, own_type] = name
            self._entries[group, name] = entry
        return self._names[group, own_type]

    def _is_flexible(self, alike: _Alike) -> bool:
        setup, size = self._setup, len(alike.members[0])
        whole, (a, b) = self._whole(alike, alike.members[0]), np.transpose(_links(alike.terms))
        if not np.allclose(whole[a] - whole[b], setup.atoms.box.reduce(whole[a] - whole[b])):
            return False  # it is bonded to its own image, as a host is
        if setup.holds is not None and (setup.holds.moves or setup.holds.constrained):
            return True
        springs = all(self._entries[term[:2]] for term in alike.terms if term[0] == "bonds")
        if size <= _SMALL and not (springs and setup.holds):
            return not mean_shape(setup.atoms, np.array(alike.members)).is_rigid
        return springs or size <= LARGEST_MOLECULE

    def _whole(self, alike: _Alike, members: Ints) -> Floats:
        atoms, neighbours = self._setup.atoms, neighbours_of(len(members), _links(alike.terms))
        position, whole, reached = atoms.position[members], np.zeros((len(members), 3)), [0]
        for site in reached:
            for other in set(neighbours[site]).difference(reached):
                whole[other] = whole[site] + atoms.box.reduce(position[other] - position[site])
                reached.append(other)
        return whole

    def _without_repeats(self, found: list[Lookalikes]) -> list[Lookalikes]:
        """A file may list the atoms of one species in several orders."""
        kept: list[Lookalikes] = []
        for new in found:
            same = next(
                (i for i, old in enumerate(kept) if isomorphism(*_graph(old), *_graph(new))), None
            )
            if same is None:
                kept.append(new)
            elif _census(kept[same]) == _census(new):
                kept[same] = replace(kept[same], count=kept[same].count + new.count)
            else:
                raise InputError(
                    "two molecules have the same atoms and bonds, but different bonded terms: "
                    "give their atoms different types"
                )
        return kept


def _links(terms: list[_Term]) -> list[tuple[int, ...]]:
    return [sites for group, _, sites in terms if group == "bonds"]


def _graph(molecule: Lookalikes) -> tuple[tuple[int, ...], list[list[int]]]:
    links = {tuple(sorted(row)) for rows in molecule.terms["bonds"].values() for row in rows}
    return tuple(molecule.types), neighbours_of(len(molecule.types), links)


def _census(molecule: Lookalikes) -> Counter[tuple[object, ...]]:
    return Counter(
        (group, name, *sorted(molecule.types[site] for site in row))
        for group, own in molecule.terms.items()
        for name, rows in own.items()
        for row in rows
    )
