"""Load the trials of one or more runs as arrays, by species, with equilibration marked."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.analysis.count_tables import CountTable
from hoomd_h4d.analysis.cycles import Cycles, start_of_equilibrium
from hoomd_h4d.analysis.ideal import activities
from hoomd_h4d.analysis.spans import Rows as Rows
from hoomd_h4d.analysis.spans import evenly_spaced
from hoomd_h4d.analysis.stoichiometry import Stoichiometry
from hoomd_h4d.estimators import occupancy
from hoomd_h4d.estimators.range_fit import settled
from hoomd_h4d.estimators.series import equilibration
from hoomd_h4d.formats import record, trial_log
from hoomd_h4d.formats.log_ensemble import LogEnsemble, start_of_last_ensemble
from hoomd_h4d.formats.log_rows import DIRECTIONS, OUTCOMES
from hoomd_h4d.formats.record import Record, differences
from hoomd_h4d.formats.trial_log import TrialLog
from hoomd_h4d.formats.walker_folders import with_walkers
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import Floats, InputError

_LEAST_FIXED_TRIALS, _LEAST_FIXED_SHARE = 20, 0.2  # a barostat holds no volume so long
_FIRST_SPANS = 0.01

_COLUMNS = [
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
    ("replica", np.int32),  # -1 unless the species is open beside a measured one
    ("units", np.int16),
]
# For each such open species: its count in the replica of a round's row, and how that has changed.
_BY_OPEN_SPECIES = "open_n", "open_change"


@dataclass(frozen=True)
class Samples:
    """The trials of one state point."""

    measuring: bool
    species: dict[str, Rows]
    """Each species' trials in order, one run after another.

    Of an open species beside a measurement at one N, they are those in the system at N.
    """
    record: Record | None
    """The first run's, if it has one. A script's folder does not."""
    dropped: Sequence[int]
    """How many trials at the start of each run are equilibration."""
    notes: Sequence[str] = ()
    """What is odd about the logs."""
    n_range: tuple[int, int] | None = None
    """Of a measurement along a range, or of several together."""
    opened: Sequence[str] = ()
    """The open species and reactions that stand beside measured ones."""
    folders: Sequence[Path] = ()
    """Those of the runs and their walkers, in the order of `dropped`."""
    reservoirs: Sequence[Reservoir] = ()
    """As in a `Record`. A script's log may have one too."""
    first: int | None = None
    """How many trials of each run were read, unless that is all."""
    reactions: dict[str, Rows] = field(default_factory=dict)
    """As `species`. Their `n` goes up by one with a step, and `mean_n` is of the first product."""
    stoichiometry: Stoichiometry = field(default_factory=Stoichiometry)
    tables: Sequence[CountTable] = ()
    """Of open runs with reactions, if all have one. They lack the trials of equilibration."""

    @property
    def moves(self) -> dict[str, Rows]:
        """The trials of the species and of the reactions."""
        return self.species | self.reactions

    @property
    def mode(self) -> str:
        return "mixed" if self.opened else "measuring" if self.measuring else "open"

    def measures(self, species: str) -> bool:
        return self.measuring and species not in self.opened

    def follows(self, species: str) -> bool:
        """Whether the run is about the count in a sphere that follows some atoms."""
        return bool(self.record and self.record.follows(species) and not self.measuring)

    def kept(self, species: str) -> Rows:
        """Its trials, less those of equilibration, and less a measurement's `leaps`."""
        rows, opened = self.moves[species], not self.measures(species)
        return rows.compress(rows["equilibrated"] & (opened | (rows["units"] == 1)))

    def leaps(self, species: str) -> Rows:
        """Its trials that flew several units, less those of equilibration."""
        rows = self.moves[species]
        return rows.compress(rows["equilibrated"] & (rows["units"] > 1))

    def most_kept(self) -> Rows:
        """The `kept` trials of the move that has the most."""
        return max(map(self.kept, self.moves), key=len)

    @property
    def walls(self) -> bool:
        return self.record is not None and "walls" in self.record.case

    @property
    def warnings(self) -> list[str]:
        """What was doubtful in the case, and what is odd about the logs."""
        return [*(self.record.warnings if self.record else ()), *self.notes]

    def reservoir(self, species: str) -> float | None:
        """The beta_mu or the ln_k that an open run was given, if that is known."""
        return self.stoichiometry.constants.get(species)


