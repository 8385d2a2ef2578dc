"""What a host takes up, in the units that experiments report."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import constants

from hoomd_h4d.analysis.composition import total
from hoomd_h4d.analysis.samples import Rows
from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.blocks import Blocks
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.formats.record import Record

_FEWEST_ENERGIES = 100


@dataclass
class Adsorption:
    """Loadings are absolute. What needs a real unit is None in reduced units."""

    loading_per_cell: Estimate | None = None
    loading_mol_per_kg: Estimate | None = None
    loading_mg_per_g: Estimate | None = None
    henry_per_cell: Estimate | None = None
    """To a unit of the case's pressure."""
    henry_mol_per_kg_pa: Estimate | None = None
    heat_kt: Estimate | None = None
    """The isosteric heat, from an ideal gas. It is minus the enthalpy of adsorption."""
    heat_kj_per_mol: Estimate | None = None
    blocked_share: float | None = None
    """Of the volume that has room for the species, the part in sealed cages that is left out."""

    def add_loading(self, record: Record, name: str, mean_n: Estimate) -> None:
        assert record.host
        mass = total(record.case["model"], name, "mass")
        self.loading_per_cell = mean_n.times(1 / record.host["cells"])
        self.loading_mg_per_g = mean_n.times(1000 * mass / record.host["mass"])
        if record.kT_kj_per_mol:
            self.loading_mol_per_kg = mean_n.times(1000 / record.host["mass"])

    def add_henry(self, record: Record, beta_mu: Estimate) -> None:
        """From the beta_mu of the first molecule, at which Henry's law gives the box just one."""
        assert record.host
        log_slope = record.units.ideal_beta_mu(1.0, record.case["temperature"]) - beta_mu.value
        per_box = Estimate(1.0, beta_mu.error).times(math.exp(log_slope))
        self.henry_per_cell = per_box.times(1 / record.host["cells"])
        if record.kT_kj_per_mol:
            self.henry_mol_per_kg_pa = per_box.times(1000 / record.host["mass"] / constants.atm)

    def add_heat(self, record: Record, name: str, rows: Rows) -> None:
        """kT - d<U>/d<N>. The slope of U against N gives it in an open run and a measurement."""
        if record.opened and name in record.measured:
            raise NoEstimate("since the energy also holds that of the open species which make way")
        if len(record.opened) > 1:
            raise NoEstimate("since several species are open: measure each at fixed counts")
        rows = rows[np.isfinite(rows["beta_energy"])]
        if len(rows) < _FEWEST_ENERGIES:
            raise NoEstimate(f"too short: it takes {_FEWEST_ENERGIES} trials with an energy")
        n, u = (rows[key] - rows[key].mean() for key in ("n", "beta_energy"))
        moments = {"n": n, "u": u, "nn": n * n, "nu": n * u}
        blocks = Blocks.of_array(
            np.arange(len(n)), lambda part: {key: x[part].sum() for key, x in moments.items()}
        )
        (heat,) = blocks.estimates(
            lambda m: 1 - (m["nu"] - m["n"] * m["u"]) / (m["nn"] - m["n"] ** 2)
        )
        if heat is None or series.too_slow(u):
            raise NoEstimate("too short: the energy has not yet crossed its range often enough")
        self.heat_kt = heat
        if record.kT_kj_per_mol:
            self.heat_kj_per_mol = heat.times(record.kT_kj_per_mol)
