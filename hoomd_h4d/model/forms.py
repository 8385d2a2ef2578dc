"""The bonded terms that a case can name, each as its formula and a table of it.

Their constants are HOOMD-blue's. Angles are in radians, and a trans torsion is at pi.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from hoomd_h4d.model.tabulated import BondedCurve, PairCurve

_Formula = Callable[[Any], Any]

_PIECES = 4096  # between which the energy is right to about 1e-9 of its constant
_IMAGINARY_STEP = 1e-30
_WELL = 2 ** (1 / 6)
_DEEPEST = 0.5  # of sigma, where two sites repel with 16,000 epsilon
_NEAREST = 0.02  # of the Coulomb cutoff, for two charges
_TAUTEST = 0.999  # of a FENE bond's limit


def harmonic_bond(name: str, k: float, r0: float, longest: float) -> BondedCurve:
    """k/2 (r - r0)^2. Beyond `longest` it goes on straight."""
    curve = _tabulated("bonds", name, 0.0, longest, lambda r: k / 2 * (r - r0) ** 2)
    return replace(curve, constants={"k": k, "r0": r0})


def fene_bond(name: str, k: float, r0: float, epsilon: float, sigma: float) -> BondedCurve:
    """-k/2 r0^2 ln(1 - r^2/r0^2), and the repulsive part of Lennard-Jones's potential."""

    def energy(r: Any) -> Any:
        spring = -k / 2 * r0**2 * np.log(1 - (r / r0) ** 2)
        if not epsilon:
            return spring
        return spring + (r.real < _WELL * sigma) * (lennard_jones(r, epsilon, sigma) + epsilon)

    return _tabulated("bonds", name, _DEEPEST * sigma * bool(epsilon), _TAUTEST * r0, energy)


def harmonic_angle(group: str, name: str, k: float, angle: float) -> BondedCurve:
    """k/2 (|x| - angle)^2, for an angle or for a torsion, whose sign it does not see."""
    curve = _angular(group, name, lambda x: k / 2 * (np.where(x.real < 0, -x, x) - angle) ** 2)
    return replace(curve, constants={"k": k, "t0" if group == "angles" else "chi0": angle})


def harmonic_torsion(group: str, name: str, k: float, angle: float) -> BondedCurve:
    """k/2 (x - angle)^2, the shorter way round."""

    def energy(x: Any) -> Any:
        turns = np.rint((x.real - angle) / (2 * np.pi))
        return k / 2 * (x - angle - 2 * np.pi * turns) ** 2

    is_even = abs(angle) in (0.0, np.pi)
    constants = {"k": k, "chi0": abs(angle)} if is_even else {}
    return replace(_angular(group, name, energy), constants=constants)


def cosine_powers(group: str, name: str, coefficients: Sequence[float]) -> BondedCurve:
    """c0 + c1 cos x + c2 cos^2 x + ..."""
    return _angular(group, name, lambda x: polyval(np.cos(x), coefficients))


def opls_torsion(group: str, name: str, constants: Sequence[float]) -> BondedCurve:
    """k1/2 (1 + cos x) + k2/2 (1 - cos 2x) + k3/2 (1 + cos 3x) + k4/2 (1 - cos 4x)."""
    terms = list(enumerate(constants, 1))
    return _angular(
        group, name, lambda x: sum(k / 2 * (1 - (-1) ** n * np.cos(n * x)) for n, k in terms)
    )


def periodic_torsion(group: str, name: str, k: float, d: int, n: int, angle: float) -> BondedCurve:
    """k/2 [1 + d cos(n x - angle)]."""
    curve = _angular(group, name, lambda x: k / 2 * (1 + d * np.cos(n * x - angle)))
    return replace(curve, constants={"k": k, "d": d, "n": n, "phi0": angle % (2 * np.pi)})


def lennard_jones_pair(
    name: str, epsilon: float, sigma: float, cutoff: float, shift: bool, switch: float | None = None
) -> BondedCurve:
    """Between two sites of one molecule, as are the next two."""
    offset = shift * lennard_jones(cutoff, epsilon, sigma)

    def energy(r: Any) -> Any:
        return lennard_jones(r, epsilon, sigma) * switching(r, switch, cutoff) - offset

    curve = _tabulated("pairs", name, _DEEPEST * min(sigma, cutoff), cutoff, energy)
    is_plain = not shift and switch is None
    return replace(curve, constants={"epsilon": epsilon, "sigma": sigma} if is_plain else {})


def tabulated_pair(name: str, curve: PairCurve, share: float, sigma: float) -> BondedCurve:
    """A share of the curve, whose core has this size."""
    r = np.linspace(_DEEPEST * min(sigma, curve.r_cut), curve.r_cut, _PIECES + 1)
    force, energy = share * curve.force_at(r), share * curve.energy_at(r)
    return BondedCurve(r[0], r[-1], force, energy, cut=True, label=("pairs", name))


def with_reaction_field(
    name: str, curve: BondedCurve | None, strength: float, k: float, cutoff: float
) -> BondedCurve:
    """The Coulomb energy of a pair with the product of charges `strength`, plus any `curve`."""

    def energy(r: Any) -> Any:
        own = curve.energy_at(r.real) - 1j * r.imag * curve.force_at(r.real) if curve else 0.0
        return own + strength * reaction_field(r, k, cutoff)

    low, high = (curve.low, curve.high) if curve else (0.0, cutoff)
    return _tabulated("pairs", name, max(low, _NEAREST * cutoff), max(high, cutoff), energy)


def reaction_field(r: Any, k: float, cutoff: float) -> Any:
    """Of two unit charges. It is zero from the cutoff on."""
    return (r.real <= cutoff) * (1 / r - 1 / cutoff + k * (r**2 - cutoff**2))


def lennard_jones(r: Any, epsilon: Any, sigma: Any) -> Any:
    """Neither cut nor shifted."""
    sixth = (sigma / r) ** 6
    return 4 * epsilon * sixth * (sixth - 1)


def mixed(sigma: Any, epsilon: Any, rule: str = "lorentz-berthelot") -> tuple[Any, Any]:
    """Sigma and epsilon by pair of types, from those of each type."""
    depths = np.sqrt(np.outer(epsilon, epsilon))
    if rule == "geometric":
        return np.sqrt(np.outer(sigma, sigma)), depths
    return np.add.outer(sigma, sigma) / 2, depths


def switching(r: Any, switch: float | None, cutoff: float) -> Any:
    """OpenMM's and GROMACS's factor on a potential: 1 up to `switch`, and 0 at the cutoff."""
    if switch is None:
        return 1.0
    x = (np.real(r) > switch) * (r - switch) / (cutoff - switch)
    return 1 - x**3 * (10 - 15 * x + 6 * x**2)


def _angular(group: str, name: str, energy: _Formula) -> BondedCurve:
    return _tabulated(group, name, 0.0 if group == "angles" else -np.pi, np.pi, energy)


def _tabulated(group: str, name: str, low: float, high: float, energy: _Formula) -> BondedCurve:
    """A step along the imaginary axis gives the slope with no cancellation."""
    values = energy(np.linspace(low, high, _PIECES + 1) + _IMAGINARY_STEP * 1j)
    force = -values.imag / _IMAGINARY_STEP
    return BondedCurve(low, high, force, values.real, cut=group == "pairs", label=(group, name))
