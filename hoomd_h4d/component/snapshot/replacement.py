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
    arrange_constraints(simulation)
    recount_degrees_of_freedom(simulation)


def arrange_constraints(simulation: Any, resting: bool = True) -> None:
    """`hoomd.md.constrain.Distance` fails with nothing to hold, so it may rest until it has."""
    constraints = simulation.operations.integrator.constraints
    constraints._synced_list.clear()
    if simulation.state.N_constraints or not resting:
        for constraint in constraints:
            constraints._synced_list.append(constraint._cpp_obj)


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
