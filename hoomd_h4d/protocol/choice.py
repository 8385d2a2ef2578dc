"""Which trial a species gets by default: an instant one, a local flight, a leap or a plain one."""

from dataclasses import dataclass, replace
from functools import partial

from hoomd_h4d.model import Model
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.within import Within
from hoomd_h4d.protocol import leaps
from hoomd_h4d.protocol.crowding import open_share
from hoomd_h4d.protocol.defaults import complete_protocol, is_polar, is_weakly_polar
from hoomd_h4d.protocol.local_flights import with_local_settings
from hoomd_h4d.protocol.stiffness import within_stiffness
from hoomd_h4d.system import State, Unit

_NARROW = 0.25  # in a host with less room than this, aiming gains more than a tether does


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What a run tells of one species, beside its own settings."""

    role: leaps.Role
    leaping: bool
    start: State | None
    gas: bool
    """It has a fugacity, or its host starts empty."""
    alone: bool
    """It is measured in an empty host, where it never meets another."""
    builtin_flies: bool
    bond_stiffness: float
    """The largest spring constant that the model lacks."""


def default_protocol(
    model: Model,
    unit: Unit,
    kT: float,
    given: Flight,
    bias: Bias | None,
    within: Within | None,
    run: Circumstances,
) -> Protocol:
    """With defaults for all that is not `given`."""
    flight, for_leaps, start = given, None, run.start
    # A flight cannot push a host aside, so a gas is better served by many aimed insertions.
    # Dipoles are the exception: they condense, and then only a flight parts them.
    instant = run.alone or (run.gas and is_weakly_polar(model, unit))
    if model.has_host and instant and len(unit.kinds) == 1 and not given.given():
        flight = Flight(steps=0)
    if run.leaping:
        solvent = 0 if start is None else len(leaps.other_molecules(model, unit, start))
        unpaired = len(unit.kinds) > 1 and given.schedule is None
        if flight.tether and is_polar(model):  # its all_pairs would take only one molecule
            flight = flight.over(Flight(all_pairs=False))
        for_leaps = partial(leaps.for_leaps, model, run.role, solvent, unpaired)
    box = start.box if start is not None and run.builtin_flies and not run.leaping else None
    frozen = within is not None  # a flyer that strays from there is rejected
    if start is not None and model.has_host and is_polar(model) and not flight.given():
        frozen = frozen or open_share(model, start, unit.kinds[0]) < _NARROW
    flight = with_local_settings(model, unit, kT, flight, box, frozen)
    if model.has_host and flight.steps != 0 and not flight.tether:
        flight = flight.over(Flight(frozen=True))  # only then can insertions be aimed
    measuring = run.role != "open"
    found = complete_protocol(model, unit, kT, flight, bias, within, measuring, for_leaps)
    flight = within_stiffness(found.flight, given, model, kT, run.bond_stiffness)
    return replace(found, flight=flight)
