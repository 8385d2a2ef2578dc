"""An acid or a base in a reservoir of some pH: its counter-ion and its ln K.

This is the grand-reaction method (Landsgesell et al., Macromolecules 53, 3007, 2020). The proton
that a group gives up is traded with the reservoir for an ion of the salt, so the box stays neutral.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import InputError

_ROUNDING = 1e-3  # of charges


@dataclass(frozen=True)
class Titration:
    """A neutral reaction between two forms that differ by a proton. The forms come first."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    protons: int
    """How many it gives up: 1 or -1."""

    @classmethod
    def of(
        cls,
        reactants: Sequence[str],
        products: Sequence[str],
        charge: Callable[[str], float],
        ions: Mapping[str, Mapping[str, Any]],
    ) -> "Titration":
        """With a counter-ion, unless it has some of the reservoir's `ions` already.

        `charge` gives that of any other partner, by its name.
        """
        sides = [sorted(side, key=ions.__contains__) for side in (reactants, products)]
        if any(sum(name not in ions for name in side) != 1 for side in sides):
            raise InputError(
                "with a pKa, the reactants and the products each need one form of the acid or "
                f"base, and beside it only ions of the reservoir ({', '.join(ions)})"
            )
        before, after = (charge(side[0]) for side in sides)
        if abs(abs(before - after) - 1) > _ROUNDING:
            raise InputError(
                f"with a pKa, the two forms must differ by one proton, but {sides[0][0]} has a "
                f"charge of {before:.4g} and {sides[1][0]} of {after:.4g}. Give each proton a "
                "reaction of its own"
            )
        protons = round(before - after)
        if not (sides[0][1:] or sides[1][1:]):
            # The ion that is opposite to the charged form is the one that the box has plenty of.
            counter = [name for name, ion in ions.items() if ion["counter"]]
            name = min(counter, key=lambda n: ions[n]["charge"] * (before + after - _ROUNDING))
            sides[ions[name]["charge"] * protons > 0].append(name)
        found = cls(tuple(sides[0]), tuple(sides[1]), protons)
        gained = sum(k * ions[name]["charge"] for name, k in found.ions.items()) - protons
        if abs(gained) > _ROUNDING:
            raise InputError(
                f"it changes the charge of the box by {gained:+.4g}. Leave out "
                f"{' and '.join(found.ions)}, and the right counter-ion is added"
            )
        return found

    @property
    def ions(self) -> dict[str, int]:
        """By how much it changes the count of each."""
        changes = Counter(self.products[1:])
        changes.subtract(self.reactants[1:])
        return dict(changes)

    def entered(self, reservoir: Reservoir, name: str, pKa: float) -> Reservoir:
        """The reservoir, with the `ln_k` of this reaction under its `name`."""
        ln_k = self.protons * math.log(10) * (reservoir.asked["pH"] - pKa)
        ions = [(k, reservoir.ions[ion]) for ion, k in self.ions.items()]
        shares = dict[str, float]()
        if (gained := reservoir.ions_gained.get(name, self.ions)) != self.ions:
            raise InputError(
                f"it changes the ions by {self.ions}, but was calibrated for {gained}: write its "
                "reactants and products as find_reservoir had them"
            )
        if name in reservoir.ln_k_excess:
            ln_k += reservoir.ln_k_excess[name] + sum(k * ion["ln_density"] for k, ion in ions)
        elif "solvent" in reservoir.asked:
            raise InputError(
                "in an explicit solvent, the force field has a free energy of ionisation of its "
                f"own, which must be measured: give find_reservoir reaction={{{name!r}: {{...}}}}, "
                "with the keys that it has in a case"
            )
        else:
            ln_k += sum(k * ion["beta_mu"] for k, ion in ions)
            shares = {s: sum(k * ion["shares"][s] for k, ion in ions) for s in reservoir.beta_mu}
        return replace(
            reservoir,
            pKa=reservoir.pKa | {name: pKa},
            ln_k=reservoir.ln_k | {name: ln_k},
            ln_k_shares=reservoir.ln_k_shares | {name: shares},
        )


def titrated(
    reservoir: Reservoir | None,
    name: str,
    pKa: float,
    reactants: Sequence[str],
    products: Sequence[str],
    charge: Callable[[str], float],
) -> tuple[Titration, Reservoir]:
    """A reaction with its counter-ion, and the reservoir with that reaction's `ln_k[name]`."""
    if reservoir is None or "pH" not in reservoir.asked:
        raise InputError("a pKa needs a reservoir with a pH")
    titration = Titration.of(reactants, products, charge, reservoir.ions)
    return titration, titration.entered(reservoir, name, pKa)
