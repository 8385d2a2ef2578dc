"""`trials.csv`: one row for each trial. Readers find columns by name, so more may be added.

People open it in spreadsheets. So the order of the trials is that of their numbers, not that of the
lines, and a writer appends only to a log that it has first put back into its own form.
"""

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.formats.spreadsheet import Cells, Sheet, bad_cell
from hoomd_h4d.formats.storage import replacing
from hoomd_h4d.formats.text_file import decode
from hoomd_h4d.method.errors import InputError, warn
from hoomd_h4d.method.trial import Direction, Outcome, Trial

FILE_NAME = "trials.csv"
COLUMNS = ("trial", "species", "direction", "n", "volume", "beta_work", "accepted", "outcome")
HEADER = ",".join(COLUMNS).encode() + b"\n"
ENERGY = "beta_energy"
"""A last column, which only the log of a host has."""
_HOST_HEADER = HEADER[:-1] + f",{ENERGY}\n".encode()
_DIRECTIONS, _OUTCOMES = get_args(Direction), get_args(Outcome)
# A word is held as its index, and a missing work as NaN.
_PACKED = np.dtype(
    {"names": (*COLUMNS, ENERGY), "formats": ("i8", "i4", "i1", "i8", "f8", "f8", "?", "i1", "f8")}
)
_NOT_ASCII = bytes(range(128, 256))
_ROUNDED_SHARE = 0.2  # of works with two decimals. Rounding to three leaves a tenth.


