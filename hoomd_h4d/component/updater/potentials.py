"""Forces whose energy may not be a potential of the periodic box, which a trial needs."""

from dataclasses import replace

import numpy as np

from hoomd_h4d.component.engine.energies import EnergyMeter
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.forces.barriers import closed_directions
from hoomd_h4d.component.forces.description import Forces, Term, class_name, md
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.state import State

_NUDGE = 1e-7  # of the box
_LATER = 100_003  # time steps


def require_potentials(blueprint: Blueprint, state: State, origin: Contents) -> None:
    """Refuse a field that drives a current, and a custom force that is not its energy's slope."""
    for term in blueprint.forces.terms:
        if issubclass(term.cls, md.external.field.Electric):
            _check_field(term, blueprint)
        elif term.role == "custom" and len(state):
            _check_custom(replace(blueprint, forces=Forces((term,))), state, origin)


def _check_field(term: Term, blueprint: Blueprint) -> None:
    for kind in (kind for kind in blueprint.layout.kinds if not kind.fixed):
        closed = np.vstack([closed_directions(blueprint.forces, p.type) for p in kind.particles])
        for particle in (particle for particle in kind.particles if particle.charge):
            field = np.array(term.tables["E"][particle.type])
            along_walls = field - field @ np.linalg.pinv(closed) @ closed
            if np.linalg.norm(along_walls) > 1e-6 * np.linalg.norm(field):
                raise InputError(
                    f"{class_name(term.cls)} pulls {particle.type} along a periodic direction of "
                    "the box. A uniform field has no periodic potential, so there is no "
                    "equilibrium to sample. Remove it, or close that direction with two walls"
                )


def _check_custom(blueprint: Blueprint, state: State, origin: Contents) -> None:
    meter, name = EnergyMeter(blueprint), class_name(blueprint.forces.terms[0].cls)
    nudge = _NUDGE * state.box.lx * np.random.default_rng(0).standard_normal((len(state), 3))
    try:
        ahead, behind = (
            meter.measure(replace(state, position=state.position + shift), origin).total
            for shift in (nudge, -nudge)
        )
        later, now = (meter.measure(state, origin, timestep).total for timestep in (_LATER, 0))
    except Exception as error:
        raise InputError(
            f"{name} fails in the copy of the simulation that a trial needs ({error}). It must "
            "read the particles through self._state alone"
        ) from error
    if not np.isclose(later, now):
        raise InputError(f"{name} has no equilibrium: make it independent of the time step")
    rows = np.argsort(state.tag)
    works = meter.last_forces() * nudge[rows[np.searchsorted(state.tag[rows], origin.owners())]]
    tolerance = 1e-3 * np.linalg.norm(works) + 1e-13 * abs(now)
    if not abs(works.sum() - (behind - ahead) / 2) <= tolerance:
        raise InputError(
            f"the force of {name} is not the slope of its energy, which a trial needs. Set "
            "potential_energy in set_forces, and read the particles through self._state alone"
        )
