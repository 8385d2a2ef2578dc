"""What a case does about room that fixed atoms seal off: of its trials, and of its packing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.hosts.cage_search import spaces_of
from hoomd_h4d.builtin.hosts.sealed_spaces import is_pulled, searched, tried_in
from hoomd_h4d.case.case import Case
from hoomd_h4d.moves.spaces import Blocked
from hoomd_h4d.plan.refusals import check_access
from hoomd_h4d.plan.request import Request
from hoomd_h4d.system import InputError, Ints, Mask, RunError, State, located
from hoomd_h4d.system.bodies import member_rows, rotate
from hoomd_h4d.system.state import random_orientations

_PLACE = "Put its molecules where you want them, in system.file"
_ROUNDS, _POSES, _RIVALS = 10, 2000, 40


def require_access(case: Case, start: State) -> None:
    """Refuse a case whose result would depend on sealed spaces in a way that it does not state."""
    for exchange in case.placed:
        check_access(case.model, exchange, start, case.kT, case.packs)
    for kind in _packed_kinds(case):
        with located("system.counts"):
            _require_one_way_to_pack(case, start, kind)


def blocked_share(case: Case, exchange: Request, start: State) -> float:
    """Of the volume that has room for the unit, or for that one of its ions which loses most."""
    kinds = set(exchange.unit.kinds) if exchange.blocks(case.model) else ()
    maps = (s for kind in kinds for s in spaces_of(case.model, start, kind, case.kT) or ())
    caged = ((s.volumes, ~s.channels) for s in maps if s.has_cages)
    return max((float(volumes @ cages / volumes.sum()) for volumes, cages in caged), default=0.0)


def relaxed_in_reach(case: Case, engine: BuiltinEngine, packing: State, seed: int) -> State:
    """As `BuiltinEngine.relax`, which also lets out the molecules that were packed into cages.

    That comes after the relaxation, since an overlap may push a molecule through a window.
    """
    kinds, rng = _packed_kinds(case), np.random.default_rng(seed)
    blocked = {kind: list(_away_from_home(case, packing, kind)) for kind in kinds}
    for _ in range(_ROUNDS):
        packing = engine.relax(packing, seed)
        rows = {kind: np.flatnonzero(packing.kind == kind) for kind in kinds}
        sealed = [row for k in kinds for row in rows[k][_held(blocked[k], packing, rows[k])]]
        if not sealed:
            return packing
        for row in sealed:
            packing = _moved(engine, packing, row, blocked[packing.kind[row]], rng)
        kinds = [kind for kind in kinds if not is_pulled(case.model, kind)]  # the MD decides
    raise RunError(
        "the packing failed: the spaces that are not sealed off have no room for it. Lower "
        "system.counts"
    )


def _require_one_way_to_pack(case: Case, start: State, kind: int) -> None:
    """Nothing would ever change how many molecules of a closed species each sealed space has."""
    model, asked = case.model, any(exchange.says_where for exchange in case.placed)
    maps = searched(model, start, kind, case.kT, _PLACE)
    if _exchanges_of(case, kind) or (model.walls is not None and asked):
        return
    for spaces in maps:
        count = spaces.roomy.sum()
        if model.walls is None:
            count *= np.prod(spaces.grid.repeat) * (not spaces.channels.any())
        if count > 1:
            raise InputError(
                f"fixed atoms leave {count} spaces between which {model.bodies[kind].name} cannot "
                f"move, and chance would decide how many each of them holds. {_PLACE}"
            )


def _packed_kinds(case: Case) -> list[int]:
    """Those from `system.counts` that must be kept out of sealed spaces."""
    if not (case.exchanges or case.reactions) or not case.model.fixed.any():
        return []
    names = (name for name, count in (case.table.system.counts or {}).items() if count)
    kinds = {kind for name in names for kind in case.model.species[name].kinds}
    anywhere = (e for e in case.placed if e.within is None and e.block_cages is False)
    return sorted(kinds.difference(*(exchange.unit.kinds for exchange in anywhere)))


def _exchanges_of(case: Case, kind: int) -> list[Request]:
    return [exchange for exchange in case.placed if kind in exchange.unit.kinds]


def _away_from_home(case: Case, state: State, kind: int) -> Iterator[Blocked]:
    """Home is where its trials land. A closed kind has the channels, or in a pore any trials'."""
    own = _exchanges_of(case, kind)
    in_channels = not own and case.model.walls is None
    regions = [(e.within, e.blocks(case.model)) for e in own or case.placed]
    for spaces in spaces_of(case.model, state, kind, case.kT) or ():
        tried = [spaces.channels] if in_channels else [tried_in(spaces, state, *r) for r in regions]
        yield from spaces.outside(np.any(tried, axis=0))


def _held(blocked: list[Blocked], state: State, anchors: Ints) -> Mask:
    held = np.zeros(len(anchors), dtype=bool)
    for one in blocked:
        held |= one.holds(state, anchors)
    return held


def _moved(
    engine: BuiltinEngine,
    state: State,
    anchor: int,
    blocked: list[Blocked],
    rng: np.random.Generator,
) -> State:
    """With that molecule in the least crowded of some places that are not blocked."""
    rows, _ = member_rows(engine.bodies, state.kind, np.array([anchor]))
    poses = state.select(np.tile(rows, _POSES))
    turns = random_orientations(_POSES, rng)
    centres = (rng.random((_POSES, 1, 3)) - 0.5) @ state.box.cut_to(engine.pore_width).vectors
    position = centres + rotate(turns, state.position[rows] - state.position[anchor])
    poses = replace(poses, position=position.reshape(-1, 3))
    if len(rows) == 1:
        poses = replace(poses, orientation=turns)
    firsts = len(rows) * np.arange(_POSES)
    free = firsts[~_held(blocked, poses, firsts + anchor - rows[0])][:_RIVALS]
    rivals = (state.updated(rows, poses.select(first + np.arange(len(rows)))) for first in free)
    moving = np.isin(np.arange(len(state)), rows)
    return min(rivals, key=lambda rival: engine.energy(rival, moving), default=state)
