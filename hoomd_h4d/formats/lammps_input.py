"""Read the commands of a LAMMPS input script, with its variables and included files filled in.

Nothing is run: a loop is passed through once, and an `if` is not entered.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.method.errors import InputError

_MOST_INCLUDES = 100
_LONGEST_VALUE = 500
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w)|\(((?:[^()]|\([^()]*\))*)\))")
_OPERATORS: dict[Any, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
}


def read_commands(path: Path, lengths: Sequence[float] = ()) -> list[Line]:
    """A variable whose value only a run could give stays in its command as it was written.

    `lengths` are those of the box, which a formula may use.
    """
    known = {" PI": str(math.pi)}  # a space keeps LAMMPS's own names apart from the variables
    for axis, length in zip("xyz", lengths, strict=False):
        known |= {f" l{axis}": str(length), f" {axis}hi": str(length), f" {axis}lo": "0"}
    return list(_commands(path, path.parent, known, []))


def _commands(
    path: Path, folder: Path, variables: dict[str, str], included: list[Path]
) -> Iterator[Line]:
    def value(match: re.Match[str]) -> str:
        text = match[3] or variables.get(match[1] or match[2], match[0])
        return _evaluated(text, variables) or (
            match[0] if match[3] or re.search(r"\s", text) else text
        )

    included.append(path)
    if len(included) > _MOST_INCLUDES:
        raise InputError(f"{path} includes itself, or over {_MOST_INCLUDES} files")
    joined = ""
    for number, raw in enumerate(read_text(path, limits.MAX_CASE_BYTES).split("\n"), 1):
        joined += raw.rstrip().removesuffix("&")
        if raw.rstrip().endswith("&"):
            continue
        text, joined = _VARIABLE.sub(value, joined.partition("#")[0]), ""
        match words := [word.strip("\"'") for word in text.split()]:
            case ["variable", name, "equal" | "string", *rest]:
                variables[name] = " ".join(rest)[:_LONGEST_VALUE]
            case ["variable", name, "index" | "world" | "universe", first, *_]:
                variables.setdefault(name, first[:_LONGEST_VALUE])
            case ["include", name]:
                yield from _commands(folder / name, folder, variables, included)
            case [_, *_]:
                yield Line(number, words)


def _evaluated(formula: str, variables: dict[str, str]) -> str | None:
    """None for anything but arithmetic."""
    budget = iter(range(_LONGEST_VALUE))  # variables may refer to each other

    def of_text(text: str) -> float:
        next(budget)
        return of_node(ast.parse(text.strip().replace("^", "**"), mode="eval").body)

    def of_node(node: ast.expr) -> float:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name):
                return of_text(variables[name[2:] if name.startswith("v_") else f" {name}"])
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](of_node(left), of_node(right))
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](of_node(operand))
            case ast.Call(ast.Name(name), [argument]):
                return _OPERATORS[name](of_node(argument))
        raise KeyError

    with suppress(
        SyntaxError, KeyError, ValueError, ArithmeticError, StopIteration, RecursionError
    ):
        return f"{of_text(formula[:_LONGEST_VALUE]):.15g}"
    return None
