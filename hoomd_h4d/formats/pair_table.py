"""Read a pair potential from columns of numbers, as scripts, LAMMPS and VOTCA write them."""

import re
from pathlib import Path

import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.system import Floats, InputError, located
from hoomd_h4d.system.checks import require_known

_COMMENT = re.compile(r"[#@].*|\s[iou]\s*$")  # VOTCA ends each row with a flag
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_FIELD = re.compile(r'[^\s,;"]+')


def read_columns(path: Path, section: str | None = None) -> dict[str, list[float]]:
    """`r`, `U` and any `F`. A `section` is the first word of a line above the wanted rows."""
    text = read_text(path, limits.MAX_CASE_BYTES)
    with located(path):
        blocks = _blocks(text)
        if section is not None:
            require_known("section", section, [word for words, _ in blocks for word in words])
            blocks = [block for block in blocks if section in block[0]]
        if len(blocks) > 1:
            raise InputError(
                f"its rows are broken by a line that begins with {blocks[1][0][0]!r}. If it holds "
                'several tables, name one: table = { file = "...", section = "..." }'
            )
        if not blocks:
            raise InputError("it has no row of numbers")
        return dict(zip("rUF", _columns(np.array(blocks[0][1])).tolist(), strict=False))


def _blocks(text: str) -> list[tuple[list[str], list[list[float]]]]:
    """Each run of rows, after the first words of the lines of text above it."""
    blocks, words = list[tuple[list[str], list[list[float]]]](), list[str]()
    for number, line in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", line)
        if ";" in line or "\t" in line:  # so a comma is a decimal point
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        if not (fields := _FIELD.findall(line)):
            continue
        try:
            row = [float(field) for field in fields]
        except ValueError:
            numbers = [bool(_NUMBER.fullmatch(field)) for field in fields]
            mostly = 2 * sum(numbers) > len(fields) and fields[0] != "N"  # as LAMMPS's range begins
            if mostly or (blocks and numbers[0]):
                raise InputError(f"line {number} is not a row of numbers") from None
            words.append(fields[0])
            continue
        if words or not blocks:
            blocks.append((words, []))
        rows, words = blocks[-1][1], []
        if rows and len(row) != len(rows[0]):
            raise InputError(f"line {number} has {len(row)} numbers, after rows of {len(rows[0])}")
        rows.append(row)
    return blocks


def _columns(rows: Floats) -> Floats:
    if rows.shape[1] == 4 and (np.diff(rows[:, 0]) == 1).all():  # LAMMPS numbers its rows
        rows = rows[:, 1:]
    if rows.shape[1] not in (2, 3):
        raise InputError(f"it has {rows.shape[1]} column(s), but needs r and U, and may have F")
    rows = rows[np.isfinite(rows[:, 1:]).all(axis=1).argmax() :]  # a formula gives nan at r = 0
    for r in rows[~np.isfinite(rows).all(axis=1), 0]:
        raise InputError(f"it has inf or nan at r = {r:g}")
    return rows.T
