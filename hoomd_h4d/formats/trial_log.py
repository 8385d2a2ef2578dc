"""`trials.csv`: a row for each trial, or span of trials. Readers find its columns by name.

People open it in spreadsheets. So the order of the trials is that of their numbers, not that of the
lines, and a writer appends only to a log that it has first put back into its own form.
"""

import itertools
import math
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.formats.log_rows import (
    COLUMNS,
    DIRECTIONS,
    ENERGY,
    FORMULA,
    OUTCOMES,
    PACKED,
    REPLICA,
    SPAN,
    UNITS,
    packed_rows,
    read_as_written,
)
from hoomd_h4d.formats.spreadsheet import Sheet
from hoomd_h4d.formats.storage import replacing
from hoomd_h4d.formats.text_file import decode
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import InputError, warn

FILE_NAME = "trials.csv"
# By the further columns. A log that was begun without the moments of N goes on without them.
_HEADERS = {
    (*energy, *span, *replica, *units): ",".join(
        (*COLUMNS[:2], *replica, *COLUMNS[2:-1], *units, COLUMNS[-1], *energy, *span)
    ).encode()
    + b"\n"
    for energy, span, replica, units in itertools.product(
        ((), (ENERGY,)), ((), SPAN, SPAN[:2]), ((), (REPLICA,)), ((), (UNITS,))
    )
}
_WHOLE = "span", REPLICA
_NOT_ASCII = bytes(range(128, 256))
_ROUNDED_SHARE = 0.2  # of works with two decimals. Rounding to three leaves a tenth.


