"""What a system is made of, and what every other folder needs to speak of one."""

from hoomd_h4d.system.arrays import Floats, Ints, Mask
from hoomd_h4d.system.bodies import Body, Inertia, Unit
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError, RunError, located, warn
from hoomd_h4d.system.state import State

__all__ = [
    "Body",
    "Box",
    "Floats",
    "Inertia",
    "InputError",
    "Ints",
    "Mask",
    "RunError",
    "State",
    "Unit",
    "located",
    "warn",
]
