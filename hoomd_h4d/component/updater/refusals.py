"""Setups in which `Exchange` would sample the wrong ensemble."""

import math
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.forces.description import Forces, class_name, md
from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.filters import highest_tags
from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError

_methods = md.methods
_CANONICAL = (_methods.thermostats.Bussi, _methods.thermostats.MTTK)
_DRIVING = (
    md.update.ZeroMomentum,
    md.update.ReversePerturbationFlow,
    md.update.ActiveRotationalDiffusion,
    md.update.MeshDynamicalBonding,
    hoomd.update.RemoveDrift,
)


def check_dynamics(simulation: Any, kT: float) -> None:
    """The MD between trials must sample the canonical or isobaric distribution at `kT`."""
    integrator = simulation.operations.integrator
    if type(integrator) is not md.Integrator or not len(integrator.methods):
        raise InputError("Exchange needs a hoomd.md.Integrator with at least one method")
    if simulation.state.box.is2D:
        raise InputError("Exchange needs a box of three dimensions")
    for constraint in integrator.constraints:
        raise InputError(f"Exchange cannot carry {class_name(type(constraint))}: use Rigid")
    if simulation.state.N_constraints:
        raise InputError("Exchange cannot carry the state's distance constraints: use Rigid")
    if integrator.half_step_hook is not None:
        raise InputError("Exchange cannot carry a half_step_hook through a flight")
    for updater in simulation.operations.updaters:
        if isinstance(updater, _DRIVING):
            raise InputError(f"{class_name(type(updater))} takes the MD out of equilibrium")
    for method in integrator.methods:
        temperature = _temperature(method)(simulation.timestep)
        if not math.isclose(temperature, kT, rel_tol=1e-6):
            raise InputError(
                f"{type(method).__name__} samples at kT = {temperature:g}, but Exchange has {kT:g}"
            )


def _temperature(method: Any) -> Any:
    cls = type(method)
    if cls in (_methods.Langevin, _methods.Brownian):
        if not any(method.gamma[name] > 0 for name in method.gamma):
            raise InputError(f"{cls.__name__} with no friction does not sample at kT")
        return method.kT
    if cls not in (_methods.ConstantVolume, _methods.ConstantPressure):
        raise InputError(
            f"{class_name(cls)} does not sample at kT: use Langevin, or ConstantVolume or "
            "ConstantPressure with a thermostat"
        )
    if type(method.thermostat) not in _CANONICAL:
        name = type(method.thermostat).__name__ if method.thermostat else "no thermostat"
        raise InputError(f"{cls.__name__} with {name} does not sample at kT: use Bussi or MTTK")
    if cls is _methods.ConstantPressure and method.gamma:
        raise InputError(
            "ConstantPressure with gamma does not sample at kT: HOOMD-blue 7 heats the piston, "
            "which multiplies the variance of the volume by 2 to 6. Set gamma=0"
        )
    return method.thermostat.kT


def check_tags(simulation: Any, contents: Contents, census: Census) -> None:
    """A deletion lowers the tags above it, and takes no bond with it."""
    state = census.state
    centres = state.tag[np.isin(state.kind, [k for unit in census.units for k in unit.kinds])]
    bonded = np.intersect1d(contents.owners()[contents.bonded_tags()], centres)
    for tag in (*bonded[:1], *centres[contents.particles["body"][centres] < -1][:1]):
        name = contents.types[contents.particles["typeid"][tag]]
        raise InputError(
            f"particle {tag} is of the exchanged type {name}"
            " but is bonded, or part of a floppy body. Give such particles a type of their own"
        )
    first = centres.min(initial=len(contents))
    for owner in (*simulation.operations.integrator.methods, *simulation.operations):
        if any(tag >= first for tag in highest_tags(getattr(owner, "filter", None))):
            raise InputError(
                f"{type(owner).__name__} has a Tags filter, but tags from {first} up change when "
                "particles are deleted. Select by Type, or give those particles the lowest tags"
            )


def check_walls(forces: Forces, flyer_types: Collection[str], box: Box) -> None:
    """Behind a wall HOOMD-blue's potential is zero, so insertions would pile up there."""
    corners = np.array(list(product((-0.5, 0.5), repeat=3))) @ box.vectors
    for term in forces.terms:
        if not any(_hides_space(*wall, corners) for wall in term.walls or ()):
            continue
        for name in flyer_types:
            params = term.tables["params"][name]
            if params["r_cut"] > 0 and params.get("epsilon", 1.0) and not params["r_extrap"]:
                raise InputError(
                    f"{class_name(term.cls)} does not repel {name} from the space behind its "
                    "walls, where it could be inserted. Set r_extrap above zero"
                )


def _hides_space(shape: type, geometry: dict[str, Any], corners: Floats) -> bool:
    arms = corners - geometry["origin"]
    if shape is hoomd.wall.Plane:
        normal = geometry["normal"] / np.linalg.norm(geometry["normal"])
        return bool((arms @ normal).min() < -1e-6 * np.abs(corners).max())
    if shape is hoomd.wall.Cylinder:
        arms = np.cross(arms, geometry["axis"] / np.linalg.norm(geometry["axis"]))
    return not geometry["inside"] or np.linalg.norm(arms, axis=1).max() > geometry["radius"]


def stale_writers(simulation: Any, contents: Contents) -> Iterator[str]:
    """A warning for each writer that would not follow a changing N."""
    needed = {"property": "particles/N", "attribute": "particles/typeid"}
    if len(contents.bonded_tags()):
        needed["topology"] = "topology"
    for writer in simulation.operations.writers:
        if isinstance(writer, hoomd.write.GSD) and writer.filter != hoomd.filter.Null():
            listed = set(writer.dynamic)
            if missing := [key for key, part in needed.items() if not {key, part} & listed]:
                yield f"N changes, so the writer of {writer.filename} needs {missing} in dynamic"
