"""The figures. Each function returns one that is ready to save, in any of matplotlib's formats."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType
from scipy.ndimage import median_filter

from hoomd_h4d.analysis.estimates import SpeciesResults
from hoomd_h4d.analysis.inside import Trace
from hoomd_h4d.analysis.isotherm import Isotherm
from hoomd_h4d.analysis.report.tables import DIRECTIONS
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.analysis.trajectory.structure import Pair, Structure
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.works import Works
from hoomd_h4d.system import Ints, Mask
from hoomd_h4d.system.errors import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MOST_POINTS = 2000
_MOST_COLUMNS = 3
_MOST_CURVES = 7  # in a panel. More would share colours, and their legend would hide them.
_LEGEND: dict[str, Any] = {"fontsize": 7.5, "handlelength": 1.4}
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}


@contextmanager
def panels(
    count: int, size: tuple[float, float] | None = None
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure as wide as two columns of a journal, or as one if it has a single panel."""
    columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
    rows, width = -(-count // columns), 3.4 if count == 1 else 7.0
    with rc_context({"font.size": 9, "lines.linewidth": 1.2, "legend.frameon": False}):
        layout = ConstrainedLayoutEngine(wspace=0.06)
        figure = Figure(figsize=size or (width, 2.3 * rows + 0.2), layout=layout)
        axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
        for each in axes:
            each.set_prop_cycle(color=COLORS)
            each.tick_params(which="both", direction="in", top=True, right=True, labelsize=8)
        yield figure, axes
        for each in axes:
            if each.get_legend_handles_labels()[0] and not each.get_legend():
                each.legend(**({} if size else _LEGEND))


def legend_name(name: str, most: int = 40) -> str:
    """A user's name as matplotlib should show it: not as a formula, and not hidden by a `_`."""
    short = printable(name if len(name) <= most else name[: most - 1] + "…").replace("$", r"\$")
    return " " + short if short.startswith("_") else short


def _points(axes: Axes, curve: Curve, name: str | None = None) -> None:
    """Draw a curve as points with error bars."""
    axes.errorbar(curve.x, curve.value, curve.error, fmt="o", ms=3, lw=0.9, label=name)


def work_distributions(works: Works, reaction: bool = False) -> Figure:
    """The works of both directions, and their ratio beside Crooks' line."""
    up, down = DIRECTIONS[reaction]
    with panels(2 if works.log_ratio else 1) as (figure, axes):
        for name, side in ((down, works.delete), (up, works.insert)):
            if side.density:
                _histogram(axes[0], side.density, name)
        axes[0].set(xlabel=r"$\beta\Delta M$", ylabel=r"$P(\beta\Delta M)$", ylim=(0, None))
        if works.beta_mu is not None:
            axes[0].axvline(works.beta_mu, **GUIDE, label=r"$\ln K$" if reaction else r"$\beta\mu$")
        if works.log_ratio and works.beta_mu is not None:
            _points(axes[1], works.log_ratio)
            axes[1].xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes[1].axline((works.beta_mu, 0), slope=1, **GUIDE, label="Crooks")
            axes[1].legend(loc="upper left", **_LEGEND)
            ratio = rf"$\ln (P_\mathrm{{{up[:3]}}} / P_\mathrm{{{down[:3]}}})$"
            axes[1].set(xlabel=r"$\beta\Delta M$", ylabel=ratio)
    return figure


def counts(rows: Rows, results: SpeciesResults, distribution: Curve | None) -> Figure:
    """N against the trial, and its distribution if that is known."""
    with panels(1 + bool(distribution)) as (figure, axes):
        trial = np.cumsum(rows["span"]) - rows["span"]
        _trace(axes[0], trial, rows["n"], rows["equilibrated"], "$N$")
        if distribution and results.mean_n and results.var_n:
            _points(axes[1], distribution)
            n = np.linspace(distribution.x[0] - 0.5, distribution.x[-1] + 0.5, 200)
            mean, variance = results.mean_n.value, results.var_n.value
            normal = np.exp(-((n - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            axes[1].plot(n, normal, **GUIDE, label="Gaussian")
            axes[1].set(xlabel="$N$", ylabel="$P(N)$", ylim=(0, None))
            axes[1].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


def product_count(rows: Rows, product: str) -> Figure:
    """The count of a reaction's first product against its trials."""
    with panels(1, (4.6, 2.5)) as (figure, [axes]):
        trial = np.cumsum(rows["span"]) - rows["span"]
        _trace(axes, trial, rows["mean_n"], rows["equilibrated"], f"$N$ of {legend_name(product)}")
    return figure


def count_inside(trace: Trace, distribution: Curve | None) -> Figure:
    """The count in a sphere against the trial, and its distribution if that is known."""
    with panels(1 + bool(distribution)) as (figure, axes):
        _trace(axes[0], trace.trial, trace.n, trace.kept, "$N$ in the sphere")
        if distribution:
            axes[1].bar(distribution.x, distribution.value, yerr=distribution.error, capsize=2)
            axes[1].set(xlabel="$N$ in the sphere", ylabel="$P(N)$", ylim=(0, None))
            axes[1].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return figure


def _trace(axes: Axes, trial: Ints, n: Ints, kept: Mask, label: str) -> None:
    every = slice(None, None, -(-len(n) // _MOST_POINTS))
    axes.plot(trial[every], n[every], linewidth=0.6, drawstyle="steps-post")
    if not kept.all():
        dropped = np.where(kept, np.nan, n)[every]
        axes.plot(trial[every], dropped, lw=0.6, color="0.7", ds="steps-post", label="dropped")
    axes.set(xlabel="trial", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def along_range(
    results: SpeciesResults,
    real_units: bool,
    part: slice = slice(None),
    size: tuple[float, float] | None = None,
) -> Figure:
    """Each curve with a band of one standard error. The first is the one most wanted."""
    assert results.log_pi
    steps = Curve(*np.transpose([(n, e.value, e.error) for n, e in results.beta_mu_fit.items()]))
    # At beta_mu = 0 the slope of ln Pi would hide its shape.
    level = results.coexistence.beta_mu.value if results.coexistence else steps.value.mean()
    n = np.array(results.log_pi.n, dtype=float)
    tilted = Curve(n, results.log_pi.value + level * (n - n[0]), results.log_pi.error)
    activity = results.activity
    molality = "molality (mol/kg)" if real_units else "molality"
    curves = [
        (activity and activity.log_gamma, molality, r"$\ln \gamma_\pm$"),
        (results.beta_mu_by_molality, molality, r"$\beta\mu$"),
        (activity and activity.osmotic_coefficient, molality, "osmotic coefficient"),
        (activity and activity.solvent_activity, molality, "activity of the solvent"),
        (steps, "$N$", r"$\beta\mu\,(N \to N + 1)$"),
        (tilted, "$N$", rf"$\ln \Pi$ at $\beta\mu$ = {level:.3f}"),
    ]
    present = [(curve, x, y) for curve, x, y in curves if curve][part]
    with panels(len(present), size) as (figure, axes):
        for each, (curve, x, y) in zip(axes, present, strict=True):
            band(each, curve)
            if activity and curve is activity.log_gamma:
                m = np.linspace(0, np.sqrt(curve.x[-1]), 100) ** 2
                each.plot(m, activity.limit.log_gamma(m), **GUIDE, label="Debye-Hückel")
            if curve is steps and results.coexistence:
                each.axhline(level, **GUIDE, label="coexistence")
            each.set(xlabel=x, ylabel=y)
    return figure


def beside_range(means: Curve, name: str) -> Figure:
    """The mean count of an open species against the measured one's."""
    with panels(1) as (figure, [axes]):
        band(axes, means)
        axes.set(xlabel="measured $N$", ylabel=rf"$\langle N \rangle$ of {legend_name(name)}")
    return figure


def partials(pairs: Sequence[Pair], quantity: str, x: str, y: str) -> Figure:
    """One of the curves of each pair, with a panel for each type."""
    firsts = list(dict.fromkeys(pair.types[0] for pair in pairs))
    # The last type has only itself left to pair with, so it joins the panel before.
    panel = {name: min(index, max(len(firsts) - 2, 0)) for index, name in enumerate(firsts)}
    own = [panel[pair.types[0]] for pair in pairs]
    pages = [(first, own[:index].count(first) // _MOST_CURVES) for index, first in enumerate(own)]
    with panels(len(shown := sorted({*pages}))) as (figure, axes):
        for pair, page in zip(pairs, pages, strict=True):
            each = axes[shown.index(page)]
            band(each, getattr(pair, quantity), legend_name("–".join(pair.types)))
            each.set(xlabel=x, ylabel=y, xlim=(0, None))
        for each in axes if quantity == "pair_correlation" else ():
            # The spike of a rigid bond would flatten every other peak.
            peak = max(np.nanmax(median_filter(line.get_ydata(), 5)) for line in each.get_lines())
            each.set_ylim(0, min(each.get_ylim()[1], max(2.5 * peak, 2)))
    return figure


def collective_structure_factors(structure: Structure, x: str) -> Figure:
    """The structure factors of number and of charge, with `x` as the axis' label."""
    curves = {
        "$S_{NN}(q)$": structure.number_structure_factor,
        "$S_{ZZ}(q)$": structure.charge_structure_factor,
    }
    present = {name: curve for name, curve in curves.items() if curve}
    with panels(len(present)) as (figure, axes):
        for each, (name, curve) in zip(axes, present.items(), strict=True):
            band(each, curve)
            each.set(xlabel=x, ylabel=name, xlim=(0, None), ylim=(0, None))
    return figure


def profiles(densities: Mapping[str, Curve], charge: Curve | None, length: str) -> Figure:
    """Rare types, such as ions, get a panel and a scale of their own."""
    densest = max(curve.value.mean() for curve in densities.values())
    rare = {name: bool(c.value.mean() < densest / 5) for name, c in densities.items()}
    with panels(1 + any(rare.values()) + bool(charge)) as (figure, axes):
        for name, curve in densities.items():
            band(axes[rare[name]], curve, legend_name(name))
        for each in axes[: 1 + any(rare.values())]:
            each.set(ylabel=rf"$\rho(z)$ ({length}$^{{-3}}$)", ylim=(0, 1.25 * each.get_ylim()[1]))
        if charge:
            band(axes[-1], charge)
            axes[-1].axhline(0, **GUIDE)
            axes[-1].set(ylabel=f"charge per {length}$^3$")
        for each in axes:
            each.set(xlabel=f"$z$ ({length})")
    return figure


def isotherm(found: Isotherm) -> Figure:
    """Each beta_mu against molality, and the activity coefficient."""
    salt, solvent = found.beta_mu[found.salt], found.beta_mu[found.solvent]
    activity = found.activity
    shown = [name for name in (found.salt, found.solvent) if len(found.beta_mu[name].x)]
    with panels(max(len(shown) + bool(activity), 1)) as (figure, axes):
        for each, name in zip(axes, shown, strict=False):
            _points(each, found.beta_mu[name], legend_name(name))
            each.set(ylabel=r"$\beta\mu$")
        for each in axes:
            each.set(xlabel="$m$ (mol/kg)" if found.molality_unit == "mol/kg" else "$m$")
        if activity:
            m = np.linspace(0, 1, 200) ** 2 * salt.x.max()
            fitted = m[m > 0.7 * salt.x.min()]
            axes[0].plot(fitted, activity.beta_mu(fitted), zorder=1, label="fit")
            _points(axes[-1], activity.log_gamma)
            axes[-1].plot(m, activity.fitted_log_gamma(m), zorder=1, label="fit")
            axes[-1].plot(m, activity.limit.log_gamma(m), **GUIDE, label="Debye–Hückel")
            axes[-1].set(ylabel=r"$\ln \gamma_\pm$")
        if found.gibbs_duhem and len(solvent.x):
            band(axes[1], found.gibbs_duhem.predicted, "Gibbs–Duhem")
    return figure


def _histogram(axes: Axes, curve: Curve, name: str) -> None:
    """Draw equal bins as steps, so that a distribution within one bin still looks like a peak."""
    half = (curve.x[1] - curve.x[0]) / 2
    edges = np.repeat(np.append(curve.x - half, curve.x[-1] + half), 2)
    value, error = (np.pad(np.repeat(each, 2), 1) for each in (curve.value, curve.error))
    band(axes, Curve(edges, value, error), name)


def band(axes: Axes, curve: Curve, name: str | None = None, color: ColorType | None = None) -> None:
    """Draw a curve as a line within its errors."""
    [line] = axes.plot(curve.x, curve.value, label=name, color=color)
    low, high = curve.value - curve.error, curve.value + curve.error
    axes.fill_between(curve.x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
