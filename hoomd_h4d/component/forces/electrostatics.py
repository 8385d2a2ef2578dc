"""Ewald parameters for HOOMD-blue's forces: the built-in engine's, which do not depend on N."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.fft import next_fast_len
from scipy.optimize import brentq

from hoomd_h4d.builtin import ewald
from hoomd_h4d.component.forces import lifted_pairs
from hoomd_h4d.component.forces.description import (
    CoulombTerm,
    Mesh,
    Neighbors,
    Term,
    TypePair,
    md,
    type_pairs,
)
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.system import Box, InputError

_ORDER = 6
_SLACK = 0.85  # the built-in engine's rule is this cautious for HOOMD-blue's way of taking forces
_FEWEST_POINTS_PER_DOMAIN = 8
_ACCURACIES = (1e-10, 0.1)
_TIGHTEST_KEPT = 1e-5  # a kappa may promise an accuracy that nobody meant the mesh to have
_OUTGROWN, _ROOMY = 2.0, 0.5  # the mesh's force error over that of the real-space term
_MOST_POINTS = 256**3
_LARGEST_STEP = 0.1  # kT


def accuracy_of(coulomb: CoulombTerm) -> float:
    """The accuracy that would give this kappa. It falls as exp(-(kappa cutoff)^2)."""
    exponent = ewald.splitting(1.0, _ACCURACIES[1]) ** 2
    exponent -= (coulomb.kappa * coulomb.real_space.reach) ** 2
    return float(np.clip(_ACCURACIES[1] * math.exp(exponent), *_ACCURACIES))


def ewald_term(
    pairs: Collection[TypePair], cutoff: float, kappa: float, alpha: float, lists: Neighbors | None
) -> Term:
    """The real-space force, alike for all these pairs of types."""
    params = {key: {"kappa": kappa, "alpha": alpha} for key in pairs}
    return Term(md.pair.Ewald, {"r_cut": dict.fromkeys(pairs, cutoff), "params": params}, {}, lists)


def pppm(
    types: Collection[str], cutoff: float, accuracy: float, lists: Neighbors, box: Box, ranks: int
) -> CoulombTerm:
    """Mesh electrostatics between all types, of the given accuracy."""
    kappa = ewald.splitting(cutoff, accuracy)
    real_space = ewald_term(type_pairs(types), cutoff, kappa, 0.0, lists)
    return CoulombTerm(real_space, kappa, mesh=_mesh(cutoff, accuracy, box, ranks))


def in_flight(coulomb: CoulombTerm, flight: Flight, box: Box, ranks: int) -> CoulombTerm:
    """What the flight's settings make of the equilibrium electrostatics."""
    own_method, own_cutoff = "pppm" if coulomb.mesh else "wolf", coulomb.real_space.reach
    method = flight.electrostatics or own_method
    cutoff = flight.coulomb_cutoff or flight.cutoff or own_cutoff
    if method == own_method and math.isclose(cutoff, own_cutoff) and flight.accuracy is None:
        return coulomb
    if coulomb.alpha and method != "pppm":
        raise InputError(f"flight electrostatics {method!r} cannot screen, as PPPM's alpha does")
    accuracy = flight.accuracy or accuracy_of(coulomb)
    kappa = ewald.splitting(cutoff, accuracy)
    params = {"kappa": kappa} if method == "wolf" else {"kappa": kappa, "alpha": coulomb.alpha}
    term = coulomb.real_space.with_cutoffs(lambda *_: cutoff)
    real_space = replace(
        term,
        cls=lifted_pairs.Wolf if method == "wolf" else lifted_pairs.Ewald,
        tables={"r_cut": term.cutoffs, "params": dict.fromkeys(term.cutoffs, params)},
    )
    mesh = _mesh(cutoff, accuracy, box, ranks) if method == "pppm" else None
    waves = _waves(cutoff, accuracy, box, ranks) if method == "ewald" else None
    slab = None if method == "wolf" else coulomb.slab
    return CoulombTerm(real_space, kappa, coulomb.alpha, mesh, waves, slab)


