"""One run of a salt solution: the molality to which each of its beta_mu belongs."""

import math
from dataclasses import dataclass
from pathlib import Path

from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import InputError, located


@dataclass(frozen=True)
class StatePoint:
    """One run's place on an isotherm."""

    record: Record
    solution: Solution
    solvent_density: float
    beta_mu: dict[str, tuple[float, Estimate]]
    """By species: a molality, and beta_mu there."""
    notes: list[str]


def state_point(folder: Path) -> StatePoint:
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
    return StatePoint(record, solution, density, points, notes)
