"""Turn the `table` of a pair of types into a curve."""

from collections.abc import Callable

import numpy as np
import scipy

from hoomd_h4d.case.schema.model import ColumnsTable, ModelTable
from hoomd_h4d.model.smooth_curve import SmoothCurve
from hoomd_h4d.protocol.stiffness import stiffness
from hoomd_h4d.system import Floats, InputError

# All in kT:
_UNREACHED = 1e4  # not even between ions. Interpolating through higher rows would ring.
_BARRIER = 100.0
_LEAST_WALL = 7.0
_CONTACT, _SHALLOWEST = 1.5, 0.1
_MOST_MISS, _MOST_STEP = 0.05, 1e-5

_NEAR_ZERO = 0.02  # of the cutoff
_LJ_STIFFNESS = 935.0  # r^2 U'' / epsilon, where Lennard-Jones's U is 3 epsilon above its minimum


def curve_of(
    columns: ColumnsTable, model: ModelTable, coulomb: float
) -> tuple[SmoothCurve, float, float]:
    """The curve, and a sigma and an epsilon for defaults. The pair also has `coulomb` / r."""
    kT, spline = model.kT, _interpolated(columns, model.kT)
    r = spline.x[spline.x < model.cutoff]
    if len(r) < 2:
        raise InputError(
            f"it has no rows that a pair can reach within the cutoff, {model.cutoff:g}"
        )
    r_cut = min(float(spline.x[-1]), model.cutoff)
    if abs(step := float(spline(r_cut))) > _MOST_STEP * kT and not model.shift:
        raise InputError(
            f"U is {step:.3g} where it ends, at r = {r_cut:g}, and MD cannot feel such a step. "
            "Bring U to zero there, or set shift = true"
        )
    energy = spline(r) - step
    soft = r[0] <= _NEAR_ZERO * r_cut and abs(energy[0]) < _BARRIER * kT and coulomb >= 0
    if not soft:
        r, energy = (column[r >= min(_NEAR_ZERO * r_cut, r[-1])] for column in (r, energy))
        _require_wall(r, energy + min(coulomb, 0.0) / r, kT, bool(coulomb < 0))
    inside = _continued(float(r[0]), float(spline(r[0], 1)), soft, kT)
    curve = SmoothCurve.of(lambda x: spline(np.maximum(x, r[0])) - step + inside(x), r_cut)
    met = (energy < energy.min() + _LEAST_WALL * kT) & (r > _NEAR_ZERO * r_cut)
    miss = np.abs(curve.energy_at(r) - energy) * met
    if miss.max() > _MOST_MISS * kT:
        raise InputError(
            f"U changes so abruptly near r = {r[miss.argmax()]:.4g} that no MD could follow it. "
            "Smooth it over a few per cent of r"
        )
    return (curve, 0.0, 0.0) if soft else (curve, *_scales(curve, kT))


def _interpolated(columns: ColumnsTable, kT: float) -> "scipy.interpolate.PPoly":
    """Without the rows inside the core, which may be capped, be zero, or fall as Buckingham's."""
    r, energy = np.array(columns.r), np.array(columns.U)
    if len(energy) != len(r) or len(columns.F or r) != len(r):
        raise InputError("r, U and any F need the same number of values")
    for row in np.flatnonzero(np.diff(r) <= 0):
        raise InputError(f"r should rise from row to row, but {r[row + 1]:g} follows {r[row]:g}")
    height = (energy - energy[-1]) / kT
    hidden = (height[:-1] > _UNREACHED) | (height[1:] > np.maximum(height[:-1] - 1e-9, _BARRIER))
    first = min(int(np.flatnonzero(hidden).max(initial=-1)) + 1, len(r) - 2)
    r, energy = r[first:], energy[first:]
    if columns.F is None:
        return scipy.interpolate.CubicSpline(r, energy)
    force = np.array(columns.F[first:])
    falls, works = -np.diff(energy), np.diff(r) * (force[1:] + force[:-1]) / 2
    thermal = height[first:-1] < _BARRIER
    if np.abs(works - falls) @ thermal > 0.25 * np.abs(falls) @ thermal:
        raise InputError("F, the third column, is not -dU/dr: check its sign, or leave it out")
    return scipy.interpolate.CubicHermiteSpline(r, energy, -force)


def _require_wall(r: Floats, energy: Floats, kT: float, attracts: bool) -> None:
    if (height := (energy[0] - energy.min()) / kT) < _LEAST_WALL:
        raise InputError(
            f"at r = {r[0]:g} the pair's energy{', with that of its charges,' * attracts} is only "
            f"{height:.2g} kT above its lowest, so the table does not say how close the two come. "
            f"Its first rows should rise steadily to {_LEAST_WALL:g} kT or more"
        )


def _continued(first: float, slope: float, soft: bool, kT: float) -> Callable[[Floats], Floats]:
    """What is added inside the first row: a straight line, or else a wall that goes as r^-12."""
    if soft:
        return lambda r: slope * np.minimum(r - first, 0.0)
    return lambda r: max(-slope * first, kT) / 12 * (np.maximum(first / r, 1.0) ** 12 - 1)


def _scales(curve: SmoothCurve, kT: float) -> tuple[float, float]:
    """Of a Lennard-Jones potential with the same core, and as deep or else as stiff.

    The default time steps follow epsilon, and so suit a steeper core too.
    """
    r, energy = curve.distances, curve.energy()
    contact = r[np.argmax(energy < _CONTACT * kT)]
    stiff = stiffness(curve.r_min, curve.r_cut, curve.force, kT) * contact**2 / _LJ_STIFFNESS
    epsilon = max(-energy.min(), _SHALLOWEST * kT, stiff * (stiff > kT))
    sixth_power = (1 + np.sqrt(1 + _CONTACT * kT / epsilon)) / 2
    return float(contact * sixth_power ** (1 / 6)), float(epsilon)
