"""The columns of `trials.csv`, and how its lines become rows of an array."""

import io
import math
import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.formats.spreadsheet import Cells, Sheet, bad_cell
from hoomd_h4d.moves.flight import MAX_FLYERS
from hoomd_h4d.moves.trial import Direction, Outcome
from hoomd_h4d.system import InputError

COLUMNS = ("trial", "species", "direction", "n", "volume", "beta_work", "accepted", "outcome")
ENERGY = "beta_energy"
"""A further column, which only the log of a host has."""
SPAN = ("span", "span_acceptance", "span_n", "span_n2")
"""The last columns, where a row stands for several trials."""
REPLICA = "replica"
"""Only where open species stand beside measured ones. It follows the species."""
UNITS = "units"
"""Only once a trial has flown several. It comes before the outcome, which shows a row whole."""
DIRECTIONS, OUTCOMES = get_args(Direction), get_args(Outcome)
# A word is held as its index, and a missing number as NaN.
PACKED = np.dtype(
    {
        "names": (*COLUMNS, ENERGY, *SPAN, REPLICA, UNITS),
        "formats": ("i8", "i4", "i1", "i8", "f8", "f8", "?", "i1", "f8", "i8", *["f8"] * 4, "i8"),
    }
)
# A spreadsheet would run such a name, so the log has an apostrophe before it.
FORMULA = re.compile("'*[-+=@]")
# A short run reads its growing log many times, and would spend a tenth of its time on the old rows.
_CHUNK, _KEPT_CHUNKS = 2**17, 48
_NO_SPAN = 1, math.nan, math.nan, math.nan


def read_as_written(data: bytes) -> tuple[NDArray[np.void], dict[str, int]]:
    """Ten times as fast as a `Sheet`, to which a ValueError leaves whatever is unusual."""
    lines, parts, species = io.BytesIO(data), list[NDArray[np.void]](), dict[str, int]()
    header = lines.readline().decode().rstrip()
    while body := lines.read(_CHUNK) + lines.readline():
        rows, names = _read_chunk(header, body)
        parts.append(rows := rows.copy())
        rows["species"] = np.take(
            [species.setdefault(n, len(species)) for n in names], rows["species"]
        )
    return np.concatenate(parts), species


@lru_cache(maxsize=_KEPT_CHUNKS)
def _read_chunk(header: str, body: bytes) -> tuple[NDArray[np.void], dict[str, int]]:
    if not body.strip() or any(mark in body for mark in b'" \t\r'):
        raise ValueError
    names, species = header.split(","), dict[str, int]()
    readers: dict[str, Callable[[str], float]] = {
        "species": cache(lambda name: _index_of_species(name, species)),
        "direction": DIRECTIONS.index,
        "outcome": OUTCOMES.index,
        "accepted": ("0", "1").index,
        REPLICA: lambda cell: math.nan if cell == "nan" else int(cell),
    }
    # With no empty cell, numpy reads the numbers itself, and much faster than a converter would.
    filled = body.replace(b",,", b",nan,").replace(b",,", b",nan,").replace(b",\n", b",nan\n")
    found = np.loadtxt(
        io.BytesIO(filled),
        [(name, PACKED[name]) for name in names],
        comments=None,
        delimiter=",",
        converters={i: readers[name] for i, name in enumerate(names) if name in readers},
        ndmin=1,
        encoding="utf-8",
    )
    rows = np.empty(len(found), PACKED)
    rows[[ENERGY, *SPAN, REPLICA, UNITS]] = math.nan, *_NO_SPAN, math.nan, 1
    rows[names] = found
    flown, share = rows["outcome"] == OUTCOMES.index("flown"), rows["span_acceptance"]
    sound = np.where(flown, np.isfinite(rows["beta_work"]), np.isnan(rows["beta_work"]))
    sound &= (rows["volume"] > 0) & np.isfinite(rows["volume"])
    sound &= (rows[UNITS] > 0) & (rows[UNITS] <= MAX_FLYERS)
    sound &= (rows["span"] == 1) | ((rows["span"] > 1) & (share >= 0) & (share <= 1))
    counts = np.array([rows["trial"], rows["n"], rows["span"], np.nan_to_num(rows[REPLICA])])
    if "nan" in species or not (sound & (counts >= 0) & (counts < 2**53)).all():
        raise ValueError
    return rows, species


