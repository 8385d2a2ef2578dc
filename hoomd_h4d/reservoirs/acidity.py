"""A solution of some pH: the acid or base that it takes, and the chemical potential of each ion.

The pH sets an activity, so the amount of acid depends on the activity coefficient, which depends on
that amount. A bulk run is made near the answer, and Debye-Hückel theory leads the rest of the way.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hoomd_h4d.analysis.composition import bodies, total
from hoomd_h4d.analysis.solution import WATER_LIKE, Solution
from hoomd_h4d.case.acidity import is_monovalent
from hoomd_h4d.case.reservoir import Conditions
from hoomd_h4d.estimators.activity import DebyeHuckel
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.reservoirs.bulk import Liquid, Run
from hoomd_h4d.reservoirs.solution import solution_reservoir
from hoomd_h4d.system import Floats, InputError

_IMPLICIT_ERROR = 0.01  # which is cheap without a solvent
_NEAR = 0.06  # in the ionic strength. It is a little more than two digits' rounding.
_MOST_RUNS, _MOST_ROUNDS = 5, 200
_TRACE = 0.01  # of the salt


def acidic_reservoir(liquid: Liquid, asked: Conditions, molar: float, run: Run) -> Reservoir:
    """`molar` is the number density of 1 mol/L. The `asked` molarities are in the model's units."""
    mixture = _Mixture(liquid, asked, molar)
    key = "molality" if asked.molality else "molarity"
    error = asked.beta_mu_error or (None if asked.solvent else _IMPLICIT_ERROR)
    for _ in range(_MOST_RUNS):
        near: dict[str, Any] = {key: mixture.rounded()}
        known = solution_reservoir(liquid, replace(asked, **near, beta_mu_error=error), run)
        if mixture.is_near(known):
            return mixture.reservoir(known)
    raise InputError(f"no amount of acid or base was found that gives a pH of {asked.pH:g}")


