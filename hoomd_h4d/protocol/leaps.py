"""How many units fly together by default, and the flight that suits them."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import MAX_FLYERS, Flight
from hoomd_h4d.moves.within import Within
from hoomd_h4d.protocol.defaults import is_polar, rounded
from hoomd_h4d.system import Ints, State, Unit
from hoomd_h4d.system.bodies import member_kinds

Role = Literal["open", "measured", "range"]

# Longer leaps heat the box too much, and leave a run too few rounds to judge its errors by.
_LONGEST: dict[Role, int] = {"open": 6, "measured": 5, "range": 4}
_STRETCH: dict[Role, float] = {"open": 1.5, "measured": 1.5, "range": 3}  # of a unit's steps
_BODIES_PER_LEAP, _STEPS_PER_LEAP = 100, 4
_SOLVENT_PER_VARIANCE = 55  # the best leap is 1.4 standard deviations of N, here those of 1 mol/kg
_LARGE_BOX = 1000  # molecules
_COUNTS_PER_REACH = 3  # a window that came nearer to N = 0 would bend too much


def suits(
    model: Model, unit: Unit, flight: Flight | None, bias: Bias | None, within: Within | None
) -> bool:
    """Leaps pay where flights are long and move the whole box, whose cost more flyers leave."""
    flight, in_bulk = flight or Flight(), model.walls is None and not model.has_host
    whole = flight.steps != 0 and not flight.local and flight.implied_path == "scaled"
    anywhere = within is None and not (bias and bias.given())
    return is_polar(model) and len(unit.kinds) > 1 and in_bulk and whole and anywhere


def along_range(unit: Unit, steps: int, bodies: int) -> int:
    """For a range of so many `steps`, in a box of so many `bodies`."""
    return _at_most(steps // _STEPS_PER_LEAP, "range", unit, bodies)


def when_open(model: Model, unit: Unit, start: State) -> int:
    """It follows the solvent and not N, so that a script which starts anew chooses the same."""
    if (solvent := len(other_molecules(model, unit, start))) <= _LARGE_BOX:
        return 1  # N varies too little for a leap to pay
    return _at_most(round(math.sqrt(solvent / _SOLVENT_PER_VARIANCE)), "open", unit, solvent)


def at_one_count(model: Model, unit: Unit, start: State) -> int:
    """An odd number. It is 1 beside any solute, which might bind a few ions and then no more."""
    others = other_molecules(model, unit, start)
    if len(np.unique(others)) != 1 or not is_solute(model, unit, start):
        return 1
    reach = unit.count(start.kind) // _COUNTS_PER_REACH
    return (_at_most(2 * reach + 1, "measured", unit, len(others)) - 1) | 1


def other_molecules(model: Model, unit: Unit, state: State) -> Ints:
    """The first kind of each molecule or ion that is not of the unit."""
    own = [member for kind in unit.kinds for member in member_kinds(model.bodies, kind)]
    first = np.array([not body.place for body in model.bodies])
    return state.kind.compress(first[state.kind] & ~np.isin(state.kind, own))


def is_solute(model: Model, unit: Unit, state: State) -> bool:
    """Whether the other molecules outnumber its own."""
    return len(other_molecules(model, unit, state)) > len(unit.kinds) * unit.count(state.kind)


def _at_most(leap: int, role: Role, unit: Unit, bodies: int) -> int:
    room = bodies // _BODIES_PER_LEAP, MAX_FLYERS // len(unit.kinds)
    return max(min(leap, _LONGEST[role], *room), 1)


def for_leaps(
    model: Model, role: Role, solvent: int, keep_unpaired: bool, flight: Flight
) -> Flight:
    """A leap is long, and so must heat so many `solvent` molecules even less.

    In strong brine, an ion that is half charged but still high binds a counter-ion, and is slow to
    let it go. So the ions come down sooner, to where the solvent can screen them.
    """
    assert flight.steps and flight.dt
    steps, dt = round(_STRETCH[role] * flight.steps), rounded(0.86 * flight.dt)
    flight = replace(flight, steps=steps, dt=dt)
    if flight.accuracy:  # with such steps, most heat comes from the pairs that are left out
        flight = replace(flight, accuracy=max(model.accuracy, 1e-4))
    if solvent > _LARGE_BOX:  # every molecule adds to the heat, and none to the friction
        cutoff = flight.cutoff and min(rounded(1.25 * flight.cutoff), model.cutoff)
        flight = replace(flight, dt=rounded(0.88 * dt), cutoff=cutoff)
    if not keep_unpaired:
        return flight
    return replace(flight, path="scaled", schedule="convex", exponent=1.75, pace=None)
