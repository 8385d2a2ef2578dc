"""What a file, and the LAMMPS script that goes with it, say of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import constants

from hoomd_h4d.case.importing.keys import Key
from hoomd_h4d.case.importing.styles import Entry
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.atoms import Atoms, BondedSection, PairCoefficients, inherited
from hoomd_h4d.system import Floats, Ints, Mask

_KCAL_PER_MOL_IN_EV = constants.e * constants.N_A / (constants.kilo * constants.calorie)


@dataclass
class Holds:
    """The atoms that a script holds still, or at set distances."""

    still: Mask
    bodies: list[Ints] = field(default_factory=list)
    """The atoms of each that `fix rigid` holds."""
    shaken: list[tuple[Ints, Floats]] = field(default_factory=list)
    """The atoms of each molecule that SHAKE holds whole, and its shape."""
    constrained: set[tuple[str, str]] = field(default_factory=set)
    """The groups and types of the terms that SHAKE holds in other molecules."""
    moves: bool = False
    """Whether there is a script with an integrator, which says what moves."""

    @property
    def rigid(self) -> list[Ints]:
        """The atoms of each body, and of each molecule that is held whole."""
        return [*self.bodies, *(rows for rows, _ in self.shaken)]


@dataclass
class Setup:
    """By the file's types, and in its units. None marks what nothing has stated."""

    atoms: Atoms
    masses: Floats
    pairs: dict[tuple[int, int], PairCoefficients]
    bonded: dict[str, BondedSection]
    holds: Holds
    has_script: bool = False
    special_bonds: Entry | None = None
    style: str = ""
    style_arguments: Line | None = None
    units: str | None = None
    temperature: float | None = None
    pressure: float | None = None
    dielectric: float = 1.0
    modifiers: dict[str, str] = field(default_factory=dict)
    """Those of `pair_modify`."""
    excluded: set[tuple[int, int]] = field(default_factory=set)
    """The pairs of types that have no force, whatever their coefficients are."""
    repeat: list[int] = field(default_factory=lambda: [1, 1, 1])
    notes: list[str] = field(default_factory=list)
    blanks: dict[str, tuple[Key, ...]] = field(default_factory=dict)
    """By cause, the keys that the files do not decide."""

    @classmethod
    def of(cls, atoms: Atoms) -> "Setup":
        """What the file says by itself."""
        masses = np.full(len(atoms.type_names), np.nan)
        masses[atoms.type] = atoms.mass
        style = " and ".join(sorted({p.style.partition(" ")[0] for p in atoms.pairs.values()}))
        holds = Holds(np.zeros(len(atoms.type), dtype=bool))
        return cls(atoms, masses, dict(atoms.pairs), atoms.bonded(), holds, style=style)

    @property
    def energy(self) -> float:
        """The file's unit of energy, in that of the case."""
        return _KCAL_PER_MOL_IN_EV if self.units == "metal" else 1.0

    def blank(self, cause: str, *keys: Key) -> None:
        """Leave these keys for the user to fill in, and say why in a sentence."""
        self.blanks[cause] = tuple(dict.fromkeys(self.blanks.get(cause, ()) + keys))

    def split_by_charge(self, types: Sequence[int]) -> None:
        """Give each charge among these `types` a type of its own."""
        self.atoms, parents = self.atoms.split_by_charge(types)
        self.masses, self.pairs = self.masses[parents], inherited(self.pairs, parents)
