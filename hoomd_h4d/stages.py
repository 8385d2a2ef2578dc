"""The public functions that run a case, or one stage of it. The command line calls them too."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hoomd_h4d.analysis.watch import watch
from hoomd_h4d.case import Case, load_case
from hoomd_h4d.case.case import build_case, with_implied
from hoomd_h4d.case.settings import resolve
from hoomd_h4d.formats.point_folders import require_one_curve
from hoomd_h4d.formats.record import FILE_NAME, Record
from hoomd_h4d.formats.storage import replacing
from hoomd_h4d.formats.trajectory_writer import TrajectoryWriter
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.run.job import Job
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import Ranks, SharedFolder
from hoomd_h4d.run.signals import exit_on_signal
from hoomd_h4d.run.supervision import require_limit, run_to_end
from hoomd_h4d.run.workers import Workers
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_known, require_number
from hoomd_h4d.system.errors import printable

if TYPE_CHECKING:  # a run should not wait for freud
    from hoomd_h4d.analysis.findings import Analysis
    from hoomd_h4d.reservoirs.bulk import Run

AnyCase = Case | Mapping[str, Any] | str | PathLike[str]

_EQUILIBRATED = "equilibrated.gsd"


def run_case(
    case: AnyCase,
    out: str | PathLike[str],
    *,
    engine: str = "builtin",
    threads: int = 1,
    ranks_per_walker: int | None = None,
    exit_if_signalled: bool = False,
    trials_only: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
) -> "Analysis | None":
    """Run a case to its end, or resume or extend its run, as `hoomd-h4d run` does.

    Args:
        case: A case, the path of its file, or a mapping of what that file would hold.
        out: The run's folder.
        engine: `"builtin"` or `"hoomd"`.
        threads: How many cores the built-in engine may use.
        ranks_per_walker: Split the MPI ranks into walkers, in `out/walker-0` and so on.
        exit_if_signalled: Let Ctrl-C and SIGTERM save and end the process at once, as suits a
            batch job. Otherwise Ctrl-C waits for the flight, saves and raises `KeyboardInterrupt`.
        trials_only: Leave the trajectory out of the analysis, which is then much faster.
        executor: Where to sample, such as `client.get_executor(pure=False)` of a Dask client. See
            :doc:`/how-to/many-cores`. The results are those that threads would give.
        workers: How many tasks the `executor` runs at once. The default is `threads`.

    Returns:
        What `analyze_runs` finds in the run. Under MPI, all but a walker's first rank get None.
    """
    require_number("workers", workers, whole=True)
    if not isinstance(executor, Executor) and (executor, workers) != (None, None):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    folder = run_in_folder(
        case,
        out,
        engine=engine,
        threads=threads,
        ranks_per_walker=ranks_per_walker,
        exit_if_signalled=exit_if_signalled,
        workers=None if executor is None else Workers(executor, workers or threads),
    )
    from hoomd_h4d.analysis.findings import analyze_runs

    return None if folder is None else analyze_runs(folder, trials_only=trials_only)


def run_in_folder(
    case: AnyCase,
    out: str | PathLike[str],
    *,
    engine: str = "builtin",
    threads: int = 1,
    ranks_per_walker: int | None = None,
    exit_if_signalled: bool = False,
    workers: Workers | None = None,
) -> Path | None:
    """The same as `run_case`, without the analysis.

    Returns:
        The folder that this process wrote. Under MPI, all but a walker's first rank get None.
    """
    ranks, folder = _ranks(engine, threads, ranks_per_walker), Path(out)
    if ranks_per_walker is not None:
        folder /= f"walker-{ranks.walker}"
    measure = _bulk_runner(threads, exit_if_signalled, workers)
    runs = _runs(case, folder, engine, ranks, measure)
    for number, (one, label) in enumerate(runs, 1):
        if ranks_per_walker is not None:
            one = replace(
                one, table=one.table.model_copy(update={"seed": one.table.seed + ranks.walker})
            )
        job = _job(one, engine, threads, ranks, folder / label)
        job.following = len(runs) - number
        if label:
            ranks.share(partial(require_one_curve, folder, job.record))
            Progress(quiet=not ranks.root).say(f"the point {label}")
        run_to_end(job, folder / label, exit_if_signalled, workers)
    return folder if ranks.root else None


def find_reservoir(
    temperature: float,
    model: str | list[str] | Mapping[str, Any] | None = None,
    *,
    length_unit: float | None = None,
    threads: int = 1,
    **keys: Any,
) -> Reservoir | list[Reservoir]:
    """The chemical potentials of a reservoir, for a HOOMD-blue script.

    A solution or a humidity that is neither shipped nor in the cache is measured first. See
    :doc:`/how-to/reservoirs`.

    Args:
        temperature: In K, or in reduced units if the model has those.
        model: A name from the library, a list of them, or the keys of ``[model]``. A gas
            needs none.
        length_unit: The script's unit of length in Å, such as 10 for nm. With a reduced
            model it is the key of that name, which puts molarities in mol/L.
        threads: How many cores a measurement may use.
        **keys: Those of ``[reservoir]``. With a pH, ``reaction`` may hold the tables of
            ``[reaction]``, whose model compounds are then measured.

    Returns:
        A `Reservoir`, or a list of them if a key is a list.

    Example::

        brine = hoomd_h4d.find_reservoir(298.15, "jc-spce", molality=1.0)
        print(brine.beta_mu["NaCl"], brine.beta_mu_error["NaCl"])
    """
    from hoomd_h4d.reservoirs.for_script import reservoirs_for_script

    require_number("temperature", "None" if temperature is None else temperature)
    require_number("length_unit", length_unit)
    require_number("threads", threads, whole=True)
    table = {"name": model} if isinstance(model, str | list) else model
    return reservoirs_for_script(temperature, table, keys, length_unit, _bulk_runner(threads))


def equilibrate_case(
    case: AnyCase,
    out: str | PathLike[str],
    *,
    engine: str = "builtin",
    threads: int = 1,
) -> Path | None:
    """Pack and equilibrate a case, and stop before its first trial. It resumes like `run_case`.

    The arguments are those of `run_case`.

    Returns:
        A GSD file in the folder `out`, which other cases can take as their `system.file`. Under
        MPI, all but the first rank get None.
    """
    ranks = _ranks(engine, threads)
    [(first, label), *_] = _runs(case, Path(out), engine, ranks, _bulk_runner(threads))
    out = Path(out, label)
    job, file = _job(first, engine, threads, ranks, out), out / _EQUILIBRATED
    with (
        SharedFolder(job.ranks, out, job.record, job.settings) as folder,
        Progress(quiet=not job.ranks.root) as progress,
    ):
        job.adopt(folder)
        if folder.latest is None or not folder.latest.sampling:
            for latest in job.equilibrate(folder.latest, progress):
                folder.update(latest)
        if not job.ranks.root:
            return None
        assert folder.latest is not None
        with replacing(file) as scratch:
            scratch.unlink(missing_ok=True)
            with closing(TrajectoryWriter(scratch, job.case.model)) as frames:
                frames.write(0, folder.latest.walk.states[0])
    return file


def tune_case(
    case: AnyCase,
    minutes: float = 2.0,
    *,
    engine: str = "builtin",
    threads: int = 1,
    exit_if_signalled: bool = False,
) -> dict[str, Any] | None:
    """Equilibrate, and search for a better flight and bias, as `hoomd-h4d tune` does.

    The search lasts for `minutes`. The other arguments are those of `run_case`.

    Returns:
        The tables to put in place of the case's `exchange`, by species. Under MPI, all but the
        first rank get None.
    """
    require_number("minutes", minutes)
    ranks, measure = _ranks(engine, threads), _bulk_runner(threads, exit_if_signalled)
    [(first, _), *_] = _runs(case, None, engine, ranks, measure)
    job = _job(first, engine, threads, ranks)
    if not first.exchanges:
        raise InputError("only exchanges are tuned, and the case has none: set a reaction's steps")
    with (
        Progress(quiet=not job.ranks.root) as progress,
        exit_on_signal(progress.close) if exit_if_signalled else nullcontext(),
    ):
        for latest in job.equilibrate(None, progress):
            state = latest.walk.states[0]
        progress.stage("tuning")
        tuned = job.tune(job.settings.protocols, state, 60 * minutes, progress.say)
    tables: dict[str, Any] = resolve(job.case, job.start, protocols=tuned).case.table.document()[
        "exchange"
    ]
    for name in (name for reservoir in first.reservoirs for name in reservoir.beta_mu):
        tables[name] = {k: v for k, v in tables[name].items() if k not in ("beta_mu", "fugacity")}
    return tables if ranks.root else None


def _ranks(engine: str, threads: int, ranks_per_walker: int | None = None) -> Ranks:
    require_known("engine", engine, ("builtin", "hoomd"))
    require_number("threads", threads, whole=True)
    require_number("ranks_per_walker", ranks_per_walker, whole=True)
    return Ranks.of(engine, ranks_per_walker)


def _runs(
    case: AnyCase, out: Path | None, engine: str, ranks: Ranks, measure: "Run"
) -> list[tuple[Case, str]]:
    """The case itself, or those that its `[reservoir]` leads to, each with its folder in `out`."""
    if isinstance(case, str | PathLike):
        case = load_case(case)
    elif isinstance(case, Mapping):
        case = build_case(case)
    if not isinstance(case, Case):
        raise InputError(
            "a case should be a path or a mapping, or come from load_case or build_case"
        )
    if case.table.reservoir is None:
        return [(case, "")]
    from hoomd_h4d.reservoirs.points import runs_of

    def check(guess: Case) -> None:
        if out is not None:
            require_limit(guess)
        Job(guess, watch=watch)

    checked = case
    return ranks.share(lambda: list(runs_of(checked, out, measure, check)))


def _bulk_runner(
    threads: int, exit_if_signalled: bool = False, workers: Workers | None = None
) -> "Run":
    def measure(case: Case, folder: Path) -> None:
        names = " and ".join([*case.table.exchange, *(case.table.reaction or ())])
        Progress().say(printable(f"measuring {names} in bulk, in {folder}, before the run itself"))
        job = _job(case, "builtin", threads, Ranks(), folder)
        run_to_end(job, folder, exit_if_signalled, workers)

    return measure


def _job(case: Case, engine: str, threads: int, ranks: Ranks, out: Path | None = None) -> Job:
    stored = Record.read(out / FILE_NAME) if out and (out / FILE_NAME).is_file() else None
    if stored:
        case = with_implied(case, stored.case["model"])
    if any(
        not one.is_large for one in case.model.molecules.values()
    ):  # which can take many seconds
        Progress(quiet=not ranks.root).say("sampling the conformers")
    return Job(
        case, engine, threads, ranks, watch, bool(stored), not stored or bool(stored.reactions)
    )
