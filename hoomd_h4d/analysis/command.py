"""The `analyze` command."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from hoomd_h4d.analysis.report import tables, text
from hoomd_h4d.method.errors import InputError

_REPORT = "report.html"


def print_analysis(options: Namespace) -> None:
    """Print the results that the options ask for, and write the report."""
    page = _page(options)
    (_isotherm if options.isotherm else _state_point)(options, page)
    if page:
        print(f"wrote {page}", file=sys.stderr)


def _page(options: Namespace) -> Path | None:
    if options.report is not None and options.report.suffix != ".html":
        raise InputError(f"--report should name an .html file, not {options.report}")
    first: Path = options.folders[0]
    if options.no_report:
        return None
    # An isotherm belongs to none of its runs, and must not take the place of a run's own report.
    inside = first.is_dir() and not options.isotherm
    return options.report or (first if inside else first.absolute().parent) / _REPORT


def _state_point(options: Namespace, page: Path | None) -> None:
    from hoomd_h4d.analysis.overview import overview

    if options.dielectric is not None:
        raise InputError("--dielectric goes with --isotherm")
    found = overview(options.folders, options.bulk, options.types, options.trials_only)
    print(json.dumps(text.as_json(found), indent=2) if options.json else text.as_text(found))
    if page:
        from hoomd_h4d.analysis.report.page import write_report

        write_report(found, page)


def _isotherm(options: Namespace, page: Path | None) -> None:
    from hoomd_h4d.analysis.isotherm import analyze_isotherm

    if options.bulk:
        raise InputError("--bulk does not go with --isotherm")
    found = analyze_isotherm(*options.folders, dielectric=options.dielectric)
    lines = text.tables_as_text(tables.isotherm_tables(found), found.notes)
    print(json.dumps(text.isotherm_as_json(found), indent=2) if options.json else lines)
    if page:
        from hoomd_h4d.analysis.report.page import write_isotherm_report

        write_isotherm_report(found, options.folders, page)
