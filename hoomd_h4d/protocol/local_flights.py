"""Where a flight takes a `tether` or `all_pairs`, and the settings that go with them.

The constants were tuned on the presets. Lengths are in diameters of the solvent.
"""

from dataclasses import replace

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.protocol.defaults import (
    NEUTRAL,
    bulk_of,
    complete_protocol,
    felt_range,
    is_polar,
    radius_of,
    rounded,
    solvent_of,
)
from hoomd_h4d.system import Box, Unit

_SHELL, _EDGE, _TETHER = 1.1, 0.1, 0.3  # the first is what moves beyond the flyer's outside
_TETHER_IN_A_HOST = 0.45  # a flyer that starts over its atoms must slide into a pore
_NEAR, _FADING, _FAR = 1.4, 2.0, 9.5  # the first two are widths, and the last is a radius
_LARGEST_REGION, _LARGEST_SIMPLE_REGION = 2.5, 4.0  # the cost of all pairs rises steeply
_CHARGING_PACE = (0.7, 0.8, 1.0, 1.3, 1.2)  # hydrogen bonds form late, and slowly
# Steps are cheap, and few bodies take up little heat.
_MORE_STEPS, _LONGER_STEP = 2400, 1.15
_SIMPLE_TETHER, _SPARED, _SIMPLE_STEP = 0.2, 0.15, 1.2
_FELT = 0.035  # kT


def with_local_settings(
    model: Model, unit: Unit, kT: float, given: Flight, box: Box | None, frozen: bool = False
) -> Flight:
    """`given`, with all that such a flight adds to it or changes in the other defaults.

    A `box` allows one that was not asked for: it is the first of a run whose flights the built-in
    engine makes, each with one unit. With `frozen` it has no tether. A complete flight stays as
    it is.
    """
    complete = given.given().keys() >= {"path", "steps", "dt", "w_max", "frozen"}
    if complete or given.steps == 0 or given.implied_path == "paper":
        return given
    width = box.widths.min() if box else 0.0
    usual = complete_protocol(model, unit, kT, given, None).flight
    if not is_polar(model):
        width *= not (frozen or model.has_host)
        return _in_a_simple_liquid(model, unit, kT, given, usual, width)
    if given.tether or given.all_pairs:
        return given.over(_tethered(model, unit, kT, given, usual, width or np.inf))
    if given.given() or not _suits_a_tether(model, unit):
        return given
    flight = _tethered(model, unit, kT, Flight(frozen=frozen), usual, width)
    region, size = flight.region or np.inf, model.diameter(solvent_of(model))
    # The bodies that move must keep clear of their own images, which they do not feel.
    return flight if region <= min(_LARGEST_REGION * size, width / 2 - size) else given


def _suits_a_tether(model: Model, unit: Unit) -> bool:
    """An ion polarises the whole box, and a region's edge would cut through a flexible solvent."""
    neutral = len(unit.kinds) == 1 and abs(model.member_charges(unit.kinds[0]).sum()) < NEUTRAL
    return bool(neutral and model.ewald and not model.molecule(solvent_of(model)))


def _tethered(
    model: Model, unit: Unit, kT: float, given: Flight, usual: Flight, width: float
) -> Flight:
    assert usual.dt
    size = model.diameter(solvent := solvent_of(model))
    outside = max(radius_of(model, kind, kT) for kind in (solvent, *unit.kinds))
    region = given.region or rounded(outside + _SHELL * size)
    tether = _TETHER_IN_A_HOST if model.has_host else _TETHER
    flight = Flight(
        steps=int(round(_MORE_STEPS * bulk_of(model, unit), -1)),
        dt=rounded(_LONGER_STEP * usual.dt),
        pace=_CHARGING_PACE,
        region=region,
        region_edge=rounded(_EDGE * size),
        tether=None if given.frozen else rounded(tether * size),
    )
    own_mesh = given.electrostatics or given.accuracy or given.mesh_every
    if own_mesh or given.all_pairs is False or not _suits_a_tether(model, unit):
        return flight
    near = given.coulomb_cutoff or rounded(_NEAR * size)
    # The region's images are holes among the still bodies, and their field is better left out.
    far = max(min(_FAR * size, width - region), region + near + _FADING * size)
    return replace(flight, all_pairs=True, coulomb_cutoff=near, far_cutoff=rounded(far))


def _in_a_simple_liquid(
    model: Model, unit: Unit, kT: float, given: Flight, usual: Flight, width: float
) -> Flight:
    if not usual.local or model.molecules or (model.charged and usual.electrostatics != "wolf"):
        return given
    assert usual.region and usual.dt
    size = model.diameter(solvent_of(model))
    flight = Flight(all_pairs=True)
    if given.frozen is None:
        flight = Flight(
            all_pairs=True,
            dt=rounded(_SIMPLE_STEP * usual.dt),
            region=rounded(usual.region - _SPARED * size),
            tether=rounded(_SIMPLE_TETHER * size),
        )
    if given.cutoff is None and model.reaction_field is None:  # a longer one costs little here
        cutoffs = {"cutoff": felt_range(model, _FELT * kT), "coulomb_cutoff": usual.coulomb_cutoff}
        flight = replace(flight, **cutoffs)  # type: ignore[arg-type]
    # The regions of two ions may lie half a box apart, and must not meet the other way round.
    across = 2 * (usual.region + 3 * usual.edge) + (usual.cutoff or model.cutoff)
    fits = len(unit.kinds) <= 2 and len(unit.kinds) * across < width
    least = min(model.diameter(kind) for kind, body in enumerate(model.bodies) if not body.fixed)
    few = usual.region <= _LARGEST_SIMPLE_REGION * least
    return given.over(flight) if fits and few and given.all_pairs is not False else given
