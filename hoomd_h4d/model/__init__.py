"""The one form of a force field, with its species and units."""

from hoomd_h4d.model.dynamics import Coupling, Dynamics, Energies, ModelEngine
from hoomd_h4d.model.force_field import (
    CHARGE_ROUNDING,
    CHARGE_TOLERANCE,
    SURFACE_CHARGE_DIGITS,
    Model,
    SlitWalls,
)

__all__ = [
    "CHARGE_ROUNDING",
    "CHARGE_TOLERANCE",
    "SURFACE_CHARGE_DIGITS",
    "Coupling",
    "Dynamics",
    "Energies",
    "Model",
    "ModelEngine",
    "SlitWalls",
]
