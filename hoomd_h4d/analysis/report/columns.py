"""An isotherm as columns, from which its tables, its figures and its files are all made."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from hoomd_h4d.analysis.estimates import Results, in_kcal
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.uptake import BySpecies, Point
from hoomd_h4d.estimators.series import Column
from hoomd_h4d.model.reservoir import Reservoir

_K = TypeVar("_K")
_T = TypeVar("_T")

# Each with its name and its real unit. The first that has a number is the answer.
QUANTITIES = {
    "mu_excess_kj_per_mol": ("excess mu", "kJ/mol"),
    "mu_excess_kcal_per_mol": ("excess mu", "kcal/mol"),
    "measured_beta_mu": ("beta_mu", ""),
    "measured_ln_k": ("ln_k", ""),
    "degree": ("degree", ""),
    "apparent_pka": ("apparent pKa", ""),
    "loading_mol_per_kg": ("loading", "mol/kg"),
    "excess_mol_per_kg": ("excess loading", "mol/kg"),
    "ion_molarity": ("concentration", "mol/L"),
    "ion_molality": ("molality", "mol/kg"),
    "ion_count": ("count", ""),
    "mean_n": ("mean N", ""),
    "partition_coefficient": ("partition coefficient", ""),
    "donnan_potential_mv": ("Donnan potential", "mV"),
    "donnan_potential_kt": ("Donnan potential", "kT/e"),
    "box_height": ("height of the box", "Å"),
    "selectivity": ("selectivity", ""),
    "ion_selectivity": ("selectivity coefficient", ""),
    "heat_kj_per_mol": ("heat of adsorption", "kJ/mol"),
    "heat_kcal_per_mol": ("heat of adsorption", "kcal/mol"),
    "reservoir_beta_mu": ("beta_mu of the reservoir", ""),
}
_CONDITIONS = {"pressure": "atm", "fugacity": "atm", "molality": "mol/kg", "molarity": "mol/L"}


@dataclass(frozen=True)
class Condition:
    """Something that the reservoir was given, at each point."""

    key: str
    species: str
    unit: str
    values: list[float]

    @property
    def name(self) -> str:
        return f"{self.key} of {self.species}" if self.species else self.key

    @property
    def label(self) -> str:
        return with_unit(self.name, self.unit)

    @property
    def varies(self) -> bool:
        return len(set(self.values)) > 1

    def at(self, index: int) -> str:
        """Such as "a pressure of 10 atm"."""
        return f"a {self.key} of {self.values[index]:.4g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Columns:
    """The points are in the order of the first condition, which varies if any does."""

    conditions: list[Condition]
    quantities: dict[str, dict[str, Column]]
    """By a key of `QUANTITIES`, and by species. Each has a number at some point."""
    real: bool
    of_range: bool
    reservoirs: Sequence[Reservoir] = field(default_factory=list)
    """There are none if the points are those of a range's own curve against the fugacity."""

    @property
    def is_curve(self) -> bool:
        return len(self.conditions[0].values) > 1

    @property
    def listed(self) -> bool:
        """Whether only these columns show the points. One open run shows its own."""
        return self.is_curve or self.of_range

    @property
    def answer(self) -> str | None:
        return next((key for key in self.quantities if key != "reservoir_beta_mu"), None)

    def unit(self, key: str) -> str:
        return QUANTITIES[key][1] if self.real or key.endswith("_kt") else ""

    def label(self, key: str) -> str:
        return with_unit(QUANTITIES[key][0], self.unit(key))


def with_unit(name: str, unit: str) -> str:
    """As the head of a column."""
    return f"{name} ({unit})" if unit else name


