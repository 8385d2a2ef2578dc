"""The two systems of units. Lengths, energies, masses and charges are never converted."""

import math
from dataclasses import dataclass

from scipy import constants


@dataclass(frozen=True)
class Units:
    """Each factor takes a number of the case file to the consistent internal units."""

    name: str
    temperature: float = 1.0
    """Boltzmann's constant."""
    pressure: float = 1.0
    time: float = 1.0
    coulomb: float = 1.0
    """The energy of two unit charges at unit distance in vacuum."""
    molarity: float = 1.0
    """The number density of 1 mol/L."""
    kj_per_mol: float | None = None
    """The unit of energy in kJ/mol, if it has a size."""

    def ideal_beta_mu(self, fugacity: float, temperature: float) -> float:
        """Of a gas of rigid molecules. Both numbers are in the units of a case file."""
        return math.log(fugacity * self.pressure / (temperature * self.temperature))


_ENERGY = constants.kilo * constants.calorie / constants.N_A
_MASS = constants.gram / constants.N_A
_LENGTH = constants.angstrom

REDUCED = Units("lj")
REAL = Units(
    "real",
    temperature=constants.k / _ENERGY,
    pressure=constants.atm * _LENGTH**3 / _ENERGY,
    time=constants.femto / (_LENGTH * math.sqrt(_MASS / _ENERGY)),
    coulomb=constants.e**2 / (4 * math.pi * constants.epsilon_0 * _LENGTH * _ENERGY),
    molarity=constants.N_A * _LENGTH**3 / constants.liter,
    kj_per_mol=constants.calorie,
)
UNITS = {units.name: units for units in (REDUCED, REAL)}
