"""Which stereoisomer a flexible molecule is: the hands of its centres and the wells of its bonds.

A species is the one isomer that its positions show. Insertions draw only that one, and no MD or
flight is kept that makes another, so a deletion may take any molecule.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from hoomd_h4d.builtin.conformers.growth import example_shape
from hoomd_h4d.builtin.conformers.handedness import (
    centres,
    corners,
    held_centres,
    inversion_barrier,
    volumes,
)
from hoomd_h4d.builtin.conformers.hindered_bonds import (
    HinderedBond,
    hindered_bond,
    steep_bonds,
    torsions,
)
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.system import Floats, InputError, Ints, Mask

_FLAT = 0.05  # a signed volume that shows no hand, or a sine no plane. A tetrahedron's is 0.7.
_ON_THE_BARRIER = 0.1  # of the width of a well


class Isomer:
    """The stereocentres and hindered bonds of a molecule at kT, which are its *elements*.

    A centre or a bond is none if to flip it only swaps two like branches, as in a CH2 group.
    """

    def __init__(self, molecule: Molecule, kT: float) -> None:
        self._molecule, self._kT = molecule, kT
        self._centres, self._bonds = self._elements(())
        # Like branches differ if they hold elements, as round the middle of xylitol.
        if marked := {*self._centres, *(int(bond.sites[1]) for bond in self._bonds)}:
            self._centres, self._bonds = self._elements(marked)
        self._corners = corners(molecule, self._centres)
        self._is_own: dict[bytes, bool] = {}

    def __len__(self) -> int:
        return len(self._centres) + len(self._bonds)

    def forms(self, copies: Floats) -> Ints:
        """The hand or the well of each element, in conformations (count, sites, 3)."""
        wells = (bond.well(torsions(bond.sites, copies)) for bond in self._bonds)
        return np.column_stack([volumes(self._corners, copies) > 0, *wells]).astype(np.int64)

    def hands(self) -> list[list[int]]:
        """For draws: the corners of every held centre, ordered so that their volume is positive."""
        molecule = self._molecule
        if not (held := held_centres(molecule, self._kT, centres(molecule))):
            return []
        four_sites = corners(molecule, held)
        with np.errstate(invalid="ignore"):
            signs = volumes(four_sites, self._shape)
        for centre in np.compress(~(np.abs(signs) > _FLAT), held):
            raise InputError(
                f"the positions of {molecule.name} are flat round its site {centre}, and so do not "
                "show its hand"
            )
        return list(np.where(signs[:, None] > 0, four_sites, four_sites[:, [0, 1, 3, 2]]).tolist())

    def wells(self) -> list[tuple[list[int], float, float]]:
        """For draws: the four sites of each hindered bond, and the bounds of their torsion."""
        found = []
        for bond in self._bonds:
            torsion, arms = torsions(bond.sites, self._shape), np.diff(self._shape[bond.sites].T).T
            (low, high), lengths = bond.bounds(torsion), np.linalg.norm(arms, axis=1)
            areas = np.linalg.norm(np.cross(arms[:-1], arms[1:]), axis=1)
            in_line = (areas <= _FLAT * lengths[:-1] * lengths[1:]).any()
            share = (torsion - low) % (2 * np.pi) / (high - low)
            if in_line or not _ON_THE_BARRIER < share < 1 - _ON_THE_BARRIER:
                raise InputError(
                    f"the positions of {self._molecule.name} do not show whether its sites "
                    f"{bond.sites.tolist()} are cis or trans: they lie in line, or on the barrier"
                )
            found.append((bond.sites.tolist(), low, high))
        return found

    def require_positions(self) -> None:
        """Refuse a molecule that could be several isomers, and does not say which."""
        if self._molecule.positions is not None:
            return
        for element, ends in enumerate(self._ends()):
            # A lone element with like neighbours, as in methylcyclohexane, is cis to nothing.
            counts = [np.unique(self._molecule.colours[e], return_counts=True)[1] for e in ends]
            unlike = counts[0].max() == 1 if len(ends) == 1 else all(1 in own for own in counts)
            if unlike or len(self) > 1:
                place, key, barrier = self._described(element)
                raise InputError(
                    f"{place} has two {'hands' if len(ends) == 1 else 'forms, cis and trans'}, "
                    f"which make different molecules: give positions, to say which is meant. For "
                    f"their equilibrium mixture, set {key} above its barrier of {barrier:.3g} kT"
                )

    def others(self, copies: Floats) -> Mask:
        """Which of these conformations are another isomer, however their sites are numbered."""
        if not len(self):
            return np.zeros(len(copies), dtype=bool)
        keys = [form.tobytes() for form in self.forms(copies)]
        for key, copy in zip(keys, copies, strict=True):
            if key not in self._is_own:
                self._is_own[key] = self._fits(copy, [])
        return ~np.array([self._is_own[key] for key in keys], dtype=bool)

    def difference(self, copy: Floats, other: Floats | None = None) -> str:
        """Where `copy` differs from `other` or from the positions, and how to allow that."""
        forms = self.forms(np.array([copy, self._shape if other is None else other]))
        place, key, barrier = self._described(int(np.argmax(forms[0] != forms[1])))
        return (
            f"It differs at {place}. To count both forms as one species, in equilibrium with each "
            f"other, set {key} above the barrier there, which is {barrier:.3g} kT"
        )

    @property
    def _shape(self) -> Floats:
        return example_shape(self._molecule, self._kT)

    def _elements(self, marked: Collection[int]) -> tuple[list[int], list[HinderedBond]]:
        molecule, kT = self._molecule, self._kT

        def swappable(site: int, around: Sequence[int]) -> int:
            """The most branches of `site` that are alike, and hold none of `marked`."""
            branches = ((molecule.colours[n], molecule.beyond(site, n)) for n in around)
            plain = [colour for colour, sites in branches if sites and not {*sites} & {*marked}]
            return int(np.bincount(plain).max()) if plain else 0

        unlike = (c for c in centres(molecule) if swappable(c, molecule.neighbours[c]) < 2)
        bonds = (
            hindered_bond(molecule, kT, rows)
            for ends, rows in steep_bonds(molecule, kT).items()
            if not any(1 < len(own) == swappable(end, own) for end, own in self._arms(*ends))
        )
        return held_centres(molecule, kT, unlike), [bond for bond in bonds if bond]

    def _arms(self, near: int, far: int) -> Iterator[tuple[int, list[int]]]:
        """Each end of a bond, with its other neighbours."""
        for end in (near, far):
            yield end, [site for site in self._molecule.neighbours[end] if site not in (near, far)]

    def _ends(self) -> list[list[list[int]]]:
        """By element: the neighbours of a centre, or those of each end of a bond."""
        of_bonds = ([own for _, own in self._arms(*bond.sites[1:3])] for bond in self._bonds)
        return [*([self._molecule.neighbours[centre]] for centre in self._centres), *of_bonds]

    def _described(self, element: int) -> tuple[str, str, float]:
        """Its place, the setting that holds it, and its barrier."""
        molecule = self._molecule
        if element < len(self._centres):
            centre = self._centres[element]
            barrier = inversion_barrier(molecule, centre, self._kT)
            return f"site {centre} of {molecule.name}", "inversion_barrier", barrier
        bond = self._bonds[element - len(self._centres)]
        place = f"the bond {bond.sites[1:3].tolist()} of {molecule.name}"
        return place, "isomer_barrier", bond.barrier

    @cached_property
    def _order(self) -> list[int]:
        """The sites that a renumbering must place, each after a neighbour.

        Those of elements come first, so that a wrong one fails early. Plain branches always follow.
        """
        molecule, parents = self._molecule, dict(self._molecule.tree)
        of_bonds = (site for bond in self._bonds for site in bond.sites.tolist())
        in_rings = (
            s for a, b in molecule.links.tolist() if not molecule.beyond(a, b) for s in (a, b)
        )
        order = [molecule.anchor]
        for site in (*self._corners.ravel().tolist(), *of_bonds, *in_rings):
            path: list[int] = []
            while site not in order:
                path, site = [site, *path], parents[site]
            order += path
        return order

    def _fits(self, copy: Floats, chosen: list[int]) -> bool:
        """Whether a renumbering of `copy` that begins with `chosen` has the positions' forms."""
        molecule, number = self._molecule, dict(zip(self._order, chosen, strict=False))
        if chosen:
            last, pair = self._order[len(chosen) - 1], np.array([self._shape] * 2)
            pair[1, list(number)] = copy[chosen]
            rows = (*self._corners.tolist(), *(bond.sites.tolist() for bond in self._bonds))
            if complete := [k for k, row in enumerate(rows) if last in row and {*row} <= {*number}]:
                own, found = self.forms(pair)[:, complete]
                if (own != found).any():
                    return False
        if len(chosen) == len(self._order):
            return True
        site = self._order[len(chosen)]
        beside = (molecule.neighbours[number[n]] for n in molecule.neighbours[site] if n in number)
        alike = set(np.flatnonzero(molecule.colours == molecule.colours[site]).tolist())
        # A generator here would double the depth, which a long polymer cannot afford.
        for choice in alike.intersection(*beside).difference(chosen):
            if self._fits(copy, [*chosen, choice]):
                return True
        return False


@lru_cache(maxsize=64)
def isomer_of(molecule: Molecule, kT: float) -> Isomer:
    """One for all who ask."""
    return Isomer(molecule, kT)
