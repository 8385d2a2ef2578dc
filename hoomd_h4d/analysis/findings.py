"""The public functions that analyse runs. The command line calls them too.

Plots are imported only when they are asked for, since matplotlib is slow to load.
"""

import math
from collections.abc import Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hoomd_h4d.analysis.isotherm import Isotherm, analyze_isotherm
from hoomd_h4d.analysis.overview import Overview, overview
from hoomd_h4d.analysis.ranges import Question
from hoomd_h4d.analysis.report import tables, text
from hoomd_h4d.analysis.report.columns import columns_of
from hoomd_h4d.analysis.report.files import write_isotherm
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Analysis:
    """What `analyze_runs` found. Printing it shows what the command shows.

    Example::

        found = hoomd_h4d.analyze_runs("out")
        print(found.as_dict()["species"])
        found.write_report("out.html")
    """

    def __init__(self, found: Overview) -> None:
        self._found = found

    def __str__(self) -> str:
        return text.as_text(self._found)

    __repr__ = __str__  # what a notebook shows

    def as_dict(self) -> dict[str, Any]:
        """What `hoomd-h4d analyze --json` prints."""
        return text.as_json(self._found)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the results and their plots as one HTML file."""
        from hoomd_h4d.analysis.report.page import write_report

        write_report(self._found, Path(path))

    def write_isotherm(self, folder: str | PathLike[str]) -> list[Path]:
        """Write `isotherm.csv` into a folder that exists, and an AIF file for each gas in a host.

        A list of pH gives `titration.csv` too.

        Returns:
            The files. There are none unless the run has a `[reservoir]`, or is a range of a gas
            in a host or a pore.
        """
        return write_isotherm(self._found, Path(folder))

    def write_maps(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the density maps, the solute and the hydration sites into a folder that exists.

        Returns:
            The files. There are none unless the run has a solute with labels, or one that a
            sphere follows.
        """
        from hoomd_h4d.analysis.report.map_files import write_maps

        return write_maps(self._found, Path(folder))

    def figure(self) -> "Figure":
        """The curve that the report opens with, as a matplotlib figure.

        Raises:
            InputError: If the answer is a number, or is not yet known.
        """
        from hoomd_h4d.analysis.report.answer_plots import answer_figure

        if not (found := answer_figure(self._found, columns_of(self._found))):
            raise InputError(
                "there is no curve: it takes an n_range or a [reservoir] with a list, and a run "
                "that is long enough"
            )
        return found[0]


class IsothermAnalysis:
    """What `analyze_concentrations` found. Printing it shows what the command shows.

    Example::

        found = hoomd_h4d.analyze_concentrations("dilute", "strong")
        found.figure().savefig("activity.png")
    """

    def __init__(self, found: Isotherm, folders: Sequence[Path]) -> None:
        self._found, self._folders = found, folders

    def __str__(self) -> str:
        return text.tables_as_text(tables.isotherm_tables(self._found), self._found.notes)

    def as_dict(self) -> dict[str, Any]:
        """What `hoomd-h4d analyze --isotherm --json` prints."""
        return text.isotherm_as_json(self._found)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the results and their figure as one HTML file."""
        from hoomd_h4d.analysis.report.page import write_isotherm_report

        write_isotherm_report(self._found, self._folders, Path(path))

    def figure(self) -> "Figure":
        """Each beta_mu and the activity coefficient against molality, as a matplotlib figure."""
        from hoomd_h4d.analysis.report import plots

        return plots.isotherm(self._found)


def analyze_runs(
    *sources: str | PathLike[str],
    bulk: str | PathLike[str] | None = None,
    types: Sequence[str] | None = None,
    trials_only: bool = False,
    beta_mu: float | None = None,
    fugacity: float | None = None,
    solid: float | None = None,
    dielectric: float | None = None,
) -> Analysis:
    """Analyse a run, or pool several of one state point, as `hoomd-h4d analyze` does.

    Args:
        sources: Run folders, logs of trials, or GSD files. A folder may hold the points of a
            `[reservoir]`.
        bulk: A run to give partition coefficients against.
        types: Take only these types from the trajectory.
        trials_only: Do not read the trajectory, which takes most of the time.
        beta_mu: For runs with an `n_range`: give the mean and variance of N in this reservoir.
        fugacity: The same, for a gas.
        solid: For a salt's `n_range`: the beta_mu of its crystal, which gives the solubility.
        dielectric: For a salt's `n_range`: the dielectric constant of a polar solvent.
    """
    if isinstance(types, str):
        raise InputError(f"types should be a list, such as [{types!r}]")
    if types is not None and trials_only:
        raise InputError("types come from the trajectory, so they do not go with trials_only")
    if beta_mu is not None and fugacity is not None:
        raise InputError("give either beta_mu or fugacity")
    require_number("fugacity", fugacity)
    require_number("dielectric", dielectric)
    for name, value in (("beta_mu", beta_mu), ("solid", solid)):
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name} should be a number, not {value!r}")
    question = Question(beta_mu, fugacity, solid, dielectric)
    against = None if bulk is None else Path(bulk)
    return Analysis(overview(_paths(sources), against, types, trials_only, question))


def analyze_concentrations(
    *folders: str | PathLike[str], dielectric: float | None = None
) -> IsothermAnalysis:
    """Analyse runs at different concentrations, as `hoomd-h4d analyze --isotherm` does.

    Args:
        folders: Runs of one model, temperature and pressure.
        dielectric: The dielectric constant of a polar solvent.
    """
    require_number("dielectric", dielectric)
    paths = _paths(folders)
    return IsothermAnalysis(analyze_isotherm(*paths, dielectric=dielectric), paths)


def _paths(sources: Sequence[str | PathLike[str]]) -> list[Path]:
    if not sources:
        raise InputError("there is nothing to analyse: give at least one run")
    if not all(isinstance(source, str | PathLike) for source in sources):
        raise InputError("give the runs as paths, one by one: a list needs a * before it")
    return [Path(source) for source in sources]
