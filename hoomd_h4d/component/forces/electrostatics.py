"""Ewald parameters for HOOMD-blue's forces: the built-in engine's, which do not depend on N."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from hoomd_h4d.builtin import ewald
from hoomd_h4d.component.forces import lifted_pairs
from hoomd_h4d.component.forces.description import (
    CoulombTerm,
    Mesh,
    Neighbors,
    Term,
    md,
    type_pairs,
)
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.flight import Flight

_ORDER = 6
_SLACK = 0.85  # the built-in engine's rule is this cautious for HOOMD-blue's way of taking forces
_FEWEST_POINTS_PER_DOMAIN = 8
_ACCURACIES = (1e-10, 0.1)


def accuracy_of(coulomb: CoulombTerm) -> float:
    """The accuracy that would give this kappa. It falls as exp(-(kappa cutoff)^2)."""
    exponent = ewald.splitting(1.0, _ACCURACIES[1]) ** 2
    exponent -= (coulomb.kappa * coulomb.real_space.reach) ** 2
    return float(np.clip(_ACCURACIES[1] * math.exp(exponent), *_ACCURACIES))


def pppm(
    types: Collection[str], cutoff: float, accuracy: float, lists: Neighbors, box: Box, ranks: int
) -> CoulombTerm:
    """Mesh electrostatics between all types, of the given accuracy."""
    kappa, keys = ewald.splitting(cutoff, accuracy), type_pairs(types)
    r_cut, params = dict.fromkeys(keys, cutoff), {k: {"kappa": kappa, "alpha": 0.0} for k in keys}
    real_space = Term(md.pair.Ewald, {"r_cut": r_cut, "params": params}, neighbors=lists)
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


def _mesh(cutoff: float, accuracy: float, box: Box, ranks: int) -> Mesh:
    points = ewald.mesh_points(np.linalg.norm(box.vectors, axis=1), cutoff, accuracy, _ORDER)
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
    counts = np.array(ewald.wave_numbers(np.linalg.norm(box.vectors, axis=1), cutoff, accuracy))
    indices = np.indices(counts.tolist()).reshape(3, -1).T - counts // 2
    half = indices[len(indices) // 2 + 1 :]
    return tuple(map(tuple, half[np.linalg.norm(half / (counts // 2), axis=1) <= 1].tolist()))
