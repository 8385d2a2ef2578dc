"""Keeping the user's simulation consistent as N changes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hoomd_h4d.component import extension
from hoomd_h4d.component.devices import quiet
from hoomd_h4d.component.forces.description import Forces, Mesh, md
from hoomd_h4d.component.forces.electrostatics import finer_mesh
from hoomd_h4d.component.snapshot import inner_groups
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.filters import selected
from hoomd_h4d.component.snapshot.layout import Layout, spin_in_body
from hoomd_h4d.component.snapshot.replacement import (
    arrange_constraints,
    idle_method,
    recount_degrees_of_freedom,
    replace_particles,
)
from hoomd_h4d.system import Box, Floats, State
from hoomd_h4d.system.bodies import reciprocal, turned
from hoomd_h4d.system.state import NEW


def conserves_momentum(integrator: Any, forces: Forces, layout: Layout) -> bool:
    """Whether the MD keeps the total momentum, and HOOMD-blue counts 3N - 3 for that reason."""
    return (
        len(integrator.methods) == 1
        and hasattr(integrator.methods[0], "thermostat")
        and not _pushed_from_outside(forces)
        and not any(kind.fixed for kind in layout.kinds)
    )


def arrange_methods(simulation: Any, forces: Forces | None) -> None:
    """Adapt the C++ integrator's methods to an open system, or with no `forces` restore them.

    A thermostatted method fails on an empty group, so it rests until it has particles again. And
    HOOMD-blue counts 3N - 3 degrees of freedom even where walls or fields change the momentum.
    """
    integrator = simulation.operations.integrator
    methods = [
        method._cpp_obj
        if forces is None or _group(simulation, method).getNumMembersGlobal()
        else idle_method(simulation)
        for method in integrator.methods
    ]
    if forces is not None and _pushed_from_outside(forces):
        methods.append(idle_method(simulation))
    in_use = integrator.methods._synced_list
    in_use.clear()
    for method in methods:
        in_use.append(method)
    arrange_constraints(simulation, resting=forces is not None)
    recount_degrees_of_freedom(simulation)


def refine_mesh(simulation: Any, forces: Forces, box: Box) -> Mesh | None:
    """Give the user's PPPM a finer mesh if the box has outgrown its own, and return that mesh."""
    mesh = finer_mesh(forces.coulomb, box, simulation.device.communicator.num_ranks)
    if mesh is not None and forces.coulomb is not None:
        for force in simulation.operations.integrator.forces:
            if isinstance(force, md.long_range.pppm.Coulomb):
                force._cpp_obj.setParams(*mesh.resolution, mesh.order, *forces.coulomb.splitting)
    return mesh


def commit(simulation: Any, state: State, layout: Layout, origin: Contents, forces: Forces) -> None:
    """Make `state`, whose tags refer to `origin`, the state of the simulation."""
    integrator, timestep = simulation.operations.integrator, simulation.timestep
    before = [_freedom(simulation, method) for method in integrator.methods]
    with quiet(simulation.device):
        replace_particles(simulation, _with_history(state, layout, origin))
        for method, freedom in zip(integrator.methods, before, strict=True):
            _rescale_baths(method, freedom, _freedom(simulation, method))
            if isinstance(method, md.methods.ConstantPressure):
                # It holds this step's pressure in a cache that nothing can reach.
                method._detach()
                method._attach(simulation)
        arrange_methods(simulation, forces)
        extension.refresh(integrator._cpp_obj, timestep)
    for method in integrator.methods:
        if isinstance(method, md.methods.Langevin):
            _restore_half_kick(simulation, method, layout)
    for compute in simulation.operations.computes:
        if isinstance(compute, md.compute.ThermodynamicQuantities):
            extension.recompute(compute._cpp_obj, timestep)


