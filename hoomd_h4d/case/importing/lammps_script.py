"""Follow a LAMMPS script up to its last run.

Each command is followed as LAMMPS does, or cannot change the model, or leaves its keys blank.
"""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hoomd_h4d.case.importing import keys
from hoomd_h4d.case.importing.lammps_fixes import Fix, holds_of, take_ensemble
from hoomd_h4d.case.importing.lammps_groups import AtomGroups, span_of
from hoomd_h4d.case.importing.pair_terms import coefficients_of, cutoffs_of, is_lennard_jones
from hoomd_h4d.case.importing.setup import Setup
from hoomd_h4d.case.importing.styles import special_bonds
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.structures.lammps_data import ATOM_STYLES, LammpsAtoms
from hoomd_h4d.formats.structures.lammps_input import ScriptLine, read_commands
from hoomd_h4d.system import InputError, located

_BONDED = re.compile(r"(bond|angle|dihedral|improper)_(style|coeff)")
_NEEDS_ATOMS = re.compile(r"\w+_coeff|mass")
_TIME_STEPS = {"lj": 0.005, "real": 1.0, "metal": 0.001}
_SWITCHES = {"yes": "yes", "on": "yes", "true": "yes", "no": "no", "off": "no", "false": "no"}
_RULES = ("geometric", "arithmetic", "sixthpower")
_NUMERICAL = ("table", "tabinner", "table/disp", "tabinner/disp", "neigh/trim")  # of pair_modify


def followed(script: Path, file: Path, atoms: Atoms) -> Setup:
    """The model of the script's last run, or of its end if it has no run."""
    with located(script):
        first = next(read_commands(script), None)
        if first is None or keys.touched_by_command(first.words[0]) is None:
            start = f"it starts with {first.words[0]!r:.40}" if first else "it has no command"
            raise InputError(f"this is not a LAMMPS input script, which --input takes: {start}")
        if not isinstance(atoms, LammpsAtoms):
            raise InputError(f"a LAMMPS script goes with LAMMPS data, which {file} is not")
        # Only the end of a script shows which of its runs is the last.
        whole = _Follower(atoms, file)
        whole.follow(script)
        last = whole
        if whole.runs:
            last = _Follower(atoms, file)
            last.follow(script, max(whole.runs)[1])
            if len(whole.runs) > 1:
                where = f"The script has {len(whole.runs)} runs"
                last.setup.notes.append(f"{where}, and this is the one at {last.place}.")
            if whole.written_at > max(whole.runs)[1] and not last.has_read_it:
                last.take_as_written()
        return last.finished()