def load_samples(folders: Sequence[Path], first: int | None = None) -> Samples:
    """Read runs or trial logs, or the `first` trials of each. Refuse what cannot be pooled."""
    folders = with_walkers(folders)
    logs = [_Log(folder, first) for folder in folders]
    widest = max(int(log.rows["span"].max(initial=1)) for log in logs)
    runs = [log.samples(widest) for log in logs]
    by_seed: dict[int | None, list[int]] = {}
    for index, run in enumerate(runs):
        alike = by_seed.setdefault(run.record.case["seed"] if run.record else None, [])
        for other in alike or [0] * (index > 0):
            if reason := next(_obstacles_to_pooling(runs[other], run, bool(alike)), None):
                raise InputError(
                    f"{folders[index]} cannot be pooled with {folders[other]}: {reason}"
                )
        alike.append(index)
    _drop_common_drift(runs)
    dropped, notes = [run.dropped[0] for run in runs], [note for run in runs for note in run.notes]
    # Runs may differ in their swaps, which are no part of the ensemble.
    fullest = max(runs, key=lambda run: len(run.reactions)).stoichiometry
    swaps = {name: each for run in runs for name, each in run.stoichiometry.reactions.items()}
    return replace(
        runs[0],
        species=dict(sorted(_one_after_another([run.species for run in runs]).items())),
        reactions=_one_after_another([run.reactions for run in runs]),
        stoichiometry=replace(fullest, reactions=swaps),
        tables=_without_common_drift(runs),
        dropped=dropped,
        notes=notes,
        folders=folders,
        n_range=_joined(runs),
        reservoirs=logs[0].reservoirs,
        first=first,
    )


def _one_after_another(runs: Sequence[dict[str, Rows]]) -> dict[str, Rows]:
    names = dict.fromkeys(name for run in runs for name in run)
    return {name: np.concatenate([run[name] for run in runs if name in run]) for name in names}


def _drop_common_drift(runs: Sequence[Samples]) -> None:
    """Runs that start alike share a bias, which only their mean may be quiet enough to show."""
    for name in runs[0].moves if len(runs) > 1 and not runs[0].n_range else ():
        own = [run.moves[name] for run in runs if name in run.moves]
        shared = min(map(len, own))
        for column in ("volume", "n")[: 1 if runs[0].measures(name) else 2]:
            start = equilibration(np.mean([rows[column][:shared] for rows in own], axis=0))
            for rows in own:
                rows["equilibrated"][: start + start % 2] = False  # whole rounds


def _without_common_drift(runs: Sequence[Samples]) -> list[CountTable]:
    """The same for their tables of counts, which lose their own equilibration too."""
    if not all(run.tables for run in runs):
        return []
    tables, start = [run.tables[0] for run in runs], 0.0
    grid = min((table.trial for table in tables), key=lambda trial: trial.max(initial=-1))
    for name in tables[0].counts if len(runs) > 1 and len(grid) else ():
        counts = [np.interp(grid, table.trial, table.counts[name]) for table in tables]
        start = max(start, grid[occupancy.equilibration(np.mean(counts, axis=0))])
    return [run.tables[0].since(max(start, run.dropped[0])) for run in runs]


def _joined(runs: Sequence[Samples]) -> tuple[int, int] | None:
    if not (ranges := sorted(run.n_range for run in runs if run.n_range)):
        return None
    low, high = ranges[0]
    for start, end in ranges:
        if start > high:
            raise InputError(f"the ranges must meet, but no run has n_range = [{high}, {start}]")
        high = max(high, end)
    return low, high


