"""The element that an atom's label stands for."""

import re
from functools import lru_cache

import gemmi

_CHARMM_IONS = {"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs", "CAL": "Ca"} | {
    "BAR": "Ba",
    "CLA": "Cl",
}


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


def _is_element(symbol: str) -> bool:
    return 0 < len(symbol) <= 2 and gemmi.Element(symbol).name.lower() == symbol.lower() != "x"
