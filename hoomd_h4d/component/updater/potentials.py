"""Forces whose energy may not be a potential of the periodic box, which a trial needs."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.component.engine.energies import EnergyMeter
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Barostat
from hoomd_h4d.component.forces.barriers import closed_directions
from hoomd_h4d.component.forces.description import Forces, Term, class_name, md
from hoomd_h4d.component.forces.electrostatics import require_small_step
from hoomd_h4d.component.forces.probe import Probe, dimers
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.system import InputError, State

_NUDGE = 1e-7  # of the box
_LATER = 100_003  # time steps
_ORIENTATIONS = 512
_LARGEST_STEP = 0.01  # kT


def require_potentials(
    blueprint: Blueprint, state: State, origin: Contents, barostat: Barostat | None
) -> None:
    """Refuse each force under which MD samples another potential than trials would, or none."""
    require_small_step(blueprint.forces.coulomb, blueprint.layout.largest_charge, blueprint.kT)
    for term in blueprint.forces.terms:
        if issubclass(term.cls, md.external.field.Electric):
            _check_field(term, blueprint)
        elif term.role == "custom" and len(state):
            alone = replace(blueprint, forces=Forces((term,)))
            meter = _check_custom(alone, state, origin)
            if barostat is not None:
                _check_virial(meter, class_name(term.cls), state, origin, barostat)
        elif issubclass(term.cls, md.pair.aniso.AnisotropicPair):
            _check_cutoff(term, blueprint)


def _check_cutoff(term: Term, blueprint: Blueprint) -> None:
    """A shift takes away a step at the cutoff only where that is alike for all orientations."""
    if not term.reach:
        return
    shifted = replace(term, settings={**term.settings, "mode": "shift"})
    probe = Probe(shifted, blueprint.layout.types, term.reach)
    turns = Rotation.random(2 * _ORIENTATIONS, np.random.default_rng(0)).as_quat()
    for (a, q), (b, p) in combinations_with_replacement(sorted(blueprint.layout.sites), 2):
        if not (cutoff := term.cutoffs[a, b]):
            continue
        pairs = dimers(np.full(_ORIENTATIONS, cutoff * (1 - _NUDGE)))
        steps = probe.measure(pairs, (a, b), (q, p), orientations=turns)[0] / blueprint.kT
        if (step := np.sqrt(np.mean(steps**2))) > _LARGEST_STEP:
            raise InputError(
                f"{class_name(term.cls)} between {a} and {b} ends in a step of {step:.2g} kT that "
                "no shift removes, so its MD samples no potential. Lengthen r_cut until the "
                f"energy there is below {_LARGEST_STEP:g} kT"
            )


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


def _check_custom(blueprint: Blueprint, state: State, origin: Contents) -> EnergyMeter:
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
    return meter


def _check_virial(
    meter: EnergyMeter, name: str, state: State, origin: Contents, barostat: Barostat
) -> None:
    """The piston knows a force only by its virial. `meter` has just measured this state."""
    box, axes, virial = state.box, np.array(barostat.box_dof[:3]), meter.last_virial()

    def stretched(strain: float) -> float:
        new = box.stretched(scale := 1 + strain * axes)
        return meter.measure(replace(state, box=new, position=state.position * scale), origin).total

    # The sites of a rigid body do not move apart as the box grows.
    arms = origin.particles["position"] - origin.particles["position"][origin.owners()]
    virial = (virial - meter.last_forces() * box.reduce(arms)) * axes
    wider, narrower = stretched(_NUDGE), stretched(-_NUDGE)
    slope, tolerance = (narrower - wider) / (2 * _NUDGE), 1e-3 * np.abs(virial).sum()
    if not abs(virial.sum() - slope) <= tolerance + 1e-6 * abs(wider):
        raise InputError(
            f"{name} has a virial of {virial.sum():.4g} where its energy gives {slope:.4g}, so "
            "ConstantPressure would keep another pressure. Set virial in set_forces"
        )
