"""What a file, and the LAMMPS script that goes with it, say of a force field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hoomd_h4d.case.importing.styles import Entry, special_bonds
from hoomd_h4d.formats.atoms import Atoms, BondedSection, PairCoefficients, inherited
from hoomd_h4d.formats.lammps_data import ATOM_STYLES
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.method.arrays import Floats

_LENNARD_JONES = re.compile(
    r"lj/(cut|charmm|charmmfsw)(/(coul|tip4p)/(long|cut|msm|dsf|wolf|charmm|charmmfsh))?"
    r"(/(gpu|intel|kk|omp|opt))?"
)
_BONDED = re.compile(r"(bond|angle|dihedral|improper)_(style|coeff)")
_THERMOSTATS = re.compile(r"(rigid/)?n[vp]t.*")
# Commands that would change the atoms or their forces in a way that is not followed.
_DROPPED = {"create_atoms", "delete_atoms", "displace_atoms", "change_box", "if", "set"}
_DROPPED |= {"delete_bonds", "create_bonds", "kspace_modify", "read_dump", "read_restart"}
_DROPPED_FIXES = re.compile(
    r"wall/.*|efield|addforce|gravity|setforce|spring.*|qeq.*|drude|npt|nph"
)


@dataclass(kw_only=True)
class Setup:
    """By the file's types, and in its units. None marks what nothing has stated."""

    atoms: Atoms
    masses: Floats
    pairs: dict[tuple[int, int], PairCoefficients]
    bonded: dict[str, BondedSection]
    special_bonds: Entry | None = None
    fixes: set[str] = field(default_factory=set)
    style: str | None = None
    style_arguments: Line | None = None
    units: str | None = None
    temperature: float | None = None
    dielectric: float = 1.0
    modifiers: dict[str, str] = field(default_factory=dict)
    """Those of `pair_modify`."""
    repeat: list[int] = field(default_factory=lambda: [1, 1, 1])
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, atoms: Atoms) -> "Setup":
        """What the file says by itself."""
        masses = np.full(len(atoms.type_names), np.nan)
        if atoms.mass is not None:
            masses[atoms.type] = atoms.mass
        pairs = {(min(key), max(key)): pair for key, pair in atoms.pairs.items()}
        styles = sorted({pair.style.partition(" ")[0] for pair in pairs.values()})
        style = styles[0] if len(styles) == 1 else " and ".join(styles)
        return cls(
            atoms=atoms, masses=masses, pairs=pairs, bonded=atoms.bonded(), style=style or None
        )

    @property
    def is_lennard_jones(self) -> bool:
        return self.style is None or bool(_LENNARD_JONES.fullmatch(self.style))

    def follow(self, commands: Sequence[Line]) -> None:
        """Take the settings that hold at the end of a script."""
        self.units = "lj"  # LAMMPS's default
        for command in commands:
            self._follow(command)
        if sum(command.words[0] == "read_data" for command in commands) > 1:
            self.notes.append("The script has more than one read_data. Only this file is taken.")

    def split_by_charge(self, types: Sequence[int]) -> None:
        """Give each charge among these `types` a type of its own."""
        self.atoms, parents = self.atoms.split_by_charge(types)
        self.masses, self.pairs = self.masses[parents], inherited(self.pairs, parents.tolist())

    def note_once(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _follow(self, line: Line) -> None:
        match line.words:
            case ["units", name]:
                if name not in ("lj", "real", "metal"):
                    raise line.fail(f"units {name} are none of lj, real and metal")
                self.units = name
            case ["dimension", "2"]:
                raise line.fail("a system must have three dimensions")
            case ["atom_style", name, *_] if name.partition("/")[0] not in ATOM_STYLES:
                raise line.fail(f"atom style {name} is none of {', '.join(ATOM_STYLES)}")
            case ["boundary", *sides] if sides != ["p"] * 3:
                self.notes.append(f"boundary {' '.join(sides)} is made periodic: see [walls].")
            case ["pair_style", name, *arguments]:
                if self.style_arguments is not None and name != self.style:
                    self.pairs.clear()  # as LAMMPS does
                self.style, self.style_arguments = name, Line(line.number, arguments)
            case ["pair_coeff", _, _, _, _, *rest] if self.is_lennard_jones:
                cutoff = line.real(5) if rest and "charmm" not in (self.style or "") else None
                for i in self._types(line, 1):
                    for j in self._types(line, 2):
                        pair = PairCoefficients(line.real(3), line.real(4), cutoff)
                        self.pairs[min(i, j), max(i, j)] = pair
            case [command, first, *rest] if (found := _BONDED.fullmatch(command)) and self.bonded:
                section = self.bonded[f"{found[1]}s"]
                if found[2] == "style":
                    section.style = first
                else:
                    names = [(name,) for name in dict.fromkeys(section.types)]
                    word = Line(line.number, [section.numbers.get(first, first)])
                    for index in _named(word, 0, names):
                        section.coefficients[names[index][0]] = Line(line.number, rest)
            case ["special_bonds", *_]:
                self.special_bonds = special_bonds(line)
            case ["pair_modify", *rest]:
                self.modifiers |= dict(zip(rest[::2], rest[1::2], strict=False))
            case ["mass", _, _]:
                self.masses[self._types(line, 1)] = line.real(2)
            case ["set", "type", _, "charge", _]:
                chosen = np.isin(self.atoms.type, self._types(line, 2))
                charge = np.where(chosen, line.real(4), self.atoms.charge)
                self.atoms = replace(self.atoms, charge=charge)
            case ["dielectric", _]:
                self.dielectric = line.real(1)
            case ["replicate", _, _, _, *_]:
                self.repeat = [n * line.whole(axis) for axis, n in enumerate(self.repeat, 1)]
            case ["velocity", _, "create", _, *_] if self.temperature is None:
                self._set_temperature(line, 3)
            case ["fix", _, _, name, *rest]:
                self.fixes.add(name.partition("/")[0])
                if name == "langevin":
                    self._set_temperature(line, 5)
                elif _THERMOSTATS.fullmatch(name) and "temp" in rest:
                    self._set_temperature(line, rest.index("temp") + 6)
                if _DROPPED_FIXES.fullmatch(name):
                    self._drop(f"fix {name}")
            case [name, *_] if name in _DROPPED:
                self._drop(name)

    def _drop(self, command: str) -> None:
        self.note_once(f"The script's {command} is not followed.")

    def _set_temperature(self, line: Line, column: int) -> None:
        if line.number_or_nan(column) > 0:
            self.temperature = line.real(column)

    def _types(self, line: Line, column: int) -> list[int]:
        return _named(line, column, self.atoms.type_names)


def _named(line: Line, column: int, names: Sequence[tuple[str, ...]]) -> list[int]:
    """The types, of those with `names`, that a number, a label or a range such as 2*4 names."""
    word = line.words[column]
    if "$" in word:
        raise line.fail(f"the value of {word} is not known")
    if not (span := re.fullmatch(r"(\d*)\*(\d*)", word)):
        return [index for index, own in enumerate(names) if word in own]
    low, high = float(span[1] or 1), float(span[2] or "inf")
    numbers = (float(own[0]) if own[0].isdecimal() else 1 for own in names)
    return [index for index, number in enumerate(numbers) if low <= number <= high]
