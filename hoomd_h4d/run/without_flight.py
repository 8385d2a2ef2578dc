"""What a run does of its own where its trials need no flight."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.case import Case
from hoomd_h4d.case.settings import Settings
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.ensembles.schedule import Stretch, Stretches
from hoomd_h4d.ensembles.stretches import Loop, PlainLoop, Stretched
from hoomd_h4d.model import ModelEngine
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.move import Move, Protocol
from hoomd_h4d.protocol.defaults import complete_protocol, is_polar
from hoomd_h4d.protocol.stretching import MD_STEPS, beat_flights
from hoomd_h4d.run.ranks import Ranks
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system import State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_PILOT_ROWS = 10_000
_SETTLING = Stretches(Stretch(2000, 1000), Stretch(2000, 1000))
_SETTLING_TRIALS, _MOST_SETTLINGS = 20_000, 20


def compiled_bodies(case: Case, ranks: Ranks, state: State) -> int | None:
    """How many bodies of `state` move, or None if no compiled loop would run their trials."""
    from hoomd_h4d.builtin.trials.instant import compiles

    model, units = case.model, [exchange.unit for exchange in case.exchanges]
    if ranks.device is not None or not compiles(model, units, case.kT):
        return None
    return int(np.array([not body.fixed for body in model.bodies])[state.kind].sum())


def loop_for(moves: Sequence[Move], state: State) -> Loop:
    """The compiled one, if it takes these moves."""
    return _compiled_loop(moves, state) or PlainLoop(moves)


def pilot(
    case: Case, settings: Settings, engine: ModelEngine, state: State
) -> tuple[list[Protocol], State] | None:
    """The protocols without flights if they are the cheaper, and the state that showed it.

    An open system is first left to find its N, since an empty box may fill with a liquid.
    """
    if not _may_drop_flights(case, settings):
        return None
    protocols = [
        replace(
            complete_protocol(case.model, e.unit, case.kT, Flight(steps=0), e.bias, e.within),
            block_cages=e.block_cages,
        )
        for e in case.exchanges
    ]
    seed = draw_seed(stream(case.table.seed, Purpose.TUNING, 1))
    settling = Stretched(
        engine,
        protocols,
        case.kT,
        seed,
        MD_STEPS,
        beta_mu=case.beta_mu,
        stretches=_SETTLING,
        loop_for=loop_for,
    )
    if (loop := _compiled_loop(settling.moves, state)) is None:
        return None
    walk = Walk(0, (state,))
    for _ in range(_MOST_SETTLINGS):
        if not _often_accepted(protocols, loop, seed, before := walk.states[0]):
            return None
        if not case.beta_mu:
            break
        *_, (_, walk) = sample(settling, walk, walk.trial + _SETTLING_TRIALS)
        if len(walk.states[0]) - len(before) < math.sqrt(len(before) + 1):
            break
    return protocols, walk.states[0]


def _compiled_loop(moves: Sequence[Move], state: State) -> Loop | None:
    from hoomd_h4d.builtin.engine import BuiltinEngine
    from hoomd_h4d.builtin.trials.instant import CompiledLoop, compiles

    engine, units = moves[0].engine, [move.protocol.unit for move in moves]
    if isinstance(engine, BuiltinEngine) and compiles(engine.model, units, moves[0].kT):
        return CompiledLoop(engine, moves, state)
    return None


def _may_drop_flights(case: Case, settings: Settings) -> bool:
    """Whether the choice is left to the run."""
    md, run = case.table.md, case.table.run
    chosen = any(exchange.flight is not None for exchange in case.exchanges)
    chosen |= md.steps is not None or md.every is not None or run.trials_per_frame is not None
    flies = any(protocol.flight.steps for protocol in settings.protocols)
    return flies and not (chosen or case.n_range or is_polar(case.model))


def _often_accepted(protocols: Sequence[Protocol], loop: Loop, seed: int, state: State) -> bool:
    rng, states = stream(seed, Purpose.TUNING), (state,) * (1 + len(protocols))
    log, _ = loop.measure(range(_PILOT_ROWS * len(protocols)), states, rng)
    names = [protocol.unit.name for protocol in protocols]
    return all(beat_flights([trial for trial in log if trial.species == name]) for name in names)