def columns_of(found: Overview) -> Columns | None:
    """Of a `[reservoir]`, or else of a gas along a range in a host or a pore."""
    if not found.isotherm:
        return _against_fugacity(found.results, found.real)
    runs = [one.results for one in found.points.values()] or [found.results] * len(found.isotherm)
    unsorted = zip(found.isotherm, found.reservoirs, runs, strict=True)
    points = sorted(unsorted, key=lambda each: each[0].order)
    reservoirs = [reservoir for _, reservoir, _ in points]
    conditions = [
        Condition(key, name, _CONDITIONS.get(key, "") * found.real, values)
        for (key, name), values in _by_key(map(dict, map(_asked, reservoirs)), math.nan).items()
    ]
    rows = [_quantities(*point) for point in points]
    quantities = {
        key: {name: each for name, each in by_name.items() if any(each)}
        for key in QUANTITIES
        for by_name in [_by_key((row[key] for row in rows), None)]
    }
    known = {key: columns for key, columns in quantities.items() if columns}
    conditions.sort(key=lambda each: not each.varies)
    return Columns(
        conditions, known, found.real, bool(found.record and found.record.n_range), reservoirs
    )


def _by_key(rows: Iterable[Mapping[_K, _T]], missing: _T) -> dict[_K, list[_T]]:
    every = list(rows)
    return {key: [row.get(key, missing) for row in every] for one in every for key in one}


def _asked(reservoir: Reservoir) -> Iterator[tuple[tuple[str, str], float]]:
    asked = reservoir.asked
    for key in ("molality", "molarity"):
        yield from (((key, salt), value) for salt, value in asked.get(key, {}).items())
    yield from (((key, ""), asked[key]) for key in ("humidity", "pH") if key in asked)
    if "gas" in asked:
        yield ("pressure", ""), asked["pressure"]


def _quantities(point: Point, reservoir: Reservoir, run: Results) -> dict[str, BySpecies]:
    measured = {name: each for name, each in run.species.items() if each.measured}
    energies = {name: each.mu_excess_kj_per_mol for name, each in measured.items()}
    ions = point.ions.items()
    return {
        "mu_excess_kj_per_mol": energies,
        "mu_excess_kcal_per_mol": {name: in_kcal(x) for name, x in energies.items()},
        "measured_beta_mu": {name: each.beta_mu for name, each in measured.items()},
        "measured_ln_k": {name: x.ln_k for name, x in run.reactions.items() if x.measured},
        "degree": point.degree,
        "apparent_pka": point.apparent_pka,
        "ion_selectivity": point.ion_selectivity,
        "loading_mol_per_kg": point.loading_mol_per_kg,
        "excess_mol_per_kg": point.excess_mol_per_kg,
        "ion_molarity": {name: ion.molarity for name, ion in ions},
        "ion_molality": {name: ion.molality for name, ion in ions},
        "ion_count": {name: ion.count for name, ion in ions},
        "mean_n": point.mean_n,
        "partition_coefficient": {name: ion.partition_coefficient for name, ion in ions},
        "donnan_potential_mv": {"": point.donnan_potential_mv},
        "donnan_potential_kt": {"": None if point.donnan_potential_mv else run.donnan_potential},
        "box_height": {"": point.box_height},
        "selectivity": point.selectivity,
        "heat_kj_per_mol": point.heat_kj_per_mol,
        "heat_kcal_per_mol": {name: in_kcal(x) for name, x in point.heat_kj_per_mol.items()},
        "reservoir_beta_mu": {name: point.beta_mu[name] for name in reservoir.beta_mu},
    }


def _against_fugacity(results: Results, real: bool) -> Columns | None:
    species = results.species.items()
    if not (gases := [(name, x.loading) for name, x in species if x.measured and x.loading]):
        return None
    [(gas, curve)] = gases
    curves = {
        "loading_mol_per_kg": {name: each.loading_mol_per_kg for name, each in species},
        "mean_n": {name: each.loading for name, each in species},
    }
    quantities: dict[str, dict[str, Column]] = {
        key: {name: [*each.estimates()] for name, each in by_name.items() if each}
        for key, by_name in curves.items()
        if by_name[gas]
    }
    fugacity = Condition("fugacity", gas, "atm" * real, curve.x.tolist())
    return Columns([fugacity], quantities, real, of_range=True)
