"""Reactions as the compiled loop reads them (src/engine/trials/reactions.h)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.model import Model
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol, ReactionProtocol
from hoomd_h4d.moves.transfer import Transfer
from hoomd_h4d.system import Ints, State
from hoomd_h4d.system.bodies import same_shape


@dataclass(frozen=True)
class Stages:
    """Of one reaction, by the places of its partners and of its proposals. -1 marks none."""

    product: int
    removes: int
    adds: int
    changes: list[tuple[int, int, bool]]


def can_compile(model: Model, protocols: Sequence[AnyProtocol]) -> bool:
    """The loop knows an exclusion only between two points, which may keep a share of Coulomb.

    It does not turn protons.
    """
    if any(any(one.rotors) for one in _partners(protocols)):
        return False
    points = all(len(model.bodies[kind].site_types) == 1 for kind in model.bonded_kinds)
    return (points and model.topology_shares is not None) or not _bound_kinds(_partners(protocols))


class Reactions:
    """Those among some moves, which follow so many `exchanges`."""

    def __init__(self, engine: BuiltinEngine, moves: Sequence[Move], exchanges: int) -> None:
        self._engine, self._exchanges = engine, exchanges
        self.partners = _partners([move.reaction for move in moves])
        self.transfers: list[Transfer] = []
        self.stages = [
            self._stages(move.reaction, move)
            for move in moves
            if isinstance(move.reaction, ReactionProtocol)
        ]

    def exclusions(self, state: State, guests: Ints) -> list[tuple[int, int, float]]:
        """Each site that reacts, one that it excludes, and their share of Coulomb's law.

        They are numbered among the `guests`.
        """
        if not (bound := _bound_kinds(self.partners)):
            return []
        pairs, scaled = self._engine.exclusions(state.kind)
        pairs = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
        pairs = pairs[np.isin(state.kind[pairs[:, 0]], bound) & (pairs[:, 0] != pairs[:, 1])]
        shares = dict(
            zip(
                map(frozenset, scaled.coulomb.tolist()),
                scaled.coulomb_strengths.tolist(),
                strict=True,
            )
        )
        numbered = zip(pairs.tolist(), np.searchsorted(guests, pairs).tolist(), strict=True)
        return [(a, b, shares.get(frozenset(rows), 0.0)) for rows, (a, b) in numbered]

    def _stages(self, reaction: ReactionProtocol, move: Move) -> Stages:
        def place(protocol: Protocol | None) -> int:
            own = [transfer for transfer, _ in move.stages if transfer.protocol is protocol]
            self.transfers += own
            return self._exchanges + len(self.transfers) - 1 if own else -1

        number, bodies = self.partners.index, self._engine.bodies
        changes = [
            (number(old), number(new), same_shape(bodies[old.kind], bodies[new.kind]))
            for old, new in reaction.changes
        ]
        return Stages(
            number(reaction.partners[0]), place(reaction.removes), place(reaction.adds), changes
        )


def _partners(protocols: Sequence[AnyProtocol]) -> list[Partner]:
    own = (each.partners for each in protocols if isinstance(each, ReactionProtocol))
    return list(dict.fromkeys(one for partners in own for one in partners))


def _bound_kinds(partners: Sequence[Partner]) -> list[int]:
    return [kind for one in partners if one.bound for place in one.kinds for kind in place]
