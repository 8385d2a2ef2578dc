"""Names of earlier releases that nothing replaces one for one. Only `_moved` hands them out."""

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass, replace

from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.bodies import Unit
from hoomd_h4d.method.box import Box
from hoomd_h4d.model import Model
from hoomd_h4d.model.units import Units


@dataclass(frozen=True)
class Energy:
    """Use `model.Energies`, which has these attributes but is made from other ones."""

    total: float
    coulomb: float
    tail: float


def ForceField(model: Model, units: Units, species: Mapping[str, Unit], masses: Floats) -> Model:
    """Use `Model`, which holds all of these."""
    return replace(model, units=units, species=species, masses=masses)


def widths(box: Box) -> Floats:
    """Use `Box.widths`."""
    return box.widths


Tables = make_dataclass(
    "Tables",
    [
        *("kinds", "cutoff", "classes", "c6", "c12", "coulomb_cutoff", "range", "force_shift"),
        *("smooth_energy", "smooth_force", "electrostatics", "kappa", "modes", "spline_order"),
        "slit",
    ],
)
"""Use `builtin.potential.tabulate`, which hands a `Model` straight to the compiled engine."""

Slit = make_dataclass("Slit", ["width", "by_site", "surface_charge"])
"""Use `SlitWalls`."""
