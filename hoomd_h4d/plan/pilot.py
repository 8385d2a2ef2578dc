"""Whether trials without a flight will do, where the user has left that open."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.special import logsumexp

from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.ensembles.replicas import with_one_fewer, with_one_more
from hoomd_h4d.ensembles.schedule import Stretch, Stretches
from hoomd_h4d.estimators.works import acceptance_odds
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import AnyProtocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.plan.ensembles import compiled_loop
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.plan.schedule import MD_STEPS
from hoomd_h4d.protocol.defaults import is_polar
from hoomd_h4d.system import RunError, State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_ROWS, _SETTLING = 10_000, 400
_FILLING, _FILLING_STRETCHES = Stretches(Stretch(2000, 1000), Stretch(2000, 1000)), 10
# A flight costs as much as some thousands of these trials. The margin is for those that only undo
# each other, since the same few holes are filled and emptied until MD makes new ones.
_LEAST_ACCEPTANCE = 2e-3


def without_flights(
    asked: Plan, completed: Plan, engine: Engine, state: State
) -> tuple[Sequence[AnyProtocol], State] | None:
    """The protocols without flights if they are the cheaper, and the state that showed it.

    An open system is first left to find its N, since an empty box may fill with a liquid.
    """
    given = asked.schedule
    chosen = [given.steps, given.every, given.trials_per_frame, *(r.flight for r in asked.requests)]
    chosen += [one.leap for one in asked.requests if one.leaps]
    chosen += [one.flight for one in asked.reactions]
    clings = is_polar(asked.model) and asked.requests  # a reaction keeps its dipoles in place
    if not completed.flies or any(one is not None for one in chosen) or asked.ranged or clings:
        return None
    plain = tuple(replace(one, flight=Flight(steps=0)) for one in asked.requests)
    reactions = tuple(replace(one, flight=Flight(steps=0)) for one in asked.reactions)
    asked_plain = replace(asked, requests=plain, reactions=reactions)
    protocols = asked_plain.completed(builtin=False).all_protocols
    moves = [Move(engine, protocol, asked.kT, energies=False) for protocol in protocols]
    if compiled_loop(moves, state) is None:
        return None
    exchanges, reacting = moves[: len(plain)], moves[len(plain) :]
    loop = compiled_loop(exchanges, state) if exchanges else None
    seed = draw_seed(stream(asked.seed, Purpose.TUNING, 1))
    opened = [protocol for protocol in protocols if protocol.name in asked.beta_mu]
    filling = Open(
        *(engine, opened, asked.kT, seed, MD_STEPS),
        beta_mu=asked.beta_mu,
        stretches=_FILLING,
        batch=compiled_loop,
        energies=False,
    ).filling(state, _FILLING_STRETCHES)
    for typical in chain([state], filling if opened else ()):
        states, rng = (typical,) * (1 + len(exchanges)), stream(seed, Purpose.TUNING)
        log = loop.measure(range(_ROWS * len(exchanges)), states, rng)[0] if loop else []
        own = ([t for t in log if t.species == move.reaction.name] for move in exchanges)
        if not all(map(_beat_flights, chain(own, (_rounds(m, typical, rng) for m in reacting)))):
            return None
    return protocols, typical


def _rounds(move: Move, state: State, rng: np.random.Generator) -> Sequence[Trial]:
    """Of a reaction. One state has too few partners to show the spread of its works.

    So the other direction is tried from a neighbour that has settled, if one can be made.
    """
    try:
        if move.attempt(state, "insert", rng).outcome == "empty":
            pair = with_one_fewer(move, state, _SETTLING, rng), state
        else:
            pair = state, with_one_more(move, state, _SETTLING, rng)
    except RunError:
        return []
    loop = compiled_loop([move], state)
    return loop.measure(range(_ROWS), pair, rng)[0] if loop else []


def _beat_flights(trials: Sequence[Trial]) -> bool:
    """Whether these trials of one species are accepted often enough, at its own beta_mu."""
    work = np.array([math.nan if t.beta_work is None else t.beta_work for t in trials])
    inserting = np.array([trial.direction == "insert" for trial in trials], dtype=bool)
    if not (flown := np.isfinite(work))[inserting].any():
        return False
    beta_mu = math.log(inserting.sum()) - float(logsumexp(-work[inserting & flown]))
    odds = acceptance_odds(work, 2 * inserting - 1, beta_mu)
    # Deletions show a favourable place that is too rare for these insertions to have found.
    sides = [side for side in (inserting, ~inserting & flown) if side.any()]
    return all(odds[side].mean() > _LEAST_ACCEPTANCE for side in sides)
