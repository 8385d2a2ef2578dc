"""`trials.csv`: a row for each trial, or span of trials. Readers find its columns by name.

People open it in spreadsheets. So the order of the trials is that of their numbers, not that of the
lines, and a writer appends only to a log that it has first put back into its own form.
"""

import io
import itertools
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.formats.spreadsheet import Cells, Sheet, bad_cell
from hoomd_h4d.formats.storage import replacing
from hoomd_h4d.formats.text_file import decode
from hoomd_h4d.moves.trial import Direction, Outcome, Trial
from hoomd_h4d.system import InputError, warn

FILE_NAME = "trials.csv"
COLUMNS = ("trial", "species", "direction", "n", "volume", "beta_work", "accepted", "outcome")
ENERGY = "beta_energy"
"""A further column, which only the log of a host has."""
SPAN = ("span", "span_acceptance", "span_n", "span_n2")
"""The last columns, where a row stands for several trials."""
REPLICA = "replica"
"""Only where open species stand beside measured ones. It follows the species."""
_DIRECTIONS, _OUTCOMES = get_args(Direction), get_args(Outcome)
# A word is held as its index, and a missing number as NaN.
_PACKED = np.dtype(
    {
        "names": (*COLUMNS, ENERGY, *SPAN, REPLICA),
        "formats": ("i8", "i4", "i1", "i8", "f8", "f8", "?", "i1", "f8", "i8", *["f8"] * 4),
    }
)
# By the further columns. A log that was begun without the moments of N goes on without them.
_HEADERS = {
    (*energy, *span, *replica): (
        ",".join((*COLUMNS[:2], *replica, *COLUMNS[2:], *energy, *span)).encode() + b"\n"
    )
    for energy, span, replica in itertools.product(
        ((), (ENERGY,)), ((), SPAN, SPAN[:2]), ((), (REPLICA,))
    )
}
# A spreadsheet would run such a name, so the log has an apostrophe before it.
_FORMULA = re.compile("'*[-+=@]")
_WHOLE = "span", REPLICA
_NO_SPAN = 1, math.nan, math.nan, math.nan
_NOT_ASCII = bytes(range(128, 256))
_ROUNDED_SHARE = 0.2  # of works with two decimals. Rounding to three leaves a tenth.


