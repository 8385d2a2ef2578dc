"""Stretches of trials without a flight, in the compiled engine (src/engine/trials/instant.h)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, get_args

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.engine import BuiltinEngine, LocalTerms
from hoomd_h4d.builtin.trials import reactions
from hoomd_h4d.builtin.trials.poses import pose_aim
from hoomd_h4d.ensembles.ensemble import States
from hoomd_h4d.model import Model
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.moves.change import changed_in_place
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.trial import Outcome, Trial
from hoomd_h4d.moves.within import Following
from hoomd_h4d.system import Floats, Inertia, State, Unit
from hoomd_h4d.system.bodies import first_rows, member_kinds

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import InstantEnd, InstantLoop, InstantRow

_OUTCOMES = get_args(Outcome)
_QUICK_TO_DRAW = 0.02  # the share of candidates kept. A stretch has many thousands of trials.
_IN_EMPTY_HOST = 8000  # trials, of which half are insertions


@dataclass(frozen=True)
class Start:
    """A state as the compiled loop reads it: without the atoms of any host."""

    state: State
    terms: LocalTerms
    guests: State
    volume: float
    beta_energy: float | None
    exclusions: list[tuple[int, int, float]]


class Gas:
    """The ideal gas of a flexible molecule, as the compiled loop reads it."""

    def __init__(self, molecule: Molecule, kT: float, in_host: bool) -> None:
        lone = lone_molecule(molecule, kT)
        self.anchor, self.molecule, self.growth = molecule.anchor, lone.compiled, lone.growth
        self.mean_energy = lone.mean_energy if in_host else 0.0  # only a host's trials log energies
        a, b = molecule.terms.exclusions.T
        self.excluded = np.zeros((len(molecule), len(molecule)), dtype=bool)
        self.excluded[a, b] = self.excluded[b, a] = True


def compiles(model: Model, units: Iterable[Unit], kT: float) -> bool:
    """Whether the compiled loop can exchange these: any flexible one is quick to draw."""
    return all(
        not len(molecule.terms.constraints)
        and lone_molecule(molecule, kT).kept_share >= _QUICK_TO_DRAW
        for molecule in _exchanged_molecules(model, units).values()
    )


def compiles_all(model: Model, protocols: Sequence[AnyProtocol], kT: float) -> bool:
    """The same for exchanges and reactions."""
    units = [stage[0].unit for protocol in protocols for stage in protocol.stages]
    return compiles(model, units, kT) and reactions.can_compile(model, protocols)


def _exchanged_molecules(model: Model, units: Iterable[Unit]) -> dict[int, Molecule]:
    """By their anchors' kinds. To the loop, the sites of any other are bodies like the rest."""
    return {k: molecule for unit in units for k in unit.kinds if (molecule := model.molecule(k))}


class CompiledLoop:
    """Makes the chain of `PlainLoop`, from local energy differences. `state` shows it any host.

    There a rigid molecule chooses among several poses, which leads to the same distribution.
    """

    def __init__(self, engine: BuiltinEngine, moves: Sequence[Move], state: State) -> None:
        self._engine, self._moves, self._kT = engine, moves, moves[0].kT
        self._inertia = Inertia.of(engine.bodies)
        proposals = [m.proposal(state) for m in moves if isinstance(m.reaction, Protocol)]
        aims = [pose_aim(engine, one, state, partial(self._works, one, state)) for one in proposals]
        self._reactions = reactions.Reactions(engine, moves, len(proposals))
        proposals += [transfer.proposal(state) for transfer in self._reactions.transfers]
        aims += [None] * (len(proposals) - len(aims))
        molecules = _exchanged_molecules(engine.model, (one.unit for one in proposals))
        gases = {kind: Gas(each, self._kT, engine.has_host) for kind, each in molecules.items()}
        self._proposals, self._gases, self._aims = proposals, gases, aims
        self._flying_sites = [k for anchor in gases for k in member_kinds(engine.bodies, anchor)]
        self._follows = any(isinstance(one.within, Following) for one in proposals)
        self._loop = self._loop_at(state)

    def exchange(
        self, rows: range, state: State, beta_mu: Sequence[float], rng: np.random.Generator
    ) -> tuple[list[Trial], State]:
        start = self._start(state)
        loop = self._loop_at(state) if self._follows else self._loop  # no trial moves those atoms
        log, end = loop.exchange(start, beta_mu, len(rows), rows.step, rng)
        return self._trials(rows, log), self._state([start], end, rng)

    def measure(
        self, rows: range, states: States, rng: np.random.Generator
    ) -> tuple[list[Trial], States]:
        assert not self._follows
        starts = [self._start(state) for state in states]
        log, ends = self._loop.measure(starts, len(rows), rows.step, rng)
        return self._trials(rows, log), tuple(self._state(starts, end, rng) for end in ends)

    def _loop_at(self, state: State) -> InstantLoop:
        proposals, model = [one.at(state) for one in self._proposals], self._engine.model
        own = self._gases, self._aims, self._reactions.partners, self._reactions.stages
        return native.load().InstantLoop(proposals, model, self._kT, *own)

    def _works(self, proposal: Proposal, state: State) -> Floats:
        """Of plain insertions of a rigid unit into the empty host."""
        model, rng = self._engine.model, np.random.default_rng(0)
        loop = native.load().InstantLoop([proposal], model, self._kT, {}, [None], [], [])
        empty = self._start(state.select(model.fixed[state.kind]), reacting=False)
        log, _ = loop.exchange(empty, [-np.inf], _IN_EMPTY_HOST, 1, rng)
        works = (work for _, inserting, _, _, work, *_ in log if inserting)
        return np.array([np.inf if work is None else work for work in works])

    def _start(self, state: State, reacting: bool = True) -> Start:
        terms, box = self._engine.local_terms(state), state.box.cut_to(self._engine.pore_width)
        energy = self._moves[0].beta_energy(state)
        exclusions = self._reactions.exclusions(state, terms.guests) if reacting else []
        return Start(state, terms, state.select(terms.guests), box.volume, energy, exclusions)

    def _state(self, starts: Sequence[Start], end: InstantEnd, rng: np.random.Generator) -> State:
        """No work depends on the momenta, so only the bodies that stay are given any."""
        index, ids, kind, position, orientation = end
        state, guests = starts[index].state, starts[index].terms.guests
        new = ids >= len(guests)
        added = State.at_rest(state.box, kind[new], position[new], orientation[new])
        first = first_rows(self._engine.bodies, state.kind)[guests]
        if self._reactions.stages:
            stayed = ~new & ~np.isin(kind, self._flying_sites)
            rows, changed = guests[ids[stayed]], (kind[stayed], orientation[stayed])
            state = changed_in_place(state, rows, *changed, self._inertia, self._kT, rng)
        kept = state.without(guests[~np.isin(first, first[ids[~new]])])
        return kept.extended(added.thermalized(self._inertia, self._kT, rng))

    def _trials(self, rows: range, log: Sequence[InstantRow]) -> list[Trial]:
        names, in_host = [move.reaction.name for move in self._moves], self._engine.has_host
        return [
            Trial(
                number,
                names[species],
                "insert" if inserting else "delete",
                n,
                volume,
                work,
                accepted,
                _OUTCOMES[outcome],
                energy if in_host else None,
                *((rows.step, *means) if rows.step > 1 else ()),
            )
            for number, (species, inserting, n, volume, work, accepted, outcome, energy, means) in (
                zip(rows, log, strict=True)
            )
        ]
