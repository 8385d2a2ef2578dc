"""Any pair energy, in a form whose forces and energies the built-in engine holds exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from hoomd_h4d.model.forms import lennard_jones, switching
from hoomd_h4d.model.tabulated import PairCurve
from hoomd_h4d.system import Floats

KNOTS = np.append(np.outer(2.0 ** np.arange(-20, 0), 1 + np.arange(64) / 64), 1.0)
"""The values of (r / r_cut)^2 at which the engine's pieces meet (src/engine/system/curves.h)."""
_POINTS = 2048
_IMPENETRABLE = 1e10  # an energy that not even two opposite charges can pay


@dataclass(frozen=True, eq=False)
class SmoothCurve(PairCurve):
    """A cubic spline of the energy on `KNOTS`, of which `force` is only a sample.

    Its force is the exact slope of its energy however rough the source, so MD and trials agree.
    """

    spline: "scipy.interpolate.CubicSpline"

    @classmethod
    def of(cls, energy: Callable[[Floats], Floats], r_cut: float) -> "SmoothCurve":
        r = r_cut * np.sqrt(KNOTS)
        spline = scipy.interpolate.CubicSpline(KNOTS, values := energy(r))
        r_min = float(r[values > _IMPENETRABLE].max(initial=0.0))
        return cls(r_min, r_cut, _force(spline, np.linspace(r_min, r_cut, _POINTS), r_cut), spline)

    def force_at(self, r: Floats) -> Floats:
        return _force(self.spline, r, self.r_cut)

    def energy_at(self, r: Floats) -> Floats:
        return np.asarray(self.spline(np.maximum((r / self.r_cut) ** 2, KNOTS[0])))


@lru_cache(maxsize=1024)
def lennard_jones_curve(
    epsilon: float, sigma: float, cutoff: float, switch: float | None = None
) -> SmoothCurve:
    """Unshifted, since the engine keeps the step at the end of a curve apart."""
    return SmoothCurve.of(
        lambda r: lennard_jones(r, epsilon, sigma) * switching(r, switch, cutoff), cutoff
    )


def _force(spline: "scipy.interpolate.CubicSpline", r: Floats, r_cut: float) -> Floats:
    return np.asarray(-2 * r / r_cut**2 * spline(np.maximum((r / r_cut) ** 2, KNOTS[0]), 1))
