"""The command line. Each command imports what it needs, so that the others start quickly."""

import argparse
import atexit
import gc
import json
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NoReturn

import hoomd_h4d
from hoomd_h4d.system import InputError, RunError, warn
from hoomd_h4d.system.errors import LOGGER, printable

_PROGRAM = "hoomd-h4d"
_EXAMPLES = Path(__file__).parent / "examples"
_REPORT = "report.html"
_OF_A_RANGE = ("beta_mu", "fugacity", "solid")
_MOST_THREADS = 1024
_MOST_DEFAULT_THREADS = 8
_OBJECTS_PER_COLLECTION = 50_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 for a simulation that failed, or 2 for a mistake in the input."""
    try:
        options = _parser().parse_args(arguments)
        # Collections slow a short run down. freud and HOOMD-blue need them to clean up.
        if arguments is None and options.command is _run and options.engine == "builtin":
            gc.set_threshold(_OBJECTS_PER_COLLECTION)
            atexit.register(gc.freeze)
        with _plain_warnings():
            options.command(options)
        sys.stdout.flush()
    except InputError as error:
        return _complain(error, 2)
    except RunError as error:
        return _complain(error, 1)
    except MemoryError:
        return _complain("out of memory", 1)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `hoomd-h4d analyze DIR | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _complain(message: object, status: int) -> int:
    print(f"{_PROGRAM}: error: {message}", file=sys.stderr)
    return status


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Not a StreamHandler, because the progress bar swaps sys.stderr.
        print(f"{_PROGRAM}: warning: {record.getMessage()}", file=sys.stderr)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    LOGGER.addHandler(printer := _WarningPrinter())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            yield
    finally:
        LOGGER.removeHandler(printer)


def _example(options: argparse.Namespace) -> None:
    from hoomd_h4d.system.checks import require_known

    cases = {p.stem: p.read_text(encoding="utf-8") for p in sorted(_EXAMPLES.glob("*.toml"))}
    if options.name is None:
        for name, text in cases.items():
            print(f"{name:<14}{text.splitlines()[0].removeprefix('# ')}")
    else:
        require_known("example", options.name, cases)
        print(cases[options.name], end="")


def _import(options: argparse.Namespace) -> None:
    from hoomd_h4d.case.importing.draft import import_case
    from hoomd_h4d.case.importing.topology_draft import import_topology, is_topology

    given = options.solvent, options.coordinates, options.parameters
    if not is_topology(options.file, options.parameters):
        if any(given):
            raise InputError(
                "--solvent, --coordinates and --parameters go with a topology, or with a PDB file "
                "and its force field"
            )
        print(import_case(options.file, options.input), end="")
    elif options.input:
        raise InputError("--input goes with a LAMMPS data file")
    else:
        print(import_topology(options.file, *given), end="")


def _run(options: argparse.Namespace) -> None:
    from hoomd_h4d.analysis.overview import outline
    from hoomd_h4d.analysis.report.text import summary_as_text
    from hoomd_h4d.run.workers import dask_workers
    from hoomd_h4d.stages import run_in_folder

    with dask_workers(options.scheduler) if options.scheduler else nullcontext() as workers:
        spread = {"ranks_per_walker": options.ranks_per_walker, "workers": workers}
        folder = run_in_folder(options.case, options.out, **spread, **_how(options))
    if folder:
        print(summary_as_text(outline([folder])))


def _how(options: argparse.Namespace) -> dict[str, Any]:
    return {"engine": options.engine, "threads": options.threads, "exit_if_signalled": True}


def _reservoir(options: argparse.Namespace) -> None:
    from hoomd_h4d.analysis.report.tables import Table
    from hoomd_h4d.analysis.report.text import plain, tables_as_text
    from hoomd_h4d.reservoirs.command import at_molality, beta_mu_in
    from hoomd_h4d.stages import run_in_folder

    case, solution = at_molality(hoomd_h4d.load_case(options.case), options.molality)
    if not run_in_folder(case, options.out, **_how(options)):
        return
    beta_mu, notes = beta_mu_in(options.out, solution, options.molality)
    table = Table(f"beta_mu at a molality of {options.molality:g}", (), list(beta_mu.items()))
    document = {"molality": options.molality, "beta_mu": plain(beta_mu), "notes": notes}
    print(json.dumps(document, indent=2) if options.json else tables_as_text([table], notes))


def _analyze(options: argparse.Namespace) -> None:
    page = _page(options)
    found: hoomd_h4d.Analysis | hoomd_h4d.IsothermAnalysis
    if options.isotherm:
        for name in ("bulk", *_OF_A_RANGE):
            if getattr(options, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} does not go with --isotherm")
        found = hoomd_h4d.analyze_concentrations(*options.folders, dielectric=options.dielectric)
    else:
        names = "bulk", "types", "trials_only", "dielectric", *_OF_A_RANGE
        chosen = {name: getattr(options, name) for name in names}
        found = hoomd_h4d.analyze_runs(*options.folders, **chosen)
    print(json.dumps(found.as_dict(), indent=2) if options.json else found)
    if page:
        found.write_report(page)
        more = []
        if isinstance(found, hoomd_h4d.Analysis):
            more = found.write_isotherm(page.parent) + found.write_maps(page.parent)
        for path in (page, *more):
            print(printable(f"wrote {path}"), file=sys.stderr)


def _page(options: argparse.Namespace) -> Path | None:
    if options.report is not None and options.report.suffix != ".html":
        raise InputError(f"--report should name an .html file, not {options.report}")
    first: Path = options.folders[0]
    if options.no_report:
        return None
    # An isotherm belongs to none of its runs, and must not take the place of a run's own report.
    inside = first.is_dir() and not options.isotherm
    return options.report or (first if inside else first.absolute().parent) / _REPORT


def _energy(options: argparse.Namespace) -> None:
    from hoomd_h4d.case import load_case, start_state
    from hoomd_h4d.case.settings import resolve
    from hoomd_h4d.run.backends import make_engine
    from hoomd_h4d.run.ranks import Ranks

    case = load_case(options.case)
    state, ranks = start_state(case), Ranks.of(options.engine)
    engine = make_engine(ranks, case.model, resolve(case).dynamics, state.box, 1)
    energies = engine.energies(state)
    names = ("lj", "tail", "coulomb", *["bonded"] * bool(case.model.molecules), "total")
    terms = {name: float(getattr(energies, name)) for name in names}
    unit = "" if case.units.kj_per_mol is None else " kcal/mol"
    lines = (f"{name:<8}{value:>18.6f}{unit}" for name, value in terms.items())
    if ranks.root:
        print(json.dumps(terms, indent=2) if options.json else "\n".join(lines))


def _tune(options: argparse.Namespace) -> None:
    import tomli_w

    if tables := hoomd_h4d.tune_case(options.case, options.minutes, **_how(options)):
        print(tomli_w.dumps({"exchange": tables}), end="")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=_PROGRAM, description="Grand-canonical MD of dense liquids.")
    parser.add_argument(
        "--version", action="version", version=f"{_PROGRAM} {hoomd_h4d.__version__}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(action: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(action.__name__.lstrip("_"), help=text, description=text)
        added.set_defaults(command=action)
        return added

    example = command(_example, "list the shipped cases, or print one")
    imported = command(_import, "print a case for a topology, or for a file of atoms")
    run = command(_run, "run a case, or resume or extend its run")
    reservoir = command(_reservoir, "measure the beta_mu of a salt solution of given molality")
    analyze = command(_analyze, "print the results of runs or trajectories, and write a report")
    energy = command(_energy, "print the energy of a case's starting configuration")
    tune = command(_tune, "search for a better protocol, and print its tables")

    example.add_argument("name", nargs="?", metavar="NAME")
    _add_import_options(imported)
    _add_analysis_options(analyze)
    reservoir.add_argument(
        "--molality",
        required=True,
        type=_within(float, 1e-6, 1e3),
        metavar="M",
        help="in mol/kg, or in reduced units salt per mass of solvent",
    )
    for each in (run, reservoir):
        each.add_argument("--out", required=True, type=Path, metavar="DIR", help="the run's folder")
    run.add_argument(
        "--ranks-per-walker",
        type=_within(int, 1, 2**31),
        metavar="N",
        help="split the MPI ranks into independent walkers, in DIR/walker-0 and so on",
    )
    run.add_argument(
        "--scheduler", metavar="ADDRESS", help="sample on the workers of this Dask scheduler"
    )
    tune.add_argument(
        "--minutes", type=_within(float, 0.001, 1e6), default=2.0, metavar="M", help="default: 2"
    )
    for each in (run, reservoir, energy, tune):
        each.add_argument("case", type=Path, metavar="CASE", help="a TOML case file")
        each.add_argument(
            "--engine", choices=("builtin", "hoomd"), default="builtin", help="default: builtin"
        )
    for each in (run, reservoir, tune):
        each.add_argument(
            "--threads",
            type=_within(int, 1, _MOST_THREADS),
            default=min(_available_cores(), _MOST_DEFAULT_THREADS),
            metavar="N",
            help=f"default: the available cores, up to {_MOST_DEFAULT_THREADS}",
        )
    for each in (reservoir, analyze, energy):
        each.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _add_import_options(imported: argparse.ArgumentParser) -> None:
    add = imported.add_argument
    formats = ".top, .prmtop, .psf or OpenMM's .xml; LAMMPS data, GSD, CIF, PDB, .gro or XYZ"
    add("file", type=Path, metavar="FILE", help=formats)
    add("--input", type=Path, metavar="SCRIPT", help="the LAMMPS script that has the force field")
    add("--solvent", metavar="NAME", help="for the topology of one molecule: a water, as tip3p")
    add("--coordinates", type=Path, metavar="FILE", help="default: those beside the topology")
    add("--parameters", nargs="+", type=Path, default=[], metavar="FILE", help="its force field")


def _add_analysis_options(analyze: argparse.ArgumentParser) -> None:
    add = analyze.add_argument
    add("folders", nargs="+", type=Path, metavar="DIR", help="a run or a GSD file; several pool")
    add("--bulk", type=Path, metavar="DIR", help="give partition coefficients against this run")
    beta_mu = _within(float, -1e5, 1e5)
    add("--solid", type=beta_mu, metavar="X", help="for a salt's n_range: its crystal's beta_mu")
    add = analyze.add_mutually_exclusive_group().add_argument
    add("--beta-mu", type=beta_mu, metavar="X", help="for an n_range: give N in this reservoir")
    add("--fugacity", type=_within(float, 1e-30, 1e9), metavar="X", help="the same, for a gas")
    add = analyze.add_mutually_exclusive_group().add_argument
    add("--types", nargs="+", metavar="TYPE", help="take only these from the trajectory")
    add("--trials-only", action="store_true", help="do not read the trajectory")
    add("--isotherm", action="store_true", help="the runs are at different concentrations")
    analyze.add_argument(
        "--dielectric",
        type=_within(float, 1, 1e4),
        metavar="E",
        help="for a salt's activity: the dielectric constant of a polar solvent",
    )
    add = analyze.add_mutually_exclusive_group().add_argument
    add("--report", type=Path, metavar="FILE", help="default: report.html in the first DIR")
    add("--no-report", action="store_true", help="write nothing")


def _within(kind: type[float], low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"should be from {low:g} to {high:g}, not {text}")
        return kind(text)

    return number


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
