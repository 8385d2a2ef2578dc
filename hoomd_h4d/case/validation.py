"""Check a table against the schema, and put the first mistake into plain words."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from hoomd_h4d.case.schema import TomlTable
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import suggestion

T = TypeVar("T", bound=TomlTable)

_NOT_KEYS = ("[key]", "constrained-float")  # what pydantic adds to the place of a mistake
_EXPECTED = {
    "model_type": "should be a table",
    "dict_type": "should be a table",
    "int_type": "should be a whole number",
    "float_type": "should be a number",
    "bool_type": "should be true or false",
    "string_pattern_mismatch": "should be a short name without spaces, and not start with = or @",
}


def validate(schema: type[T], document: Mapping[str, Any], folder: Path = Path()) -> T:
    """Return the table, or raise InputError for its most telling mistake.

    The files of tabulated pairs are named from `folder`.
    """
    try:
        return schema.model_validate(document, context=folder)
    except ValidationError as failure:
        # A misspelt key also shows up as a missing one, which would be the less helpful message.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = [str(part) for part in error["loc"] if part not in _NOT_KEYS]
    key = ".".join(path)
    if error["type"] == "extra_forbidden":
        raise InputError(f"unknown key {key}: {_advice(schema, path)}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    if error["type"] == "value_error":
        raise InputError(f"{key}: {error['ctx']['error']}")
    expected = _EXPECTED.get(error["type"], error["msg"].partition(" ")[2])
    if error["type"] in ("too_short", "too_long"):
        raise InputError(f"{key} {expected.replace(' after validation', '')}")
    raise InputError(f"{key} {expected}, not {error['input']!r:.60}")


def _advice(schema: type[TomlTable], path: Sequence[str]) -> str:
    if path[0] == "exchange" and path[-1] == "pressure":
        return (
            "give the pressure of a gas reservoir as its fugacity, which is the same if it is ideal"
        )
    if path[-1] in schema.model_fields:
        return f"{path[-1]} belongs at the top of the file, above the first table"
    return suggestion(path[-1], _keys_at(schema, path[:-1]))


def _keys_at(schema: type[TomlTable], path: Sequence[str]) -> Collection[str]:
    """The keys of the table at `path`."""
    if not path:
        return schema.model_fields
    inner, names = _table_in(schema.model_fields[path[0]].annotation, 0)[0]
    return _keys_at(inner, path[1 + names :])


def _table_in(annotation: Any, names: int) -> list[tuple[type[TomlTable], int]]:
    """The table that an annotation holds, and how many names or indices lead to it."""
    if getattr(annotation, "__origin__", None) in (dict, list):
        return _table_in(get_args(annotation)[-1], names + 1)
    if isinstance(annotation, type) and issubclass(annotation, TomlTable):
        return [(annotation, names)]
    return [found for argument in get_args(annotation) for found in _table_in(argument, names)]
