"""Load the trials of one or more runs as arrays, by species, with equilibration marked."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np

from hoomd_h4d.analysis.spans import Rows as Rows
from hoomd_h4d.analysis.spans import evenly_spaced
from hoomd_h4d.estimators.range_fit import settled
from hoomd_h4d.estimators.series import equilibration
from hoomd_h4d.formats import record, trial_log
from hoomd_h4d.formats.log_ensemble import start_of_last_ensemble
from hoomd_h4d.formats.record import Record, differences
from hoomd_h4d.formats.trial_log import TrialLog
from hoomd_h4d.moves.trial import Direction, Outcome
from hoomd_h4d.system import Floats, InputError, Ints

_LEAST_FIXED_TRIALS, _LEAST_FIXED_SHARE = 20, 0.2  # a barostat holds no volume so long
_FIRST_SPANS = 0.01

_COLUMNS = np.dtype(
    [
        ("trial", np.int64),
        ("species", np.int32),
        ("inserting", bool),
        ("n", np.int64),
        ("volume", float),
        ("beta_work", float),  # NaN where there is none
        ("accepted", bool),
        ("blown", bool),
        ("activity", float),  # of an ideal system with these counts; NaN if they are unknown
        ("equilibrated", bool),
        ("beta_energy", float),  # of a host's guests; NaN where there is none
        ("span", np.int64),  # how many trials the row stands for
        ("acceptance", float),  # the share of them that was accepted
        ("mean_n", float),  # over them, as far as the log tells
        ("mean_n2", float),
    ]
)


@dataclass(frozen=True)
class Samples:
    """The trials of one state point."""

    measuring: bool
    species: dict[str, Rows]
    """Each species' trials in order, one run after another."""
    record: Record | None
    """The first run's, if it has one. A script's folder does not."""
    dropped: Sequence[int]
    """How many trials at the start of each run are equilibration."""
    notes: Sequence[str] = ()
    """What is odd about the logs."""
    n_range: tuple[int, int] | None = None
    """Of a measurement along a range, or of several together."""

    @property
    def walls(self) -> bool:
        return self.record is not None and "walls" in self.record.case

    @property
    def warnings(self) -> list[str]:
        """What was doubtful in the case, and what is odd about the logs."""
        return [*(self.record.warnings if self.record else ()), *self.notes]

    def reservoir(self, species: str) -> float | None:
        """The beta_mu that an open run was given, if that is known."""
        return self.record.beta_mu.get(species) if self.record else None


def load_samples(folders: Sequence[Path], first: int | None = None) -> Samples:
    """Read runs or trial logs, or the `first` trials of each. Refuse what cannot be pooled."""
    paths = [folder if folder.is_file() else folder / trial_log.FILE_NAME for folder in folders]
    logs = [TrialLog.read(path) for path in paths]
    widest = max(int(_first(log, first)["span"].max(initial=1)) for log in logs)
    runs = [_load(*each, first, widest) for each in zip(folders, paths, logs, strict=True)]
    for index, (folder, run) in enumerate(zip(folders, runs, strict=True)):
        for other_folder, other in zip(folders[:index], runs, strict=False):
            if reason := next(_obstacles_to_pooling(other, run), None):
                raise InputError(f"{folder} cannot be pooled with {other_folder}: {reason}")
    names = sorted({name for run in runs for name in run.species})
    species = {
        name: np.concatenate([run.species[name] for run in runs if name in run.species])
        for name in names
    }
    dropped, notes = [run.dropped[0] for run in runs], [note for run in runs for note in run.notes]
    return Samples(runs[0].measuring, species, runs[0].record, dropped, notes, _joined(runs))


def _joined(runs: Sequence[Samples]) -> tuple[int, int] | None:
    if not (ranges := sorted(run.n_range for run in runs if run.n_range)):
        return None
    low, high = ranges[0]
    for start, end in ranges:
        if start > high:
            raise InputError(f"the ranges must meet, but no run has n_range = [{high}, {start}]")
        high = max(high, end)
    return low, high


