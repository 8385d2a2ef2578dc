"""An isotropic pair potential as numbers on a grid, and what can be read from its shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hoomd_h4d.model.tabulated import BondedCurve, PairCurve
from hoomd_h4d.system import Floats

POINTS = 2048
UNREACHED = 200.0  # kT: no pair or bond ever climbs this high
JUST_INSIDE = 1 - 1e-10  # of a cutoff
_MOST_POINTS = 8 * POINTS
_BOTTOMLESS = 1000.0  # kT: a well this deep is taken for a singularity
_LOWEST_BARRIER = 3.0  # kT
_CONTACT = 1.5  # kT: the energy at which a core is measured
_SHALLOWEST_WELL = 0.05  # kT


@dataclass(frozen=True, eq=False)
class Profile:
    """The force and the energy at evenly spaced distances, the last of which is the cutoff.

    The energy is the one that MD samples, which is zero at the cutoff. Below the first distance
    there is no force. Values inside a core may be infinite, or NaN.
    """

    r: Floats
    force: Floats
    energy: Floats
    step: float | None = None
    """What HOOMD-blue's own energy adds to this one, or None if they differ by no constant."""

    @classmethod
    def of_force(cls, r: Floats, force: Floats) -> "Profile":
        """With the exact integral of a force that is linear between the points."""
        with np.errstate(all="ignore"):
            inward = cumulative_trapezoid(force[::-1], -r[::-1], initial=0.0)
        return cls(r, force, inward[::-1])

    @classmethod
    def coulomb(cls, r: Floats) -> "Profile":
        """Between two of HOOMD-blue's unit charges."""
        return cls(r, r**-2, 1 / r - 1 / r[-1])

    @classmethod
    def total(cls, parts: Sequence[tuple[float, "Profile"]]) -> "Profile":
        """The sum of profiles, each times a factor, on a grid that resolves the shortest."""
        ranges = [part.r[-1] for _, part in parts]
        r = grid(max(ranges), min(round(POINTS * max(ranges) / min(ranges)), _MOST_POINTS))
        with np.errstate(all="ignore"):
            force = sum(c * np.interp(r, p.r, p.force, left=0.0, right=0.0) for c, p in parts)
            energy = sum(c * np.interp(r, p.r, p.energy) for c, p in parts)
        return cls(r, np.asarray(force), np.asarray(energy))

    def forbidden_radius(self, kT: float) -> float:
        """Where a barrier shields a well or a singularity that MD never reaches, or else 0.

        Such are the inside of a shifted core, and the fall of Buckingham's potential.
        """
        energy = self.energy[::-1] / kT  # from the cutoff inwards
        with np.errstate(invalid="ignore"):
            climb = energy - np.minimum.accumulate(energy)
        falls = _first(~(energy > -_BOTTOMLESS))
        top = _first(climb[:falls] > UNREACHED)
        if top < falls:
            shields = not (climb[top:] > UNREACHED / 2).all()
        else:
            top = int(climb[:falls].argmax())
            shields = falls < len(energy) and climb[top] > _LOWEST_BARRIER
        return float(self.r[::-1][top]) if shields else 0.0

    def curve(self, kT: float) -> PairCurve:
        """The part that a flight can reach."""
        inside = ~(np.abs(self.energy) < UNREACHED * kT) | ~np.isfinite(self.force)
        inside |= self.r < self.forbidden_radius(kT)
        start = min(len(self.r) - _first(inside[::-1]), len(self.r) - 2)
        return PairCurve(float(self.r[start]), float(self.r[-1]), self.force[start:])

    def within_molecule(self, kT: float) -> BondedCurve:
        """The same part, with its energy."""
        own = self.curve(kT)
        return BondedCurve(own.r_min, own.r_cut, own.force, self.energy[-len(own.force) :], True)

    def scales(self, kT: float) -> tuple[float, float]:
        """Sigma and epsilon of a Lennard-Jones potential with the same core and well, or zeros."""
        energy = self.energy[::-1]
        core = _first(~(energy < _CONTACT * kT))
        if core == len(energy):
            return 0.0, 0.0
        depth = -float(energy[:core].min(initial=0.0))
        epsilon = depth if depth > _SHALLOWEST_WELL * kT else kT
        sixth_power = (1 + np.sqrt(1 + _CONTACT * kT / epsilon)) / 2
        return float(self.r[::-1][core] * sixth_power ** (1 / 6)), epsilon


def grid(cutoff: float, points: int = POINTS) -> Floats:
    """Evenly spaced distances, from just above 0 to the cutoff."""
    return np.linspace(0.0, cutoff, points + 1)[1:]


def _first(found: np.ndarray) -> int:
    """The index of the first True, or the length if there is none."""
    return int(found.argmax()) if found.any() else len(found)
