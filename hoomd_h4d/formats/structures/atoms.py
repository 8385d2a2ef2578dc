"""What the readers of configuration files hand on."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.bonding import Contacts, bonds, elements_by_bonds
from hoomd_h4d.formats.structures.elements import element_in_residue, is_metal
from hoomd_h4d.model.graphs import components
from hoomd_h4d.system import Box, Floats, InputError, Ints, Mask

NO_MOLECULE = -1
_ROOMY = Box(1e4, 1e4, 1e4)  # stands in for the box of a file that has none


@dataclass(frozen=True)
class PairCoefficients:
    """What a file says of the interaction of two types, in its own units."""

    epsilon: float
    sigma: float
    cutoff: float | None = None
    style: str = ""
    """The pair style that the file names, if any."""


@dataclass(eq=False)
class BondedSection:
    """A file's bonds, angles, dihedrals or impropers."""

    types: list[str]
    rows: Ints
    """The atoms of each."""
    style: str
    """Empty if the file names none."""
    coefficients: dict[str, Line]
    """By type."""
    numbers: dict[str, str]
    """The type that each label stands for."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Atoms:
    """A file's atoms in the order of their ids, before any model gives them a meaning."""

    box: Box
    type_names: tuple[tuple[str, ...], ...]
    """For each of the file's types, the names that it goes by: a number, a label or both."""
    type: Ints
    position: Floats
    charge: Floats
    molecule: Ints
    """Any number shared by the atoms of one molecule, or NO_MOLECULE."""
    bonds: Ints
    """Pairs of rows."""
    describe: Callable[[int], str]
    """Tells the user where in the file a row is."""
    mass: Floats
    """NaN where the file gives none."""
    pairs: Mapping[tuple[int, int], PairCoefficients] = field(default_factory=dict)
    """By the file's types, the lower first."""
    elements: tuple[str, ...] = ()
    """By the file's types, if it has labels. Each may be empty."""
    bonded: Callable[[], dict[str, BondedSection]] = dict
    """Reads the bonded terms, which only an import needs."""
    has_box: bool = True
    """Whether `box` is the file's own."""
    crystal: bool = False
    """Whether the file is a crystal structure, and no snapshot of things that move."""
    charge_columns: tuple[str, ...] = ()
    """The names of a file's several sets of charges, of which none has been taken."""

    @cached_property
    def piece(self) -> Ints:
        """By atom: a number that it shares with all that the file's bonds join it to."""
        return components(len(self.type), self.bonds)

    @cached_property
    def close(self) -> Contacts:
        """The pairs that are close enough for a bond between their `elements`."""
        return bonds(self.box, self.position, self.type, self.elements)

    @property
    def metal(self) -> Mask:
        return np.asarray(np.array([is_metal(one) for one in self.elements])[self.type])

    def split_by_charge(self, types: Sequence[int]) -> tuple["Atoms", list[int]]:
        """Give each charge among these `types` a type of its own, such as "3 -0.18".

        Also returns the old type that each new one came from.
        """
        names, new = list(self.type_names), self.type.copy()
        parents = list(range(len(names)))
        for old in types:
            for charge in np.unique(self.charge[self.type == old]).tolist():
                new[(self.type == old) & (self.charge == charge)] = len(names)
                names.append((f"{names[old][0]} {charge + 0.0:.10g}", *names[old]))
                parents.append(old)
        elements = tuple(self.elements[old] for old in parents) if self.elements else ()
        split = replace(self, type_names=tuple(names), type=new, elements=elements)
        return replace(split, pairs=inherited(self.pairs, parents)), parents


def inherited(
    pairs: Mapping[tuple[int, int], PairCoefficients], parents: Sequence[int]
) -> dict[tuple[int, int], PairCoefficients]:
    """`pairs`, for the types that came from these `parents`."""
    heirs = {old: np.flatnonzero(np.equal(parents, old)).tolist() for old in set(parents)}
    return {
        (min(i, j), max(i, j)): pair
        for (a, b), pair in pairs.items()
        for i in heirs[a]
        for j in heirs[b]
    }


