"""Split a `System`'s terms into molecules, and find those that are alike."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from hoomd_h4d.case.topologies.terms import Entry, Terms
from hoomd_h4d.model.graphs import bonded_pieces, components
from hoomd_h4d.system import Box, Floats, InputError, Ints

_LONGEST_BOND = 3.0  # in Å. A lone molecule's box may be no larger than the molecule itself.


@dataclass(eq=False)
class Piece:
    """One molecule, with its atoms numbered from its `first`. Its tables are those of `Terms`."""

    first: int
    masses: Floats
    charges: Floats
    lj_class: Ints
    bonded: dict[str, list[tuple[tuple[int, ...], Entry]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """With `urey_bradley` apart from the bonds."""
    constraints: dict[tuple[int, ...], float] = field(default_factory=dict)
    exceptions: dict[tuple[int, ...], list[float]] = field(default_factory=dict)
    virtual_sites: dict[int, Entry] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.masses)

    @cached_property
    def signature(self) -> str:
        """Two molecules with the same are one species."""
        columns = [column.tobytes() for column in (self.masses, self.charges, self.lj_class)]
        terms = (
            repr((group, atoms if group == "cmaps" else min(atoms, atoms[::-1]), entry))
            for group, rows in self.bonded.items()
            for atoms, entry in rows
        )
        tables = self.constraints, self.exceptions, self.virtual_sites
        return repr((columns, sorted(terms), [sorted(table.items()) for table in tables]))

    @property
    def is_rigid(self) -> bool:
        """Constraints fix the shape of up to three atoms. Those of more would not tell its hand."""
        real = np.flatnonzero(self.masses).tolist()
        return len(real) <= 3 and all(pair in self.constraints for pair in combinations(real, 2))

    @cached_property
    def links(self) -> Ints:
        """As those of a `Molecule`."""
        bonds = [atoms for atoms, _ in self.bonded["bonds"]]
        virtual = [(site, entry["parents"][0]) for site, entry in self.virtual_sites.items()]
        return np.array([*bonds, *self.constraints, *virtual], dtype=np.int64).reshape(-1, 2)

    def whole(self, positions: Floats, box: Box | None) -> Floats:
        """Its own among all `positions`, with no bond across a face of the box."""
        own = positions[self.first : self.first + len(self)]
        lengths = np.linalg.norm(own[self.links[:, 0]] - own[self.links[:, 1]], axis=1)
        if box is None or not (lengths > _LONGEST_BOND).any():
            return own
        return np.asarray(own + bonded_pieces(box, own, self.links).shift @ box.vectors)


def pieces_of(terms: Terms) -> list[Piece]:
    """In order. The atoms of each must follow each other."""
    bonded = _with_urey_bradley(terms)
    virtual = [(i, j) for i, entry in terms.virtual_sites.items() for j in entry["parents"]]
    links = [*(atoms for atoms, _ in bonded["bonds"]), *terms.constraints, *virtual]
    owner = components(len(terms.masses), np.array(links, dtype=np.int64).reshape(-1, 2))
    for atom in np.flatnonzero(np.diff(owner) < 0).tolist():
        raise InputError(f"the atoms of a molecule must follow each other, but {atom + 2} is apart")
    ends = np.searchsorted(owner, np.arange(owner.max(initial=-1) + 2)).tolist()
    pieces = [
        Piece(a, terms.masses[a:b], terms.charges[a:b], terms.lj_class[a:b])
        for a, b in pairwise(ends)
    ]
    piece_of = [pieces[index] for index in owner.tolist()]

    def local(atoms: Any, what: str) -> tuple[Piece, tuple[int, ...]]:
        if any(piece_of[atom] is not (piece := piece_of[atoms[0]]) for atom in atoms):
            raise InputError(f"it has {what} between molecules, at atoms {[a + 1 for a in atoms]}")
        return piece, tuple(atom - piece.first for atom in atoms)

    for group, rows in bonded.items():
        for atoms, entry in rows:
            piece, own = local(atoms, group)
            piece.bonded[group].append((own, entry))
    for table in ("constraints", "exceptions"):
        for atoms, value in getattr(terms, table).items():
            piece, own = local(atoms, table)
            getattr(piece, table)[own] = value
    for atom, entry in terms.virtual_sites.items():
        piece, (site, *parents) = local((atom, *entry["parents"]), "virtual sites")
        piece.virtual_sites[site] = entry | {"parents": parents}
    return pieces


def _with_urey_bradley(terms: Terms) -> dict[str, list[tuple[tuple[int, ...], Entry]]]:
    """OpenMM keeps those among the bonds. A spring beside a constraint has no effect."""
    angles = [atoms for atoms, _ in terms.bonded["angles"]]
    across = {frozenset(atoms[::2]) for atoms in angles}
    across -= {frozenset(arm) for atoms in angles for arm in pairwise(atoms)}
    found = defaultdict(list, {key: rows for key, rows in terms.bonded.items() if key != "bonds"})
    for atoms, entry in terms.bonded["bonds"]:
        if tuple(sorted(atoms)) not in terms.constraints and entry["k"]:
            found["urey_bradley" if frozenset(atoms) in across else "bonds"].append((atoms, entry))
    return found
