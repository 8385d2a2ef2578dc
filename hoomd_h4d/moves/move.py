"""One trial, from the proposal to the verdict."""

from functools import cached_property

import numpy as np

from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.change import Change
from hoomd_h4d.moves.interface import Engine, HostEngine
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.reaction import Protocol, Reaction
from hoomd_h4d.moves.transfer import Transfer
from hoomd_h4d.moves.trial import Attempt, Direction, Trial
from hoomd_h4d.system import Mask, State

# A whole energy costs more than a trial without flight. Rounds of two keep both replicas in it.
_PLAIN_ROUNDS_PER_ENERGY = 4
_REVERSE: dict[Direction, Direction] = {"insert": "delete", "delete": "insert"}


class Move:
    """Makes a reaction, or the exchange of one unit. "insert" is forward, and "delete" reverse.

    The reactants fly out, the changes are made, and the products fly in. The reverse takes the same
    stages backwards, so their works add up. With `energies`, a trial in a host logs its energy.
    """

    def __init__(
        self, engine: Engine, reaction: Reaction | Protocol, kT: float, energies: bool = True
    ) -> None:
        if isinstance(reaction, Protocol):
            reaction = Reaction(reaction.unit.name, adds=(reaction,))
        self.engine, self.reaction, self.kT = engine, reaction, kT
        self._energies = energies and isinstance(engine, HostEngine) and engine.has_host
        self._empty_energy: float | None = None
        self._products = [Transfer(engine, protocol, kT) for protocol in reaction.adds]
        self._stages: list[tuple[Transfer | Change, bool]] = [
            *((Transfer(engine, protocol, kT), False) for protocol in reaction.removes),
            *((Change(engine, kinds, kT), True) for kinds in reaction.changes),
            *((transfer, True) for transfer in self._products),
        ]

    @cached_property
    def protocol(self) -> Protocol:
        """That of an exchange."""
        [protocol] = self.reaction.adds
        return protocol

    def proposal(self, state: State) -> Proposal:
        """That of an exchange."""
        return self._products[0].proposal(state)

    def attempt(
        self,
        state: State,
        direction: Direction,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> Attempt:
        work = 0.0
        for stage, along in self._stages[:: 1 if direction == "insert" else -1]:
            made = stage.attempt(state, direction if along else _REVERSE[direction], rng, abandoned)
            if made.state is None or made.beta_work is None:
                return made
            state, work = made.state, work + (made.beta_work if along else -made.beta_work)
        return Attempt("flown", work, state)

    def trial(
        self,
        number: int,
        state: State,
        direction: Direction,
        ln_k: float,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> tuple[Trial, State]:
        """Return the record and the state after it. The `ln_k` of an exchange is its beta_mu."""
        attempt, after = self.attempt(state, direction, rng, abandoned), state
        if attempt.beta_work is not None and attempt.state is not None:
            odds = acceptance_probability(direction, attempt.beta_work, ln_k)
            after = attempt.state if rng.random() < odds else state
        return self.record(number, state, direction, attempt, after is not state), after

    def record(
        self,
        number: int,
        state: State,
        direction: Direction,
        attempt: Attempt,
        accepted: bool = False,
    ) -> Trial:
        """The row of the log for an attempt on `state`."""
        flies = any(protocol.flight.steps for protocol in self.reaction.adds)
        with_energy = flies or number // 2 % _PLAIN_ROUNDS_PER_ENERGY == 0
        return Trial(
            trial=number,
            species=self.reaction.name,
            direction=direction,
            n=self.reaction.count(state),
            volume=state.box.cut_to(self.engine.pore_width).volume,
            beta_work=attempt.beta_work,
            accepted=accepted,
            outcome=attempt.outcome,
            beta_energy=self.beta_energy(state) if with_energy else None,
            units=max((protocol.units for protocol in self.reaction.adds), default=1),
        )

    def beta_energy(self, state: State) -> float | None:
        """As in a `Trial`."""
        if not (self._energies and self._products):
            return None
        if self._empty_energy is None:  # a host never changes
            fixed = np.array([body.fixed for body in self.engine.bodies])[state.kind]
            self._empty_energy = self.engine.energy(state.select(fixed))
        apart = self._empty_energy + self._products[0].members.ideal_energy(state)
        return (self.engine.energy(state) - apart) / self.kT
