"""Exact draws of a molecule's conformation, by rejection.

Each site is put beside its parent at a length, an angle and a torsion, which are drawn from the
terms that depend on them alone. The whole is then kept with the Boltzmann factor of all the other
terms, taken from their lowest values so that it never exceeds 1.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import minimize

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.conformers.lone import compiled_molecule, geometry_of
from hoomd_h4d.builtin.native import Build
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import CURVED, BondedCurve
from hoomd_h4d.model.vibrations import link_lengths
from hoomd_h4d.system import Floats

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Envelope, Growth

_CELLS = 4096
_NEGLIGIBLE = 40.0  # kT
_HEADROOM = 1e-4  # for a peak between the points at which a cell is looked at
_NONE = -1


def growth_of(molecule: Molecule, kT: float) -> Growth:
    """Its draws are exact only if `can_grow` says so. Its candidates always make a rough start."""
    build, lone = native.load(), molecule.lone
    held = {frozenset(pair) for pair in (*lone.constraints, *lone.virtual_sites[:, :2])}
    floor = sum(lone.curves[c].least for name in CURVED for c in getattr(lone, name)[:, -1])
    placed, grafts = [molecule.anchor], []
    for site, parent in molecule.tree:
        second = _leading(molecule, (parent, site), placed)
        third = _NONE if second == _NONE else _leading(molecule, (second, parent, site), placed)
        row = third, second, parent, site
        stretch, bend, twist = (molecule.curves_on(*row[first:]) for first in (2, 1, 0))
        if frozenset((parent, site)) in held:
            length, stretch = link_lengths(molecule, kT)[parent, site], ()
            lengths = build.Envelope(length, length, [2 * np.log(length)])
        else:
            longest = 2 * max(curve.high for curve in stretch)
            lengths = _envelope(build, stretch, kT, 0.0, longest, np.square)
        angles = _envelope(build, bend, kT, 0.0, np.pi, np.sin)
        torsions = _envelope(build, twist, kT, -np.pi, np.pi, np.ones_like)
        grafts.append((site, parent, second, third, lengths, angles, torsions))
        floor -= sum(curve.least for curve in (*stretch, *bend, *twist))
        placed.append(site)
    return build.Growth(grafts, kT, floor)


def can_grow(molecule: Molecule) -> bool:
    """Not with opposite charges, whose energy has no floor, or a constraint that closes a ring.

    Nor does growth know of maps and virtual sites.
    """
    lone, tree = molecule.lone, set(map(frozenset, molecule.tree))
    if len(lone.cmaps) or len(lone.virtual_sites):
        return False
    open_ended = all(frozenset(pair) in tree for pair in lone.constraints.tolist())
    return open_ended and bool((lone.coulomb_strengths >= 0).all())


@lru_cache(maxsize=32)
def example_shape(molecule: Molecule, kT: float) -> Floats:
    """The molecule's own positions, or else the lowest of a few local minima."""
    if molecule.positions is not None:
        return molecule.positions
    lone, masses = molecule.lone, molecule.weighing_masses
    # In a rough candidate, opposite charges might fall into each other.
    uncharged = replace(lone, coulomb=lone.coulomb[:0], coulomb_strengths=np.zeros(0))
    compiled = compiled_molecule(uncharged, masses)

    def energy_and_gradient(x: Floats) -> tuple[float, Floats]:
        energy, force = compiled.forces(x.reshape(-1, 3))
        return energy / kT, -force.ravel() / kT

    candidates, log_odds = growth_of(molecule, kT).candidates(compiled, 200, 0)
    best = candidates[np.argsort(-log_odds)[: max(1, 200 // len(molecule))][:12]]
    if len(lone.constraints):
        return geometry_of(molecule).shaken(best[0])
    options = {"maxiter": 500}
    minima = [
        minimize(energy_and_gradient, x.ravel(), jac=True, method="L-BFGS-B", options=options)
        for x in best
    ]
    return np.asarray(min(minima, key=lambda found: found.fun).x.reshape(-1, 3))


def _leading(molecule: Molecule, row: tuple[int, ...], placed: list[int]) -> int:
    """The first of `placed` that makes a term with `row` when put before it."""
    found = (site for site in placed if site not in row and molecule.curves_on(site, *row))
    return next(found, _NONE)


@lru_cache(maxsize=256)
def _envelope(
    build: Build, curves: tuple[BondedCurve, ...], kT: float, low: float, high: float, volume: Any
) -> Envelope:
    """Of one coordinate, whose volume element is the function `volume`."""

    def log_density(x: Floats) -> Floats:
        return np.asarray(np.log(volume(x) + 1e-300) - sum(c.energy_at(x) for c in curves) / kT)

    for _ in range(3):  # each round closes in on where the density is
        x = np.linspace(low, high, 2 * _CELLS + 1)
        density = log_density(x)
        first, last = np.flatnonzero(density > density.max() - _NEGLIGIBLE)[[0, -1]]
        low, high = x[max(first - 1, 0)], x[min(last + 1, 2 * _CELLS)]
    heights = np.max([density[:-1:2], density[1::2], density[2::2]], axis=0) + _HEADROOM
    return build.Envelope(x[0], x[-1], heights.tolist())
