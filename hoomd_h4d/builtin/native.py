"""Chooses among the builds of the compiled engine."""

import os
from importlib import import_module
from types import ModuleType

from hoomd_h4d.method.errors import InputError

_CHOICE = "HOOMD_H4D_SIMD"


def instruction_sets() -> list[str]:
    """Those that this CPU runs, widest first."""
    return list(_import("baseline").instruction_sets())


def load() -> ModuleType:
    """The build for the widest instruction set, or for the one that HOOMD_H4D_SIMD names."""
    available = instruction_sets()
    name = os.environ.get(_CHOICE) or available[0]
    if name not in available:
        raise InputError(f"{_CHOICE} is {name!r}, but this CPU runs only {', '.join(available)}")
    return _import(name)


def _import(name: str) -> ModuleType:
    return import_module(f"hoomd_h4d.builtin._engine_{name}")
