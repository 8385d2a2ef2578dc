"""How many units fly together by default, and the flight that suits them."""

from dataclasses import replace

from hoomd_h4d.model import Model
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import MAX_FLYERS, Flight
from hoomd_h4d.moves.within import Within
from hoomd_h4d.protocol.defaults import is_polar, rounded
from hoomd_h4d.system import Unit

# Longer leaps heat the box too much, and leave a run too few rounds to judge its errors by.
_LONGEST_LEAP, _BODIES_PER_LEAP, _STEPS_PER_LEAP = 4, 100, 4


def default_leap(
    model: Model,
    unit: Unit,
    flight: Flight | None,
    bias: Bias | None,
    within: Within | None,
    steps: int,
    bodies: int,
) -> int:
    """How many units fly together along a range of so many `steps`, in a box of so many `bodies`.

    That pays where flights are long and move the whole box, whose cost more flyers do not raise.
    """
    flight, in_bulk = flight or Flight(), model.walls is None and not model.has_host
    whole = flight.steps != 0 and not flight.local and flight.implied_path == "scaled"
    anywhere = within is None and not (bias and bias.given())
    if not (is_polar(model) and len(unit.kinds) > 1 and in_bulk and whole and anywhere):
        return 1
    room = steps // _STEPS_PER_LEAP, bodies // _BODIES_PER_LEAP, MAX_FLYERS // len(unit.kinds)
    return max(min(_LONGEST_LEAP, *room), 1)


def for_leaps(model: Model, keep_unpaired: bool, flight: Flight) -> Flight:
    """A leap is longer still, and so must heat even less. It also reaches strong brine.

    There an ion that is half charged but still high binds a counter-ion, and is slow to let it go.
    So the ions come down sooner, to where the solvent can screen them.
    """
    assert flight.steps and flight.dt
    flight = replace(flight, steps=3 * flight.steps, dt=rounded(0.86 * flight.dt))
    if flight.accuracy:  # with such steps, most heat comes from the pairs that are left out
        flight = replace(flight, accuracy=max(model.accuracy, 1e-4))
    if not keep_unpaired:
        return flight
    return replace(flight, path="scaled", schedule="convex", exponent=1.75, pace=None)