class _Log:
    """The `first` trials of one run. Of a script's, only those of its last state."""

    def __init__(self, folder: Path, first: int | None) -> None:
        path = folder if folder.is_file() else folder / trial_log.FILE_NAME
        log, record_file = TrialLog.read(path), folder / record.FILE_NAME
        stored = self._stored = Record.read(record_file) if record_file.exists() else None
        script = LogEnsemble() if stored else LogEnsemble.read(path)
        own, moves = script.reservoir, Stoichiometry(script.reactions, script.partners)
        moves = self._moves = Stoichiometry.of(stored) if stored else moves
        self.reservoirs = stored.reservoirs if stored else [own] if own else []
        self._notes, self._numbered = log.notes, log.numbered
        self._partial = log.first_missing() is not None
        if self._partial:
            _require_evenly_spaced(path, log)
            log.notes.append(f"{path} lacks some trials, so these results are of a part of the run")
        columns = log.columns[
            np.cumsum(log.columns["span"]) <= (math.inf if first is None else first)
        ]
        logged = [log.species[i] for i in np.unique(columns["species"])]
        names = self._names = list(dict.fromkeys([*moves.changes, *logged]))
        if stored and (strangers := names[len(moves.changes) :]):
            log.notes.append(
                f"{path} has trials of {strangers[0]!r}, which this run does not exchange"
            )
        start = 0 if stored else int(np.sum(columns["trial"] < start_of_last_ensemble(path)))
        start += 0 if stored else _start_of_last_box(columns["volume"][start:])
        self._skipped, columns = int(columns["span"][:start].sum()), columns[start:]
        if start:
            log.notes.append(
                f"{path}: the system was changed, so its first {self._skipped} trials are left out"
            )
        beside = {log.species[i] for i in np.unique(columns["species"][columns["replica"] >= 0])}
        self._opened = sorted(moves.constants if stored and stored.measuring else beside)
        rows = self.rows = _rows(columns, len(self._opened))
        index = [names.index(name) if name in names else -1 for name in log.species]
        rows["species"] = np.take(index, columns["species"]) if index else 0
        for name in moves.reactions:
            rows["n"][rows["species"] == names.index(name)] //= moves.step(name)
        if stored:
            whole = not (self._partial or stored.measuring) and bool((rows["span"] == 1).all())
            rows["activity"] = activities(rows, moves, names, whole)
        elif not self._opened and moves.reactions and not rows["accepted"].any():
            rows["activity"] = activities(rows, moves, names, whole=False)
        end = int((rows["trial"] + rows["span"]).max(initial=0))
        trials = range(rows["trial"].min(initial=end), end)
        if stored:
            table = CountTable.read(path.parent, stored.counted_bodies * bool(moves.reactions), end)
            self._table = table and table.since(trials.start)
        else:
            self._table = CountTable.of_script(path, list(moves.partners), trials)
        if self._opened:
            Cycles(rows).add_counts([names.index(name) for name in self._opened])

    def samples(self, widest: int) -> Samples:
        """The rows of an open run are joined until each has the `widest` span."""
        stored, rows, names = self._stored, self.rows, self._names
        rounds = rows[rows["replica"] < 0] if self._opened else rows
        if not rounds["accepted"].any():  # the leaps of a measurement have counts of their own
            rounds = rounds[rounds["units"] == 1]
        n_range = stored.n_range if stored else _range_of(rounds)
        by_species = (rounds[rounds["species"] == index] for index in range(len(names)))
        measuring = (
            stored.measuring
            if stored
            else bool(n_range or self._opened) or any(map(_is_measurement, by_species))
        )
        rows = rows if measuring else evenly_spaced(rows, widest)
        dropped = max(_starts_of_equilibrium(rows, measuring, bool(n_range)), default=0)
        table = None if measuring else self._table
        if not measuring and (start := max(self._starts_of_reactions(rows), default=0)):
            dropped = max(dropped, int(np.searchsorted(rows["trial"], start)))
        rows["equilibrated"][dropped:] = True
        if n_range:
            numbers = rounds["trial"] if self._numbered else None
            kept = settled(rounds["inserting"], rounds["n"], numbers)
            rows["equilibrated"][rows["replica"] < 0] &= kept
        first_kept = self._skipped + rows["span"][:dropped].sum()
        first_kept = int(rows["trial"][dropped] if self._partial and len(rows) else first_kept)
        shown = n_range is not None or rows["replica"] <= 0
        species = {name: rows[shown & (rows["species"] == i)] for i, name in enumerate(names)}
        reactions = {name: species.pop(name) for name in self._moves.reactions}
        found = Samples(
            measuring, species, stored, [first_kept], self._notes, n_range, self._opened
        )
        tables = [table] if table else []
        return replace(found, reactions=reactions, stoichiometry=self._moves, tables=tables)

    def _starts_of_reactions(self, rows: Rows) -> Iterator[float]:
        """The first trial to keep, by each count of an open run that has reactions."""
        own = (rows[rows["species"] == self._names.index(name)] for name in self._moves.reactions)
        every = [(each["trial"], each["mean_n"]) for each in own]
        if table := self._table:
            every += [(table.trial, counts) for counts in table.counts.values()]
        for trial, counts in every:
            if start := occupancy.equilibration(counts):
                yield trial[start]


def _starts_of_equilibrium(rows: Rows, measuring: bool, ranged: bool) -> Iterator[int]:
    """The first row to keep, by each quantity that may have a way to go."""
    beside = rows["replica"] >= 0
    for species in np.unique(rows["species"][beside if measuring else ...]):
        own = np.flatnonzero(rows["species"] == species)
        start = start_of_equilibrium(rows[own]) if measuring else equilibration(rows["n"][own])
        yield int(own[start]) if start else 0
    if ranged:
        return
    # Each replica of a measurement has its own volume, and single insertions all use the first.
    insertions = np.flatnonzero(
        rows["inserting"] & ~beside & ((rows["units"] == 1) | (not measuring))
    )
    if start := equilibration(rows["volume"][insertions]):
        yield int(insertions[start])
    if (rows["span"] > 1).any():  # the whole way to equilibrium may hide in a few such rows
        yield 2 * math.ceil(_FIRST_SPANS * len(rows) / 2)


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


