"""The `trial_log` of an `Exchange`, which one rank writes."""

from collections import deque
from pathlib import Path
from typing import Any

from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.formats.trial_log import TrialWriter, read_trials
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.trial import Trial


def open_log(
    name: str, communicator: Any, restart: Restart | None
) -> tuple[TrialWriter, list[Trial]]:
    """Also returns the logged trials that the counters of `restart` stand for."""
    if communicator.num_partitions > 1 and "{partition}" not in name:
        raise InputError("each partition needs its own trial_log: put {partition} in its name")
    path = Path(name.replace("{partition}", str(communicator.partition)))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        writer = TrialWriter(path, None if restart is None else restart.log_rows)
    except OSError as error:
        raise InputError(f"cannot write the trial_log {path}: {error.strerror}") from None
    if restart is None or restart.log_rows is None:
        return writer, []
    own = (trial for trial in read_trials(path) if trial.species in restart.tallies)
    return writer, list(deque(own, sum(map(len, restart.tallies.values()))))
