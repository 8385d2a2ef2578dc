"""The `trial_log` of an `Exchange`, which one rank writes."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.formats.trial_log import TrialWriter, read_trials
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import InputError


class ScriptLog(TrialWriter):
    """Also keeps the file that says where its last ensemble begins."""

    def __init__(self, name: str, communicator: Any, restart: Restart | None) -> None:
        if communicator.num_partitions > 1 and "{partition}" not in name:
            raise InputError("each partition needs its own trial_log: put {partition} in its name")
        path = self._path = Path(name.replace("{partition}", str(communicator.partition)))
        self.ensemble = LogEnsemble.read(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            super().__init__(path, None if restart is None else restart.log_rows)
            if self.ensemble.first_trial > self.rows:  # its trials were dropped or deleted
                self._note(replace(self.ensemble, first_trial=self.rows))
        except OSError as error:
            raise InputError(f"cannot write the trial_log {path}: {error.strerror}") from None

    def counted_by(self, restart: Restart | None) -> list[Trial]:
        """The logged trials of the last ensemble that the counters of `restart` stand for."""
        if restart is None or restart.log_rows is None:
            return []
        own = (trial for trial in read_trials(self._path) if trial.species in restart.tallies)
        counted = deque(own, sum(map(len, restart.tallies.values())))
        return [trial for trial in counted if trial.trial >= self.ensemble.first_trial]

    def enter(self, digest: str, equilibrium: bool, changed: bool) -> None:
        """Say which ensemble the next trials are of. Rows with no digest are taken to share it."""
        changed |= self.ensemble.digest not in (None, digest)
        first = self.rows if changed else self.ensemble.first_trial
        self._note(LogEnsemble(first, digest, equilibrium))

    def _note(self, ensemble: LogEnsemble) -> None:
        self.ensemble = ensemble
        ensemble.write(self._path)
