"""`counts.csv`: the counts of all open bodies at the same instants, where several species are open.

A row of `trials.csv` has only the count of its own species, which tells neither how two counts
move together, nor those of ions that two salts share.

`inside.csv` has the same form, and the count of each species in its own sphere.
"""

import csv
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from hoomd_h4d.formats import trial_log
from hoomd_h4d.formats.spreadsheet import Sheet
from hoomd_h4d.formats.storage import replacing
from hoomd_h4d.formats.text_file import decode
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Floats, InputError

FILE_NAME = "counts.csv"
INSIDE_FILE_NAME = "inside.csv"


def beside(log: Path) -> Path:
    """That of a trial log. A script may keep several logs in one folder."""
    return log.with_name(
        FILE_NAME if log.name == trial_log.FILE_NAME else f"{log.name}.{FILE_NAME}"
    )


class CountWriter:
    """Appends the counts that trials carry. Rows from `next_trial` on are dropped first."""

    def __init__(
        self,
        path: Path,
        bodies: Sequence[str],
        next_trial: int,
        counts: Callable[[Trial], Mapping[str, int] | None],
    ) -> None:
        self._bodies, self._counts = bodies, counts
        rows = read_counts(path, bodies) if path.exists() else np.zeros((0, 2))
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(_header(bodies))
            writer.writerows(_cells(*row) for row in rows[rows[:, 0] < next_trial].tolist())
        self._file = path.open("a", encoding="utf-8", newline="")

    def write(self, *trials: Trial) -> None:
        csv.writer(self._file, lineterminator="\n").writerows(
            _cells(trial.trial, trial.beta_energy, *(counts[body] for body in self._bodies))
            for trial in trials
            if (counts := self._counts(trial))
        )
        self._file.flush()

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def read_counts(path: Path, bodies: Sequence[str]) -> Floats:
    """In order, a row for each instant: its trial, any energy as in a `Trial`, and the counts."""
    data = path.read_bytes().partition(b"\0\0\0\0")[0]  # as a power cut may leave it
    try:
        rows = list(_rows(decode(data), _header(bodies)))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}. Put it back, or delete it") from None
    table = np.reshape(rows, (-1, 2 + len(bodies))).astype(float)
    return np.asarray(table[np.unique(table[:, 0], return_index=True)[1]])


def evenly_spaced(table: Floats, end: float | None = None) -> Floats:
    """The rows before the trial `end` that are as far apart as the last, since stretches grow."""
    table = table[table[:, 0] < (math.inf if end is None else end)]
    return np.asarray(table[table[:, 0] % np.diff(table[-3:, 0]).max(initial=1) == 0])


def _rows(text: str, header: list[str]) -> Iterator[list[float]]:
    trial, energy, *counts = header
    sheet = Sheet(text, header, fractional=[energy])
    for index, line in sheet.rows():
        if index == len(sheet.lines) - 1:  # without its end, it is torn
            return
        try:
            cells = sheet.cells(line)
            known = sheet.number(cells, energy) if cells[energy] else math.nan
            yield [sheet.count(cells, trial), known, *(sheet.count(cells, n) for n in counts)]
        except InputError as error:
            if index > sheet.header_index:  # above it, this is a title
                raise InputError(f"{error}, on line {index + 1}") from None


def _header(bodies: Sequence[str]) -> list[str]:
    return ["trial", "beta_energy", *(f"n_{body}" for body in bodies)]


def _cells(trial: float, energy: float | None, *counts: float) -> list[object]:
    return [int(trial), "" if energy is None or math.isnan(energy) else energy, *map(int, counts)]
