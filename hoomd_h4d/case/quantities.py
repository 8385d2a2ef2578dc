"""Energies and pressures that a case gives with a unit, such as "148 K" or "10 bar"."""

import re
from collections.abc import Mapping
from typing import Any

from scipy import constants

from hoomd_h4d.model.units import REAL
from hoomd_h4d.system import InputError

_ENERGIES = {"K": REAL.temperature, "kJ/mol": 1 / constants.calorie, "kcal/mol": 1.0}
_PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "mbar": 1e2, "bar": 1e5, "atm": constants.atm}
_PRESSURES = {unit: size / constants.atm for unit, size in _PASCALS.items()}
_UNITS = {"epsilon": _ENERGIES, "pressure": _PRESSURES, "fugacity": _PRESSURES}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S+)\s*")


def in_case_units(table: Mapping[str, Any], real: bool, place: str = "") -> dict[str, Any]:
    """A copy that has plain numbers for them, at any depth."""
    found = dict(table)
    for key, value in table.items():
        name = f"{place}{key}"
        if isinstance(value, dict) and name != "system":  # whose keys are a file's
            found[key] = in_case_units(value, real, f"{name}.")
        elif key in _UNITS and isinstance(value, list):
            found[key] = [_number(name, each, _UNITS[key], real) for each in value]
        elif key in _UNITS:
            found[key] = _number(name, value, _UNITS[key], real)
    return found


def rounded(value: Any, digits: int = 10) -> Any:
    """Plain TOML values, without the last digits that a change of units leaves behind."""
    if isinstance(value, Mapping):
        return {key: rounded(item, digits) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item, digits) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") + 0.0
    return value.item() if hasattr(value, "item") else value


def _number(name: str, value: object, units: Mapping[str, float], real: bool) -> object:
    if not isinstance(value, str) or not re.search(r"\d", value):
        return value  # the schema refuses any other text
    if not real:
        raise InputError(f"{name} should be a number in reduced units, not {value!r:.60}")
    if not (match := _QUANTITY.fullmatch(value[:100])) or match[2] not in units:
        raise InputError(
            f"{name} should be a number, or one with a unit ({', '.join(units)}), not {value!r:.60}"
        )
    return rounded(float(match[1]) * units[match[2]], 12)