def _restore_half_kick(simulation: Any, method: Any, layout: Layout) -> None:
    """Langevin's force acts at the end of a step, and again at the start of the next.

    Fresh forces lack it, which would cool the MD by a quarter of the share of steps that end in an
    acceptance. That kick divides each variance by 1 - gamma dt / 2m, and so does this one.
    """
    gamma = np.array([[method.gamma[name], *method.gamma_r[name]] for name in layout.types])
    dt = simulation.operations.integrator.dt

    def growth(rate: Floats) -> Floats:
        return np.asarray(((1 - np.minimum(rate * dt, 1.0) / 2) ** -0.5 - 1) * 2 / dt)

    with simulation.state.cpu_local_snapshot as local:
        own = local.particles
        typeid, tags = np.array(own.typeid), np.array(own.tag)
        rows = np.flatnonzero(
            selected([method.filter], layout.types, typeid, np.array(own.body) == tags, tags)
        )
        friction = gamma[typeid[rows]]
        rate = friction[:, :1] / np.array(own.mass[rows])[:, None]
        own.acceleration[rows] += growth(rate) * own.velocity[rows]
        if layout.turns and len(rows):
            orientation = np.array(own.orientation[rows])
            rate = friction[:, 1:] * reciprocal(np.array(own.moment_inertia[rows]))
            spin = spin_in_body(orientation, np.array(own.angmom[rows]))
            own.net_torque[rows] += turned(orientation, growth(rate) * spin)


def _pushed_from_outside(forces: Forces) -> bool:
    lower, upper = (forces.coulomb and forces.coulomb.slab) or (0.0, 0.0)
    return bool(forces.with_role("external", "custom")) or abs(lower) != abs(upper)


def _with_history(state: State, layout: Layout, origin: Contents) -> Contents:
    """Old particles keep whatever a state does not hold."""
    placement = layout.place(state, layout.inertia, origin)
    old = placement.sources[placement.sources != NEW]  # these come first
    particles = {name: values.copy() for name, values in placement.contents.particles.items()}
    still = np.zeros(len(placement.contents), dtype=bool)
    still[placement.centres] = layout.inertia.mass[state.kind] == 0
    unturned = np.count_nonzero(particles["moment_inertia"], axis=1) == 0
    for name, kept in (("velocity", still), ("angmom", unturned)):
        rows = np.flatnonzero(kept[: len(old)])
        particles[name][rows] = origin.particles[name][old[rows]]
    for name in ("mass", "diameter", "moment_inertia"):
        particles[name][: len(old)] = origin.particles[name][old]
    particles["image"][: len(old)] += origin.particles["image"][origin.owners()[old]]
    contents = replace(placement.contents, particles=particles)
    for index, kind in enumerate(layout.kinds):
        if kind.inner:
            contents = inner_groups.put_back(contents, kind, placement.centres[state.kind == index])
    return contents


def _group(simulation: Any, method: Any) -> Any:
    return simulation.state._get_group(method.filter)


def _freedom(simulation: Any, method: Any) -> tuple[float, float]:
    group = _group(simulation, method)
    return group.getTranslationalDOF(), group.getRotationalDOF()


def _rescale_baths(method: Any, before: tuple[float, float], after: tuple[float, float]) -> None:
    """The masses of the piston and of Nosé-Hoover's variables grow with N. Keep their energies."""

    def factor(old: float, new: float) -> float:
        return math.sqrt(old / new) if old > 0 and new > 0 else 1.0

    thermostat = getattr(method, "thermostat", None)
    if isinstance(thermostat, md.methods.thermostats.MTTK):
        names = "translational_dof", "rotational_dof"
        for name, old, new in zip(names, before, after, strict=True):
            rate, position = getattr(thermostat, name)
            setattr(thermostat, name, (rate * factor(old, new), position))
    if isinstance(method, md.methods.ConstantPressure):
        scale = factor(before[0] + 3, after[0] + 3)
        method.barostat_dof = tuple(scale * rate for rate in method.barostat_dof)
