"""Take a case's run to its end, with progress shown, and saved if a signal stops it."""

import sys
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path

from hoomd_h4d.case import Case
from hoomd_h4d.run.job import Job
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import SharedFolder
from hoomd_h4d.run.signals import exit_on_signal
from hoomd_h4d.run.walkers import walk_together
from hoomd_h4d.run.workers import Workers, processes
from hoomd_h4d.sampler.loop import InTurn
from hoomd_h4d.system import InputError, RunError
from hoomd_h4d.system.errors import printable

_SECONDS_TO_SAVE = 5


def require_limit(case: Case) -> None:
    """Refuse a run that would never end."""
    if not (case.table.run.trials or case.table.run.minutes or case.table.run.until):
        raise InputError(f"{case.path}: [run] needs trials, minutes or until")


def run_to_end(
    job: Job, out: Path, exit_if_signalled: bool = True, workers: Workers | None = None
) -> None:
    """Start the run in the folder `out`, or resume it.

    Without `exit_if_signalled`, signals are left to the caller, as a notebook or a thread needs.
    """
    case, ranks, name = job.case, job.ranks, printable(str(out))
    if workers is not None and ranks.device is not None:
        raise InputError("other workers need the built-in engine: HOOMD-blue spreads by MPI")
    require_limit(case)

    own = ExitStack()  # any processes, which must not outlive the run

    def stop() -> None:
        progress.close()
        if not ranks.root:
            time.sleep(_SECONDS_TO_SAVE)  # mpirun kills all ranks as soon as one has gone
            return
        try:
            folder.save_and_freeze()
        except RunError as error:
            print(f"hoomd-h4d: error: {error}", file=sys.stderr)
        else:
            print(f"stopped and saved: the same command resumes {name}", file=sys.stderr)
        own.close()

    with (
        SharedFolder(ranks, out, job.record, job.settings) as folder,
        Progress(quiet=not ranks.root) as progress,
        exit_on_signal(stop) if exit_if_signalled else nullcontext(),
        own,
    ):
        if folder.latest is not None:
            progress.say(f"resuming {name} at trial {folder.latest.walk.trial}")
        job.prepare(folder, progress, workers.count if workers else job.threads)
        if job.settings.walkers == 1:
            job.sample(folder, progress, workers)
            return
        if workers is None and (count := min(job.threads, job.settings.walkers)) > 1:
            workers = own.enter_context(processes(count))
        walk_together(job, folder, workers or Workers(InTurn(), 1), progress)