class TrialWriter:
    """Appends to a log, which it creates if need be. Each row is on disk when `write` returns.

    A log that was edited is written anew, and kept beside it as it was found. One that has lost
    trials is refused.

    Args:
        path: The log.
        next_trial: When resuming, the number of the next trial. Rows from that one on were
            written after the checkpoint, and are dropped. A torn last row always is.
        energies: Whether to write the column of a host's energies.
    """

    def __init__(
        self, path: str | PathLike[str], next_trial: int | None = None, energies: bool = False
    ) -> None:
        self._energies = energies
        self.rows = _prepare(Path(path), math.inf if next_trial is None else next_trial, energies)
        self._file = Path(path).open("ab")  # noqa: SIM115

    def write(self, trial: Trial) -> None:
        data = _line(trial, self._energies)
        while data:  # unbuffered, so that a full disk leaves nothing to fail again on closing
            data = data[os.write(self._file.fileno(), data) :]
        self.rows += 1

    def sync(self) -> None:
        """Make the rows so far survive a power cut too."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@dataclass
class TrialLog:
    """The trials of a file in the order in which they were made. Iterate over it for them."""

    _packed: NDArray[np.void]
    _species: list[str]
    numbered: bool = True
    """Whether each trial has a number of its own. If not, they are in the file's order."""
    notes: list[str] = field(default_factory=list)
    """What was left out, and what may make an analysis wrong."""

    @classmethod
    def read(cls, path: Path) -> "TrialLog":
        """The file may still be growing."""
        try:
            return _parse(path, path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    @property
    def numbers(self) -> NDArray[np.int64]:
        return self._packed["trial"]

    def first_missing(self) -> int | None:
        """The lowest number that is absent although a higher one is there."""
        misplaced = np.flatnonzero(self.numbers != np.arange(len(self.numbers)))
        return int(misplaced[0]) if self.numbered and len(misplaced) else None

    def __iter__(self) -> Iterator[Trial]:
        for row in self._packed:
            number, species, direction, n, volume, work, accepted, outcome, energy = row.item()
            words = self._species[species], _DIRECTIONS[direction]
            work, energy = (None if math.isnan(x) else x for x in (work, energy))
            yield Trial(number, *words, n, volume, work, accepted, _OUTCOMES[outcome], energy)


def read_trials(path: str | PathLike[str]) -> Iterator[Trial]:
    """The trials of a log in the order of their numbers, without a last row that is torn."""
    yield from TrialLog.read(Path(path))


def _line(trial: Trial, energies: bool) -> bytes:
    species = trial.species
    if set(species) & set(',"'):
        species = '"' + species.replace('"', '""') + '"'
    work, energy = (
        "" if x is None else repr(float(x)) for x in (trial.beta_work, trial.beta_energy)
    )
    return (
        f"{trial.trial},{species},{trial.direction},{trial.n},{float(trial.volume)!r},"
        f"{work},{trial.accepted:d},{trial.outcome}{f',{energy}' * energies}\n".encode()
    )


def _prepare(path: Path, next_trial: float, energies: bool) -> int:
    """Leave in the file the trials before `next_trial` as `write` has them, and count them."""
    found = path.read_bytes() if path.exists() else b""
    header = _HOST_HEADER if energies else HEADER
    log = _parse(path, header if header.startswith(found) else found)
    if (missing := log.first_missing()) is not None and missing < next_trial:
        raise InputError(
            f"{path} lacks trial {missing}, so nothing can be added to it: "
            "put the whole log back, or start a new one"
        )
    lines = [_line(trial, energies) for trial in log if trial.trial < next_trial]
    clean = b"".join([header, *lines])
    if found.startswith(clean) and b"\0" not in found.rstrip(b"\0"):  # no rows follow a hole
        os.truncate(path, len(clean))
    elif clean.startswith(found):
        with path.open("ab") as file:
            file.write(clean[len(found) :])
    else:
        copies = (path.with_stem(f"{path.stem}-edited-{n}") for n in itertools.count(1))
        copy = next(copy for copy in copies if not copy.exists())
        for target, data in ((copy, found), (path.resolve(), clean)):
            with replacing(target) as scratch:
                scratch.write_bytes(data)
        warn(f"{path} was edited, so it is written anew. The edited file is now {copy.name}")
    return len(lines)


def _parse(path: Path, data: bytes) -> TrialLog:
    notes: list[str] = []
    if data.startswith((HEADER, _HOST_HEADER)):
        # A power cut may leave zeros in place of the last rows, and a kill half a character.
        if b"\0" in data:
            notes.append("it is read only as far as its first zero byte")
        data = data.partition(b"\0")[0].rstrip(_NOT_ASCII)
    try:
        sheet = Sheet(decode(data), COLUMNS[:-1], fractional=("volume", "beta_work"))
    except ValueError as error:
        raise InputError(f"{path} is not a trial log: {error}") from None
    species: dict[str, int] = {}
    packed = np.fromiter(_packed_rows(path, sheet, species, notes), _PACKED)
    ordered = _in_order(packed, notes)
    if _rounded(packed["beta_work"]):
        notes.append("its works are rounded, which moves beta_mu by up to half their last digit")
    notes = [f"{path}: {note}" for note in notes]
    return TrialLog(packed if ordered is None else ordered, [*species], ordered is not None, notes)


def _packed_rows(
    path: Path, sheet: Sheet, species: dict[str, int], notes: list[str]
) -> Iterable[tuple[Any, ...]]:
    """Also gives each new species an index in `species`."""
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
        except InputError as error:
            if unfinished:
                notes.append(f"its last line is not a whole trial, and is left out: {error}")
            elif index > sheet.header_index:  # above it, this is a title
                raise InputError(f"{path}: line {index + 1} is not a trial: {error}") from None
            continue
        yield number, species.setdefault(cells["species"], len(species)), *rest, energy


def _values(sheet: Sheet, cells: Cells, needs_outcome: bool) -> tuple[Any, ...]:
    number, n = sheet.count(cells, "trial"), sheet.count(cells, "n")
    if not cells["species"]:
        raise bad_cell(cells, "species", "a name")
    direction = _index_of(cells, "direction", _DIRECTIONS)
    if not 0 < (volume := sheet.number(cells, "volume")) < math.inf:
        raise bad_cell(cells, "volume", "positive and finite")
    if not needs_outcome and not cells.get("outcome"):
        cells["outcome"] = "flown" if cells["beta_work"] else "empty"
    outcome, work = _index_of(cells, "outcome", _OUTCOMES), math.nan
    # Other programs fill the empty cells of the other outcomes with 0 or NA.
    if _OUTCOMES[outcome] == "flown" and not math.isfinite(
        work := sheet.number(cells, "beta_work")
    ):
        raise bad_cell(cells, "beta_work", "finite")
    return number, direction, n, volume, work, sheet.truth(cells, "accepted"), outcome


def _index_of(cells: Cells, column: str, words: tuple[str, ...]) -> int:
    if cells[column].lower() not in words:
        raise bad_cell(cells, column, " or ".join(words))
    return words.index(cells[column].lower())


def _in_order(packed: NDArray[np.void], notes: list[str]) -> NDArray[np.void] | None:
    """Each trial once, by number. None if the numbers do not tell the trials apart."""
    _, first, number = np.unique(packed["trial"], return_index=True, return_inverse=True)
    ordered, copies = packed[first], len(packed) - len(first)
    if copies > len(ordered) or ordered[number].tobytes() != packed.tobytes():
        notes.append(
            "its trial numbers repeat, so the rows are taken as they stand. If they were sorted, "
            "copied or joined from several runs, the results are wrong"
        )
        return None
    if copies:
        notes.append(f"{copies} of its rows are copies of others, and are left out")
    return ordered


def _rounded(works: NDArray[np.float64]) -> bool:
    telling = works[(works != 0) & (np.abs(works) < 1e6)]
    return bool(np.sum(telling == telling.round(2)) > _ROUNDED_SHARE * len(telling))