def _load(folder: Path, path: Path, log: TrialLog, first: int | None, widest: int) -> Samples:
    record_file = folder / record.FILE_NAME
    stored = Record.read(record_file) if record_file.exists() else None
    names = list(stored.species) if stored else []
    rows, notes = _rows(log, first, stored, names), log.notes
    if partial := log.first_missing() is not None:
        _require_evenly_spaced(path, log)
        notes.append(f"{path} lacks some trials, so these results are of a part of the run")
        if stored and not stored.measuring:  # its counts follow from every exchange since the start
            rows["activity"] = math.nan
    if stored and (strangers := names[len(stored.species) :]):
        notes.append(f"{path} has trials of {strangers[0]!r}, which this run does not exchange")
    if resized := 0 if stored else _start_of_last_state(path, log, rows):
        notes.append(f"{path}: the system was changed, so its first {resized} trials are left out")
        rows = rows[resized:]
    n_range = stored.n_range if stored else _range_of(rows)
    measuring = (
        stored.measuring
        if stored
        else bool(n_range) or any(_is_measurement(rows[m]) for m in _members(rows, names))
    )
    rows = rows if measuring else evenly_spaced(rows, widest)
    members = _members(rows, names)
    # Each replica of a measurement has its own volume, and insertions all use the first.
    watched = [(np.flatnonzero(rows["inserting"]), "volume"), *((m, "n") for m in members)]
    starts = [
        index[start]
        for index, column in (watched[:1] if measuring else watched)
        if (start := equilibration(rows[column][index]))
    ]
    if (rows["span"] > 1).any():  # the whole way to equilibrium may hide in a few such rows
        starts.append(2 * math.ceil(_FIRST_SPANS * len(rows) / 2))
    dropped = 0 if n_range else int(max(starts, default=0))
    rows["equilibrated"][dropped:] = True
    if n_range:
        numbers = log.numbers[resized:][: len(rows)] if log.numbered else None
        rows["equilibrated"] = settled(rows["inserting"], rows["n"], numbers)
    species = {name: rows[m] for name, m in zip(names, members, strict=True)}
    first_kept = int(rows["trial"][dropped] if partial else resized + rows["span"][:dropped].sum())
    return Samples(measuring, species, stored, [first_kept], notes, n_range)


def _members(rows: Rows, names: Sequence[str]) -> list[Ints]:
    return [np.flatnonzero(rows["species"] == index) for index in range(len(names))]


def _start_of_last_state(path: Path, log: TrialLog, rows: Rows) -> int:
    start = int(np.count_nonzero(log.numbers < start_of_last_ensemble(path)))
    return start + _start_of_last_box(rows["volume"][start:])


def _start_of_last_box(volumes: Floats) -> int:
    """A script may resize its box, or begin to keep a pressure. Either makes another state."""
    starts = np.r_[0, np.flatnonzero(np.diff(volumes)) + 1]
    lengths = np.diff(starts, append=len(volumes))
    fixed = np.flatnonzero(lengths >= max(_LEAST_FIXED_TRIALS, _LEAST_FIXED_SHARE * len(volumes)))
    if not len(fixed):
        return 0
    return int(
        starts[-1 if lengths[-1] >= _LEAST_FIXED_TRIALS else min(fixed[-1] + 1, len(starts) - 1)]
    )


def _require_evenly_spaced(path: Path, log: TrialLog) -> None:
    """A stretch of a run, or every tenth trial, is a fair sample. What a filter leaves is not."""
    ends = (log.numbers + log.columns["span"])[:-1]
    gaps = log.numbers[1:] - ends
    if len(gaps) and gaps.min() < gaps.max():
        missing = ends[np.argmax(gaps > gaps.min())] + gaps.min()
        raise InputError(
            f"{path} lacks trial {missing}, and rows chosen by a filter give wrong results: "
            "put the whole log back. Only its start or its end may be cut off"
        )


def _first(log: TrialLog, trials: int | None) -> Rows:
    return log.columns[np.cumsum(log.columns["span"]) <= (math.inf if trials is None else trials)]


def _rows(log: TrialLog, first: int | None, stored: Record | None, names: list[str]) -> Rows:
    """Those of the `first` trials. Also adds each new species to `names`."""
    columns = _first(log, first)
    names += [log.species[i] for i in np.unique(columns["species"]) if log.species[i] not in names]
    index = [names.index(name) if name in names else -1 for name in log.species]
    rows = np.zeros(len(columns), _COLUMNS)
    for name in ("trial", "n", "volume", "beta_work", "accepted", "beta_energy", "span"):
        rows[name] = columns[name]
    rows["species"] = np.take(index, columns["species"]) if index else 0
    rows["inserting"] = columns["direction"] == get_args(Direction).index("insert")
    rows["blown"] = columns["outcome"] == get_args(Outcome).index("blown")
    rows["acceptance"] = np.where(rows["span"] > 1, columns["span_acceptance"], rows["accepted"])
    summed = np.isfinite(columns["span_n"] + columns["span_n2"])
    rows["mean_n"] = np.where(summed, columns["span_n"], rows["n"])
    rows["mean_n2"] = np.where(summed, columns["span_n2"], rows["n"] ** 2)
    rows["activity"] = _activities(rows, stored) if stored else math.nan
    return rows


