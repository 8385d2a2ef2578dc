"""One salt in one solvent, and its molality."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import gram

from hoomd_h4d.analysis.composition import bodies, by_site, sites, total, whole_units
from hoomd_h4d.estimators.activity import DebyeHuckel
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.system import Floats, InputError

WATER_LIKE = 75.0
"""The dielectric constant of a polar solvent, where a rough one will do."""


@dataclass(frozen=True)
class Solution:
    """The names of the salt and the solvent, in a `[model]` table. An implicit one has none."""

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

    @property
    def polar(self) -> bool:
        """Whether the solvent has charges, and so a dielectric constant that no run measures."""
        return bool(self.solvent) and any(by_site(self.model, self.solvent, "charge"))

    @property
    def charges(self) -> Floats:
        """Of the ions of one unit."""
        return np.array([total(self.model, ion, "charge") for ion in self._ions])

    def bjerrum(self, temperature: float, dielectric: float | None) -> float:
        """The Bjerrum length. `dielectric` is the constant of a polar solvent."""
        if dielectric is not None and not self.polar:
            raise InputError(f"--dielectric is for a polar solvent: {self.solvent} has no charges")
        if dielectric is None and self.polar:
            raise NoEstimate(f"give the dielectric constant of {self.solvent} with --dielectric")
        units = UNITS[self.model["units"]]
        kT = temperature * units.temperature
        return float(units.coulomb / (self.model["dielectric"] * (dielectric or 1.0) * kT))

    def debye_huckel(self, bjerrum: float, solvent_density: float) -> DebyeHuckel:
        """Against molality."""
        density = solvent_density * self.solvent_mass
        return DebyeHuckel.of(bjerrum, self.contact, self.charges, density)

    @property
    def contact(self) -> float:
        """The distance at which its ions touch: the mean of their sigmas."""
        types = self.model["types"]
        cores = [max(types[s].get("sigma", 0.0) for s in sites(self.model, i)) for i in self._ions]
        return float(cores[0] + cores[-1]) / 2

    def molality(self, salt: float, solvent: float) -> float:
        return salt / solvent / self.solvent_mass

    def count(self, record: Record, name: str) -> int:
        """Of whole units, at the start of a run."""
        return whole_units(record.counts, bodies(self.model, name))

    def small_box_shift(self, salt: int) -> float:
        """A small box has fewer ways to pick like ions than a reservoir of its density."""
        ways = [(k * salt, k) for k in bodies(self.model, self.salt).values()]
        return sum(k * math.log(n) - math.log(math.perm(n, k)) for n, k in ways)

    @property
    def _ions(self) -> list[str]:
        return list(bodies(self.model, self.salt).elements())
