"""Setups in which `Exchange` would sample the wrong ensemble."""

import math
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.devices import on_gpu
from hoomd_h4d.component.forces.description import Forces, class_name, md
from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.snapshot.contents import NO_BODY
from hoomd_h4d.component.snapshot.filters import highest_tags
from hoomd_h4d.system import Box, InputError

_methods = md.methods
_CANONICAL = (_methods.thermostats.Bussi, _methods.thermostats.MTTK)
_DRIVING = tuple(
    cls
    for name in ("ReversePerturbationFlow", "ActiveRotationalDiffusion", "MeshDynamicalBonding")
    if (cls := getattr(md.update, name, None))
)


def check_dynamics(simulation: Any, box: Box, kT: float) -> None:
    """The MD between trials must sample the canonical or isobaric distribution at `kT`."""
    integrator = simulation.operations.integrator
    if type(integrator) is not md.Integrator or not len(integrator.methods):
        raise InputError("Exchange needs a hoomd.md.Integrator with at least one method")
    if not box.lz:
        raise InputError("Exchange needs a box of three dimensions")
    for constraint in integrator.constraints:
        if type(constraint) is not md.constrain.Distance:
            name = class_name(type(constraint))
            raise InputError(f"Exchange cannot carry {name}: use Rigid or Distance")
    if integrator.half_step_hook is not None:
        raise InputError("Exchange cannot know what a half_step_hook does to the MD: remove it")
    if deformer := getattr(integrator, "deformer", None):
        raise InputError(
            f"{class_name(type(deformer))} keeps deforming the box, so there is no equilibrium to "
            "sample: set the integrator's deformer to None"
        )
    tallying = any(
        getattr(method, "tally_reservoir_energy", False) for method in integrator.methods
    )
    if tallying and on_gpu(simulation.device):
        raise InputError(
            "on a GPU, HOOMD-blue sizes the buffer of tally_reservoir_energy once, and overruns it "
            "when N grows: set tally_reservoir_energy=False"
        )
    _check_thermostats(integrator, kT, simulation.timestep)


def check_barostat(integrator: Any, census: Census) -> None:
    """HOOMD-blue's piston feels only the particles of its own method."""
    if any(isinstance(method, _methods.ConstantPressure) for method in integrator.methods) and (
        len(integrator.methods) > 1 or any(kind.fixed for kind in census.layout.kinds)
    ):
        raise InputError(
            "ConstantPressure feels only the pressure of the particles that it moves, so beside "
            "fixed particles or another method it does not sample at that pressure. Make it the "
            "only method and let it move all particles, or keep the volume constant"
        )


def check_updaters(simulation: Any, conserves_momentum: bool) -> None:
    """No other updater may keep the system from its equilibrium."""
    for updater in simulation.operations.updaters:
        name = class_name(type(updater))
        if isinstance(updater, _DRIVING):
            raise InputError(f"{name} takes the MD out of equilibrium: remove it")
        if isinstance(updater, hoomd.update.RemoveDrift):
            raise InputError(f"{name} holds a position for each particle, but N changes: remove it")
        # Where the MD conserves momentum, it finds none to remove.
        if isinstance(updater, md.update.ZeroMomentum) and not conserves_momentum:
            raise InputError(
                f"remove {name}. This MD gives the total momentum its share of the kinetic energy, "
                "and taking that away would leave each trial a system colder than kT"
            )


def _check_thermostats(integrator: Any, kT: float, timestep: int) -> None:
    pairs = [force for force in integrator.forces if isinstance(force, md.pair.Pair)]
    in_pairs = [(type(force), force.kT) for force in pairs if "kT" in force._param_dict]
    own = [(type(method), _temperature(method, bool(in_pairs))) for method in integrator.methods]
    for cls, variant in (*in_pairs, *own):
        if variant is not None and not math.isclose(found := variant(timestep), kT, rel_tol=1e-6):
            raise InputError(
                f"{cls.__name__} samples at kT = {found:g}, but Exchange has {kT:g}: give both the "
                "same"
            )


def _temperature(method: Any, pair_thermostat: bool) -> Any:
    cls = type(method)
    if cls in (_methods.Langevin, _methods.Brownian):
        if not any(method.gamma[name] > 0 for name in method.gamma) and not pair_thermostat:
            raise InputError(f"{cls.__name__} with no friction does not sample at kT: set gamma")
        return method.kT
    if cls not in (_methods.ConstantVolume, _methods.ConstantPressure):
        raise InputError(
            f"{class_name(cls)} does not sample at kT: use Langevin, or ConstantVolume or "
            "ConstantPressure with a thermostat"
        )
    if cls is _methods.ConstantPressure and method.gamma:
        raise InputError(
            "ConstantPressure with gamma does not sample at kT: HOOMD-blue 7 heats the piston, "
            "which multiplies the variance of the volume by 2 to 6. Set gamma=0"
        )
    if method.thermostat is None and pair_thermostat:
        return None
    if type(method.thermostat) not in _CANONICAL:
        name = type(method.thermostat).__name__ if method.thermostat else "no thermostat"
        raise InputError(f"{cls.__name__} with {name} does not sample at kT: use Bussi or MTTK")
    return method.thermostat.kT


def check_tags(simulation: Any, census: Census, forces: Forces) -> None:
    """A deletion lowers the tags above it, and takes no bond with it."""
    contents, centres = census.origin, census.exchanged_tags
    bonded = np.intersect1d(contents.owners()[contents.ties], centres)
    for tag in (*bonded[:1], *centres[contents.particles["body"][centres] < -1][:1]):
        name = contents.types[contents.particles["typeid"][tag]]
        raise InputError(
            f"particle {tag} is of the exchanged type {name}"
            " but is bonded, constrained or part of a floppy body. Give such particles a type of "
            "their own, or list all of their molecule's types as the sites of the species"
        )
    first = centres.min(initial=len(contents))
    for owner in (*simulation.operations.integrator.methods, *simulation.operations):
        if any(tag >= first for tag in highest_tags(getattr(owner, "filter", None))):
            raise InputError(
                f"{type(owner).__name__} has a Tags filter, but tags from {first} up change when "
                "particles are deleted. Select by Type, or give those particles the lowest tags"
            )
    for term in forces.with_role("mesh"):
        if np.max(term.settings["triangles"], initial=-1) >= first:
            raise InputError(
                f"{class_name(term.cls)} knows its vertices by tag, but tags from {first} up "
                "change when particles are deleted. Give the mesh's particles the lowest tags"
            )
    floppy = (contents.particles["body"] < NO_BODY).any()
    floppy |= any(template.floppy for template in census.layout.templates.values())
    if floppy and simulation.operations.integrator.rigid is not None:
        for term in (term for term in forces.all_terms if term.neighbors):
            if "body" not in term.original.nlist.exclusions:
                raise InputError(
                    "with both rigid and floppy bodies, each neighbor list needs 'body' among its "
                    "exclusions. Add it, or set the floppy particles' body to -1"
                )
