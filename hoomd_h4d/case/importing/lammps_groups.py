"""The atoms that the types, labels and groups of a LAMMPS script name."""

import re
from collections.abc import Mapping

import numpy as np

from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.lammps_data import LammpsAtoms
from hoomd_h4d.formats.structures.lammps_formula import OPERATORS
from hoomd_h4d.formats.structures.lammps_input import ScriptLine
from hoomd_h4d.system import Ints, Mask


def span_of(line: Line, column: int, labels: Mapping[str, str]) -> tuple[float, float]:
    """The first and the last of the numbers that a word such as 2, 2*4, * or a label names."""
    word = labels.get(line.words[column], line.words[column])
    if not (span := re.fullmatch(r"(\d*)\*(\d*)|(\d+)", word)):
        raise line.fail(f"{word!r:.40} is no number, range or label of a type")
    return float(span[3] or span[1] or 1), float(span[3] or span[2] or "inf")


class AtomGroups:
    """A selection is None where only a run could tell its atoms, or where they go by place."""

    def __init__(self, atoms: LammpsAtoms) -> None:
        self.labels = dict(atoms.labels)
        for name, *_ in atoms.type_names:
            if not name.isdecimal():  # a label that the file does not declare
                self.labels[name] = str(len(atoms.type_names) + len(self.labels))
        self.numbers = np.array([float(self.labels.get(n, n)) for n, *_ in atoms.type_names])
        """By the file's types."""
        self._values = {
            "type": self.numbers[atoms.type],
            "id": atoms.ids,
            "molecule": np.maximum(atoms.molecule, 0),
        }
        self._nobody = np.zeros(len(atoms.type), dtype=bool)
        self._members: dict[str, Mask | None] = {"all": ~self._nobody}

    def __getitem__(self, name: str) -> Mask | None:
        return self._members.get(name)

    def forget_ids(self) -> None:
        """For when the atoms have other ids than the file's."""
        self._values = {"type": self._values["type"]}

    def types(self, line: Line, column: int) -> Ints:
        """Those of the file's that a word names."""
        low, high = span_of(line, column, self.labels)
        return np.flatnonzero((low <= self.numbers) & (self.numbers <= high))

    def of_set(self, line: Line) -> Mask | None:
        """The atoms of a `set` command."""
        if line.words[1] == "group":
            return self[line.words[2]]
        style = {"atom": "id", "mol": "molecule"}.get(line.words[1], line.words[1])
        if (values := self._values.get(style)) is None:
            return None
        low, high = span_of(line, 2, self.labels)
        return np.asarray((low <= values) & (values <= high))

    def define(self, line: ScriptLine) -> None:
        """Follow a `group` command, which adds to any group of that name."""
        (name, style), certain = line.words[1:3], line.certain and not line.unknown
        if certain and style in ("clear", "delete"):
            self._members[name] = self._nobody
            return
        old = self._members.get(name, self._nobody)
        new = self._chosen(style, line.after(3)) if certain else None
        self._members[name] = None if old is None or new is None else old | new

    def _chosen(self, style: str, line: Line) -> Mask | None:
        if style == "empty":
            return self._nobody
        if style in ("union", "subtract", "intersect"):
            found = [group for name in line.words if (group := self[name]) is not None]
            if not found or len(found) < len(line.words):
                return None
            if style == "subtract":
                found = [found[0], *(~group for group in found[1:])]
            return np.asarray((np.any if style == "union" else np.all)(found, axis=0))
        if (values := self._values.get(style)) is None:
            return None
        line = line.having(*(self.labels.get(word, word) for word in line.words))
        match line.words:
            case ["<>", _, _]:
                return np.asarray((line.real(1) <= values) & (values <= line.real(2)))
            case ["<" | "<=" | ">" | ">=" | "==" | "!=" as sign, _]:
                return np.asarray(OPERATORS[sign](values, line.real(1)))
        chosen = self._nobody.copy()
        for word in line.words:
            if not (span := re.fullmatch(r"(\d+)(?::(\d+)(?::([1-9]\d*))?)?", word)):
                return None
            low, high, step = float(span[1]), float(span[2] or span[1]), float(span[3] or 1)
            chosen |= (low <= values) & (values <= high) & ((values - low) % step == 0)
        return chosen
