"""Henry's law in a liquid: how much of a gas dissolves, from the excess of its first molecule."""

from dataclasses import dataclass

from scipy import constants

from hoomd_h4d.analysis.composition import NEUTRAL, total
from hoomd_h4d.analysis.estimates import SpeciesResults
from hoomd_h4d.analysis.samples import Samples
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.record import Record

_DILUTE = 0.05  # solutes to one of the solvent. With more, they would feel each other.


@dataclass
class Henry:
    """What needs a real unit is None in reduced units."""

    ostwald_coefficient: Estimate
    """The concentration in the liquid over that in an ideal gas."""
    mol_per_l_atm: Estimate | None = None
    mol_per_m3_pa: Estimate | None = None
    solubility_mol_per_l: Estimate | None = None
    """Under 1 atm of the gas, if that leaves the solution dilute."""
    solubility_mole_fraction: Estimate | None = None
    """The same, if all else is closed. Each ion of a salt counts."""


def infinitely_dilute(record: Record, name: str) -> bool:
    """Whether a measurement adds the first unit of this species."""
    present = all(record.counts[body] for body in record.species[name])
    return name in record.measured and not record.n_range and not present


def henry_in_liquid(samples: Samples, name: str, found: SpeciesResults) -> Henry | None:
    """None unless `name` is a neutral molecule, measured at infinite dilution in a bulk fluid."""
    record, excess = samples.record, found.beta_mu_excess
    if not (record and excess and name in record.species and infinitely_dilute(record, name)):
        return None
    charge, solvent = total(record.case["model"], name, "charge"), sum(record.counts.values())
    if len(record.species[name]) > 1 or abs(charge) > NEUTRAL or record.host or samples.walls:
        return None
    if not solvent or not (ostwald := excess.times(-1).exp()):
        return None
    henry = Henry(ostwald)
    if not record.kT_kj_per_mol:
        return henry
    henry.mol_per_m3_pa = ostwald.times(1 / (constants.kilo * record.kT_kj_per_mol))
    henry.mol_per_l_atm = henry.mol_per_m3_pa.times(constants.liter * constants.atm)
    rows = samples.kept(name)
    volume = float(rows["volume"][rows["inserting"]].mean())
    ratio = henry.mol_per_l_atm.times(record.units.molarity * volume / solvent)
    if ratio.value < _DILUTE:
        henry.solubility_mol_per_l = henry.mol_per_l_atm
        henry.solubility_mole_fraction = None if samples.opened else ratio
    return henry
