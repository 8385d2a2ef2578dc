"""The figure that answers a run with a curve, and those of an isotherm's other quantities."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.typing import ColorType
from scipy.special import expit

from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.reactions import protons
from hoomd_h4d.analysis.report import plots
from hoomd_h4d.analysis.report.answer import conditions
from hoomd_h4d.analysis.report.columns import Columns
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Column

_SIZE = 4.6, 3.3  # inches: a column and a half of a journal
_LOGARITHMIC = 10.0  # a curve whose ends differ by more has such an axis
_REWEIGHTED = " Each dot is one run, and the line is from all of them, where they support it."
_MARKERS = "osD^v<>"
_FURTHER = (
    "apparent_pka",
    "ion_selectivity",
    "box_height",
    "selectivity",
    "heat_kj_per_mol",
    "partition_coefficient",
    "donnan_potential_mv",
    "donnan_potential_kt",
)


def answer_figure(found: Overview, columns: Columns | None) -> tuple[Figure, str] | None:
    """With its caption. None if the answer is no curve."""
    if columns and columns.is_curve and (key := columns.answer):
        with plots.panels(1, _SIZE) as (figure, [axes]):
            _quantity(axes, found, columns, key)
            if key == "loading_mol_per_kg" and "excess_mol_per_kg" in columns.quantities:
                _add_excess(axes, columns)
        shape = "Bars" if columns.reservoirs else "Bands"
        caption = f"{conditions(found, columns)} {shape} are one standard error."
        return figure, caption + _REWEIGHTED * bool(found.titration)
    for each in found.results.species.values():
        if each.log_pi:
            figure = plots.along_range(each, found.real, slice(1), _SIZE)
            return figure, f"{conditions(found, None)} The band is one standard error.".lstrip()
    return None


def further_figure(found: Overview, columns: Columns | None) -> Figure | None:
    """What else is known along an isotherm."""
    if not (columns and columns.is_curve):
        return None
    if not (keys := [key for key in _FURTHER if key in columns.quantities]):
        return None
    with plots.panels(len(keys)) as (figure, axes):
        for each, key in zip(axes, keys, strict=True):
            _quantity(each, found, columns, key)
    return figure


def _quantity(axes: Axes, found: Overview, columns: Columns, key: str) -> None:
    x = columns.conditions[0]
    for index, (name, column) in enumerate(columns.quantities[key].items()):
        curve, label = _curve(x.values, column), plots.legend_name(name)
        if columns.reservoirs:
            marker = _MARKERS[index % len(_MARKERS)]
            between = getattr(found.titration, key, {}).get(name)
            style = marker + "-" * (between is None)
            bars = axes.errorbar(
                curve.x, curve.value, curve.error, fmt=style, ms=4, capsize=2, label=label
            )
            if found.titration and between:
                _reweighted(axes, found.titration.pH, between, bars[0].get_color())
        else:
            plots.band(axes, curve, label)
    y = columns.label(key).replace("beta_mu", "βμ").replace("excess mu", "excess μ")
    axes.set(xlabel=plots.legend_name(x.label, most=80), ylabel=y)
    if x.key == "pH":
        _along_ph(axes, found, key)
        return
    if x.key != "humidity" and np.nanmax(x.values) > _LOGARITHMIC * np.nanmin(x.values):
        axes.set(xscale="log")
        if np.nanmax(x.values) < _LOGARITHMIC**3 * np.nanmin(x.values):
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif key == columns.answer:
        axes.set_xlim(left=0)
    if key.startswith(("loading", "ion_", "mean_n", "heat", "selectivity", "partition")):
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _reweighted(axes: Axes, pH: Sequence[float], column: Column, color: ColorType) -> None:
    """It has gaps where the samples do not reach."""
    value, error = np.transpose([(x.value, x.error) if x else (np.nan, np.nan) for x in column])
    plots.band(axes, Curve(np.array(pH), value, error), color=color)


def _along_ph(axes: Axes, found: Overview, key: str) -> None:
    if key == "partition_coefficient":
        axes.set(yscale="log")
    if key != "degree" or not (
        found.titration and (run := next(iter(found.points.values())).samples)
    ):
        return
    pH = np.linspace(*axes.get_xlim(), 200)
    for index, (name, pKa) in enumerate(run.reservoirs[0].pKa.items()):
        ideal = expit(protons(run.stoichiometry, name) * np.log(10) * (pH - pKa))
        axes.plot(pH, ideal, **plots.GUIDE, label=None if index else "Henderson-Hasselbalch")
    axes.set(xlim=pH[[0, -1]], ylim=(-0.02, 1.02))


def _add_excess(axes: Axes, columns: Columns) -> None:
    handles, _ = axes.get_legend_handles_labels()
    for name, bars in zip(columns.quantities["loading_mol_per_kg"], axes.containers, strict=True):
        column = columns.quantities["excess_mol_per_kg"].get(name, [])
        curve = _curve(columns.conditions[0].values, column)
        axes.plot(curve.x, curve.value, color=bars[0].get_color(), linestyle=":")
        axes.set_ylim(bottom=min(axes.get_ylim()[0], 1.1 * curve.value.min(initial=0)))
    axes.legend(handles=[*handles, Line2D([], [], color="0.3", label="excess", linestyle=":")])


def _curve(x: Sequence[float], column: Column) -> Curve:
    known = [(at, each.value, each.error) for at, each in zip(x, column, strict=False) if each]
    return Curve(*np.reshape(known, (-1, 3)).T)
