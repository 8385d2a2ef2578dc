"""The curves in `data/`: NaCl in three models of water, which `checks/salt_curves.py` measured.

They serve any cutoff, shift, switch and tail too. Beyond 8 Å the liquid is as good as uniform,
so what those change in the energy is known, and small enough to count in first order.
"""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from hoomd_h4d.analysis.composition import sites
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.case import presets
from hoomd_h4d.case.likeness import ROUNDING, misfit, site_types
from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.reservoir import Conditions
from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.case.validation import validate
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import REAL
from hoomd_h4d.reservoirs.bulk import Liquid
from hoomd_h4d.system import Floats, InputError

DATA = Path(__file__).with_name("data")
SALT, WATER, IONS = "NaCl", "water", 2
_SAME_PRESSURE, _SHORTEST_CUTOFF = 1.0, 8.0  # in atm and Å
_DOUBT = 0.03  # of that correction: what the structure of the liquid adds to a shift
_BY_MISFIT = {SALT: 300.0, WATER: 70.0}  # about what beta_mu changes with the log of all lengths


def shipped_reservoir(liquid: Liquid, asked: Conditions) -> Reservoir | None:
    """None if no curve is of this liquid, or if it is less sure than was asked for."""
    names = [*asked.salts, *filter(None, [asked.solvent])]
    untouched = liquid.model.get("switch", liquid.model["cutoff"])
    if {*names} - {SALT} != {WATER} or asked.dielectric or untouched < _SHORTEST_CUTOFF:
        return None
    for name, data, own in _curves():
        near = abs((liquid.pressure or 0) - data["pressure"]) <= _SAME_PRESSURE
        if not (near and math.isclose(liquid.temperature, own.temperature, abs_tol=0.005)):
            continue
        own = own.of(names)
        if (off := misfit(liquid.model, own.model, names)) <= ROUNDING:
            found = _Curve(name, data, liquid, own, names).at(asked, off)
            worst = max(found.beta_mu_error.values())
            return found if worst <= (asked.beta_mu_error or math.inf) else None
    return None


@cache
def _curves() -> list[tuple[str, dict[str, Any], Liquid]]:
    found = []
    for path in sorted(DATA.glob("*.toml")):
        data, model = read_toml(path), validate(ModelTable, presets.expand(path.stem, {}))
        liquid = Liquid(model.document(), data["temperature"], data["pressure"])
        found.append((path.stem, data, liquid))
    return found


class _Curve:
    """One file's numbers, for a `liquid` that may end its pair terms otherwise than its `own`."""

    def __init__(
        self, name: str, data: dict[str, Any], liquid: Liquid, own: Liquid, species: list[str]
    ) -> None:
        self._name, self._water = name, data["water"]
        self._owners = [one for one in species for _ in sites(own.model, one)]
        columns = np.transpose(data["curve"]["rows"])
        self._top, self._mass = columns[0, -1], Solution(own.model, SALT, WATER).solvent_mass
        splines = (CubicSpline(np.sqrt(columns[0]), column) for column in columns)
        self._splines = dict(zip(data["curve"]["columns"], splines, strict=True))
        kT = liquid.temperature * REAL.temperature
        self._change = (_left_out(own.model, species) - _left_out(liquid.model, species)) / kT
        self._softness = self._water["compressibility"] * kT / REAL.pressure

    def at(self, asked: Conditions, off: float) -> Reservoir:
        """`off` is the misfit of the two liquids, which widens the errors."""
        m = self._molality(asked)
        salt_shift, water_shift = self._shifts(m)
        found = {}
        if m:
            value = self._read("beta_mu_less_ideal", m) + IONS * math.log(m) + salt_shift
            found[SALT] = value, math.hypot(self._read("beta_mu_error", m), _DOUBT * salt_shift)
        if asked.open_solvent:
            value = self._water["beta_mu"] + self._read("log_water_activity", m) + water_shift
            errors = self._water["beta_mu_error"], self._read("log_water_activity_error", m)
            found[WATER] = value, math.hypot(*errors, _DOUBT * water_shift)
        salt = (water := self._water_molarity(m)) * m * self._mass
        return Reservoir(
            asked={},
            beta_mu={name: value for name, (value, _) in found.items()},
            beta_mu_error={
                name: math.hypot(error, _BY_MISFIT[name] * off)
                for name, (_, error) in found.items()
            },
            molality=dict.fromkeys(asked.salts, m),
            molarity=(asked.molarity or dict.fromkeys(asked.salts, salt)) | {WATER: water},
            sources=[f"{', '.join(found)}: the shipped curve of {self._name}"],
        )

    def _read(self, column: str, molality: float) -> float:
        return float(self._splines[column](math.sqrt(molality)))

    def _molality(self, asked: Conditions) -> float:
        def concentration(m: float) -> float:
            return self._water_molarity(m) * m * self._mass if asked.molarity else m

        wanted, top = asked.salts.get(SALT, 0.0), concentration(self._top)
        if wanted > top:
            what, unit = ("molarity", "mol/L") if asked.molarity else ("molality", "mol/kg")
            raise InputError(
                f"a {what} of {wanted:g} is above the curve that was measured for {SALT} in "
                f"{self._name}, which ends at {top:.3g} {unit}"
            )
        if not asked.molarity:
            return wanted
        return float(brentq(lambda m: concentration(m) - wanted, 0.0, self._top))

    def _energy(self, molality: float) -> float:
        """By which the two models differ, over kT, for each water."""
        units = {WATER: 1.0, SALT: molality * self._mass}
        n = np.array([units[owner] for owner in self._owners])
        return float(n @ self._change @ n / self._read("volume_per_water", molality))

    def _shifts(self, m: float) -> tuple[float, float]:
        """Of the salt's beta_mu and of the water's: that energy's slopes, at constant pressure."""
        step = 1e-3
        salt = (self._energy(m + step) - self._energy(m)) / (step * self._mass)
        return salt, self._energy(m) - m * self._mass * salt

    def _water_molarity(self, m: float) -> float:
        """That energy over the volume acts as a pressure."""
        volume = self._read("volume_per_water", m)
        return 1 / float(volume + self._softness * self._energy(m)) / REAL.molarity


def _left_out(table: dict[str, Any], species: list[str]) -> Floats:
    """By their sites: n @ this @ n / V is what the uncut Lennard-Jones energy has beyond this."""
    model = build_model(validate(ModelTable, table))
    whole_tail = replace(model, tail=True, switch=None).tail_coefficients()
    by_types = whole_tail - model.tail_coefficients() + model.shift_coefficients()
    return np.asarray(by_types[np.ix_(*[site_types(model, species)] * 2)])
