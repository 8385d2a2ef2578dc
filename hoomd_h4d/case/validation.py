"""Check a table against the schema, and put the first mistake into plain words."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hoomd_h4d.case.schema.values import TomlTable, UnknownKey
from hoomd_h4d.system import InputError

T = TypeVar("T", bound=TomlTable)

_NO_KEY = re.compile(r"\[key\]|constrained-|list\[")  # pydantic adds these to a mistake's place
_MISPLACED = {
    ("exchange", "pressure"): "give a gas and its pressure under [reservoir], or here its fugacity",
    ("reaction", "pH"): "it belongs under [reservoir]",
    ("reservoir", "pKa"): "it belongs under [reaction.NAME]",
}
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
        error = min(failure.errors(), key=_rank)
    path, cause = [p for p in map(str, error["loc"]) if not _NO_KEY.match(p)], _cause(error)
    if isinstance(cause, UnknownKey):
        name, advice = cause.args
        if name in schema.model_fields:
            advice = f"{name} belongs at the top of the file, above the first table"
        advice = _MISPLACED.get(("".join(path[:1]), name), advice)
        raise InputError(f"unknown key {'.'.join([*path, name])}: {advice}")
    key = ".".join(path)
    if cause is not None:
        raise InputError(f"{key}: {cause}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    expected = _EXPECTED.get(error["type"], error["msg"].partition(" ")[2])
    if error["type"] in ("too_short", "too_long"):
        raise InputError(f"{key} {expected.replace(' after validation', '')}")
    raise InputError(f"{key} {expected}, not {error['input']!r:.60}")


def table_in(table: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Before validation. It is empty if it is no table, which the schema will refuse."""
    return found if isinstance(found := table.get(key), dict) else {}


def _rank(error: Mapping[str, Any]) -> tuple[bool, bool]:
    """A key in the wrong table is also missing, and a wrong list is also no single number."""
    as_single = isinstance(error["input"], list) and "constrained-int" in error["loc"]
    return not isinstance(_cause(error), UnknownKey), as_single


def _cause(error: Mapping[str, Any]) -> object:
    """What one of the schema's own checks raised, if it was one of those."""
    return error.get("ctx", {}).get("error")