def packed_rows(
    path: Path, sheet: Sheet, species: dict[str, int], notes: list[str]
) -> Iterable[tuple[Any, ...]]:
    """Those of any sheet. Also gives each new species an index in `species`."""
    for index, line in sheet.rows():
        unfinished = index == len(sheet.lines) - 1
        try:
            cells = sheet.cells(line)
            # The outcome is written last, and no outcome is the start of another.
            number, *rest = _values(sheet, cells, needs_outcome=unfinished and "outcome" in cells)
            # An energy that ends the file may have lost digits.
            energy = (
                sheet.number(cells, ENERGY) if cells.get(ENERGY) and not unfinished else math.nan
            )
            span = _span(sheet, cells, unfinished)
            replica = sheet.count(cells, REPLICA) if cells.get(REPLICA) else math.nan
            if not 0 < (units := sheet.count(cells, UNITS) if UNITS in cells else 1) <= MAX_FLYERS:
                raise bad_cell(cells, UNITS, f"from 1 to {MAX_FLYERS}")
        except InputError as error:
            if unfinished:
                notes.append(f"its last line is not a whole trial, and is left out: {error}")
            elif index > sheet.header_index:  # above it, this is a title
                raise InputError(f"{path}: line {index + 1} is not a trial: {error}") from None
            continue
        name = _index_of_species(cells["species"], species)
        yield number, name, *rest, energy, *span, replica, units


def _index_of_species(cell: str, species: dict[str, int]) -> int:
    name = cell.removeprefix("'") if FORMULA.match(cell) else cell
    return species.setdefault(name, len(species))


def _span(sheet: Sheet, cells: Cells, unfinished: bool) -> tuple[float, ...]:
    if "span" not in cells:
        return _NO_SPAN
    # A span that ends the file may have lost digits, and then it has no share.
    if (span := sheet.count(cells, "span")) == 1 and not unfinished:
        return _NO_SPAN
    if span == 0:
        raise bad_cell(cells, "span", "at least 1")
    if not 0 <= (share := sheet.number({SPAN[1]: ""} | cells, SPAN[1])) <= 1:
        raise bad_cell(cells, SPAN[1], "from 0 to 1")
    # So may the last of the moments.
    known = not unfinished and all(map(cells.get, SPAN[2:]))
    return span, share, *(sheet.number(cells, name) if known else math.nan for name in SPAN[2:])


def _values(sheet: Sheet, cells: Cells, needs_outcome: bool) -> tuple[Any, ...]:
    number, n = sheet.count(cells, "trial"), sheet.count(cells, "n")
    if not cells["species"]:
        raise bad_cell(cells, "species", "a name")
    direction = _index_of(cells, "direction", DIRECTIONS)
    if not 0 < (volume := sheet.number(cells, "volume")) < math.inf:
        raise bad_cell(cells, "volume", "positive and finite")
    if not needs_outcome and not cells.get("outcome"):
        cells["outcome"] = "flown" if cells["beta_work"] else "empty"
    outcome, work = _index_of(cells, "outcome", OUTCOMES), math.nan
    # Other programs fill the empty cells of the other outcomes with 0 or NA.
    if OUTCOMES[outcome] == "flown" and not math.isfinite(work := sheet.number(cells, "beta_work")):
        raise bad_cell(cells, "beta_work", "finite")
    return number, direction, n, volume, work, sheet.truth(cells, "accepted"), outcome


def _index_of(cells: Cells, column: str, words: tuple[str, ...]) -> int:
    if cells[column].lower() not in words:
        raise bad_cell(cells, column, " or ".join(words))
    return words.index(cells[column].lower())
