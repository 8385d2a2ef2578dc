"""The forces of a slit pore, which lies in the middle of the box with vacuum above and below.

Example::

    walls = hoomd_h4d.pore.Walls(width=8.0)
    walls.params.default = {"sigma": 1.0, "epsilon": 1.0}
    integrator.forces.extend([walls, hoomd_h4d.pore.SlabCorrection()])
"""

from hoomd_h4d.component.forces.slit import SlabCorrection, Walls

__all__ = ["SlabCorrection", "Walls"]