class _Mixture:
    """The salts with the acid and the base. Arrays are by salt or by ion, in number densities."""

    def __init__(self, liquid: Liquid, asked: Conditions, molar: float) -> None:
        assert asked.acid and asked.base and asked.pH is not None and asked.pKw is not None
        model, self._asked, self._salts = liquid.model, asked, list(asked.salts)
        units = [bodies(model, salt) for salt in self._salts]
        self._ions = list(dict.fromkeys(ion for unit in units for ion in unit))
        self._recipes = np.array([[unit[ion] for ion in self._ions] for unit in units], float)
        self._charges = np.array([total(model, ion, "charge") for ion in self._ions])
        self._acid, self._base = map(self._salts.index, (asked.acid, asked.base))
        acid, base = self._recipes[[self._acid, self._base]] * self._charges
        self._proton, self._hydroxide = int(acid.argmax()), int(base.argmin())
        # Acid and base together make water and this salt.
        made = np.maximum(base, 0) - np.minimum(acid, 0)
        self._made = np.flatnonzero(np.isclose(self._recipes, made, atol=0.1).all(axis=1))
        # Only neutral sums can be measured. By convention, the acid's ions share theirs equally.
        self._by_ion = np.linalg.pinv(np.vstack([self._recipes, np.sign(acid)]))
        self._activities = molar * 10.0 ** np.array([-asked.pH, asked.pH - asked.pKw])
        self._given = np.array([*asked.salts.values()])
        self._unit = UNITS[model["units"]].molarity
        self._scale = self._unit  # the density for one of the asked units. A molality's is a guess.
        solution = Solution(model, asked.acid, asked.solvent or "")
        dielectric = asked.dielectric or (WATER_LIKE if solution.polar else None)
        bjerrum = solution.bjerrum(liquid.temperature, dielectric)
        self._limit = DebyeHuckel.of(bjerrum, solution.contact, solution.charges, 1.0)
        self._beyond_theory = np.zeros(len(self._ions))  # in ln gamma, for each ionic strength

    def rounded(self) -> dict[str, float]:
        """In the asked units, and such that points of nearly one strength share a bulk run."""
        amounts = self._densities() / self._scale
        return {
            salt: float(given if abs(a - given) < 0.05 * given else f"{a:.2g}")
            for salt, given, a in zip(self._salts, self._given, amounts, strict=True)
        }

    def is_near(self, known: Reservoir) -> bool:
        """Take the volume and the activity coefficients of a solution. Say whether it will do."""
        there = self._densities_of(known)
        if self._asked.molality:
            self._scale = there[0] / known.molality[self._salts[0]]
        if not self._asked.solvent:  # with one, the excess is mostly that of solvation
            excess = self._beta_mu_of(known) - self._recipes @ np.log(there @ self._recipes)
            beyond = self._by_ion[:, :-1] @ (excess - self._recipes @ self._theory(there))
            self._beyond_theory = beyond / self._strength(there)
        return abs(self._strength(self._densities()) / self._strength(there) - 1) < _NEAR

    def reservoir(self, known: Reservoir) -> Reservoir:
        """From that of a solution which is near."""
        here, there = self._densities(), self._densities_of(known)
        ln_a = self._ln_activities(here)
        values = self._beta_mu_of(known) + self._recipes @ (ln_a - self._ln_activities(there))
        beta_mu, errors = known.beta_mu | self._by_salt(values), dict(known.beta_mu_error)
        if (solvent := self._asked.solvent) in beta_mu:  # by Raoult's law
            added = ((here - there) @ self._recipes).sum()
            beta_mu[solvent] -= float(added / self._unit / known.molarity[solvent])
        densities = here @ self._recipes
        ions: dict[str, dict[str, Any]] = {
            ion: {"charge": float(z), "ln_density": math.log(density), "counter": counter}
            for ion, z, density, counter in zip(
                self._ions, self._charges, densities, self._counter(densities), strict=True
            )
        }
        if solvent is None:
            from_salt = (self._given * self._scale) @ self._recipes / densities
            left, shares = self._owed(from_salt)
            of_gamma = errors[acid := self._salts[self._acid]] / 2
            errors[acid] *= left
            for ion, value, row, x in zip(ions.values(), ln_a, shares, from_salt, strict=True):
                ion |= {"beta_mu": float(value), "shares": self._by_salt(row)}
                ion |= {"ln_density_error": float(abs(1 - x) * of_gamma)}
        known = replace(known, beta_mu=beta_mu, beta_mu_error=errors, ions=ions)
        molality = {s: m * self._by_salt(here / there)[s] for s, m in known.molality.items()}
        molarity = known.molarity | self._by_salt(here / self._unit)
        return replace(known, molality=molality, molarity=molarity)

    def _counter(self, densities: Floats) -> list[bool]:
        """Of the monovalent ions of each sign, the most plentiful, unless it is only a trace."""
        plenty = densities * [is_monovalent(z) for z in self._charges]
        plenty[plenty < _TRACE * plenty.max()] = 0
        best = [int(np.argmax(plenty * (self._charges * side > 0))) for side in (1, -1)]
        return [i in best and bool(plenty[i]) for i in range(len(plenty))]

    def _owed(self, from_salt: Floats) -> tuple[float, Floats]:
        """What is left of the error of the acid's beta_mu, and each ion's slope against a salt's.

        An error in the activity coefficient leaves alone the part of an activity that the pH sets.
        """
        acid = self._recipes[self._acid] > 0
        shares, left = self._by_ion[:, :-1].copy(), float(from_salt[acid].mean())
        if left:
            shares[:, self._acid] += self._by_ion[:, -1] * (from_salt[self._proton] / left - 1)
        return left, shares.round(12)

    def _densities(self) -> Floats:
        """At which H+ and OH- have their activities."""
        added, given = self._activities, self._given * self._scale
        for _ in range(_MOST_ROUNDS):
            found = given.copy()
            np.add.at(found, [self._acid, self._base], added)
            if len(self._made) and found[self._made[0]] > added.min() * (1 + _TRACE):
                found[self._made[0]] -= added.min()
            elif added.min() > _TRACE * found.sum():
                raise InputError(
                    f"near a neutral pH, {self._asked.acid} and {self._asked.base} make a salt "
                    "that the reservoir lacks. Give it some of that, or leave out acid or base"
                )
            gammas = np.exp(self._ln_gammas(found)[[self._proton, self._hydroxide]])
            if np.allclose(self._activities / gammas, added, rtol=1e-12, atol=0):
                return np.asarray(found)
            added = np.sqrt(added * self._activities / gammas)
        raise InputError(f"no amount of acid or base gives a pH of {self._asked.pH:g}")

    def _strength(self, salts: Floats) -> float:
        return float(salts @ self._recipes @ self._charges**2 / 2)

    def _theory(self, salts: Floats) -> Floats:
        return np.asarray(self._charges**2 * self._limit.log_gamma(np.array(self._strength(salts))))

    def _ln_gammas(self, salts: Floats) -> Floats:
        return self._theory(salts) + self._beyond_theory * self._strength(salts)

    def _ln_activities(self, salts: Floats) -> Floats:
        return np.asarray(np.log(salts @ self._recipes) + self._ln_gammas(salts))

    def _densities_of(self, known: Reservoir) -> Floats:
        return np.asarray(np.array([known.molarity[salt] for salt in self._salts]) * self._unit)

    def _beta_mu_of(self, known: Reservoir) -> Floats:
        return np.array([known.beta_mu[salt] for salt in self._salts])

    def _by_salt(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._salts, values.tolist(), strict=True))
