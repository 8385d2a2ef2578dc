"""`trials.csv`: one row for each trial. Readers find columns by name, so more may be added."""

import csv
import math
import os
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Self, cast, get_args

from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.trial import Direction, Outcome, Trial

FILE_NAME = "trials.csv"
COLUMNS = ("trial", "species", "direction", "n", "volume", "beta_work", "accepted", "outcome")
HEADER = ",".join(COLUMNS).encode() + b"\n"
_DIRECTIONS, _OUTCOMES = get_args(Direction), get_args(Outcome)


class TrialWriter:
    """Appends to a log, which it creates if need be. Each row is on disk when `write` returns.

    Args:
        path: The log.
        next_trial: When resuming, the number of the next trial. Rows from that one on were
            written after the checkpoint, and are dropped. A torn last row always is.
    """

    def __init__(self, path: str | PathLike[str], next_trial: int | None = None) -> None:
        self._file = Path(path).open("a+b")  # noqa: SIM115
        try:
            self.rows = self._trim(next_trial)
        except BaseException:
            self._file.close()
            raise

    def write(self, trial: Trial) -> None:
        species = trial.species
        if set(species) & set(',"'):
            species = '"' + species.replace('"', '""') + '"'
        work = "" if trial.beta_work is None else repr(float(trial.beta_work))
        self._append(
            f"{trial.trial},{species},{trial.direction},{trial.n},{float(trial.volume)!r},"
            f"{work},{trial.accepted:d},{trial.outcome}\n".encode()
        )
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

    def _append(self, data: bytes) -> None:
        while data:  # unbuffered, so that a full disk leaves nothing to fail again on closing
            data = data[os.write(self._file.fileno(), data) :]

    def _trim(self, next_trial: int | None) -> int:
        self._file.seek(0)
        header = self._file.readline()
        if not HEADER.startswith(header):
            raise InputError(f"{self._file.name} exists and is not a trial log of this version")
        size, rows = len(header) if header == HEADER else 0, 0
        for line in self._file:
            number = line.partition(b",")[0]
            if not line.endswith(b"\n") or not number.isdigit():
                break
            if next_trial is not None and int(number) >= next_trial:
                break
            size, rows = size + len(line), rows + 1
        os.ftruncate(self._file.fileno(), size)
        if size == 0:
            self._append(HEADER)
        return rows


def read_trials(path: str | PathLike[str]) -> Iterator[Trial]:
    """The trials of a log, which may still be growing: a last row without its newline is torn."""
    try:
        with Path(path).open(encoding="utf-8-sig", errors="replace") as file:
            rows = csv.DictReader(line for line in file if line.endswith("\n"))
            for column in COLUMNS[:-1]:
                if column not in (rows.fieldnames or ()):
                    raise InputError(f"{path} is not a trial log: it has no column {column!r}")
            for row in rows:
                try:
                    trial = _parse(row)
                except (ValueError, TypeError):
                    raise InputError(f"{path}: line {rows.line_num} is not a trial") from None
                yield trial
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except csv.Error as error:
        raise InputError(f"{path} is not a trial log: {error}") from None


def _parse(row: dict[str, str]) -> Trial:
    work = float(row["beta_work"]) if row["beta_work"] else None
    trial = Trial(
        trial=int(row["trial"]),
        species=row["species"],
        direction=cast(Direction, row["direction"]),
        n=int(row["n"]),
        volume=float(row["volume"]),
        beta_work=work,
        accepted=bool(("0", "1").index(row["accepted"])),
        outcome=cast(Outcome, row.get("outcome") or ("empty" if work is None else "flown")),
    )
    finite = math.isfinite(work or 0.0) and 0 < trial.volume < math.inf and 0 <= trial.n < 2**62
    if not finite or trial.direction not in _DIRECTIONS or trial.outcome not in _OUTCOMES:
        raise ValueError(row)
    return trial
