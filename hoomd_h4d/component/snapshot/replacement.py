"""The care that any simulation needs when its particles are replaced."""

from typing import Any

import hoomd
from hoomd_h4d.component import extension
from hoomd_h4d.component.forces.description import md
from hoomd_h4d.component.snapshot.contents import Contents


def replace_particles(simulation: Any, contents: Contents) -> None:
    """Set the particles, and recount what HOOMD-blue counts only once or too late."""
    simulation.state.set_snapshot(contents.snapshot(simulation.device.communicator))
    integrator = simulation.operations.integrator
    for force in integrator.forces:
        if isinstance(force, md.pair.LJ):
            extension.set_tail_counts(force._cpp_obj, contents.type_counts())
    recount_degrees_of_freedom(simulation)


def recount_degrees_of_freedom(simulation: Any) -> None:
    """Bring the count of every group up to date, since thermostats read it."""
    for group in simulation._cpp_sys.group_cache:
        simulation.operations.integrator._cpp_obj.updateGroupDOF(group)


def idle_method(simulation: Any) -> Any:
    """A C++ integration method that moves nothing.

    HOOMD-blue takes three degrees of freedom off for the total momentum only while its integrator
    has a single method, so adding this one makes it count all.
    """
    nothing = simulation.state._get_group(hoomd.filter.Null())
    return md._md.IntegrationMethodTwoStep(simulation.state._cpp_sys_def, nothing)
