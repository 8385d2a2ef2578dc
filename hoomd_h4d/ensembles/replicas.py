"""A replica with one unit more or fewer, from flights that are forced and then left to settle."""

import math

import numpy as np

from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.system import Inertia, RunError, State
from hoomd_h4d.system.randomness import draw_seed

FLIGHTS, _MOST_INSERTIONS, _MOST_SETTLINGS = 4, 200, 5
_OVERLAP = 5.0  # kT for each body, which MD takes in its stride
_HOT = 25.0  # kT, beyond twice the mean kinetic energy


def with_one_more(
    move: Move, state: State, settling_steps: int, rng: np.random.Generator, hurried: bool = False
) -> State:
    """The gentlest of a few landings that MD can bear. If `hurried`, the first without overlap."""
    reaction, cause = move.reaction, "none landed"
    ideal = math.log((reaction.count(state) + 1) / state.box.volume)
    gentle = len(move.protocol.unit.kinds) * (_OVERLAP + ideal) if hurried else -math.inf
    for _ in range(_MOST_SETTLINGS):
        if (landed := _gentlest(move, state, gentle, rng)) is None:
            break
        try:
            settled = move.engine.advance(landed, settling_steps, draw_seed(rng))
        except RunError as error:
            cause = f"after each, {error}"
            continue
        inertia = Inertia.of(move.engine.bodies)
        freedom = inertia.degrees_of_freedom.take(settled.kind).sum()
        if settled.kinetic_energy(inertia) / move.kT < freedom + _HOT:
            return settled
        cause = "each overheated the box"
    exchange = isinstance(reaction, Protocol)
    room = (
        "the region that it is exchanged within" if exchange and move.protocol.within else "the box"
    )
    raise RunError(
        f"no {'insertion' if exchange else 'forward trial'} of {reaction.name} succeeded at "
        f"N = {reaction.count(state)}: {cause}. "
        f"Either {room} has no room for more, or the flight's dt is too long"
    )


def with_one_fewer(
    move: Move, state: State, settling_steps: int, rng: np.random.Generator
) -> State:
    """The first deletion that ends, since none can leave an overlap."""
    for _ in range(_MOST_INSERTIONS):
        if (left := move.attempt(state, "delete", rng).state) is not None:
            return move.engine.advance(left, settling_steps, draw_seed(rng))
    raise RunError(
        f"no deletion of {move.reaction.name} succeeded at N = {move.reaction.count(state)}: "
        "shorten the flight's dt"
    )


def _gentlest(move: Move, state: State, gentle: float, rng: np.random.Generator) -> State | None:
    enough = FLIGHTS if move.reaction.flight.steps else _MOST_INSERTIONS
    best, least, landings = None, math.inf, 0
    for _ in range(_MOST_INSERTIONS):
        attempt = move.attempt(state, "insert", rng)
        if attempt.beta_work is not None:
            landings += 1
            if attempt.beta_work < least:
                best, least = attempt.state, attempt.beta_work
        if landings == enough or least < gentle:
            break
    return best
