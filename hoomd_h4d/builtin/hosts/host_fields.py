"""A host's forces on grids, for the guests that move in a flight (src/engine/host/host_field.h).

Flyers still sum over the atoms, since their altitude changes every term.
"""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.force_potentials import flight_model
from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms, with_host
from hoomd_h4d.builtin.native import Build
from hoomd_h4d.builtin.potential import tabulate
from hoomd_h4d.model import Model
from hoomd_h4d.moves.flight import Electrostatics, Flight
from hoomd_h4d.system import Ints

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import HostField, Potential

_SPACING, _CORE = 0.1, 0.4  # of the least sigma between a guest and the host
_MOST_POINTS = 4_000_000  # a larger host would spend more on its grids than they save

_Forces = tuple[float | None, float | None, float | None, Electrostatics | None]


def with_fields(
    potential: Potential,
    model: Model,
    flight: Flight,
    atoms: HostAtoms | None,
    kinds: Ints,
    kT: float,
) -> Potential:
    """The potential of this flight in the host, with grids for the sites of these kinds."""
    if atoms is None:
        return potential
    # Only these settings matter, so flights of several species and altitudes share the grids.
    forces = flight.cutoff, flight.coulomb_cutoff, flight.accuracy, flight.electrostatics
    return _assembled(potential, frozenset(np.unique(kinds).tolist()), model, forces, atoms, kT)


@lru_cache(maxsize=16)
def _assembled(
    potential: Potential,
    kinds: frozenset[int],
    model: Model,
    forces: _Forces,
    atoms: HostAtoms,
    kT: float,
) -> Potential:
    potential = with_host(potential, atoms)
    types = {site for kind in kinds for site in model.bodies[kind].site_types}
    charged = [None] if any(model.site_charges(kind).any() for kind in kinds) else []
    for site_type in (*sorted(types), *charged):
        if field := _field(native.load(), model, forces, atoms, kT, site_type):
            potential = field.added_to(potential)
    return potential


@lru_cache(maxsize=16)
def _field(
    build: Build, model: Model, forces: _Forces, atoms: HostAtoms, kT: float, site_type: int | None
) -> HostField | None:
    """Of one type's pair forces, or with no type of a charge. None where atoms are summed."""
    host = [model.bodies[kind].site_types[0] for kind in np.unique(atoms.state().kind)]
    sites = {
        each: (kind, place)
        for kind, body in enumerate(model.bodies)
        for place, each in enumerate(body.site_types)
        if not body.fixed
    }
    # One sigma serves all types, so that two which act alike get the same grid.
    pairs = np.ix_(list(sites), host)
    sigma = model.sigma[pairs][model.epsilon[pairs] > 0].min(initial=np.inf)
    felt = model.charges_in(atoms.state()) if site_type is None else model.epsilon[site_type, host]
    points = np.ceil(atoms.box.edges / (_SPACING * sigma)).astype(int)
    tabulated = model.pair_curves and site_type is not None
    if tabulated or not felt.any() or not 0 < points.prod() <= _MOST_POINTS:
        return None
    cutoff, coulomb_cutoff, accuracy, electrostatics = forces
    flight = Flight(cutoff=cutoff, coulomb_cutoff=coulomb_cutoff, accuracy=accuracy)
    plain = tabulate(build, flight_model(model, flight), atoms.box, electrostatics or "pppm")
    site = None if site_type is None else sites[site_type]
    return build.HostField(plain.with_host(atoms.state()), site, points.tolist(), _CORE * sigma, kT)
