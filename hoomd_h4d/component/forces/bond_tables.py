"""Any bonded force as a table, which HOOMD-blue's own evaluations fill."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from hoomd_h4d.component.forces.description import Term
from hoomd_h4d.component.forces.probe import OutOfRange, Probe, dimers
from hoomd_h4d.component.forces.profile import JUST_INSIDE, UNREACHED, grid
from hoomd_h4d.model.tabulated import BondedCurve
from hoomd_h4d.system import Floats

_POINTS = 1024
_BISECTIONS = 14
_OFF_AXIS = 1e-4  # HOOMD-blue's angles lose their digits when they are straight


class BondedProbe:
    """Tabulates the types of one bonded force. No bond is longer than `longest`."""

    def __init__(self, term: Term, longest: float, kT: float) -> None:
        self._probe = Probe(term, ("P",), max(longest, 2.0))
        self._kinds, self._cutoffs = list(term.tables["params"]), term.tables.get("r_cut", {})
        self._group, self._longest, self._kT = term.group, longest, kT

    def curve(self, name: str, length: float, charges: float) -> BondedCurve:
        """For a type whose first two particles are about `length` apart.

        `charges` is the product of their charges, which special pairs may use.
        """

        def energy(groups: Floats) -> Floats:
            size = groups.shape[1]
            own = (charges, *[1.0] * (size - 1))
            return self._probe.measure(groups, ("P",) * size, own, self._kinds.index(name))[0]

        if self._group == "angles":
            x = np.linspace(0.0, np.pi, _POINTS)
            return _curve(x, energy(_angles(np.clip(x, _OFF_AXIS, np.pi - _OFF_AXIS))))
        if self._group in ("dihedrals", "impropers"):
            x = np.linspace(-np.pi, np.pi, _POINTS)
            return _curve(x, energy(_torsions(np.clip(x, _OFF_AXIS - np.pi, np.pi - _OFF_AXIS))))
        if self._group == "pairs":
            return self._special_pair(lambda x: energy(dimers(x)), name)
        return self._stretching(lambda x: energy(dimers(x)), length)

    def _special_pair(self, energy: Callable[[Floats], Floats], name: str) -> BondedCurve:
        """From its cutoff inwards, to a core or a singularity."""
        r_cut = min(self._cutoffs.get(name, self._longest), self._longest) or self._longest
        x = grid(r_cut * JUST_INSIDE, _POINTS)
        start = x[~(np.abs(energy(x)) < UNREACHED * self._kT)].max(initial=x[0])
        x = np.linspace(min(start, x[-2]), x[-1], _POINTS)
        return replace(_curve(x, energy(x)), cut=True)

    def _stretching(self, energy: Callable[[Floats], Floats], length: float) -> BondedCurve:
        ceiling = energy(np.array([length]))[0] + UNREACHED * self._kT

        def reached(end: float) -> bool:
            try:
                return bool((energy(np.linspace(length, end, 32)) < ceiling).all())
            except OutOfRange:
                return False

        def farthest(end: float) -> float:
            if reached(end):
                return end
            good = length
            for _ in range(_BISECTIONS):
                middle = (good + end) / 2
                good, end = (middle, end) if reached(middle) else (good, middle)
            return good

        x = np.linspace(farthest(1e-3 * length), farthest(self._longest), _POINTS)
        return _curve(x, energy(x))


def _curve(x: Floats, energy: Floats) -> BondedCurve:
    return BondedCurve(float(x[0]), float(x[-1]), -CubicSpline(x, energy)(x, 1), energy)


def _angles(theta: Floats) -> Floats:
    groups = np.zeros((len(theta), 3, 3))
    groups[:, 0, 0], groups[:, 2, 0], groups[:, 2, 1] = 1.0, np.cos(theta), np.sin(theta)
    return groups


def _torsions(phi: Floats) -> Floats:
    """About z, with IUPAC's sign."""
    groups = np.zeros((len(phi), 4, 3))
    groups[:, 0, 0], groups[:, 3, 0], groups[:, 3, 1] = 1.0, np.cos(phi), np.sin(phi)
    groups[:, 2:, 2] = 1.0
    return groups
