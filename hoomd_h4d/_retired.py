"""Names of earlier releases that nothing replaces one for one. Only `_moved` hands them out."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, make_dataclass, replace
from typing import Any

import numpy as np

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


def require_liftable(forces: object, flyer_types: Collection[str]) -> None:
    """Refuses nothing, since tables give every pair force an altitude."""


def check_walls(forces: Any, flyer_types: Collection[str], box: Box) -> None:
    """Use `component.forces.barriers.find_barriers`, which also sees the particles."""
    from hoomd_h4d.component.forces.barriers import find_barriers

    find_barriers(forces, flyer_types, defaultdict(lambda: np.zeros((0, 3))), box, 1.0)
