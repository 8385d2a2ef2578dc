"""A run's folder holds its first walker, and a folder for each further one."""

from collections.abc import Iterable
from itertools import count, takewhile
from pathlib import Path

from hoomd_h4d.formats import record, trial_log


def walker_folder(run: Path, number: int) -> Path:
    """That of a walker after the first, which is number 0."""
    return run / f"walker-{number}"


def with_walkers(runs: Iterable[Path]) -> list[Path]:
    """Each run, followed by those of its further walkers that have made trials."""
    given, found = list(runs), list[Path]()
    for run in given:
        further = takewhile(Path.is_dir, (walker_folder(run, number) for number in count(1)))
        own = further if (run / record.FILE_NAME).is_file() else ()
        found += [
            run,
            *(f for f in own if f not in given and trial_log.holds_rows(f / trial_log.FILE_NAME)),
        ]
    return found
