"""Runs at several concentrations: beta_mu against molality, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.results import one_run
from hoomd_h4d.analysis.state_point import StatePoint, state_point
from hoomd_h4d.estimators.activity import (
    UNLIKELY,
    Activity,
    DebyeHuckel,
    GibbsDuhem,
    fit_activity,
    gibbs_duhem,
)
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.formats.record import differences
from hoomd_h4d.system import InputError


@dataclass
class Isotherm:
    """The chemical potentials of one salt and its solvent, against molality."""

    salt: str
    solvent: str
    molality_unit: str
    beta_mu: dict[str, Curve]
    """By species, against molality."""
    activity: Activity | None = None
    gibbs_duhem: GibbsDuhem | None = None
    notes: list[str] = field(default_factory=list)


def analyze_isotherm(*folders: str | PathLike[str], dielectric: float | None = None) -> Isotherm:
    """`dielectric` is the constant of a polar solvent, which Debye-Hückel theory needs."""
    paths = [one_run(Path(folder)) for folder in folders]
    points = [state_point(path) for path in paths]
    for index, (path, point) in enumerate(zip(paths, points, strict=True)):
        if any(map(path.samefile, paths[:index])):
            raise InputError(f"{path} is given twice")
        if reason := next(differences(_conditions(points[0]), _conditions(point)), None):
            raise InputError(f"{path} is not on one isotherm with {paths[0]}: {reason}")
    solution = points[0].solution
    result = Isotherm(
        solution.salt,
        solution.solvent,
        "mol/kg" if solution.real else "units per mass of solvent",
        {name: _curve(points, name) for name in (solution.salt, solution.solvent)},
        notes=[note for point in points for note in point.notes],
    )
    lacking = "activity coefficients"
    try:
        limit = _debye_huckel(points, dielectric)
        result.activity = fit_activity(result.beta_mu[solution.salt], solution.ions, limit)
        lacking = "Gibbs-Duhem check"
        solvent = result.beta_mu[solution.solvent]
        result.gibbs_duhem = gibbs_duhem(result.activity, solvent, solution.solvent_mass)
        if result.gibbs_duhem.p_value <= UNLIKELY:
            result.activity = None
            result.notes.append(
                "no activity coefficients, the solvent's beta_mu fails the Gibbs-Duhem check of "
                "their fit: add concentrations, or use a larger box"
            )
    except NoEstimate as missing:
        result.notes.append(f"no {lacking}, {missing}")
    return result


def _conditions(point: StatePoint) -> dict[str, object]:
    case, solution = point.record.case, point.solution
    names = {"the salt": solution.salt, "the solvent": solution.solvent}
    return {key: case[key] for key in ("temperature", "pressure", "model")} | names


def _curve(points: Sequence[StatePoint], name: str) -> Curve:
    found = (point.beta_mu[name] for point in points if name in point.beta_mu)
    return Curve(*np.reshape(sorted((m, e.value, e.error) for m, e in found), (-1, 3)).T)


def _debye_huckel(points: Sequence[StatePoint], dielectric: float | None) -> DebyeHuckel:
    solution = points[0].solution
    bjerrum = solution.bjerrum(points[0].record.case["temperature"], dielectric)
    # The most dilute run stands in for the pure solvent.
    density = max((p.solvent_density for p in points if p.beta_mu), default=0.0)
    return solution.debye_huckel(bjerrum, density)