def _rows(columns: Rows, open_species: int) -> Rows:
    further = [(name, float, (open_species,)) for name in _BY_OPEN_SPECIES]
    rows = np.zeros(len(columns), [*_COLUMNS, *further])
    for name in ("trial", "n", "volume", "beta_work", "accepted", "beta_energy", "span", "units"):
        rows[name] = columns[name]
    rows["replica"] = np.nan_to_num(columns["replica"], nan=-1)
    rows["inserting"] = columns["direction"] == DIRECTIONS.index("insert")
    rows["blown"] = columns["outcome"] == OUTCOMES.index("blown")
    rows["acceptance"] = np.where(rows["span"] > 1, columns["span_acceptance"], rows["accepted"])
    summed = np.isfinite(columns["span_n"] + columns["span_n2"])
    rows["mean_n"] = np.where(summed, columns["span_n"], rows["n"])
    rows["mean_n2"] = np.where(summed, columns["span_n2"], rows["n"] ** 2)
    rows["activity"] = math.nan
    return rows


def _is_measurement(rows: Rows) -> bool:
    """Only a measurement is seen at two counts without accepting anything."""
    up, down = (np.unique(rows["n"][rows["inserting"] == side]) for side in (True, False))
    return not rows["acceptance"].any() and len(up) == 1 and np.array_equal(up + 1, down)


def _range_of(rows: Rows) -> tuple[int, int] | None:
    """Of a script's log. Only along a range does the count jump about with nothing accepted."""
    steps = rows["n"][rows["inserting"]]
    if (
        rows["acceptance"].any()
        or len(np.unique(rows["species"])) > 1
        or np.count_nonzero(np.diff(steps)) <= len(steps) / 3
    ):
        return None
    return int(steps.min()), int(max(steps.max() + 1, rows["n"].max()))


def _obstacles_to_pooling(first: Samples, second: Samples, same_seed: bool) -> Iterator[str]:
    if first.measuring != second.measuring:
        yield "one is open, and the other is a measurement"
    if first.opened != second.opened:
        yield "they are not open to the same species"
    if bool(first.n_range) != bool(second.n_range):
        yield "only one has an n_range"
    if first.record and second.record:
        yield from differences(_state_point(first.record), _state_point(second.record))
    yield from differences(_reactions(first), _reactions(second), "reaction")
    for name in first.moves.keys() & second.moves.keys():
        one, other = first.moves[name], second.moves[name]
        shared = min(len(one), len(other))
        alike = (
            np.array_equal(one[column][:shared], other[column][:shared], equal_nan=True)
            for column in ("inserting", "beta_work")
        )
        if same_seed and shared > 1 and all(alike):
            yield "they hold the same trials. Give each run its own seed"
        fixed = first.measures(name) and not first.n_range
        # The middle of any round's two counts is that of its single step.
        if fixed and shared and _middle(one[:1]) != _middle(other[:1]):
            yield f"they measure {name} at different counts"


def _reactions(run: Samples) -> dict[str, Any]:
    """Those that are part of its ensemble."""
    moves = run.stoichiometry
    return {name: each for name, each in moves.reactions.items() if not moves.is_implied(name)}


def _middle(rows: Rows) -> Floats:
    return np.asarray(rows["n"] + rows["units"] * np.where(rows["inserting"], 0.5, -0.5))


def _state_point(stored: Record) -> dict[str, Any]:
    """What decides the ensemble. Seeds, protocols and the starting N of open species do not."""
    case, fixed_area = stored.case, stored.pressure_coupling == "z"
    moves = Stoichiometry.of(stored)
    opened = [name for name in moves.changes if stored.n_range or name in moves.constants]
    # Open counts change by whole units, so only what is left after taking those out is fixed.
    counts = np.array(list(moves.start.values()), dtype=float)
    if opened:
        units = moves.matrix(moves.start, opened)
        counts -= units @ np.linalg.lstsq(units, counts, rcond=None)[0]
    return {
        "temperature": case["temperature"],
        "pressure": case.get("pressure"),
        "pressure_coupling": stored.pressure_coupling,
        "model": case["model"],
        "walls": case.get("walls"),
        "beta_mu": {name: stored.beta_mu[name] for name in stored.species},
        "block_cages": {name: stored.blocks_cages(name) for name in stored.species},
        "the fixed counts": dict(zip(moves.start, counts.round(6).tolist(), strict=True)),
        "the box": None if "pressure" in case else [float(f"{x:.6g}") for x in stored.box],
        "the area": float(f"{math.prod(stored.box[:2]):.6g}") if fixed_area else None,
    }
