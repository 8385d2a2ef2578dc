"""The element that an atom's label stands for."""

import re
from functools import lru_cache

import gemmi

_CHARMM_IONS = {
    **{"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs"},
    **{"CAL": "Ca", "BAR": "Ba", "CLA": "Cl"},
}
_CLAYFF = {"ST": "Si", "AO": "Al", "AT": "Al", "MGO": "Mg", "MGH": "Mg", "FEO": "Fe", "LIO": "Li"}
_SAME_MASS = 0.015  # g/mol. CH2 is 0.02 heavier than nitrogen.
_HEAVIEST = 92


@lru_cache(maxsize=4096)
def element_of(label: str, alone: bool = False) -> str:
    """`Si` for `SI12` or `Si4+`, and `O` for `OW`. It is empty if there is no telling.

    An atom that is `alone` in its residue is an ion, whose first letter says nothing.
    """
    letters = _letters(label)
    if letters.upper() in _CLAYFF and not alone:
        return _CLAYFF[letters.upper()]
    if _is_element(letters):
        return letters.capitalize()
    if letters.startswith("Wat"):  # how mineralogists label the oxygen of water
        return "O"
    if alone:
        return _CHARMM_IONS.get(letters.upper(), "")
    return (
        letters[:2] if letters[:2].istitle() and _is_element(letters[:2]) else letters[:1].upper()
    )


def spelt_element(label: str) -> str:
    """The element of a label that is spelt as a symbol is: `Ca1`, but not `CA`. Or else empty."""
    return element_of(label) if label[:2].istitle() else ""


def element_in_residue(label: str, residue: str, alone: bool) -> str:
    """As `element_of`, but the atoms of an amino acid are named by one letter and their place."""
    known, first = gemmi.find_tabulated_residue(residue), _letters(label)[:1]
    if known and known.is_amino_acid() and known.is_standard() and first in tuple("HCNOS"):
        return first
    return element_of(label, alone)


def readings(label: str) -> tuple[str, str] | None:
    """The elements of a label's first letter and of its first two, if both are elements."""
    two = "" if _letters(label).upper() in _CLAYFF else _letters(label)[:2].capitalize()
    return (two[0], two) if len(two) == 2 and _is_element(two[0]) and _is_element(two) else None


def atomic_mass(element: str) -> float | None:
    """In g/mol."""
    return round(gemmi.Element(element).weight, 4) if _is_element(element) else None


def element_weighing(mass: float) -> str:
    """The element of this mass in g/mol. It is empty if there is none."""
    elements = (gemmi.Element(number) for number in range(1, _HEAVIEST + 1))
    return next((each.name for each in elements if abs(each.weight - mass) < _SAME_MASS), "")


def bonding_radius(element: str) -> float:
    """The covalent radius in Å, or 0 for what is no element."""
    return gemmi.Element(element).covalent_r if _is_element(element) else 0.0


def is_metal(element: str) -> bool:
    """False for what is no element."""
    return _is_element(element) and gemmi.Element(element).is_metal


def _letters(label: str) -> str:
    match = re.match(r"\d*([A-Za-z]+)", label)
    return match[1] if match else ""


def _is_element(symbol: str) -> bool:
    return 0 < len(symbol) <= 2 and gemmi.Element(symbol).name.lower() == symbol.lower() != "x"
