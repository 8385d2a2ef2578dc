"""What a flight with `all_pairs` takes from the bodies that stand still (src/engine/local/)."""

from __future__ import annotations

from dataclasses import dataclass

from hoomd_h4d.builtin.force_potentials import flight_model
from hoomd_h4d.model import Model
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system import InputError

_POINTS_ACROSS_GAP = 3  # of the grid, between the region and the charges whose field it holds
_MOST_POINTS = 64  # along its edge
_MOST_CUTOFFS = 12  # of the model's. Every periodic image within that is held in memory.


@dataclass(frozen=True)
class Shells:
    """As in src/engine/local/surroundings.h."""

    moving: float
    pairs: float
    charges: float
    far: float
    spacing: float

    @classmethod
    def of(cls, model: Model, flight: Flight, region: Region, flyers: int = 1) -> Shells:
        has_mesh = model.charged and model.ewald and flight.electrostatics != "wolf"
        if has_mesh and flyers > 1:
            raise InputError(
                "beside an Ewald sum, all_pairs fades the still charges out round one centre, so "
                "it cannot fly a salt or a leap. Set all_pairs = false"
            )
        if has_mesh != (flight.far_cutoff is not None):
            raise InputError("all_pairs takes a far_cutoff in place of an Ewald sum, and only then")
        forces = flight_model(model, flight)
        moving = region.radius + 3 * region.edge + max(body.extent for body in model.bodies)
        charges, far = region.radius + forces.coulomb_cutoff, flight.far_cutoff or 0.0
        pairs = region.radius + forces.cutoff
        if has_mesh and far <= charges:
            raise InputError(
                f"far_cutoff must exceed region + coulomb_cutoff, which is {charges:g}"
            )
        if max(far, charges, pairs) > (
            most := _MOST_CUTOFFS * max(model.cutoff, model.coulomb_cutoff)
        ):
            raise InputError(f"with all_pairs, far_cutoff and the region may reach only {most:g}")
        spacing = max(forces.coulomb_cutoff / _POINTS_ACROSS_GAP, 2 * moving / _MOST_POINTS)
        return cls(moving, pairs, charges, far, spacing)
