"""Whether the built-in engine has another's energy, but for a constant."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, product
from typing import get_args

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.relaxation import remove_overlaps
from hoomd_h4d.model import CHARGE_ROUNDING, Model
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import ReactionProtocol
from hoomd_h4d.moves.trial import Direction
from hoomd_h4d.system import Inertia, State
from hoomd_h4d.system.bodies import member_kinds, member_rows
from hoomd_h4d.system.state import random_orientations

_STEPS, _EXPANSION, _PLACES = 20, 1.003, 16
_GENTLE, _UNREACHED = 20.0, 100.0  # kT
_LARGEST_VALENCE = 6
# Two differences agree within this share of them, and this many kT for each body that moved.
_RELATIVE, _PER_BODY = 1e-3, 5e-3
_EWALD_ERRORS, _TIGHTEST_MESH = 3.0, 1e-5


def differences(
    engine: BuiltinEngine,
    energy: Callable[[State], float],
    state: State,
    reactions: Sequence[ReactionProtocol] = (),
) -> Iterator[str]:
    """Each change of this state on which the engine and HOOMD-blue's `energy` disagree."""
    kT = engine.dynamics.kT
    for change, before, after, moved in chain(
        _changes(engine, state), _steps(engine, state, reactions)
    ):
        ours, theirs = ((of(after) - of(before)) / kT for of in (engine.energy, energy))
        allowed = _RELATIVE * abs(ours) + _noise(engine, before, moved)
        if not (abs(ours - theirs) <= allowed or (ours > _UNREACHED and theirs > _UNREACHED)):
            yield f"{change} changes its energy by {ours:.5g} kT, but HOOMD-blue's by {theirs:.5g}"


def _changes(engine: BuiltinEngine, state: State) -> Iterator[tuple[str, State, State, int]]:
    """Each with its name, the states before and after it, and how many bodies it moves."""
    rng, kT = np.random.default_rng(0), engine.dynamics.kT
    start = engine.within_constraints(state.thermalized(Inertia.of(engine.bodies), kT, rng))
    yield "some MD", state, engine.advance(start, _STEPS, 0), len(state)
    if engine.dynamics.pressure is not None:
        box, position = state.box.scaled(_EXPANSION), _EXPANSION * state.position
        yield "an expansion", state, replace(state, box=box, position=position), len(state)
    for unit in _neutral_sets(engine.model):
        larger = state
        for kind, count in unit.items():
            for _ in range(count - np.count_nonzero(state.kind == kind)):
                larger = _with_one_more(engine, larger, kind, rng)
        anchors = [np.flatnonzero(larger.kind == kind)[-count:] for kind, count in unit.items()]
        rows = member_rows(engine.bodies, larger.kind, np.concatenate(anchors))[0]
        names = " and ".join(f"{count} {engine.bodies[kind].name}" for kind, count in unit.items())
        yield f"adding {names}", larger.without(rows), larger, len(rows)


def _steps(
    engine: BuiltinEngine, state: State, reactions: Sequence[ReactionProtocol]
) -> Iterator[tuple[str, State, State, int]]:
    """Likewise the gentlest of a few steps of each reaction, if it is one that a run could take."""
    rng, kT, start = np.random.default_rng(0), engine.dynamics.kT, engine.energy(state)
    for reaction, direction in product(reactions, get_args(Direction)):
        move = Move(engine, reaction, kT, energies=False)
        ends = (move.attempt(state, direction, rng).state for _ in range(_PLACES))
        rises = {end: abs(engine.energy(end) - start) / kT for end in ends if end is not None}
        if min(rises.values(), default=math.inf) < _GENTLE:
            moved = sum(len(partner.kinds[0]) for partner in reaction.partners)
            yield f"a step of {reaction.name}", state, min(rises, key=rises.__getitem__), moved


def _neutral_sets(model: Model) -> Iterator[dict[int, int]]:
    """Counts by kind: each neutral body or molecule that could come and go, and each salt."""
    firsts = (kind for kind, body in enumerate(model.bodies) if not (body.fixed or body.place))
    kinds = [kind for kind in firsts if kind not in model.bonded_kinds]
    net = {kind: float(model.member_charges(kind).sum()) for kind in kinds}
    yield from ({kind: 1} for kind in kinds if abs(net[kind]) < CHARGE_ROUNDING)
    for cation, anion in product(kinds, kinds):
        if min(net[cation], -net[anion]) >= CHARGE_ROUNDING:
            ratio = Fraction(-net[cation] / net[anion]).limit_denominator(_LARGEST_VALENCE)
            anions, cations = ratio.as_integer_ratio()
            if abs(cations * net[cation] + anions * net[anion]) < CHARGE_ROUNDING:
                yield {cation: cations, anion: anions}


def _with_one_more(
    engine: BuiltinEngine, state: State, kind: int, rng: np.random.Generator
) -> State:
    """At the best of a few places, with its neighbours pushed aside."""
    kinds, space = np.array(member_kinds(engine.bodies, kind)), state.box.cut_to(engine.pore_width)

    def tried() -> State:
        arms = engine.conformations(kind).draw(rng)[0] if len(kinds) > 1 else np.zeros((1, 3))
        position, turned = space.random_point(rng) + arms, random_orientations(len(kinds), rng)
        return state.extended(State.at_rest(state.box, kinds, position, turned))

    best = min((tried() for _ in range(_PLACES)), key=engine.energy)
    return remove_overlaps(
        engine.forces, best, engine.model, engine.dynamics.kT, engine.within_constraints
    )


def _noise(engine: BuiltinEngine, state: State, moved: int) -> float:
    """In kT: the error of tables, and that of two Ewald sums of the script's own accuracy."""
    model, each = engine.model, _PER_BODY
    if model.charged and model.ewald:
        squares = np.array([body.charges @ body.charges for body in model.bodies])
        cutoff, space = model.coulomb_cutoff, state.box.cut_to(model.pore_width)
        near = squares.max() + squares[state.kind].sum() * 4 * np.pi / 3 * cutoff**3 / space.volume
        error = _EWALD_ERRORS * max(model.accuracy, _TIGHTEST_MESH) * model.coulomb_constant
        each += error * math.sqrt(squares.max() * near) / (cutoff * engine.dynamics.kT)
    return each * math.sqrt(moved + 1)
