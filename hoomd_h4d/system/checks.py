"""Checks on the numbers and names that a user gives."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from hoomd_h4d.system.errors import InputError


def require_number(name: str, value: object, *, zero: bool = False, whole: bool = False) -> None:
    """Refuse anything but None or a finite number above zero (or at zero, if `zero`)."""
    if value is None:
        return
    if isinstance(value, Integral if whole else Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (zero and number == 0)):
            return
    kind = "whole number" if whole else "finite number"
    bound = "of zero or more" if zero else "above zero"
    raise InputError(f"{name} must be a {kind} {bound}, not {value!r}")


def is_finite(value: object) -> bool:
    """Whether a value is a finite number, which True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_list(value: Any) -> bool:
    """Whether a value is a list, a tuple or an array, and is not empty."""
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listed and len(value) > 0


def require_name(what: str, name: object) -> None:
    """Refuse a name that a log could not hold."""
    if not isinstance(name, str) or not name or not name.isprintable():
        raise InputError(f"a {what} needs a name of printable text, not {name!r}")


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse anything but None or one of `choices`."""
    if value is not None and not any(type(value) is type(c) and value == c for c in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def require_known(what: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that is not known, and suggest one that is."""
    if name not in known:
        raise InputError(f"unknown {what} {name!r}: {suggestion(name, known)}")


def suggestion(name: str, known: Collection[str]) -> str:
    """The known name that was probably meant, or else all of them."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    for match in difflib.get_close_matches(name.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[match]!r}?"
    return f"choose from {', '.join(known)}"