class TrialWriter:
    """Appends to a log, which it creates if need be. Each row is on disk when `write` returns.

    A log that was edited is written anew, and kept beside it as it was found. One that has lost
    trials is refused. A log gains the columns that are asked for, and keeps those that it has.
    That of the units comes with the first trial that flies several.

    Args:
        path: The log.
        next_trial: When resuming, the number of the next trial. Rows from that one on were
            written after the checkpoint, and are dropped. A torn last row always is.
        energies: Whether to write the column of a host's energies.
        spans: Whether to write those of rows that stand for several trials.
        replicas: Whether to write that of the replica on which an open species was tried.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        next_trial: int | None = None,
        energies: bool = False,
        spans: bool = False,
        replicas: bool = False,
    ) -> None:
        end = math.inf if next_trial is None else next_trial
        asked = (ENERGY,) * energies + SPAN * spans + (REPLICA,) * replicas
        self._open(Path(path), end, asked)

    def _open(self, path: Path, end: float, asked: tuple[str, ...]) -> None:
        self._form, spans_kept = _prepare(path, end, asked)
        self.rows, self.trials = len(spans_kept), int(spans_kept.sum())
        self._file, self._path = path.open("ab"), path

    def write(self, trial: Trial, *more: Trial) -> None:
        if UNITS not in self._form and any(one.units > 1 for one in (trial, *more)):
            self._file.close()
            self._open(self._path, math.inf, (*self._form, UNITS))
        data = b"".join(_line(one, self._form) for one in (trial, *more))
        while data:  # unbuffered, so that a full disk leaves nothing to fail again on closing
            data = data[os.write(self._file.fileno(), data) :]
        self.rows += 1 + len(more)
        self.trials += sum(one.span for one in (trial, *more))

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

    columns: NDArray[np.void]
    """Species, direction and outcome are indices, into `species` and into their types' words."""
    species: list[str]
    numbered: bool = True
    """Whether each trial has a number of its own. If not, they are in the file's order."""
    notes: list[str] = field(default_factory=list)
    """What was left out, and what may make an analysis wrong."""
    header: Collection[str] = COLUMNS
    """The columns that the file has."""

    @classmethod
    def read(cls, path: Path) -> "TrialLog":
        """The file may still be growing."""
        try:
            return _parse(path, path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    @property
    def numbers(self) -> NDArray[np.int64]:
        return self.columns["trial"]

    def first_missing(self) -> int | None:
        """The lowest number that is absent although a higher one is there."""
        expected = np.cumsum(self.columns["span"]) - self.columns["span"]
        misplaced = np.flatnonzero(self.numbers != expected)
        return int(expected[misplaced[0]]) if self.numbered and len(misplaced) else None

    def __iter__(self) -> Iterator[Trial]:
        for row in self.columns:
            number, species, direction, n, volume, work, accepted, outcome, *rest = row.item()
            words = self.species[species], DIRECTIONS[direction]
            known: list[Any] = [None if math.isnan(x) else x for x in (work, *rest)]
            known[-2] = known[-2] if known[-2] is None else int(known[-2])  # the replica
            yield Trial(
                number, *words, n, volume, known[0], accepted, OUTCOMES[outcome], *known[1:]
            )


def holds_rows(path: Path) -> bool:
    """Whether the file is there, and is longer than any header."""
    return path.exists() and path.stat().st_size > max(map(len, _HEADERS.values()))


def read_trials(path: str | PathLike[str]) -> Iterator[Trial]:
    """The trials of a log in the order of their numbers, without a last row that is torn."""
    yield from TrialLog.read(Path(path))


def _line(trial: Trial, form: tuple[str, ...]) -> bytes:
    species = _name_cell(trial.species)
    units, form = (f"{trial.units},", form[:-1]) if UNITS in form else ("", form)
    if REPLICA in form:
        species, form = species + _cell(REPLICA, trial.replica), form[:-1]
    work = "" if trial.beta_work is None else repr(float(trial.beta_work))
    further = "".join([_cell(name, getattr(trial, name)) for name in form])
    return (
        f"{trial.trial},{species},{trial.direction},{trial.n},{float(trial.volume)!r},"
        f"{work},{trial.accepted:d},{units}{trial.outcome}{further}\n".encode()
    )


@cache
def _name_cell(name: str) -> str:
    cell = "'" * bool(FORMULA.match(name)) + name
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set(',"') else cell


def _cell(name: str, value: float | None) -> str:
    return "," if value is None else f",{int(value) if name in _WHOLE else float(value)!r}"


def _prepare(
    path: Path, next_trial: float, asked: tuple[str, ...]
) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    """Leave in the file the trials before `next_trial` as `write` has them.

    Returns its further columns, and the spans of its rows.
    """
    found = path.read_bytes() if path.exists() else b""
    if any(header.startswith(found) for header in _HEADERS.values()):
        path.write_bytes(found := _HEADERS[asked])  # until its first trial, a run may choose anew
    log = _parse(path, found)
    if (missing := log.first_missing()) is not None and missing < next_trial:
        raise InputError(
            f"{path} lacks trial {missing}, so nothing can be added to it: "
            "put the whole log back, or start a new one"
        )

    def written(form: tuple[str, ...]) -> bytes:
        rows = (_line(trial, form) for trial in log if trial.trial < next_trial)
        return b"".join([_HEADERS[form], *rows])

    own = min((form for form in _HEADERS if _holds(form, log.header)), key=len)
    wanted = {*own, *asked} - (set(SPAN) - set(own) if "span" in own else set())
    form = min((form for form in _HEADERS if _holds(form, wanted)), key=len)
    clean = written(own)
    whole = found.startswith(clean) and b"\0" not in found.rstrip(b"\0")  # no rows follow a hole
    if not whole and not clean.startswith(found):
        copies = (path.with_stem(f"{path.stem}-edited-{n}") for n in itertools.count(1))
        copy = next(copy for copy in copies if not copy.exists())
        with replacing(copy) as scratch:
            scratch.write_bytes(found)
        warn(f"{path} was edited, so it is written anew. The edited file is now {copy.name}")
    if whole and form == own:
        os.truncate(path, len(clean))
    else:
        with replacing(path.resolve()) as scratch:
            scratch.write_bytes(clean if form == own else written(form))
    return form, log.columns["span"][log.numbers < next_trial]


def _holds(form: tuple[str, ...], columns: Collection[str]) -> bool:
    return all(name in form for name in (ENERGY, *SPAN, REPLICA, UNITS) if name in columns)


def _parse(path: Path, data: bytes) -> TrialLog:
    notes: list[str] = []
    species: dict[str, int] = {}
    plain = np.zeros(0, PACKED)
    if header := next((h for h in _HEADERS.values() if data.startswith(h)), None):
        # A power cut may leave zeros in place of the last rows, and a kill half a character.
        if b"\0" in data:
            notes.append("it is read only as far as its first zero byte")
        data = data.partition(b"\0")[0].rstrip(_NOT_ASCII)
        whole = data.rindex(b"\n") + 1
        with suppress(ValueError):
            plain, species = read_as_written(data[:whole])
            data = header + data[whole:]
    try:
        sheet = Sheet(decode(data), COLUMNS[:-1], fractional=("volume", "beta_work"))
    except ValueError as error:
        raise InputError(f"{path} is not a trial log: {error}") from None
    packed = np.append(plain, np.fromiter(packed_rows(path, sheet, species, notes), PACKED))
    ordered = _in_order(packed, notes)
    if _rounded(packed["beta_work"]):
        notes.append("its works are rounded, which moves beta_mu by up to half their last digit")
    notes = [f"{path}: {note}" for note in notes]
    rows = packed if ordered is None else ordered
    return TrialLog(rows, [*species], ordered is not None, notes, sheet.names)


def _in_order(packed: NDArray[np.void], notes: list[str]) -> NDArray[np.void] | None:
    """Each trial once, by number. None if the numbers do not tell the trials apart."""
    if (np.diff(packed["trial"]) > 0).all():
        return packed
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
