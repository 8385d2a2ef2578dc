"""The stages that a run with an `n_range` has of its own."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.trials.instant import compiles
from hoomd_h4d.builtin.trials.pooled_rounds import PooledRounds
from hoomd_h4d.builtin.trials.widom import WidomRounds, takes_test_particles
from hoomd_h4d.case.capacity import require_capacity
from hoomd_h4d.case.case import Case
from hoomd_h4d.case.settings import Settings, obstacle_to_easing
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.ensembles.range import Range, Shortcut
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.protocol.defaults import complete_protocol, rounded
from hoomd_h4d.run.ranks import Ranks
from hoomd_h4d.system import InputError, State, located
from hoomd_h4d.system.bodies import member_kinds

_SALT_DEGREE = 3  # its curve starts as a parabola, and the rounds must show if that is too little
_CROWDED = 0.6  # the sum of sigma^3 over the volume, beyond which pooled insertions give way


def check_range(case: Case, start: State, engine: str) -> None:
    """Refuse a range that this start or this engine cannot give."""
    if case.n_range is None:
        return
    [exchange], (low, high) = case.exchanges, case.n_range
    unit, key = exchange.unit, f"exchange.{exchange.unit.name}"
    if (count := unit.count(start.kind)) > low:
        raise InputError(
            f"{key}.n_range begins at {low}, but the box starts with {count}: start with no more "
            "than that. The run adds the others"
        )
    if engine != "builtin" and case.table.exchange[unit.name].ghosts:
        raise InputError(f"{key}.ghosts = true needs the built-in engine")
    with located(f"{key}.n_range ends at {high}"):
        counts = np.bincount(start.kind, minlength=len(case.model.bodies))
        for kind in unit.kinds:
            counts[member_kinds(case.model.bodies, kind)] += high - count
        require_capacity(case.model, counts, start.box if case.pressure is None else None)


def range_of(settings: Settings, engine: Engine, ranks: Ranks) -> Range:
    """For a case with an `n_range`."""
    case, [protocol] = settings.case, settings.protocols
    assert case.n_range
    shortcuts: list[Shortcut] = []
    if isinstance(engine, BuiltinEngine):
        shortcuts += _shortcuts(settings, engine.on_one_thread())
    table, easing = case.table.exchange[protocol.unit.name], None
    if table.easing and (table.easing.volume or table.easing.entropy):
        easing = Easing(table.easing.volume, table.easing.entropy, _beta_pressure(settings))
    return Range(
        engine,
        settings.protocols,
        case.kT,
        case.table.seed,
        settings.md_steps,
        ends=case.n_range,
        shortcuts=shortcuts,
        leap=table.leap or 1,
        degree=_SALT_DEGREE if len(protocol.unit.kinds) > 1 else None,
        easing=easing,
        on_root=ranks.share,
    )


def with_easing(settings: Settings, ensemble: Range, walk: Walk) -> Settings:
    """Where the leaps could have an easing and the case gives none, measure it on the replicas."""
    case, [protocol] = settings.case, settings.protocols
    table = case.table.exchange[protocol.unit.name]
    if table.easing or obstacle_to_easing(case, protocol.flight):
        return settings
    found = ensemble.measure_easing(walk.states, _beta_pressure(settings))
    easing = {"volume": rounded(found.volume), "entropy": rounded(found.entropy)}
    return settings.changed("exchange", protocol.unit.name, easing=easing)


def _beta_pressure(settings: Settings) -> float:
    return (settings.dynamics.pressure or 0.0) / settings.dynamics.kT


def _shortcuts(settings: Settings, engine: BuiltinEngine) -> Iterator[Shortcut]:
    case, [protocol] = settings.case, settings.protocols
    model, unit, seed = case.model, protocol.unit, case.table.seed
    ghosts = case.table.exchange[unit.name].ghosts
    if ghosts and takes_test_particles(model, unit) and protocol.within is None:
        yield WidomRounds(engine, unit, seed)
    if compiles(model, [unit], case.kT) and (ghosts or not protocol.flight.steps):
        crowded = _CROWDED if protocol.flight.steps else math.inf
        plain = complete_protocol(model, unit, case.kT, Flight(steps=0), None).flight
        yield PooledRounds(engine, replace(protocol, flight=plain), seed, crowded)
