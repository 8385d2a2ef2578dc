"""The shipped models. Each TOML file here holds what a user would write under `[model]`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.schema import ModelTable
from hoomd_h4d.case.validation import validate
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.method.checks import require_known
from hoomd_h4d.model import Model

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The presets that a case may name."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load(name: str, **overrides: Any) -> Model:
    """The preset `name`, with any keys of `[model]` changed.

    Example:
        ``load("spce", cutoff=10.0, types={"O": {"sigma": 3.169}})``
    """
    return build_model(validate(ModelTable, expand(name, overrides)))


def expand(name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The whole `[model]` table that a preset and its overrides stand for."""
    require_known("preset", name, names())
    return _merged(read_toml(_FOLDER / f"{name}.toml"), overrides)


def _merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = _merged(base[key], value) if both_tables else value
    return result