def finer_mesh(coulomb: CoulombTerm | None, box: Box, ranks: int) -> Mesh | None:
    """One with room to spare, if the term's own mesh is too coarse for this box.

    A mesh stretches with the box and so loses its accuracy. The real-space term keeps its own.
    """
    if coulomb is None or (mesh := coulomb.mesh) is None:
        return None
    cutoff, lengths = coulomb.real_space.reach, box.edges
    kept = min(coulomb.kappa * cutoff, ewald.splitting(1.0, _TIGHTEST_KEPT))
    widest, roomy = (
        _spacing(mesh.order, factor * 2 * math.exp(-(kept**2)) / math.sqrt(coulomb.kappa * cutoff))
        / coulomb.kappa
        for factor in (_OUTGROWN, _ROOMY)
    )
    if (lengths <= widest * np.array(mesh.resolution)).all():
        return None
    points = np.maximum(np.ceil(lengths / roomy), mesh.resolution)
    if points.prod() > _MOST_POINTS:
        raise InputError(
            f"a box of {' x '.join(f'{edge:.4g}' for edge in lengths)} needs a PPPM mesh of over "
            f"{_MOST_POINTS:,} points. Lengthen the Coulomb cutoff, and lower kappa in proportion"
        )
    if ranks > 1:
        return Mesh(tuple(2 ** math.ceil(math.log2(n)) for n in points), mesh.order)
    return Mesh(tuple(next_fast_len(int(n), real=True) for n in points), mesh.order)


def require_small_step(coulomb: CoulombTerm | None, largest_charge: float, kT: float) -> None:
    """MD cannot feel the step at which PPPM's real-space term ends, but a trial does."""
    if coulomb is None or coulomb.mesh is None:
        return
    kappa, cutoff = coulomb.kappa, coulomb.real_space.reach
    step = largest_charge**2 * ewald.screened(kappa, cutoff) / kT
    if (step := step * math.exp(-coulomb.alpha * cutoff)) > _LARGEST_STEP:
        raise InputError(
            f"with kappa = {kappa:.3g}, PPPM's real-space term is still {step:.2g} kT at its "
            f"cutoff of {cutoff:g}, and must be below {_LARGEST_STEP:g} kT. Lengthen r_cut or "
            "raise kappa, which HOOMD-blue does by itself for a finer mesh"
        )


@cache
def _spacing(order: int, error: float) -> float:
    """Where the mesh has this error, by the estimate with which HOOMD-blue chooses kappa.

    Both are in units that make kappa 1.
    """
    return float(brentq(lambda h: md.long_range.pppm._rms(h, 1, 1, order, 1, 1) - error, 0, 1e3))


def _mesh(cutoff: float, accuracy: float, box: Box, ranks: int) -> Mesh:
    points = ewald.mesh_points(box.edges, cutoff, accuracy, _ORDER)
    if ranks == 1:
        return Mesh(tuple(next_fast_len(n, real=True) for n in points), _ORDER)
    _require_power_of_two(ranks)
    # HOOMD-blue may cut any axis into domains as narrow as two cutoffs. Each must hold more points
    # than the layer that it sends to its neighbour, which HOOMD-blue does not check.
    most_domains = 2 ** np.floor(np.log2(np.clip(box.widths / (2 * cutoff), 1, ranks)))
    fewest = np.maximum(_SLACK * np.array(points), _FEWEST_POINTS_PER_DOMAIN * most_domains)
    return Mesh(tuple(2 ** math.ceil(math.log2(n)) for n in fewest), _ORDER)


def _require_power_of_two(ranks: int) -> None:
    """HOOMD-blue's distributed FFT takes powers of two, which its domains must divide evenly."""
    if ranks.bit_count() > 1:
        fewer = 2 ** (ranks.bit_length() - 1)
        raise InputError(
            f"HOOMD-blue cannot share long-range electrostatics among {ranks} MPI ranks: "
            f"give each simulation a power of two, such as {fewer} or {2 * fewer}"
        )


def _waves(cutoff: float, accuracy: float, box: Box, ranks: int) -> tuple[tuple[int, ...], ...]:
    """One of each opposite pair of waves."""
    _require_power_of_two(ranks)  # the direct sum extends PPPM, and so passes through its checks
    counts = np.array(ewald.wave_numbers(box.edges, cutoff, accuracy))
    indices = np.indices(counts.tolist()).reshape(3, -1).T - counts // 2
    half = indices[len(indices) // 2 + 1 :]
    return tuple(map(tuple, half[np.linalg.norm(half / (counts // 2), axis=1) <= 1].tolist()))