def labelled_atoms(
    labels: Sequence[str],
    stated: Sequence[str],
    position: Floats,
    vectors: Floats | None,
    given_box: Box | None,
    describe: Callable[[int], str],
    *,
    charge: Floats | None = None,
    molecule: Ints | None = None,
    residues: Sequence[str] | None = None,
) -> Atoms:
    """The atoms of a file without a force field, in a cell of `vectors` or else in `given_box`.

    `stated` holds each atom's element, which is empty unless the file gives it.
    """
    if vectors is not None:
        box, position = upright(vectors, position)
    else:
        # Such a file may have its origin in the middle of the box or at its corner.
        box, middle = given_box or _ROOMY, (position.min(axis=0) + position.max(axis=0)) / 2
        position = position - box.lengths / 2 * (middle > box.lengths / 4)
    index: dict[tuple[str, str, str], int] = {}
    keys = zip(labels, stated, residues or [""] * len(labels), strict=True)
    types = np.array([index.setdefault(key, len(index)) for key in keys], dtype=np.int64)
    in_molecule = np.ones(len(index))
    if molecule is not None:
        in_molecule = np.bincount(types, np.bincount(molecule)[molecule] > 1)
    guesses = [
        element or element_in_residue(label, residue, alone=not bound)
        for (label, element, residue), bound in zip(index, in_molecule, strict=True)
    ]
    unsure = ["" if element else label for label, element, _ in index]
    elements = elements_by_bonds(box, position, types, unsure, guesses)
    return Atoms(
        box=box,
        has_box=vectors is not None,
        type_names=_type_names(list(index), elements),
        type=types,
        position=position,
        charge=np.zeros(len(types)) if charge is None else charge,
        molecule=np.full(len(types), NO_MOLECULE) if molecule is None else molecule,
        bonds=np.zeros((0, 2), dtype=np.int64),
        describe=describe,
        mass=np.full(len(types), np.nan),
        elements=tuple(elements),
    )


def _type_names(
    keys: Sequence[tuple[str, str, str]], elements: Sequence[str]
) -> tuple[tuple[str, ...], ...]:
    """A label that several residues have also goes by a name such as `HOH:O`."""
    labels = [label for label, _, _ in keys]
    uses = Counter(label for label, _ in {(label, residue) for label, _, residue in keys})
    meanings = Counter(label for label, _ in set(zip(labels, elements, strict=True)))
    names = []
    for (label, _, residue), element in zip(keys, elements, strict=True):
        # A calcium ion must not pass for a protein's CA.
        plain = element if meanings[label] > 1 and len(element) == 2 else label
        names.append((f"{residue}:{label}", plain) if uses[label] > 1 else (plain,))
    return tuple(names)


def upright(vectors: Floats, position: Floats) -> tuple[Box, Floats]:
    """Turn a cell with a corner at the origin into a `Box`, and its atoms with it."""
    if not abs(np.linalg.det(vectors)) > 1e-9 * np.linalg.norm(vectors, axis=1).prod():
        raise InputError("the edges of its box enclose no volume")
    position = position - vectors.sum(axis=0) / 2
    x = vectors[0] / np.linalg.norm(vectors[0])
    z = np.cross(vectors[0], vectors[1])
    z /= np.linalg.norm(z)
    turn = np.transpose([x, np.cross(z, x), z])
    # Reversing the last edge keeps the lattice, where a reflection would mirror the atoms.
    (lx, _, _), (xy, ly, _), last = (vectors @ turn).tolist()
    xz, yz, lz = (float(np.sign(last[2])) * part for part in last)
    tilts = (round(tilt, 12) + 0.0 for tilt in (xy / ly, xz / lz, yz / lz))
    return Box(lx, ly, lz, *tilts), position @ turn
