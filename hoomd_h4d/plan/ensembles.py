"""The ensemble that a completed plan samples, on any engine."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.trials.instant import CompiledLoop, compiles_all
from hoomd_h4d.builtin.trials.pooled_rounds import SPAN, PooledRounds
from hoomd_h4d.builtin.trials.widom import WidomRounds, takes_test_particles
from hoomd_h4d.ensembles.ensemble import Ensemble, States, no_batch
from hoomd_h4d.ensembles.escort import easing_along, easing_from
from hoomd_h4d.ensembles.measured import Measured
from hoomd_h4d.ensembles.mixed import Mixed
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.ensembles.range import Range, Shortcut
from hoomd_h4d.ensembles.schedule import Stretch, Stretches
from hoomd_h4d.ensembles.windows import Windowed
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.within import Following
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.plan.request import Request
from hoomd_h4d.protocol.defaults import complete_protocol, default_equilibration, is_polar, rounded
from hoomd_h4d.system import State
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_SALT_DEGREE = 3  # its curve starts as a parabola, and the rounds must show if that is too little
_CROWDED = 0.6  # the sum of sigma^3 over the volume, beyond which pooled insertions give way
_COOLINGS = 3
_MIXINGS = 20  # MD never carries a water from one of a host's binding sites to another
_OPEN_STREAM = 2**40  # beyond the count of any replica


def ensemble_of(
    plan: Plan,
    engine: Engine,
    on_root: Callable[[Callable[[], Any]], Any] = operator.call,
    recorded: bool = True,
) -> Ensemble:
    """`on_root` is as for a `Range`. A run is `recorded` if its analysis will know the model."""
    if not plan.measuring:
        return Open(**_part(plan, engine, True, recorded), beta_mu=plan.beta_mu)
    own = _part(plan, engine, False, recorded)
    own["reacts"] = bool(plan.reactions)
    at_one_count = Windowed if own["leaps"] else Measured
    measured = _range(plan, own, on_root, recorded) if plan.ranged else at_one_count(**own)
    if not plan.mixed:
        return measured
    return Mixed(
        *(engine, plan.all_protocols, plan.kT, plan.seed, plan.md_steps),
        measured=measured,
        open=Open(**_part(plan, engine, True, recorded), beta_mu=plan.beta_mu),
        open_trials=plan.schedule.open_trials or 1,
    )


def range_in(ensemble: Ensemble) -> Range | None:
    """The ensemble itself or its measured part, if that is a range."""
    found = ensemble.measured if isinstance(ensemble, Mixed) else ensemble
    return found if isinstance(found, Range) else None


def settling_steps(plan: Plan, equilibration_steps: int) -> int:
    """For each new replica. Along a range it grows from a neighbour that has settled."""
    if not plan.ranged:
        return equilibration_steps // 2
    full, least = equilibration_steps // 10, equilibration_steps // 50
    if _flies_in_polar(plan):  # each round begins with long MD, which does the rest
        return max(full - plan.md_steps, least)
    # A gas has no need of the long MD of a polar liquid.
    return least if plan.model.has_host and is_polar(plan.model) else full


def _flies_in_polar(plan: Plan) -> bool:
    return is_polar(plan.model) and plan.flies


def with_easing(plan: Plan, ensemble: Ensemble, states: States) -> Plan:
    """Where leaps could have an easing and none is given, measure it from these replicas."""
    pressure, steps = _beta_pressure(plan), default_equilibration(plan.model)
    for one in plan.requests:
        if one.easing or plan.obstacle_to_easing(one):
            continue
        hasty = Measured(ensemble.engine, [plan.protocol(one).hasty()], plan.kT, plan.seed)
        if one.n_range:
            found = easing_along(hasty, states, pressure)
        else:
            found = easing_from(hasty, states[0], one.leap or 1, steps, pressure)
        easing = rounded(found.volume), rounded(found.entropy)
        plan = plan.with_request(replace(one, easing=easing))
    return plan


def compiled_loop(moves: Sequence[Move], state: State) -> CompiledLoop | None:
    """If the engine of these moves has one for them."""
    engine = moves[0].engine
    if isinstance(engine, BuiltinEngine) and _compiles(engine, [move.reaction for move in moves]):
        return CompiledLoop(engine, moves, state)
    return None


def _part(plan: Plan, engine: Engine, opened: bool, recorded: bool) -> dict[str, Any]:
    """The arguments of the ensemble of the open species, or of the others."""
    requests = [one for one in plan.requests if one.open == opened]
    own = [each for each in plan.all_protocols if (each.name in plan.beta_mu) == opened]
    stretches, seed = plan.stretches, plan.seed
    batched = plan.mixed and (opened or not plan.ranged) and not any(p.flight.steps for p in own)
    # The compiled loop has one region for all the replicas that it takes.
    compiled = opened or not any(one.follows for one in requests)
    if batched and compiled and _compiles(engine, own):
        stretch = Stretch(SPAN if opened else 2 * SPAN, SPAN)
        stretches = Stretches(stretch, stretch, measuring=not opened)
    if plan.mixed and opened:
        seed = draw_seed(stream(seed, Purpose.REPLICA, _OPEN_STREAM))
    return {
        "engine": engine,
        "protocols": own,
        "kT": plan.kT,
        "seed": seed,
        "md_steps": plan.md_steps,
        "md_every": plan.schedule.every[1] if plan.schedule.every else 1,
        "stretches": stretches,
        "batch": compiled_loop if compiled else no_batch,
        "energies": recorded,
        "leaps": {i: _leap(plan, one) for i, one in enumerate(requests) if one.leaps},
    }


def _leap(plan: Plan, one: Request) -> Protocol:
    easing = None
    if one.easing and any(one.easing):
        easing = Easing(*one.easing, _beta_pressure(plan), plan.dynamics.pressure_coupling == "z")
    return plan.protocol(one).times(one.leap or 1, easing)


def _compiles(engine: Engine, protocols: Sequence[AnyProtocol]) -> bool:
    return isinstance(engine, BuiltinEngine) and compiles_all(
        engine.model, protocols, engine.dynamics.kT
    )


def _beta_pressure(plan: Plan) -> float:
    return (plan.dynamics.pressure or 0.0) / plan.kT


def _range(plan: Plan, part: dict[str, Any], on_root: Callable[..., Any], recorded: bool) -> Range:
    one, engine = plan.ranged, part["engine"]
    assert one and one.n_range
    # Only with the model does the analysis know the shape of a salt's curve.
    smooth = recorded and len(one.unit.kinds) > 1 and not plan.mixed
    opened = [k for kind in plan.open_kinds for k in (kind, *member_kinds(engine.bodies, kind))]
    return Range(
        **part,
        ends=one.n_range,
        shortcuts=list(_shortcuts(plan, engine, part["protocols"][0], bool(one.ghosts), recorded)),
        open_kinds=opened,
        degree=_SALT_DEGREE if smooth else None,
        coolings=_COOLINGS * _flies_in_polar(plan),
        mixings=_MIXINGS * (_flies_in_polar(plan) and plan.model.has_host),
        on_root=on_root,
    )


def _shortcuts(
    plan: Plan, engine: Engine, protocol: Protocol, ghosts: bool, recorded: bool
) -> Iterator[Shortcut]:
    if not isinstance(engine, BuiltinEngine) or isinstance(protocol.within, Following):
        return
    engine, unit = engine.on_one_thread() if engine.threads > 1 else engine, protocol.unit
    if ghosts and takes_test_particles(engine.model, unit) and protocol.within is None:
        yield WidomRounds(engine, unit, plan.seed)
    if _compiles(engine, [protocol]) and (ghosts or not protocol.flight.steps):
        plain = complete_protocol(plan.model, unit, plan.kT, Flight(steps=0), None).flight
        move = Move(engine, replace(protocol, flight=plain), plan.kT, recorded)
        yield PooledRounds(move, plan.seed, _CROWDED if protocol.flight.steps else math.inf)
