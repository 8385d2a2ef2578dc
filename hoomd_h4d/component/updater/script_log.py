"""The `trial_log` of an `Exchange`, which one rank writes."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from operator import attrgetter
from pathlib import Path
from typing import Any

from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.ensembles.ensemble import States, Walk
from hoomd_h4d.formats import count_log
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.formats.trial_log import TrialWriter, read_trials
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import InputError


class ScriptLog(TrialWriter):
    """Also keeps the files of its last ensemble, of the replicas, and of the partners' counts."""

    _counts: count_log.CountWriter | None = None

    def __init__(self, name: str, communicator: Any, restart: Restart | None) -> None:
        if communicator.num_partitions > 1 and "{partition}" not in name:
            raise InputError("each partition needs its own trial_log: put {partition} in its name")
        path = self._path = Path(name.replace("{partition}", str(communicator.partition)))
        self.ensemble, self._further = LogEnsemble.read(path), set[str]()
        self._replicas = path.with_name(f"{path.name}.replicas.npz")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            super().__init__(path, None if restart is None else restart.log_rows)
            if self.ensemble.first_trial > self.trials:  # its trials were dropped or deleted
                self._note(replace(self.ensemble, first_trial=self.trials))
        except OSError as error:
            raise InputError(f"cannot write the trial_log {path}: {error.strerror}") from None

    def counted_by(self, restart: Restart | None) -> list[Trial]:
        """The logged trials of the last ensemble that the counters of `restart` stand for."""
        if restart is None or restart.log_rows is None:
            return []
        own = (trial for trial in read_trials(self._path) if trial.species in restart.tallies)
        counted = deque(own, sum(map(len, restart.tallies.values())))
        return [trial for trial in counted if trial.trial >= self.ensemble.first_trial]

    def enter(self, ensemble: LogEnsemble, changed: bool, counted: bool) -> None:
        """Say which ensemble the next trials are of. Rows with no digest are taken to share it.

        Its partners are `counted` unless the trials are on replicas.
        """
        last = self.ensemble
        if changed or last.digest not in (None, ensemble.digest):
            ensemble = replace(ensemble, first_trial=self.trials)
        else:
            partners = last.partners or ensemble.partners
            ensemble = replace(ensemble, first_trial=last.first_trial, partners=partners)
        self._count([*ensemble.partners] * counted, {*last.partners})
        self._note(ensemble)

    def append(self, rows: Sequence[Trial]) -> None:
        """Number them on from the last, and first give the log any column that they need."""
        needs = {"spans" for row in rows if row.span > 1}
        needs |= {"replicas" for row in rows if row.replica is not None}
        if not needs <= self._further:
            self._further |= needs
            super().close()
            super().__init__(self._path, None, **dict.fromkeys(needs, True))
        numbers = accumulate((row.span for row in rows), initial=self.trials)
        rows = [replace(row, trial=n) for row, n in zip(rows, numbers, strict=False)]
        self.write(*rows)
        if self._counts is not None:
            self._counts.write(*rows)

    def close(self) -> None:
        super().close()
        if self._counts is not None:
            self._counts.close()

    def store_replicas(self, states: States, label: str) -> None:
        Checkpoint(Walk(0, states), label=label).write(self._replicas)

    def replicas(self, label: str) -> States | None:
        """The last that were stored, if they are of the same system and ensemble."""
        stored = Checkpoint.read(self._replicas) if self._replicas.exists() else None
        return stored.walk.states if stored and stored.label == label else None

    def _count(self, partners: list[str], before: set[str]) -> None:
        if self._counts is not None and {*partners} != before:
            self._counts.close()
            self._counts = None
        if self._counts is None and partners:
            path = count_log.beside(self._path)
            if path.exists() and {*partners} != before:  # it has other columns
                path.replace(path.with_stem(f"{path.stem}-before-{self.trials}"))
            self._counts = count_log.CountWriter(path, partners, self.trials, attrgetter("counts"))

    def _note(self, ensemble: LogEnsemble) -> None:
        self.ensemble = ensemble
        ensemble.write(self._path)
