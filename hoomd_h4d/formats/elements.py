"""The element that an atom's label stands for."""

import re
from functools import lru_cache

import gemmi

_CHARMM_IONS = {
    **{"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs"},
    **{"CAL": "Ca", "BAR": "Ba", "CLA": "Cl"},
}
_FREE_IONS = {"Li", "Na", "K", "Rb", "Cs", "Ca", "Sr", "Ba", "Cl", "Br", "I"}
_SAME_MASS = 0.015  # g/mol. CH2 is 0.02 heavier than nitrogen.
_HEAVIEST = 92


@lru_cache(maxsize=4096)
def element_of(label: str, alone: bool = False) -> str:
    """`Si` for `SI12` or `Si4+`, and `O` for `OW`. It is empty if there is no telling.

    An atom that is `alone` in its residue is an ion, whose first letter says nothing.
    """
    match = re.match(r"\d*([A-Za-z]+)", label)
    letters = match[1] if match else ""
    if _is_element(letters):
        return letters.capitalize()
    if alone:
        return _CHARMM_IONS.get(letters.upper(), "")
    return (
        letters[:2] if letters[:2].istitle() and _is_element(letters[:2]) else letters[:1].upper()
    )


def atomic_mass(element: str) -> float | None:
    """In g/mol."""
    return round(gemmi.Element(element).weight, 4) if _is_element(element) else None


def element_weighing(mass: float) -> str:
    """The element of this mass in g/mol. It is empty if there is none."""
    elements = (gemmi.Element(number) for number in range(1, _HEAVIEST + 1))
    return next((each.name for each in elements if abs(each.weight - mass) < _SAME_MASS), "")


def bonding_radius(element: str) -> float:
    """The covalent radius in Å, or 0 for an element that is usually a free ion."""
    bonds = _is_element(element) and element not in _FREE_IONS
    return gemmi.Element(element).covalent_r if bonds else 0.0


def _is_element(symbol: str) -> bool:
    return 0 < len(symbol) <= 2 and gemmi.Element(symbol).name.lower() == symbol.lower() != "x"
