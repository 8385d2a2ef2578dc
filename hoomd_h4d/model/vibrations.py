"""The lengths and times that a flexible molecule's terms set."""

from functools import lru_cache

import numpy as np

from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import BondedCurve
from hoomd_h4d.system import Floats
from hoomd_h4d.system.bodies import reciprocal

_THERMAL = 5.0  # kT above a curve's lowest energy: how far a term commonly climbs
_POINTS = 4001


@lru_cache(maxsize=64)
def link_lengths(molecule: Molecule, kT: float) -> dict[tuple[int, int], float]:
    """The likeliest length of each link, by its two sites in either order."""
    terms = molecule.terms
    lengths = dict(zip(map(tuple, terms.constraints.tolist()), terms.lengths.tolist(), strict=True))
    for a, b in terms.sites("bonds").tolist():
        lengths.setdefault((a, b), _likeliest_length(molecule.curves_on(a, b), kT))
    for a, b in terms.virtual_sites[:, :2].tolist():
        assert molecule.positions is not None
        lengths[a, b] = float(np.linalg.norm(molecule.positions[a] - molecule.positions[b]))
    return lengths | {(b, a): length for (a, b), length in lengths.items()}


def reach(molecule: Molecule, kT: float) -> float:
    """How far the farthest site lies from the anchor, if the molecule is pulled straight."""
    lengths, distance = link_lengths(molecule, kT), np.zeros(len(molecule))
    for site, parent in molecule.tree:
        distance[site] = distance[parent] + lengths[site, parent]
    return float(distance.max())


def highest_frequency(molecule: Molecule, kT: float, masses: Floats) -> float:
    """About that of the quickest vibration, in radians per unit of time, with these masses."""
    terms, lengths, inverse = molecule.terms, link_lengths(molecule, kT), reciprocal(masses)
    shortest = np.full(len(molecule), np.inf)
    for site, around in enumerate(molecule.neighbours):
        shortest[site] = min((lengths[site, other] for other in around), default=np.inf)
    # Each term is a spring on the sites that it moves, by so much per unit of its coordinate.
    levers = {"bonds": (1, 1), "angles": (1, 2, 1), "torsions": (1, 2, 2, 1)}
    levers["urey_bradley"] = 1, 1
    squares = [0.0]
    for table, lever in levers.items():
        sites = terms.sites(table)
        springs = [spring_constant(terms.curves[c], kT) for c in getattr(terms, table)[:, -1]]
        arms = np.array(lever) / (1 if len(lever) == 2 else shortest[sites])
        squares += list(springs * (arms**2 * inverse[sites]).sum(axis=1))
    # Springs in a row vibrate against each other.
    return float(np.sqrt(max(squares) * min(len(molecule) / 2, 2)))


@lru_cache(maxsize=1024)
def spring_constant(curve: BondedCurve, kT: float) -> float:
    """The largest curvature that thermal motion meets."""
    knots = curve.knots
    energy = curve.energy_at(knots)
    curvature = -np.gradient(curve.force, knots)[energy < energy.min() + _THERMAL * kT]
    # Not quite the largest, since a force that jumps is not stiff for that.
    return max(float(np.quantile(curvature, 0.95)), 0.0)


@lru_cache(maxsize=1024)
def _likeliest_length(curves: tuple[BondedCurve, ...], kT: float) -> float:
    r = np.linspace(0, min(curve.high for curve in curves if not curve.cut), _POINTS)[1:]
    return float(r[np.argmax(2 * kT * np.log(r) - sum(curve.energy_at(r) for curve in curves))])
