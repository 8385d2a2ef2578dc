"""The forces of a slit pore, which lies in the middle of the box between two vacuums."""

from hoomd_h4d.component.forces.slit import SlabCorrection, Walls

__all__ = ["SlabCorrection", "Walls"]
