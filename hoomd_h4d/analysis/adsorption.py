"""What a host takes up, in the units that experiments report."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import constants

from hoomd_h4d.analysis.composition import total
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Blocks, Curve, Means
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import Floats

_FEWEST_ENERGIES = 100
_NO_VARIANCE = 1e-9


@dataclass
class Adsorption:
    """Loadings are absolute but for the excess. What needs a real unit is None in reduced units."""

    loading_per_cell: Estimate | None = None
    loading_mol_per_kg: Estimate | None = None
    loading_mg_per_g: Estimate | None = None
    excess_mol_per_kg: Estimate | None = None
    """Less what the reservoir has in as much room as helium finds in the host."""
    henry_per_cell: Estimate | None = None
    """To a unit of the case's pressure."""
    henry_mol_per_kg_pa: Estimate | None = None
    heat_kt: Estimate | None = None
    """The isosteric heat, from an ideal gas. It is minus the enthalpy of adsorption."""
    heat_kj_per_mol: Estimate | None = None
    blocked_share: float | None = None
    """Of the volume that has room for the species, the part in sealed cages that is left out."""

    def add_loading(
        self, record: Record, name: str, mean_n: Estimate, reservoir: Reservoir | None = None
    ) -> None:
        """In the run's own reservoir, unless one is given."""
        assert record.host
        mass = total(record.case["model"], name, "mass")
        self.loading_per_cell = mean_n.times(1 / record.host["cells"])
        self.loading_mg_per_g = mean_n.times(mass * _per_kg(record))
        if record.kT_kj_per_mol:
            self.loading_mol_per_kg = mean_n.times(_per_kg(record))
        reservoir = reservoir or next(iter(record.reservoirs), None)
        if reservoir and name in reservoir.molarity and (void := record.host.get("void_fraction")):
            outside = reservoir.molarity[name] * record.units.molarity
            excess = mean_n.value - outside * void * math.prod(record.box[:3])
            self.excess_mol_per_kg = Estimate(excess, mean_n.error).times(_per_kg(record))

    def add_henry(self, record: Record, beta_mu: Estimate) -> None:
        """From the beta_mu of the first molecule, at which Henry's law gives the box just one."""
        assert record.host
        log_slope = record.units.ideal_beta_mu(1.0, record.case["temperature"]) - beta_mu.value
        per_box = Estimate(1.0, beta_mu.error).times(math.exp(log_slope))
        self.henry_per_cell = per_box.times(1 / record.host["cells"])
        if record.kT_kj_per_mol:
            self.henry_mol_per_kg_pa = per_box.times(_per_kg(record) / constants.atm)

    def widen_henry(self, error: float) -> None:
        """By a further error of that beta_mu."""
        self.henry_per_cell, self.henry_mol_per_kg_pa = (
            each and each.widened(error * each.value)
            for each in (self.henry_per_cell, self.henry_mol_per_kg_pa)
        )

    def add_heat(self, record: Record, name: str, rows: Rows) -> None:
        """kT - d<U>/d<N>. The slope of U against N gives it in an open run and a measurement."""
        if record.opened and name in record.measured:
            raise NoEstimate("since the energy also holds that of the open species which make way")
        if len(record.opened) < 2:  # those of a mixture take its counts at the same instants
            self.set_heat(record, heats(rows["n"][:, None], rows["beta_energy"])[0])

    def set_heat(self, record: Record, heat_kt: Estimate) -> None:
        self.heat_kt = heat_kt
        self.heat_kj_per_mol = heat_kt.times(kT) if (kT := record.kT_kj_per_mol) else None


def in_mol_per_kg(counts: Curve | None, record: Record | None) -> Curve | None:
    """None without a host, or in reduced units."""
    if not (counts and record and record.host and record.kT_kj_per_mol):
        return None
    return Curve(counts.x, counts.value * _per_kg(record), counts.error * _per_kg(record))


def _per_kg(record: Record) -> float:
    assert record.host
    return float(1000 / record.host["mass"])


def heats(counts: Floats, beta_energy: Floats) -> list[Estimate]:
    """In kT, for each column of `counts`: 1 less the slope of the energy, at the others' counts."""
    known = np.isfinite(beta_energy)
    if known.sum() < _FEWEST_ENERGIES:
        raise NoEstimate(f"too short: it takes {_FEWEST_ENERGIES} trials with an energy")
    n, u = (each[known] - each[known].mean(axis=0) for each in (counts, beta_energy))
    moments = {"n": n, "u": u, "nn": n[:, None] * n[..., None], "nu": n * u[:, None]}
    blocks = Blocks.of_array(
        np.arange(len(n)), lambda part: {key: x[part].sum(axis=0) for key, x in moments.items()}
    )

    def from_means(m: Means) -> Floats:
        covariance = m["nn"] - np.outer(m["n"], m["n"])
        if np.linalg.matrix_rank(covariance, _NO_VARIANCE) < len(covariance):
            return np.full(len(covariance), math.nan)
        return np.asarray(1 - np.linalg.solve(covariance, m["nu"] - m["n"] * m["u"]))

    found = [heat for heat in blocks.estimates(from_means) if heat]
    if len(found) < n.shape[1] or series.too_slow(u):
        raise NoEstimate("too short: the energy has not yet crossed its range often enough")
    return found
