"""The default flight of a reaction, which moves the whole box."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.change import Change
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.within import Within
from hoomd_h4d.protocol.crowding import needs_flight
from hoomd_h4d.protocol.defaults import bulk_of, complete_protocol, is_polar, solvent_of
from hoomd_h4d.protocol.stiffness import within_stiffness
from hoomd_h4d.system import State, Unit

_PER_SQUARED_CHARGE, _PER_MOLECULE = 4000, 800  # steps in a polar solvent, as for an exchange
_PER_PARTNER = 400  # steps in any other
_RAMP = 100


def reaction_flight(
    model: Model,
    changes: Sequence[Change],
    flyers: Unit,
    within: Within | None,
    kT: float,
    given: Flight,
    start: State | None,
    measuring: bool,
    bond_stiffness: float,
) -> Flight:
    """With defaults for all that is not `given`. Where there is room, it has no steps."""
    own = given
    if not given.given() and start is not None:
        met = Unit(flyers.name, (*flyers.kinds, *(old.kind for old, _ in changes)))
        if not needs_flight(
            model, Protocol(met, given, Bias(), within), start, np.random.default_rng(0)
        ):
            own = Flight(steps=0)
    if own.steps is None:
        own = replace(
            own, steps=_steps(model, changes, flyers) * (1 + (measuring and is_polar(model)))
        )
    # With nothing to fly, the solvent stands in for the scales. Free flyers take no region.
    unit = flyers if flyers.kinds else Unit(flyers.name, (solvent_of(model),))
    flight = complete_protocol(model, unit, kT, replace(own, frozen=False), None).flight
    confined = model.walls is not None or model.has_host or within is not None
    flight = replace(flight, frozen=confined if given.frozen is None else given.frozen)
    if not flyers.kinds:
        flight = replace(flight, w_max=given.w_max or 1.0, pace=given.pace)
    if flight.steps and given.ramp is None and is_polar(model):
        flight = replace(flight, ramp=min(_RAMP, flight.steps // 8))
    return within_stiffness(flight, given, model, kT, bond_stiffness)


def _steps(model: Model, changes: Sequence[Change], flyers: Unit) -> int:
    """A polar solvent's dissipation goes as the square of each change of charge."""
    if not is_polar(model):
        return int(
            round(_PER_PARTNER * (len(changes) + len(flyers.kinds) * bulk_of(model, flyers)), -1)
        )
    net = model.net_charges
    charges = [
        net[list(new.kinds[0])].sum() - net[list(old.kinds[0])].sum() for old, new in changes
    ]
    charges += [model.member_charges(kind).sum() for kind in flyers.kinds]
    least = _PER_MOLECULE * bulk_of(model, flyers)
    return int(round(sum(max(_PER_SQUARED_CHARGE * q**2, least) for q in charges), -1))
