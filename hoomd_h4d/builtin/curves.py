"""Fits curves with the cubic pieces that the kernels read (src/engine/system/curves.h)."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin.native import Build
from hoomd_h4d.model.smooth_curve import KNOTS
from hoomd_h4d.model.tabulated import BondedCurve, PairCurve, Topology, TorsionMap
from hoomd_h4d.system import Floats

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Curves

_Fitted = tuple[float, float, Floats, Floats]

_NODES = np.array([0.0, 0.25, 0.75, 1.0])  # with both ends, so that the pieces join up
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_LARGEST = 1e30  # with room to spare in single precision
_EXCLUSION_KNOTS = np.linspace(0, 20, 1201)  # in cutoffs


@lru_cache(maxsize=8)
def pair_curves(native: Build, curves: tuple[PairCurve, ...]) -> Curves:
    """Each flight of a run asks for the same ones, so they are kept."""
    return native.Curves([_fit_pair(curve) for curve in curves])


def bonded_curves(native: Build, terms: Topology) -> Curves:
    """Its curves and then its maps, which are kept likewise."""
    return _bonded_curves(native, terms.curves, terms.maps)


@lru_cache(maxsize=8)
def _bonded_curves(
    native: Build, curves: tuple[BondedCurve, ...], maps: tuple[TorsionMap, ...]
) -> Curves:
    patches = [(-np.pi, np.pi, one.patches, one.patches) for one in maps]
    return native.Curves([*map(_fit_bonded, curves), *patches])


def excluded_pair(
    native: Build,
    energy: Callable[[Floats], Floats],
    force: Callable[[Floats], Floats],
    cutoff: float,
) -> Curves:
    """What takes two unit charges out of an Ewald sum, given its smooth energy and force over r."""
    knots = np.maximum(_EXCLUSION_KNOTS, 1e-12) * cutoff
    pieces = _pieces(lambda r: -r * force(r), knots), _pieces(lambda r: -energy(r), knots)
    return native.Curves([(0.0, float(knots[-1]), *pieces)])


def _fit_pair(curve: PairCurve) -> _Fitted:
    def distance(t: Floats) -> Floats:
        return np.asarray(curve.r_cut * np.sqrt(t))

    force = _pieces(lambda t: curve.force_at(distance(t)) / distance(t), KNOTS)
    force[-1] = 0.0
    return 0.0, curve.r_cut, force, _pieces(lambda t: curve.energy_at(distance(t)), KNOTS)


@lru_cache(maxsize=1024)
def _fit_bonded(curve: BondedCurve) -> _Fitted:
    def fitted(function: Callable[[Floats], Floats]) -> Floats:
        pieces = _pieces(lambda x: function(np.minimum(x, curve.high)), curve.knots)
        pieces[-1] *= not curve.cut
        return pieces

    return curve.low, curve.high, fitted(curve.force_at), fitted(curve.energy_at)


def _pieces(function: Callable[[Floats], Floats], knots: Floats) -> Floats:
    """A cubic from each knot to the next, and a constant from the last."""
    widths = np.diff(knots, append=knots[-1])
    values = np.clip(function(knots[:, None] + np.outer(widths, _NODES)), -_LARGEST, _LARGEST)
    return np.asarray(values @ _TO_POWERS)
