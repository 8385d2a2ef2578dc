"""Evaluate the formulas and conditions of a LAMMPS script.

Python's parser cannot serve: in LAMMPS a minus sign binds before ^, which goes from left to right.
"""

import math
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|[<>=!]=|&&|\|[|^]|\S")
_LOOSEST_FIRST: list[dict[str, Callable[[Any, Any], Any]]] = [
    {"||": lambda a, b: bool(a or b), "|^": lambda a, b: bool(a) != bool(b)},
    {"&&": lambda a, b: bool(a and b)},
    {"==": operator.eq, "!=": operator.ne},
    {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {"*": lambda a, b: float(a) * float(b), "/": operator.truediv, "%": math.fmod},
    {"^": math.pow},
]
OPERATORS = {sign: act for level in _LOOSEST_FIRST for sign, act in level.items()}
_RANK = {sign: rank for rank, level in enumerate(_LOOSEST_FIRST) for sign in level}
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "ceil", "floor")},
    **{name: getattr(math, name) for name in _TRIGONOMETRIC},
    "abs": abs,
    "ln": math.log,
    "log": math.log10,
    "round": lambda x: math.floor(x + 0.5),
}


def evaluated(formula: str, value_of: Callable[[str], float | str]) -> float:
    """NaN if only a run could tell. `value_of` gives each name's, or raises LookupError."""
    tokens = _TOKEN.findall(formula)[::-1]

    def take(token: str) -> bool:
        return tokens[-1:] == [token] and bool(tokens.pop())

    def bracketed() -> list[Any]:
        values = [expression()]
        while take(","):
            values.append(expression())
        if not take(")"):
            raise ValueError
        return values

    def operand() -> Any:
        token = tokens.pop()
        if token in "-!":
            return -operand() if token == "-" else not operand()
        if token == "(":
            (value,) = bracketed()
        elif take("("):
            value = _FUNCTIONS[token](*bracketed())
        else:
            value = value_of(token) if token[0].isalpha() else float(token)
        if value != value:  # a comparison would hide that it is not known
            raise ValueError
        return value

    def expression(rank: int = 0) -> Any:
        value = operand()
        while tokens and _RANK.get(tokens[-1], -1) >= rank:
            sign = tokens.pop()
            value = OPERATORS[sign](value, expression(_RANK[sign] + 1))
        return value

    with suppress(LookupError, ValueError, TypeError, ArithmeticError, RecursionError):
        result = float(expression())
        return math.nan if tokens else result
    return math.nan
