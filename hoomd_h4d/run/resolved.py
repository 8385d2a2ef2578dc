"""`resolved.toml`: the case with every default and tuned setting written out.

It is an ordinary case file. Its first line holds a checksum, because a resumed run takes its
settings from here and an edit would otherwise change them half way.
"""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import tomli_w

from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.formats import limits
from hoomd_h4d.formats.record import RESOLVED_FILE_NAME
from hoomd_h4d.formats.storage import replacing, require_format
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.formats.toml_file import parse_toml
from hoomd_h4d.run.identity import LIMITS, from_format_1, lasting_part
from hoomd_h4d.system import InputError, located

FILE_NAME = RESOLVED_FILE_NAME
FORMAT = 2
_TITLE = "# Resolved by hoomd-h4d: format {}, checksum {}\n"


def write_resolved(path: Path, case: Case) -> None:
    """Write the case, with its start file named from where `path` lies."""
    document = case.table.document()
    if case.start_file is not None:
        start = os.path.relpath(case.start_file.resolve(), path.parent.resolve())
        document["system"]["file"] = start
    text = _TITLE.format(FORMAT, _checksum(document)) + tomli_w.dumps(document)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_resolved(path: Path, asked: Case) -> Case:
    """The stored case, with the length and the place of the start file that `asked` has."""
    text = read_text(path, limits.MAX_CASE_BYTES)
    with located(f"{path} is damaged"):
        document = parse_toml(text)
    title = re.match(_TITLE.format(r"(\d+)", r"(\w+)"), text)
    if title and title[1] != "1":
        require_format(path, int(title[1]), FORMAT)
    if not title or title[2] != _checksum(document):
        raise InputError(
            f"{path} has been edited: only its run.trials, run.minutes and run.until may change"
        )
    limits_asked = {k: v for k, v in asked.table.run.document().items() if k in LIMITS}
    document["run"] = limits_asked | lasting_part(document)["run"]
    if asked.table.system.file and "file" in document["system"]:
        document["system"]["file"] = asked.table.system.file
    with located(path):
        return build_case(from_format_1(document) if title[1] == "1" else document, asked.path)


def _checksum(document: dict[str, Any]) -> str:
    canonical = json.dumps(lasting_part(document), sort_keys=True, default=str)
    return hashlib.sha256(canonical.encode()).hexdigest()[:16]