def _activities(rows: Rows, stored: Record) -> Floats:
    units = [Counter(bodies) for bodies in stored.species.values()]
    moved = rows["accepted"] * np.where(rows["inserting"], 1, -1)
    activities = np.full(len(rows), math.nan)
    for index, unit in enumerate(units):
        own = rows["species"] == index
        n, ways = rows["n"][own], np.ones(np.count_nonzero(own))
        at_start = min(stored.counts[body] // k for body, k in unit.items())
        for body, k in unit.items():
            in_unit = np.array([other[body] for other in units] + [0])
            if stored.measuring:
                gained = np.full(len(n), k)
            elif (rows["span"] == 1).all():
                changes = moved * in_unit.take(rows["species"], mode="clip")
                gained = (np.cumsum(changes) - changes)[own]
            else:  # the log lacks most exchanges, so only n tells, and not of a shared body
                gained = k * (n - at_start) if in_unit.sum() == k else np.full(len(n), math.nan)
            for taken in range(k):
                ways *= np.maximum(stored.counts[body] + gained - taken, 0) / rows["volume"][own]
        activities[own] = ways
    return activities


def _is_measurement(rows: Rows) -> bool:
    """Only a measurement is seen at two counts without accepting anything."""
    up, down = (np.unique(rows["n"][rows["inserting"] == side]) for side in (True, False))
    return not rows["acceptance"].any() and len(up) == 1 and np.array_equal(up + 1, down)


def _range_of(rows: Rows) -> tuple[int, int] | None:
    """Of a script's log. Only along a range does the count jump about with nothing accepted."""
    steps = rows["n"][rows["inserting"]]
    if (
        rows["accepted"].any()
        or rows["species"].any()
        or np.count_nonzero(np.diff(steps)) <= len(steps) / 3
    ):
        return None
    return int(steps.min()), int(max(steps.max() + 1, rows["n"].max()))


def _obstacles_to_pooling(first: Samples, second: Samples) -> Iterator[str]:
    if first.measuring != second.measuring:
        yield "one is open, and the other is a measurement"
    if bool(first.n_range) != bool(second.n_range):
        yield "only one has an n_range"
    if first.record and second.record:
        yield from differences(_state_point(first.record), _state_point(second.record))
    for name in first.species.keys() & second.species.keys():
        one, other = first.species[name], second.species[name]
        shared = min(len(one), len(other))
        alike = (
            np.array_equal(one[column][:shared], other[column][:shared], equal_nan=True)
            for column in ("inserting", "beta_work")
        )
        if shared > 1 and all(alike):
            yield "they hold the same trials. Give each run its own seed"
        if first.measuring and not first.n_range and shared and one["n"].min() != other["n"].min():
            yield f"they measure {name} at different counts"


def _state_point(stored: Record) -> dict[str, Any]:
    """What decides the ensemble. Seeds, protocols and the starting N of open species do not."""
    case = stored.case
    opened = [] if stored.measuring and not stored.n_range else list(stored.species.values())
    # Open counts change by whole units, so only what is left after taking those out is fixed.
    counts = np.array(list(stored.counts.values()), dtype=float)
    if opened:
        units = np.array([[unit.count(body) for unit in opened] for body in stored.counts], float)
        counts -= units @ np.linalg.lstsq(units, counts, rcond=None)[0]
    return {
        "temperature": case["temperature"],
        "pressure": case.get("pressure"),
        "model": case["model"],
        "walls": case.get("walls"),
        "beta_mu": stored.beta_mu,
        "block_cages": {name: stored.blocks_cages(name) for name in case["exchange"]},
        "the fixed counts": dict(zip(stored.counts, counts.round(6).tolist(), strict=True)),
        "the box": None if "pressure" in case else [float(f"{x:.6g}") for x in stored.box],
    }
