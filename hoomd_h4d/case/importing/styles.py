"""LAMMPS's bonded styles, as the entries of a case. Its springs lack HOOMD-blue's factor of 1/2."""

import math
import re
from typing import Any

from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.atoms import BondedSection

Entry = dict[str, Any]


def plain_style(style: str) -> str:
    """Without the suffix of an accelerated form."""
    return re.sub(r"/(gpu|intel|kk(/device|/host)?|omp|opt)$", "", style)


def entry_of(group: str, section: BondedSection, own_type: str, energy: float) -> Entry | None:
    """For a type of term, whose unit of energy is `energy`. None if a case has no such term.

    A term that is zero everywhere has an empty entry.
    """
    style, values = _coefficients(section, own_type)
    match group, style, values:
        case "angles" | "dihedrals" | "impropers", "zero" | "none", _:
            return {}
        case "bonds", "harmonic", [k, r0] if k > 0:
            return {"k": 2 * k * energy, "r0": r0}
        case "bonds", "fene", [k, r0, epsilon, sigma]:
            core = {"epsilon": epsilon * energy, "sigma": sigma} if epsilon and sigma else {}
            return {"fene": {"k": k * energy, "r0": r0} | core}
        case "angles", "charmm", [k, degrees, 0.0, _]:
            return {"k": 2 * k * energy, "degrees": degrees} if k else {}
        case "angles" | "impropers", "harmonic", [k, degrees]:
            return {"k": 2 * k * energy, "degrees": degrees} if k else {}
        case "angles", "cosine", [k]:
            return _series("cosines", [k, k], energy)
        case "angles", "cosine/squared", [k, degrees]:
            cosine = math.cos(math.radians(degrees))
            return _series("cosines", [k * cosine**2, -2 * k * cosine, k], energy)
        case "dihedrals", "opls", [_, _, _, _]:
            return _series("opls", values, energy)
        case "dihedrals", "multi/harmonic", [_, _, _, _, _]:
            return _series("cosines", values, energy)
        case "dihedrals", "nharmonic", [count, *rest] if count == len(rest):
            return _series("cosines", rest, energy)
        case ("dihedrals", "harmonic", [k, d, n]) | ("impropers", "cvff", [k, d, n]):
            return _periodic([(k, n, 0.0 if d > 0 else 180.0)], energy)
        case "dihedrals", "charmm", [k, n, degrees, 0.0]:
            return _periodic([(k, n, degrees)], energy)
        case "dihedrals", "fourier", [count, *rest] if 3 * count == len(rest):
            return _periodic(list(zip(rest[::3], rest[1::3], rest[2::3], strict=True)), energy)
    return None


def rest_value(section: BondedSection, own_type: str) -> float:
    """The length or the degrees at which SHAKE holds a bond or an angle. NaN if not known."""
    match _coefficients(section, own_type):
        case "harmonic" | "charmm" | "cosine/squared" | "gromos", [_, value, *_]:
            return value
        case ("zero", [value]) | ("class2", [value, *_]) | ("morse", [_, _, value]):
            return value
    return math.nan


def _coefficients(section: BondedSection, own_type: str) -> tuple[str, list[float]]:
    style, line = section.style, section.coefficients.get(own_type, Line(0, []))
    if style == "hybrid" and line.words:
        style, line = line.words[0], line.after(1)
    values = line.numbers_or_nans()
    return plain_style(style), values if all(map(math.isfinite, values)) else []


def special_bonds(line: Line) -> Entry | None:
    """What a `special_bonds` command leaves of the pair terms. None if a case cannot say it.

    Each command starts afresh.
    """
    shares = {"lj": [0.0] * 3, "coulomb": [0.0] * 3}
    for column, word in enumerate(line.words):
        if word in _NAMED_SHARES:
            shares["lj"], shares["coulomb"] = _NAMED_SHARES[word]
        elif word in ("lj", "coul", "lj/coul"):
            given = line.having(*line.words[column + 1 : column + 4]).reals(word, 3)
            shares |= {key: given for key in shares if key[:4] in word}
        elif word in ("angle", "dihedral") and line.words[column + 1 : column + 2] != ["no"]:
            return None
    return shares


_NAMED_SHARES = {
    "amber": ([0.0, 0.0, 0.5], [0.0, 0.0, 5 / 6]),
    "charmm": ([0.0] * 3, [0.0] * 3),
    "dreiding": ([0.0, 0.0, 1.0], [0.0, 0.0, 1.0]),
    "fene": ([0.0, 1.0, 1.0], [0.0, 1.0, 1.0]),
}


def _series(key: str, constants: list[float], energy: float) -> Entry:
    return {key: [constant * energy for constant in constants]} if any(constants) else {}


def _periodic(terms: list[tuple[float, float, float]], energy: float) -> Entry:
    listed = [{"k": 2 * k * energy, "n": int(n), "degrees": phase} for k, n, phase in terms if k]
    return {"periodic": listed} if listed else {}
