"""Hands a model to the compiled engine (src/engine/system/potential.h)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import pdist

from hoomd_h4d.builtin import curves, ewald
from hoomd_h4d.builtin.compact_split import TERMS, CompactSplit
from hoomd_h4d.builtin.native import Build
from hoomd_h4d.model import Model
from hoomd_h4d.model.smooth_curve import lennard_jones_curve
from hoomd_h4d.model.tabulated import PairCurve
from hoomd_h4d.moves.flight import Electrostatics
from hoomd_h4d.system import Box, Floats, State

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Potential

_ENERGY_TERMS = range(8, 34, 2)  # the kernel takes them in pairs
_ENERGY_TOLERANCE = 1e-11
_NO_FORCE = PairCurve(0.0, 1.0, np.zeros(2))


def tabulate(
    native: Build,
    model: Model,
    box: Box,
    electrostatics: Electrostatics = "pppm",
    altitude: float = 0.0,
) -> Potential:
    """The compiled potential, which holds for pairs up to `altitude` apart in w."""
    potential = _with_pair_forces(native, model)
    cutoff, accuracy = model.coulomb_cutoff, model.accuracy

    def set_real_space(
        energy: Callable[[Floats], Floats], force: Callable[[Floats], Floats], force_shift: float
    ) -> None:
        reach = float(np.hypot(cutoff, altitude))
        potential.set_real_space(
            reach**2,
            cutoff,
            force_shift,
            ewald.fit(energy, reach, _ENERGY_TERMS, _ENERGY_TOLERANCE).tolist(),
            ewald.fit(force, reach, native.FORCE_TERMS, 3 * accuracy / cutoff**3).tolist(),
        )

    if (k := model.reaction_field) is not None:
        set_real_space(lambda r: 1 / cutoff + k * (cutoff**2 - r**2), lambda r: 2 * k + 0 * r, 0.0)
        return potential
    kappa, order = ewald.splitting(cutoff, accuracy), spline_order(model)
    force_shift, modes = 0.0, [0, 0, 0]
    if electrostatics == "wolf":
        force_shift = cutoff**-2 - cutoff * float(ewald.smooth_force(kappa, np.array(cutoff)))
    elif model.charged and electrostatics == "ewald":
        modes = ewald.wave_numbers(box.edges, cutoff, accuracy)
    elif model.charged:
        modes = ewald.mesh_points(box.edges, cutoff, accuracy, order)
    shift = ewald.screened(kappa, cutoff) + force_shift * cutoff
    smooth = lambda r: ewald.smooth_energy(kappa, r) + shift, partial(ewald.smooth_force, kappa)
    set_real_space(*smooth, force_shift)
    if model.wolf and electrostatics == "wolf":  # it stands for no reciprocal term
        return potential
    excluded_pair = curves.excluded_pair(native, *smooth, cutoff)
    potential.set_reciprocal(electrostatics, kappa, modes, order, excluded_pair)
    return potential


def tabulate_compact(native: Build, model: Model, box: Box, split: CompactSplit) -> Potential:
    """One with the same forces. Its energy lacks a constant, so it is of no use to a trial."""
    potential = _with_pair_forces(native, replace(model, coulomb_cutoff=split.cutoff))
    smooth, cutoff = (split.smooth_energy, split.smooth_force), split.cutoff
    potential.set_real_space(
        cutoff**2,
        split.sure_reach,
        0.0,
        ewald.fit(split.smooth_energy, cutoff, [TERMS + 1], 0.0).tolist(),
        ewald.fit(split.smooth_force, cutoff, [TERMS], 0.0).tolist(),
    )
    modes = ewald.points_apart(box.edges, split.spacing, split.order)
    excluded_pair = curves.excluded_pair(native, *smooth, cutoff)
    potential.set_reciprocal("pppm", 0.0, modes, split.order, excluded_pair)
    potential.set_cloud(*split.transform())
    return potential


def spline_order(model: Model) -> int:
    """With few charges the transform is the cost, and a higher order buys a coarser mesh."""
    charges = (model.member_charges(k) for k, body in enumerate(model.bodies) if not body.place)
    return 6 if max(map(np.count_nonzero, charges)) > 1 else 8


def own_coulomb_energies(model: Model) -> Floats:
    """By kind: what takes each body's interaction with itself back out of the Ewald sum.

    The real-space term is shifted to 0 at the cutoff, so that it is the potential of the forces.
    Shifting a body's own pairs too makes the shifts cancel wherever charges are screened.
    """
    if not model.ewald:
        return np.zeros(len(model.bodies))
    kappa = ewald.splitting(model.coulomb_cutoff, model.accuracy)
    shift = ewald.screened(kappa, model.coulomb_cutoff)
    energies = []
    for kind, body in enumerate(model.bodies):
        q = model.site_charges(kind)
        products = np.outer(q, q)[np.triu_indices(len(q), 1)]
        pairs = products @ ewald.smooth_energy(kappa, np.maximum(pdist(body.offsets), 1e-12))
        energies.append(pairs + kappa / np.sqrt(np.pi) * (q @ q) + shift / 2 * q.sum() ** 2)
    return np.asarray(-model.coulomb_constant * np.array(energies))


def charged_wall_energy(model: Model, state: State) -> float:
    """The part of a pore's Coulomb energy that depends on nothing but the sites' net charge.

    No force and no trial feels it. With it the energy is that of the two-dimensional sum over the
    sites and the two sheets, whatever the padding.
    """
    if model.walls is None or not model.ewald:
        return 0.0
    net = model.net_charges[state.kind].sum()
    lower, upper = model.walls.surface_charge
    area, kappa = state.box.lx * state.box.ly, ewald.splitting(model.coulomb_cutoff, model.accuracy)
    sheets = model.walls.width * ((lower + upper) * net + 2 * lower * upper * area)
    background = net**2 / (2 * kappa**2 * state.box.volume)
    return float(-np.pi * model.coulomb_constant * (sheets + background))


def _with_pair_forces(native: Build, model: Model) -> Potential:
    if model.pair_curves:
        return _with_curves(native, model)
    classes, (c6, c12) = _classes([4 * model.epsilon * model.sigma**n for n in (6, 12)])
    potential = native.Potential(model, classes)
    potential.set_lennard_jones(c6.tolist(), c12.tolist(), model.switch or 0.0)
    return potential


def _with_curves(native: Build, model: Model) -> Potential:
    """One kernel serves all pairs, so any Lennard-Jones terms become curves too."""
    distinct: dict[object, tuple[int, PairCurve]] = {None: (0, _NO_FORCE)}  # by content

    def number(a: int, b: int) -> int:
        curve = model.pair_curve(model.type_names[a], model.type_names[b])
        if depth := model.lj_epsilon[a, b]:
            curve = lennard_jones_curve(depth, model.sigma[a, b], model.cutoff, model.switch)
        if curve is None or not curve.force.any():
            return 0
        content = curve.r_min, curve.r_cut, curve.force.tobytes()
        return distinct.setdefault(content, (len(distinct), curve))[0]

    types = range(len(model.type_names))
    classes, (curve_of_pair,) = _classes([np.array([[number(a, b) for b in types] for a in types])])
    used = tuple(curve for _, curve in distinct.values())
    cutoff = min(model.cutoff, max((curve.r_cut for curve in used[1:]), default=0.0))
    potential = native.Potential(replace(model, cutoff=cutoff), classes)
    potential.set_pair_curves(curves.pair_curves(native, used), curve_of_pair.tolist())
    return potential


def _classes(tables: list[Floats]) -> tuple[list[int], list[Floats]]:
    """Merge the types that act alike, since one class needs no look-up. Class 0 does nothing.

    Returns each type's class, and the tables by pair of classes, flattened.
    """
    padded = [np.pad(table, (1, 0)) for table in tables]
    rows = [tuple(row) for row in np.hstack(padded)]
    distinct = list(dict.fromkeys(rows))
    examples = np.ix_(*[[rows.index(row) for row in distinct]] * 2)
    return [distinct.index(row) for row in rows[1:]], [table[examples].ravel() for table in padded]
