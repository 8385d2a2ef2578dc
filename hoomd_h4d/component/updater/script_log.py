"""The `trial_log` of an `Exchange`, which one rank writes."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.ensembles.ensemble import States, Walk
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.formats.trial_log import TrialWriter, read_trials
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import InputError


class ScriptLog(TrialWriter):
    """Also keeps the files that say where its last ensemble begins, and that hold replicas."""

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

    def enter(
        self, digest: str, equilibrium: bool, changed: bool, reservoir: Reservoir | None
    ) -> None:
        """Say which ensemble the next trials are of. Rows with no digest are taken to share it."""
        changed |= self.ensemble.digest not in (None, digest)
        first = self.trials if changed else self.ensemble.first_trial
        self._note(LogEnsemble(first, digest, equilibrium, reservoir))

    def append(self, rows: Sequence[Trial]) -> None:
        """Number them on from the last, and first give the log any column that they need."""
        needs = {"spans" for row in rows if row.span > 1}
        needs |= {"replicas" for row in rows if row.replica is not None}
        if not needs <= self._further:
            self._further |= needs
            self.close()
            super().__init__(self._path, None, **dict.fromkeys(needs, True))
        numbers = accumulate((row.span for row in rows), initial=self.trials)
        self.write(*(replace(row, trial=n) for row, n in zip(rows, numbers, strict=False)))

    def store_replicas(self, states: States, label: str) -> None:
        Checkpoint(Walk(0, states), label=label).write(self._replicas)

    def replicas(self, label: str) -> States | None:
        """The last that were stored, if they are of the same system and ensemble."""
        stored = Checkpoint.read(self._replicas) if self._replicas.exists() else None
        return stored.walk.states if stored and stored.label == label else None

    def _note(self, ensemble: LogEnsemble) -> None:
        self.ensemble = ensemble
        ensemble.write(self._path)
