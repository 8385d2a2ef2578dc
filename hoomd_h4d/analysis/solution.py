"""One salt in one solvent: the molality to which each beta_mu of a run belongs."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy.constants import gram

from hoomd_h4d.analysis.composition import bodies, total
from hoomd_h4d.analysis.results import results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.method.errors import InputError, located


@dataclass(frozen=True)
class Solution:
    """The names of the salt and the solvent, in a `[model]` table."""

    model: Mapping[str, Any]
    salt: str
    solvent: str

    @classmethod
    def of(cls, model: Mapping[str, Any], present: Collection[str]) -> "Solution":
        """`present` are the bodies that are in the box, or are exchanged."""
        salts = [name for name, table in model["species"].items() if "ions" in table]
        if len(salts) > 1:
            salts = [name for name in salts if bodies(model, name).keys() <= set(present)]
        rest = set(present) - {body for name in salts for body in bodies(model, name)}
        solvents = [name for name in model["species"] if bodies(model, name).keys() == rest]
        if len(salts) != 1 or len(rest) != 1 or not solvents:
            raise InputError("a molality needs one salt in one solvent, and nothing else")
        return cls(model, salts[0], solvents[0])

    @property
    def ions(self) -> int:
        return bodies(self.model, self.salt).total()

    @property
    def solvent_mass(self) -> float:
        """In kg/mol, or in reduced units. Times the molality, it is units of salt per solvent."""
        return total(self.model, self.solvent, "mass") * (gram if self.real else 1.0)

    @property
    def real(self) -> bool:
        return bool(self.model["units"] == "real")

    def molality(self, salt: float, solvent: float) -> float:
        return salt / solvent / self.solvent_mass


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
        if samples.walls or "pressure" not in record.case:
            raise InputError("beta_mu against molality needs a bulk run at constant pressure")
        exchanged = {body for unit in record.species.values() for body in unit}
        model = record.case["model"]
        solution = Solution.of(model, exchanged | {b for b, n in record.counts.items() if n})
        if not samples.measuring and solution.solvent in results:
            raise InputError("beta_mu against molality needs a fixed amount of solvent")
    salt, solvent = (
        min(record.counts[body] // k for body, k in bodies(model, name).items())
        for name in (solution.salt, solution.solvent)
    )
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
            # A small box has fewer ways to pick like ions than a reservoir of its density.
            ways = [(k * (salt + 1), k) for k in bodies(model, name).values()]
            shift = sum(k * math.log(n) - math.log(math.perm(n, k)) for n, k in ways)
            beta_mu = Estimate(found.beta_mu.value + shift, found.beta_mu.error)
            points[name] = solution.molality(salt + 1, solvent), beta_mu
    volumes = [v for rows in samples.species.values() for v in rows["volume"][rows["equilibrated"]]]
    density = solvent * len(volumes) / sum(volumes) if volumes else math.nan
    return StatePoint(record, solution, density, points, notes)
