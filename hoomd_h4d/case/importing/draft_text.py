"""Write a case as a person would, with a line for each type. tomli_w gives each a table."""

import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from hoomd_h4d.case.flexible import GROUPS
from hoomd_h4d.case.importing.keys import BLANK, Key
from hoomd_h4d.case.quantities import rounded
from hoomd_h4d.system.errors import printable


def with_notes(file: Path, notes: Iterable[str], body: str) -> str:
    """The text of a case, below a list of what its user should know."""
    wrapper = textwrap.TextWrapper(100, initial_indent="# - ", subsequent_indent="#   ")
    comments = "\n".join(wrapper.fill(printable(note)) for note in dict.fromkeys(notes))
    return f"# Imported from {printable(file.name)}.\n{comments}\n\n{body}\n"


def case_text(document: Mapping[str, Any], blanks: Collection[Key]) -> str:
    """Each of the `blanks` is followed by a comment with the value that it has in `document`."""
    species = document["model"].get("species", {})
    titled: set[Key] = {("model",), ("system",), ("reservoir",), ("exchange",), ("run",)}
    titled |= {("model", key) for key in ("types", "pairs", *GROUPS, "species")}
    titled |= {("exchange", name) for name in document.get("exchange", ())}
    in_species = any(key[:2] == ("model", "species") and key[3:] for key in blanks)
    if in_species or any("bonds" in entry for entry in species.values()):  # too long for a line
        titled |= {("model", "species", name) for name in species}

    def lines(path: Key, table: Mapping[str, Any]) -> Iterator[str]:
        table = {**table, **{k[-1]: table.get(k[-1], {}) for k in blanks if k[:-1] == path}}
        inner = [key for key in table if (*path, key) in titled and (*path, key) not in blanks]
        own = []
        for key, value in ((key, value) for key, value in table.items() if key not in inner):
            if (*path, key) in blanks:
                nearest = f"  # nearest: {_inline(value)}" * (value not in ({}, BLANK))
                own.append(_pair(key, BLANK) + nearest)
            elif value != {}:
                own.append(_pair(key, value))
        if path and (own or path[:-1] == ("exchange",)):
            yield f"\n[{dotted(path)}]"
        yield from own
        for key in inner:
            yield from lines((*path, key), table[key])

    return "\n".join(lines((), document))


def dotted(key: Key) -> str:
    """As TOML writes it."""
    return ".".join(map(_key, key))


def _pair(key: str, value: object) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"x": rounded(value)}).removeprefix("x = ").rstrip()
