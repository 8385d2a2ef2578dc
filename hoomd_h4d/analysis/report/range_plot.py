"""The figures of a measurement along a range of N."""

import numpy as np
from matplotlib.figure import Figure

from hoomd_h4d.analysis.report.plots import band, label, panels
from hoomd_h4d.analysis.results import SpeciesResults
from hoomd_h4d.estimators.blocks import Curve


def along_range(results: SpeciesResults, real_units: bool) -> Figure:
    """Each curve with a band of one standard error."""
    assert results.log_pi
    steps = Curve(*np.transpose([(n, e.value, e.error) for n, e in results.beta_mu_fit.items()]))
    # At beta_mu = 0 the slope of ln Pi would hide its shape.
    level = results.coexistence.beta_mu.value if results.coexistence else steps.value.mean()
    n = np.array(results.log_pi.n, dtype=float)
    tilted = Curve(n, results.log_pi.value + level * (n - n[0]), results.log_pi.error)
    activity = results.activity
    molality = "molality (mol/kg)" if real_units else "molality"
    curves = [
        (steps, "$N$", r"$\beta\mu\,(N \to N + 1)$", "linear"),
        (tilted, "$N$", rf"$\ln \Pi$ at $\beta\mu$ = {level:.3f}", "linear"),
        (results.beta_mu_by_molality, molality, r"$\beta\mu$", "linear"),
        (activity and activity.log_gamma, molality, r"$\ln \gamma_\pm$", "linear"),
        (activity and activity.osmotic_coefficient, molality, "osmotic coefficient", "linear"),
        (results.loading, _fugacity(real_units), r"$\langle N \rangle$", "log"),
    ]
    present = [(curve, x, y, scale) for curve, x, y, scale in curves if curve]
    with panels(len(present)) as (figure, axes):
        for each, (curve, x, y, scale) in zip(axes, present, strict=True):
            band(each, curve)
            if activity and curve is activity.log_gamma:
                m = np.linspace(0, np.sqrt(curve.x[-1]), 100) ** 2
                each.plot(m, activity.limit.log_gamma(m), "--", color="0.4", label="Debye-Hückel")
            each.set(xlabel=x, ylabel=y, xscale=scale)
    return figure


def beside_range(results: SpeciesResults, name: str, real_units: bool) -> Figure:
    """The mean count of an open species against the measured one's, and against its fugacity."""
    assert results.mean_n_by_count
    with panels(1 + bool(results.loading)) as (figure, axes):
        band(axes[0], results.mean_n_by_count)
        axes[0].set(xlabel="measured $N$", ylabel=rf"$\langle N \rangle$ of {label(name)}")
        if results.loading:
            band(axes[1], results.loading)
            axes[1].set(xlabel=f"measured {_fugacity(real_units)}", xscale="log")
    return figure


def _fugacity(real_units: bool) -> str:
    return "fugacity (atm)" if real_units else "fugacity"
