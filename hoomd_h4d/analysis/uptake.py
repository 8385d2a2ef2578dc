"""What a system holds at each point of its `[reservoir]`: the isotherm."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from hoomd_h4d.analysis.adsorption import Adsorption
from hoomd_h4d.analysis.estimates import Ion, Results
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.estimators.series import Estimate, correlation
from hoomd_h4d.formats.record import Record
from hoomd_h4d.model.reservoir import Reservoir

BySpecies = dict[str, Estimate | None]


@dataclass
class Point:
    """An estimate is None if the data cannot give it. One that does not apply is left out."""

    pressure: float | None
    """In atm: of the dry gas, or else of the vapour."""
    humidity: float | None
    molality: dict[str, float]
    molarity: dict[str, float]
    fugacity: dict[str, float]
    beta_mu: dict[str, Estimate]
    """The reservoir's, and that of any species which is measured beside it."""
    mean_n: BySpecies
    loading_mol_per_kg: BySpecies = field(default_factory=dict)
    excess_mol_per_kg: BySpecies = field(default_factory=dict)
    heat_kj_per_mol: BySpecies = field(default_factory=dict)
    selectivity: BySpecies = field(default_factory=dict)
    """By a pair such as "CO2/N2": the ratio of their loadings, over that in the gas."""
    ions: dict[str, Ion] = field(default_factory=dict)
    donnan_potential_mv: Estimate | None = None
    box_height: Estimate | None = None
    pH: float | None = None
    degree: BySpecies = field(default_factory=dict)
    """By reaction, as are the next two."""
    apparent_pka: BySpecies = field(default_factory=dict)
    ion_selectivity: BySpecies = field(default_factory=dict)

    @property
    def order(self) -> tuple[float, ...]:
        return self.pH or 0.0, self.pressure or 0.0, self.humidity or 0.0, *self.molarity.values()


def points_of(samples: Samples, results: Results) -> list[Point]:
    """One for an open run, and one for each of a range's reservoirs."""
    if (record := samples.record) is None:
        return []
    found = []
    for index, reservoir in enumerate(record.reservoirs):
        species = {name: results.species[name] for name in reservoir.beta_mu}
        means = {
            name: each.mean_n_by_reservoir.get(index) if each.measured else each.mean_n
            for name, each in species.items()
        }
        errors = dict.fromkeys(species, 0.0) | reservoir.beta_mu_error
        beta_mu = {name: Estimate(reservoir.beta_mu[name], errors[name]) for name in species}
        beta_mu |= {
            n: x for n, each in results.species.items() if each.measured and (x := each.beta_mu)
        }
        point = Point(
            reservoir.pressure,
            reservoir.asked.get("humidity"),
            reservoir.molality,
            reservoir.molarity,
            reservoir.fugacity,
            beta_mu,
            means,
            ions=results.ions,
            donnan_potential_mv=results.donnan_potential_mv,
            box_height=results.box_height,
            pH=reservoir.asked.get("pH"),
        )
        for name, reaction in results.reactions.items():
            if name in samples.stoichiometry.reacting:
                point.degree[name] = reaction.degree
            if name in reservoir.pKa:
                point.apparent_pka[name] = reaction.apparent_pka
            if reaction.selectivity:
                point.ion_selectivity[name] = reaction.selectivity
        if record.host and record.kT_kj_per_mol and not reservoir.molality:
            _add_loadings(point, record, reservoir, [each.adsorption for each in species.values()])
        if record.host or samples.walls:
            point.selectivity = _selectivities(reservoir.asked.get("gas", {}), means, results)
        found.append(point)
    return found


def _add_loadings(
    point: Point, record: Record, reservoir: Reservoir, known: Sequence[Adsorption | None]
) -> None:
    assert record.host
    for (name, mean), whole_run in zip(point.mean_n.items(), known, strict=True):
        own = Adsorption()
        if mean:
            own.add_loading(record, name, mean, reservoir)
        point.loading_mol_per_kg[name] = own.loading_mol_per_kg
        if record.host.get("void_fraction"):
            point.excess_mol_per_kg[name] = own.excess_mol_per_kg
        if whole_run and not record.n_range:
            point.heat_kj_per_mol[name] = whole_run.heat_kj_per_mol


def _selectivities(gas: Mapping[str, float], means: BySpecies, results: Results) -> BySpecies:
    found: BySpecies = {}
    for a, b in combinations(gas, 2):
        one, other, joint = means[a], means[b], results.joint
        found[f"{a}/{b}"] = None
        if one and other and one.value and other.value:
            # Rivals for the same room err in opposite directions.
            rivalry = max(-correlation(joint.units[a], joint.units[b]), 0.0) if joint else 1.0
            x, y = one.error / one.value, other.error / other.value
            relative = Estimate(1.0, math.sqrt(x * x + y * y + 2 * rivalry * x * y))
            found[f"{a}/{b}"] = relative.times(one.value / other.value * gas[b] / gas[a])
    return found
