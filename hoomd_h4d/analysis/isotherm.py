"""Runs at several concentrations: beta_mu against molality, and what follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from hoomd_h4d.analysis.results import one_run, results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.estimators.activity import (
    UNLIKELY,
    Activity,
    DebyeHuckel,
    GibbsDuhem,
    fit_activity,
    gibbs_duhem,
)
from hoomd_h4d.estimators.blocks import Curve
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats.record import Record, differences
from hoomd_h4d.system import InputError, located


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


@dataclass(frozen=True)
class _Point:
    """One run's place on an isotherm."""

    record: Record
    solution: Solution
    solvent_density: float
    beta_mu: dict[str, tuple[float, Estimate]]
    """By species: a molality, and beta_mu there."""
    notes: list[str]


def analyze_isotherm(*folders: str | PathLike[str], dielectric: float | None = None) -> Isotherm:
    """`dielectric` is the constant of a polar solvent, which Debye-Hückel theory needs."""
    paths = [one_run(Path(folder)) for folder in folders]
    points = [_point(path) for path in paths]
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


def _point(folder: Path) -> _Point:
    """Read a bulk run at constant pressure as a point of an isotherm."""
    samples = load_samples([folder])
    record, results = samples.record, results_of(samples).species
    with located(folder):
        if record is None:
            raise InputError("it has no run.toml, so its composition is unknown")
        if samples.n_range:
            raise InputError("it has an n_range, whose curve analyze gives without --isotherm")
        if samples.stoichiometry.reacting or not samples.species:
            raise InputError("it has a reaction, so it is not a solution of one salt")
        if samples.opened:
            raise InputError("beta_mu against molality cannot have open species beside measured")
        if samples.walls or "pressure" not in record.case:
            raise InputError("beta_mu against molality needs a bulk run at constant pressure")
        exchanged = {body for unit in record.species.values() for body in unit}
        model = record.case["model"]
        solution = Solution.of(model, exchanged | {b for b, n in record.counts.items() if n})
        if not samples.measuring and solution.solvent in results:
            raise InputError("beta_mu against molality needs a fixed amount of solvent")
    salt, solvent = (solution.count(record, name) for name in (solution.salt, solution.solvent))
    points, notes = {}, []
    for name, found in results.items():
        if found.mean_n and found.var_n and (given := samples.reservoir(name)) is not None:
            error = found.mean_n.error / found.var_n.value  # since d<N> / d beta_mu = var(N)
            points[name] = solution.molality(found.mean_n.value, solvent), Estimate(given, error)
        elif not samples.measuring or found.beta_mu is None:
            notes += [f"{folder}, {name}: {note}" for note in found.notes]
        elif name == solution.solvent:
            points[name] = solution.molality(salt, solvent + 1), found.beta_mu
        else:
            shift = solution.small_box_shift(salt + 1)
            beta_mu = Estimate(found.beta_mu.value + shift, found.beta_mu.error)
            points[name] = solution.molality(salt + 1, solvent), beta_mu
    volumes = [v for name in samples.species for v in samples.kept(name)["volume"]]
    density = solvent * len(volumes) / sum(volumes) if volumes else math.nan
    return _Point(record, solution, density, points, notes)


def _conditions(point: _Point) -> dict[str, object]:
    case, solution = point.record.case, point.solution
    names = {"the salt": solution.salt, "the solvent": solution.solvent}
    return {key: case[key] for key in ("temperature", "pressure", "model")} | names


def _curve(points: Sequence[_Point], name: str) -> Curve:
    found = (point.beta_mu[name] for point in points if name in point.beta_mu)
    return Curve(*np.reshape(sorted((m, e.value, e.error) for m, e in found), (-1, 3)).T)


def _debye_huckel(points: Sequence[_Point], dielectric: float | None) -> DebyeHuckel:
    solution = points[0].solution
    bjerrum = solution.bjerrum(points[0].record.case["temperature"], dielectric)
    # The most dilute run stands in for the pure solvent.
    density = max((p.solvent_density for p in points if p.beta_mu), default=0.0)
    return solution.debye_huckel(bjerrum, density)
