"""A model as the tables that the compiled engine reads (src/engine/potential.h)."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.spatial.distance import pdist

from hoomd_h4d.builtin import ewald
from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.flight import Electrostatics
from hoomd_h4d.method.state import State
from hoomd_h4d.model import Model

_ENERGY_TERMS = range(8, 34, 2)  # the kernel takes them in pairs
_ENERGY_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Slit:
    """The walls of a pore."""

    width: float
    by_site: list[list[list[float]]]
    """Sigma, epsilon and the cutoff, for each site of each kind."""
    surface_charge: list[float]


@dataclass(frozen=True)
class Tables:
    """The whole potential."""

    kinds: list[list[tuple[float, float, float, int, float]]]
    """Each site's offset, Lennard-Jones class and charge."""
    cutoff: float
    classes: int
    c6: list[float]
    c12: list[float]
    coulomb_cutoff: float
    range: float
    force_shift: float
    smooth_energy: list[float]
    smooth_force: list[float]
    electrostatics: Electrostatics
    kappa: float
    modes: list[int]
    spline_order: int
    slit: Slit | None


def tabulate(
    native: ModuleType,
    model: Model,
    box: Box,
    electrostatics: Electrostatics = "pppm",
    altitude: float = 0.0,
) -> Tables:
    """Tables that hold for pairs up to `altitude` apart in the fourth dimension."""
    classes, c6, c12 = _lennard_jones_classes(model)
    charges = model.charges * np.sqrt(model.coulomb_constant)
    kinds = [
        [
            (x, y, z, classes[site], float(charges[site]))
            for site, (x, y, z) in zip(body.site_types, body.offsets.tolist(), strict=True)
        ]
        for body in model.bodies
    ]
    cutoff, accuracy = model.coulomb_cutoff, model.accuracy
    kappa, reach = ewald.splitting(cutoff, accuracy), float(np.hypot(cutoff, altitude))
    # With few charges the transform is the cost, and a higher order buys a coarser mesh.
    polar = any(np.count_nonzero(model.site_charges(k)) > 1 for k in range(len(kinds)))
    order = 6 if polar else 8
    force_shift, modes = 0.0, [0, 0, 0]
    if electrostatics == "wolf":
        force_shift = cutoff**-2 - cutoff * float(ewald.smooth_force(kappa, np.array(cutoff)))
    elif charges.any() and electrostatics == "ewald":
        modes = ewald.wave_numbers(box.lengths, cutoff, accuracy)
    elif charges.any():
        modes = ewald.mesh_points(box.lengths, cutoff, accuracy, order)
    shift = ewald.screened(kappa, cutoff) + force_shift * cutoff
    energy = ewald.fit(
        lambda r: ewald.smooth_energy(kappa, r) + shift, reach, _ENERGY_TERMS, _ENERGY_TOLERANCE
    )
    force = ewald.fit(
        lambda r: ewald.smooth_force(kappa, r), reach, native.FORCE_TERMS, 3 * accuracy / cutoff**3
    )
    return Tables(
        kinds=kinds,
        cutoff=model.cutoff,
        classes=len(c6),
        c6=c6.ravel().tolist(),
        c12=c12.ravel().tolist(),
        coulomb_cutoff=cutoff,
        range=reach**2,
        force_shift=force_shift,
        smooth_energy=energy.tolist(),
        smooth_force=force.tolist(),
        electrostatics=electrostatics,
        kappa=kappa,
        modes=modes,
        spline_order=order,
        slit=_slit(model),
    )


def own_coulomb_energies(model: Model) -> Floats:
    """By kind: what takes each body's interaction with itself back out of the Ewald sum.

    The real-space term is shifted to 0 at the cutoff, so that it is the potential of the forces.
    Shifting a body's own pairs too makes the shifts cancel wherever charges are screened.
    """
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
    if model.walls is None:
        return 0.0
    by_kind = np.array([model.site_charges(kind).sum() for kind in range(len(model.bodies))])
    net, (lower, upper) = by_kind[state.kind].sum(), model.walls.surface_charge
    area, kappa = state.box.lx * state.box.ly, ewald.splitting(model.coulomb_cutoff, model.accuracy)
    sheets = model.walls.width * ((lower + upper) * net + 2 * lower * upper * area)
    background = net**2 / (2 * kappa**2 * state.box.volume)
    return float(-np.pi * model.coulomb_constant * (sheets + background))


def _slit(model: Model) -> Slit | None:
    if (walls := model.walls) is None:
        return None
    by_type = np.column_stack([walls.sigma, walls.epsilon, walls.cutoff])
    return Slit(
        walls.width,
        [by_type[list(body.site_types)].tolist() for body in model.bodies],
        [density * model.coulomb_constant**0.5 for density in walls.surface_charge],
    )


def _lennard_jones_classes(model: Model) -> tuple[list[int], Floats, Floats]:
    """Merge the types that act alike, since one class needs no look-up. Class 0 does nothing."""
    c6, c12 = (np.pad(4 * model.epsilon * model.sigma**n, (1, 0)) for n in (6, 12))
    rows = [tuple(row) for row in np.hstack([c6, c12])]
    distinct = list(dict.fromkeys(rows))
    examples = np.ix_(*[[rows.index(row) for row in distinct]] * 2)
    return [distinct.index(row) for row in rows[1:]], c6[examples], c12[examples]
