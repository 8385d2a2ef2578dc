"""A host's forces on grids, for the guests that move in a flight (src/engine/host/host_field.h).

Flyers still sum over the atoms, since their altitude changes every term.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.force_potentials import flight_model
from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms, with_host
from hoomd_h4d.builtin.potential import tabulate
from hoomd_h4d.model import Model
from hoomd_h4d.moves.flight import Electrostatics, Flight

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import HostField, Potential

_SPACING, _CORE = 0.1, 0.4  # of the least sigma between a guest and the host
_MOST_POINTS = 4_000_000  # a larger host would spend more on its grids than they save


@dataclass(frozen=True)
class _Forces:
    """All that a field depends on. Flights of several species and altitudes share it."""

    build: native.Build
    model: Model
    atoms: HostAtoms
    kT: float
    cutoff: float | None
    coulomb_cutoff: float | None
    accuracy: float | None
    electrostatics: Electrostatics


def with_fields(
    potential: Potential,
    model: Model,
    flight: Flight,
    atoms: HostAtoms | None,
    kinds: Iterable[int],
    kT: float,
) -> Potential:
    """The potential of this flight in the host, with grids for the sites of these kinds."""
    if atoms is None:
        return potential
    settings = flight.cutoff, flight.coulomb_cutoff, flight.accuracy
    forces = _Forces(native.load(), model, atoms, kT, *settings, flight.electrostatics or "pppm")
    types = {site for kind in kinds for site in model.bodies[kind].site_types}
    return _assembled(potential, forces, frozenset(types))


@lru_cache(maxsize=16)
def _assembled(potential: Potential, forces: _Forces, types: frozenset[int]) -> Potential:
    potential = with_host(potential, forces.atoms)
    charged = [None] if forces.model.charges[list(types)].any() else []
    for site_type in (*sorted(types), *charged):
        if field := _field(forces, site_type):
            potential = field.added_to(potential)
    return potential


@lru_cache(maxsize=16)
def _field(forces: _Forces, site_type: int | None) -> HostField | None:
    """Of one type's pair forces, or with no type of a charge. None where atoms are summed."""
    model, box = forces.model, forces.atoms.box
    host = [model.bodies[kind].site_types[0] for kind in np.unique(forces.atoms.state().kind)]
    sites = {
        each: (kind, place)
        for kind, body in enumerate(model.bodies)
        for place, each in enumerate(body.site_types)
        if not body.fixed
    }
    # One sigma serves all types, so that two which act alike get the same grid.
    pairs = np.ix_(list(sites), host)
    sigma = model.sigma[pairs][model.epsilon[pairs] > 0].min(initial=np.inf)
    felt = model.charges[host] if site_type is None else model.epsilon[site_type, host]
    points = np.ceil(box.edges / (_SPACING * sigma))
    if (model.pair_curves and site_type is not None) or not felt.any():
        return None
    if not 0 < points.prod() <= _MOST_POINTS:
        return None
    flight = Flight(
        cutoff=forces.cutoff, coulomb_cutoff=forces.coulomb_cutoff, accuracy=forces.accuracy
    )
    potential = tabulate(forces.build, flight_model(model, flight), box, forces.electrostatics)
    return forces.build.HostField(
        potential.with_host(forces.atoms.state()),
        None if site_type is None else sites[site_type],
        points.astype(int).tolist(),
        _CORE * sigma,
        forces.kT,
    )
