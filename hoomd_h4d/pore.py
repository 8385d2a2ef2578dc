"""The forces of a slit pore, which lies in the middle of the box between two vacuums."""

from hoomd_h4d.component.forces import slit
from hoomd_h4d.component.forces.slit import SlabCorrection, Walls

__all__ = ["SlabCorrection", "Walls"]

# Stored pickles of `Walls` may look for its checks here.
_positive, _not_negative, _cutoff = slit._positive, slit._not_negative, slit._cutoff
