"""Go through a LAMMPS input script as LAMMPS would, with its variables, conditions and loops."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.lammps_formula import evaluated
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.system import InputError

_DEEPEST = 16  # of files and conditions inside each other
_MOST_STEPS = 200_000  # lines that are gone through, and variables that are looked up
_LONGEST_VALUE = 2000
_QUOTED = r'"""[\s\S]*?"""|"[^"]*"|' + r"'[^']*'"
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^#])*+")
_WORD = re.compile(rf"{_QUOTED}|\S+")
_BRACKETED = r"\((?:[^()]|" * 7 + r"\([^()]*+\)" + r")*+\)" * 7
_VARIABLE = re.compile(rf"{_QUOTED}|\$(?:\{{(\w+)\}}|(\w)|({_BRACKETED}))")
_FORMAT = re.compile(r"(.*):(%\d?\d?(?:\.\d?\d)?[efg])")
_LISTS = ("index", "loop", "world", "universe", "uloop")


@dataclass(frozen=True)
class ScriptLine(Line):
    """A command. A value that only a run could give stays in its words, with its $."""

    file: str = ""
    """Its name, if it is not the script itself."""
    certain: bool = True
    """False if only a run could tell whether LAMMPS comes to it."""

    @property
    def place(self) -> str:
        return f"line {self.number}" + f" of {self.file}" * bool(self.file)

    def fail(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    @property
    def unknown(self) -> list[str]:
        """The words whose values only a run could give."""
        return [word for word in self.words if "$" in word]


def read_commands(
    path: Path, keyword: Callable[[str], float] = lambda _: math.nan
) -> Iterator[ScriptLine]:
    """The commands in the order in which LAMMPS comes to them, but for those that only steer it.

    `keyword` gives what a name such as lx stands for after the commands so far, or NaN.
    """
    return _Reader(path, keyword).commands(path, 0)


class _Reader:
    def __init__(self, path: Path, keyword: Callable[[str], float]) -> None:
        self._main, self._folder, self._keyword = path, path.parent, keyword
        self._formulas: dict[str, str] = {}
        self._lists: dict[str, Sequence[object]] = {}  # the first is the value, if it is known
        self._files: dict[Path, list[tuple[int, str]]] = {}
        self._steps = count()
        self._jump: list[str] = []
        self._skips_jump = self._lost = self._ended = False

    def commands(self, path: Path, depth: int) -> Iterator[ScriptLine]:
        index = 0
        while index < len(lines := self._lines(path)) and not self._ended:
            number, text = lines[index]
            line = ScriptLine(number, [], path.name * (path != self._main))
            yield from self._carried_out(text, line, depth)
            index += 1
            if jump := self._jump:
                path = path if jump[0] == "SELF" else self._folder / jump[0]
                index, self._jump = self._label(path, jump[1], line) if jump[1:] else 0, []

    def _lines(self, path: Path) -> list[tuple[int, str]]:
        if path not in self._files:
            lines, parts, quotes = [], [], 0
            for number, raw in enumerate(read_text(path, limits.MAX_CASE_BYTES).split("\n"), 1):
                continued, quotes = raw.rstrip().endswith("&"), quotes + raw.count('"""')
                parts.append(raw.rstrip()[:-1] if continued else raw + "\n")
                if not continued and quotes % 2 == 0:
                    text, parts = _BEFORE_COMMENT.findall("".join(parts))[0].strip(), []
                    lines += [(number, text)] * bool(text)
            if quotes % 2:
                raise InputError(f'{path.name} has a """ that is never closed')
            self._files[path] = lines + [(number, "".join(parts))] * bool(parts)
        return self._files[path]

    def _label(self, path: Path, name: str, line: ScriptLine) -> int:
        for index, (_, text) in enumerate(self._lines(path)):
            if text.startswith("label") and text.split() == ["label", name]:
                return index
        raise line.fail(f"there is no label {name}")

    def _carried_out(self, text: str, line: ScriptLine, depth: int) -> Iterator[ScriptLine]:
        if depth > _DEEPEST:
            raise line.fail(f"the script includes itself, or goes over {_DEEPEST} files deep")
        words = _WORD.findall(_VARIABLE.sub(self._substituted, text))
        if next(self._steps) > _MOST_STEPS:
            raise line.fail(f"the script has not ended after {_MOST_STEPS:,} steps")
        quotes = (3 if word[:3] == '"""' else int(word[0] in "\"'") for word in words)
        line = line.having(*(w[n : len(w) - n] for w, n in zip(words, quotes, strict=True)))
        known = line.certain and not line.unknown
        match line.words:
            case [] | ["label", _]:
                pass
            case ["variable", name, style, *rest]:
                self._define(name, style if line.certain else "", rest)
            case ["if", _, "then", *_]:
                yield from self._branches(line.after(1), depth)
            case ["include", name] if known:
                yield from self.commands(self._folder / name, depth + 1)
            case ["shell", "cd", name] if known:
                self._folder /= name
            case ["next", *names] if known and all(name in self._lists for name in names):
                for name in names:
                    self._lists[name] = self._lists[name][1:]
                    if not self._lists[name]:
                        del self._lists[name]
                        self._skips_jump = True
            case ["jump", _, *_] if known:
                self._jump = [] if self._skips_jump or self._lost else line.words[1:]
                self._skips_jump = False
            case ["quit", *_] if known:
                self._ended = True
            case [name, *rest]:
                self._lost |= name in ("jump", "next", "quit")  # so a loop may never end
                yield line
                if name == "run" and "every" in rest:
                    for inner in (w for w in rest[rest.index("every") + 2 :] if w != "NULL"):
                        yield from self._carried_out(inner, replace(line, certain=False), depth + 1)

    def _branches(self, line: ScriptLine, depth: int) -> Iterator[ScriptLine]:
        """`line` holds what follows the word if."""
        words, truth = iter(["elif", line.words[0], *line.words[2:]]), 0.0
        for word in words:
            if word in ("elif", "else"):
                if truth and not math.isnan(truth):
                    return
                condition = next(words, "") if word == "elif" else "1"
                truth = evaluated(_VARIABLE.sub(self._substituted, condition), str)
                line = replace(line, certain=line.certain and not math.isnan(truth))
            elif truth and not self._ended:
                yield from self._carried_out(word, line, depth + 1)

    def _define(self, name: str, style: str, rest: list[str]) -> None:
        if style in _LISTS and (name in self._lists or name in self._formulas):
            return
        self._formulas.pop(name, None)
        self._lists.pop(name, None)
        if style == "equal":
            self._formulas[name] = " ".join(rest)
        elif style == "loop" and rest and all(w.isdecimal() and len(w) < 10 for w in rest[:2]):
            self._lists[name] = range(int(rest[0]) if rest[1:] else 1, int(rest[:2][-1]) + 1)
        elif style in ("index", "string", "world", "universe"):
            self._lists[name] = rest
        elif style != "delete":
            self._formulas[name] = "$"

    def _substituted(self, match: re.Match[str]) -> str:
        if match[0][0] != "$":
            return match[0]
        name = match[1] or match[2]
        if values := self._lists.get(name):
            return str(values[0]) if len(str(values[0])) <= _LONGEST_VALUE else match[0]
        formula, form = (f"v_{name}", "%.15g") if name else (match[3][1:-1], "%.17g")
        if own := _FORMAT.fullmatch(formula):
            formula, form = own[1], own[2]
        value = self._number(formula)
        return form % value if math.isfinite(value) else "".join(match[0].split())

    def _number(self, formula: str) -> float:
        if len(formula) > _LONGEST_VALUE or next(self._steps) > _MOST_STEPS:
            return math.nan
        return evaluated(formula, self._value_of)

    def _value_of(self, word: str) -> float:
        if not word.startswith("v_"):
            return math.pi if word == "PI" else self._keyword(word)
        name = word[2:]
        if name in self._formulas:
            return self._number(self._formulas[name])
        return float(str(self._lists[name][0]))
