"""Read TOML in bounded time and memory.

The cost of `tomllib` grows with the square of a key's parts, so a text's shape is checked first.
"""

import re
import tomllib
from pathlib import Path
from typing import Any

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.system import InputError, located

# Each closing quote is optional, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"""
)
_MARK = re.compile(rf"[][{{}}.=,]|(?<![\w-])[\w-]{{{limits.MAX_TOML_WORD + 1}}}")


def read_toml(path: Path) -> dict[str, Any]:
    """Raises InputError, naming the file and the line, for one that cannot be read."""
    text = read_text(path, limits.MAX_CASE_BYTES)
    with located(path):
        return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    """The same as `read_toml`, for a file's text."""
    _check_shape(_STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = ": " + text.split("\n")[int(place[1]) - 1][:80] if place else ""
        raise InputError(f"not valid TOML: {error}{line}") from None


def _check_shape(bare: str) -> None:
    """`bare` is a text without its strings and comments."""
    depth = dots = end = 0
    for marks, match in enumerate(_MARK.finditer(bare)):
        mark, new_line = match[0], bare.find("\n", end, match.start()) >= 0
        depth, end = depth + (mark in "[{") - (mark in "]}"), match.end()
        dots = 0 if mark != "." else 1 if new_line else dots + 1
        if len(mark) > 1:
            excess = f"a key or a number has over {limits.MAX_TOML_WORD} characters"
        elif dots >= limits.MAX_TOML_DEPTH:
            excess = f"a dotted key has over {limits.MAX_TOML_DEPTH} parts"
        elif depth > limits.MAX_TOML_DEPTH:
            excess = f"brackets are nested over {limits.MAX_TOML_DEPTH} deep"
        elif marks >= limits.MAX_TOML_MARKS:
            excess = f"the file has over {limits.MAX_TOML_MARKS:,} brackets and separators"
        else:
            continue
        line = bare.count("\n", 0, end) + 1
        raise InputError(f"line {line}: {excess}, which is the limit")