class _Follower:
    def __init__(self, atoms: LammpsAtoms, file: Path) -> None:
        self._atoms, self._name = atoms, _bare(file.name)
        self.runs: list[tuple[bool, int]] = []
        """For each, whether it has read the file, and how many commands come before it."""
        self.written_at, self.place = -1, ""
        self._clear()

    def _clear(self) -> None:
        atoms = self._atoms
        self.setup, self._groups = Setup.of(atoms), AtomGroups(atoms)
        self.setup.has_script, self.setup.units, self.setup.pairs = True, "lj", {}
        self.has_read_it = self._has_atoms = False
        self._read: list[str] = []
        self._fixes: dict[str, Fix] = {}
        self._earlier: dict[str, Fix] = {}  # those that have acted in a run
        self._exclusions: list[ScriptLine] = []
        self._boundary, self._has_units, self._other_box = "", False, False
        self._styled: set[str] = set()
        self._at_rest = np.full(len(atoms.type), not atoms.has_velocities)
        self._dt = _TIME_STEPS["lj"]

    def follow(self, script: Path, stop: int = -1) -> None:
        for index, line in enumerate(read_commands(script, self._keyword)):
            self.place, name = line.place, line.words[0]
            if index == stop:
                return
            if not re.fullmatch(r"[a-z$][\w/${}]*", name):
                raise line.fail(f"{name!r:.40} is no command of a LAMMPS input script")
            if name in ("run", "minimize"):
                self.runs += [(self.has_read_it, index)] * (name == "run")
                self._run(name)
            elif name == "write_data" and [*map(_bare, line.words[1:2])] == [self._name]:
                self.written_at = index
                if not self.has_read_it:
                    self.take_as_written()
            elif name == "group" and line.words[2:]:
                self._groups.define(line)
            elif not line.certain:
                self._leave(line, "may or may not be reached")
            elif not self._take(line):
                self._leave(line, f"needs {line.unknown[0]}" if line.unknown else "is not followed")

    def take_as_written(self) -> None:
        """The file is the script's own output, so it holds all that was done to the atoms."""
        setup = self.setup
        setup.atoms, setup.repeat = self._atoms, [1, 1, 1]
        self._read, self._earlier, self._other_box = [self._name], {}, False
        setup.blanks = {why: own for why, own in setup.blanks.items() if own != (keys.FILE,)}

    def finished(self) -> Setup:
        setup, fixes = self.setup, list(self._fixes.values())
        self._load()
        if self._read and self._read[0] != self._name:
            setup.notes.append(f"The file stands in for {self._read[0]}, which the script reads.")
        if not (self._read or self._has_units):
            setup.blank("The script reads no data and states no units.", ("model", "units"))
        if self._boundary:
            setup.blank(f"The script has {self._boundary}, but a case is periodic.", keys.WALLS)
        if setup.modifiers.get("shift") == setup.modifiers.get("tail") == "yes":
            raise InputError("pair_modify has both shift and tail, which LAMMPS refuses")
        if "tip4p" in setup.style and is_lennard_jones(setup.style) and setup.style_arguments:
            self._unlabel(setup.style_arguments)
        take_ensemble(setup, fixes)
        for fix in (fix for fix in self._earlier.values() if fix not in fixes):
            left = (keys.PRESSURE,) if fix.is_barostat else fix.touches
            if set(left) - keys.FORCES_ALONE and not (left == (keys.PRESSURE,) and setup.pressure):
                setup.blank(f"An earlier run has changed the system by {fix.name}.", *left)
        setup.holds = holds_of(setup, fixes, self._groups, self._at_rest)
        for line in self._exclusions:
            if not self._exclude(line):
                self._leave(line.having("neigh_modify"), "is not followed", keys.PAIRS)
        for own in np.unique(self._atoms.type[setup.atoms.charge != self._atoms.charge]):
            if np.ptp(setup.atoms.charge[self._atoms.type == own]):
                name = self._atoms.type_names[own][0]
                setup.blank(f"The script's set changes some charges of type {name}.", keys.FILE)
                setup.atoms = self._atoms
        return setup

    def _unlabel(self, line: Line) -> None:
        """Give the four types that a tip4p style starts with the names that the file has."""
        words = line.words
        for column in (0, 1):
            for own in self._groups.types(line, column):
                words[column] = self._atoms.type_names[own][0]
        for column, group in ((2, "bonds"), (3, "angles")):
            words[column] = self.setup.bonded[group].numbers.get(words[column], words[column])

    def _leave(self, line: ScriptLine, why: str, *touched: keys.Key) -> None:
        own = keys.touched_by_command(line.words[0])
        if touched := touched or (keys.ANYTHING if own is None else own):
            self.setup.blank(f"The script's {line.words[0]} ({line.place}) {why}.", *touched)

    def _keyword(self, name: str) -> float:
        box, known = self._atoms.box.repeated(self.setup.repeat), {"dt": self._dt}
        changed = self._other_box or (keys.FILE,) in self.setup.blanks.values()
        if self.has_read_it and not changed:
            known |= {"vol": box.volume, "atoms": len(self._at_rest) * math.prod(self.setup.repeat)}
            for axis, low, edge in zip("xyz", self._atoms.corner, box.lengths, strict=True):
                known |= {f"l{axis}": edge, f"{axis}lo": low, f"{axis}hi": low + edge}
        return float(known.get(name, math.nan))

    def _run(self, command: str) -> None:
        resting = np.zeros_like(self._at_rest)
        for fix in self._fixes.values():
            if command == "run" or fix.style == "box/relax":
                self._earlier[fix.name] = fix
                self._other_box |= fix.is_barostat or bool({*fix.touches} - keys.FORCES_ALONE)
            if fix.cancels_forces and fix.members is not None:
                resting |= fix.members
        self._at_rest &= resting | (command != "run")

    def _take(self, line: ScriptLine) -> bool:
        """False for a command that is not followed."""
        setup, words = self.setup, line.words
        if _NEEDS_ATOMS.fullmatch(words[0]):
            self._load()
        match words:
            case ["fix", name, group, _, *_]:
                self._fixes[name] = Fix(line, self._groups[group])
            case ["unfix", name] if not line.unknown:
                self._fixes.pop(name, None)
            case ["velocity", group, style, *_]:
                self._velocity(line, group, style)
            case ["timestep", _]:
                self._dt = line.number_or_nan(1)
            case ["read_data", name, *rest]:
                self._read.append(_bare(name))
                self.has_read_it = self._read[0] == self._name or "$" in name
                self._load(coefficients="nocoeff" not in rest)
                if "group" in rest[:-1]:
                    group = rest[rest.index("group") + 1]
                    self._groups.define(line.having("group", group, "union", "all"))
                return len(self._read) == 1 and not {"add", "offset", "fix"} & {*rest}
            case ["neigh_modify", *rest] if "include" not in rest:
                for column in (n for n, word in enumerate(words) if word == "exclude"):
                    self._exclusions.append(line.after(column + 1))
                    if words[column + 1 : column + 2] == ["none"]:
                        self._exclusions.clear()
            case ["kspace_modify", *rest]:
                if "slab" in rest:
                    self._leave(line, "is for a slab", keys.WALLS)
                return "compute" not in rest
            case [name, *_] if name != "pair_style" and line.unknown:
                return False
            case ["clear"]:
                self._clear()
            case ["units", name]:
                if name not in _TIME_STEPS:
                    raise line.fail(f"units {name} are none of lj, real and metal")
                setup.units, self._dt, self._has_units = name, _TIME_STEPS[name], True
            case ["dimension", count]:
                if count != "3":
                    raise line.fail("a system must have three dimensions")
            case ["atom_style", name, *_]:
                if (columns := ATOM_STYLES.get(name.partition("/")[0])) is None:
                    raise line.fail(f"atom style {name} is none of {', '.join(ATOM_STYLES)}")
                if columns != self._atoms.columns:
                    raise line.fail(f"the file's atoms do not have the atom style {name}")
            case ["boundary", *sides]:
                self._boundary = " ".join(words) * (set("".join(sides)) != {"p"})
            case ["labelmap", kind, *rest] if kind == "atom" or f"{kind}s" in setup.bonded:
                labels = self._groups.labels if kind == "atom" else setup.bonded[f"{kind}s"].numbers
                labels.update(zip(rest[1::2], rest[::2], strict=False))
            case ["mass", _, _]:
                setup.masses[self._groups.types(line, 1)] = line.real(2)
            case ["set", _, _, "charge", _] if math.isfinite(line.number_or_nan(4)):
                if (chosen := self._groups.of_set(line)) is None:
                    return False
                charge = np.where(chosen, line.real(4), setup.atoms.charge)
                setup.atoms = replace(setup.atoms, charge=charge)
            case ["replicate", _, _, _, *_]:
                setup.repeat = [n * line.whole(axis) for axis, n in enumerate(setup.repeat, 1)]
                self._groups.forget_ids()
            case ["change_box", _, *rest] if rest in (["triclinic"], ["ortho"]):
                pass
            case ["change_box", _, *rest] if "boundary" in rest:
                self._leave(line, "is not followed", keys.WALLS, keys.FILE)
            case _:
                return self._take_forces(line)
        return True

    def _take_forces(self, line: ScriptLine) -> bool:
        setup = self.setup
        match line.words:
            case ["pair_style", name, *_]:
                if "pairs" in self._styled and name != setup.style:
                    setup.pairs, setup.modifiers = {}, {}
                if "pairs" in self._styled:  # the same style keeps all but the pairs' cutoffs
                    setup.pairs = {k: replace(pair, cutoff=None) for k, pair in setup.pairs.items()}
                setup.style, setup.style_arguments = name, line.after(2)
                self._styled.add("pairs")
                if line.unknown:
                    setup.style_arguments = None
                    return False
                if is_lennard_jones(name):
                    cutoffs_of(name, line.after(2))
            case ["pair_coeff", _, _, *_]:
                self._pair_coefficients(line.after(1))
            case ["pair_modify", *rest]:
                for key, value in zip(rest[::2], [*rest[1::2], ""], strict=False):
                    if key in ("shift", "tail", "compute") and value in _SWITCHES:
                        setup.modifiers[key] = _SWITCHES[value]
                    elif key == "mix" and value in _RULES:
                        setup.modifiers[key] = value
                    elif key not in _NUMERICAL:
                        return False
            case [command, first, *_] if found := _BONDED.fullmatch(command):
                section = setup.bonded[group := f"{found[1]}s"]
                if found[2] == "style":
                    if group in self._styled and self._has_atoms:
                        section.coefficients = {}
                    section.style = first
                    self._styled.add(group)
                else:
                    low, high = span_of(line, 1, section.numbers)
                    for own in set(section.types):
                        if low <= span_of(line.having(own), 0, section.numbers)[0] <= high:
                            section.coefficients[own] = line.after(2)
            case ["special_bonds", *_] if shares := special_bonds(line):
                setup.special_bonds = shares
            case ["dielectric", _]:
                setup.dielectric = line.real(1)
            case _:
                return False
        return True

    def _load(self, coefficients: bool = True) -> None:
        """Take the file's coefficients. A script that does not read it has them from the start."""
        if self._has_atoms:
            return
        self._has_atoms = True
        for line in self._atoms.pair_lines * coefficients:
            with located("the data file"):
                self._pair_coefficients(line)
        for section in self.setup.bonded.values() if not coefficients else ():
            section.coefficients = {}

    def _pair_coefficients(self, line: Line) -> None:
        """Of two types I and J that a wildcard names, only those with I <= J are set."""
        if not is_lennard_jones(self.setup.style):
            return
        pair, numbers = coefficients_of(line, self.setup.style), self._groups.numbers
        either_order = "*" not in line.words[0] + line.words[1]
        for i in self._groups.types(line, 0).tolist():
            for j in self._groups.types(line, 1).tolist():
                if either_order or numbers[i] <= numbers[j]:
                    self.setup.pairs[min(i, j), max(i, j)] = pair

    def _velocity(self, line: ScriptLine, group: str, style: str) -> None:
        members = self._groups[group]
        if style == "create" and line.number_or_nan(3) > 0:
            self.setup.temperature = line.real(3)
        stops = style == "set" and line.numbers_or_nans(3)[:3] == [0, 0, 0]
        if stops and members is not None and "sum" not in line.words:
            self._at_rest |= members
        elif not stops and style != "scale":
            self._at_rest &= False if members is None else ~members

    def _exclude(self, line: ScriptLine) -> bool:
        """Follow what comes after `neigh_modify exclude`, if a case can."""
        setup, atoms, holds = self.setup, self.setup.atoms, self.setup.holds
        match line.words:
            case ["molecule/intra" | "molecule", name, *_] if self._groups[name] is not None:
                # Inside a rigid body, or among atoms that are still, the energy is a constant.
                body = np.where(holds.still, -1, np.arange(len(atoms.type)))
                for rows in holds.rigid:
                    body[rows] = rows[0]
                molecule, body = atoms.molecule[self._groups[name]], body[self._groups[name]]
                return len(set(zip(molecule, body, strict=True))) == len(set(molecule))
            case ["group", one, other, *_]:
                first, second = self._groups[one], self._groups[other]
            case ["type", _, _, *_] if "$" not in "".join(line.words[:3]):
                first, second = (np.isin(atoms.type, self._groups.types(line, n)) for n in (1, 2))
            case _:
                return False
        if first is None or second is None:
            return False
        both = first | second
        if holds.still[both].all() or any(both.sum() == both[rows].sum() for rows in holds.bodies):
            return True
        types = [np.unique(atoms.type[members]) for members in (first, second)]
        for members, own in zip((first, second), types, strict=True):
            if (np.isin(atoms.type, own) != members).any():
                return False
        charged = atoms.charge[first].any() and atoms.charge[second].any()
        if charged and setup.style != "lj/cut":  # the mesh would still count these pairs
            return False
        setup.excluded |= {(min(i, j), max(i, j)) for i in types[0] for j in types[1]}
        return True


def _bare(name: str) -> str:
    return Path(name).name.removesuffix(".gz")