class TrialWriter:
    """Appends to a log, which it creates if need be. Each row is on disk when `write` returns.

    A log that was edited is written anew, and kept beside it as it was found. One that has lost
    trials is refused. A log gains the columns that are asked for, and keeps those that it has.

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
        self._form, spans_kept = _prepare(Path(path), end, asked)
        self.rows, self.trials = len(spans_kept), int(spans_kept.sum())
        self._file = Path(path).open("ab")  # noqa: SIM115

    def write(self, trial: Trial, *more: Trial) -> None:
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
            words = self.species[species], _DIRECTIONS[direction]
            known: list[Any] = [None if math.isnan(x) else x for x in (work, *rest)]
            known[-1] = known[-1] if known[-1] is None else int(known[-1])
            yield Trial(
                number, *words, n, volume, known[0], accepted, _OUTCOMES[outcome], *known[1:]
            )


def holds_rows(path: Path) -> bool:
    """Whether the file is there, and is longer than any header."""
    return path.exists() and path.stat().st_size > max(map(len, _HEADERS.values()))


def read_trials(path: str | PathLike[str]) -> Iterator[Trial]:
    """The trials of a log in the order of their numbers, without a last row that is torn."""
    yield from TrialLog.read(Path(path))


def _line(trial: Trial, form: tuple[str, ...]) -> bytes:
    species = "'" * bool(_FORMULA.match(trial.species)) + trial.species
    if set(species) & set(',"'):
        species = '"' + species.replace('"', '""') + '"'
    if REPLICA in form:
        species, form = species + _cell(REPLICA, trial.replica), form[:-1]
    work = "" if trial.beta_work is None else repr(float(trial.beta_work))
    further = "".join(_cell(name, getattr(trial, name)) for name in form)
    return (
        f"{trial.trial},{species},{trial.direction},{trial.n},{float(trial.volume)!r},"
        f"{work},{trial.accepted:d},{trial.outcome}{further}\n".encode()
    )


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
    if edited := not whole and not clean.startswith(found):
        copies = (path.with_stem(f"{path.stem}-edited-{n}") for n in itertools.count(1))
        copy = next(copy for copy in copies if not copy.exists())
        with replacing(copy) as scratch:
            scratch.write_bytes(found)
        warn(f"{path} was edited, so it is written anew. The edited file is now {copy.name}")
    if edited or form != own:
        with replacing(path.resolve()) as scratch:
            scratch.write_bytes(clean if form == own else written(form))
    elif whole:
        os.truncate(path, len(clean))
    else:
        with path.open("ab") as file:
            file.write(clean[len(found) :])
    return form, log.columns["span"][log.numbers < next_trial]


def _holds(form: tuple[str, ...], columns: Collection[str]) -> bool:
    return all(name in form for name in (ENERGY, *SPAN, REPLICA) if name in columns)


def _parse(path: Path, data: bytes) -> TrialLog:
    notes: list[str] = []
    species: dict[str, int] = {}
    plain = np.zeros(0, _PACKED)
    if header := next((h for h in _HEADERS.values() if data.startswith(h)), None):
        # A power cut may leave zeros in place of the last rows, and a kill half a character.
        if b"\0" in data:
            notes.append("it is read only as far as its first zero byte")
        data = data.partition(b"\0")[0].rstrip(_NOT_ASCII)
        whole = data.rindex(b"\n") + 1
        with suppress(ValueError):
            plain, species = _read_as_written(data[:whole])
            data = header + data[whole:]
    try:
        sheet = Sheet(decode(data), COLUMNS[:-1], fractional=("volume", "beta_work"))
    except ValueError as error:
        raise InputError(f"{path} is not a trial log: {error}") from None
    packed = np.append(plain, np.fromiter(_packed_rows(path, sheet, species, notes), _PACKED))
    ordered = _in_order(packed, notes)
    if _rounded(packed["beta_work"]):
        notes.append("its works are rounded, which moves beta_mu by up to half their last digit")
    notes = [f"{path}: {note}" for note in notes]
    rows = packed if ordered is None else ordered
    return TrialLog(rows, [*species], ordered is not None, notes, sheet.names)


def _read_as_written(data: bytes) -> tuple[NDArray[np.void], dict[str, int]]:
    """Ten times as fast as a `Sheet`, to which a ValueError leaves whatever is unusual."""
    header, _, body = data.partition(b"\n")
    if not body.strip() or any(mark in body for mark in b'" \t\r'):
        raise ValueError
    names, species = header.decode().split(","), dict[str, int]()
    readers: dict[str, Callable[[str], float]] = {
        "species": lambda name: _index_of_species(name, species),
        "direction": _DIRECTIONS.index,
        "outcome": _OUTCOMES.index,
        "accepted": ("0", "1").index,
        **dict.fromkeys(("beta_work", ENERGY, *SPAN[1:]), lambda cell: float(cell or "nan")),
        REPLICA: lambda cell: int(cell) if cell else math.nan,
    }
    found = np.loadtxt(
        io.BytesIO(body),
        [(name, _PACKED[name]) for name in names],
        comments=None,
        delimiter=",",
        converters={i: readers[name] for i, name in enumerate(names) if name in readers},
        ndmin=1,
        encoding="utf-8",
    )
    rows = np.empty(len(found), _PACKED)
    rows[[ENERGY, *SPAN, REPLICA]] = math.nan, *_NO_SPAN, math.nan
    rows[names] = found
    flown, share = rows["outcome"] == _OUTCOMES.index("flown"), rows["span_acceptance"]
    sound = np.where(flown, np.isfinite(rows["beta_work"]), np.isnan(rows["beta_work"]))
    sound &= (rows["volume"] > 0) & np.isfinite(rows["volume"])
    sound &= (rows["span"] == 1) | ((rows["span"] > 1) & (share >= 0) & (share <= 1))
    counts = np.array([rows["trial"], rows["n"], rows["span"], np.nan_to_num(rows[REPLICA])])
    if "" in species or not (sound & (counts >= 0) & (counts < 2**53)).all():
        raise ValueError
    return rows, species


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
            span = _span(sheet, cells, unfinished)
            replica = sheet.count(cells, REPLICA) if cells.get(REPLICA) else math.nan
        except InputError as error:
            if unfinished:
                notes.append(f"its last line is not a whole trial, and is left out: {error}")
            elif index > sheet.header_index:  # above it, this is a title
                raise InputError(f"{path}: line {index + 1} is not a trial: {error}") from None
            continue
        yield number, _index_of_species(cells["species"], species), *rest, energy, *span, replica


def _index_of_species(cell: str, species: dict[str, int]) -> int:
    name = cell.removeprefix("'") if _FORMULA.match(cell) else cell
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
