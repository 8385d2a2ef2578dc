"""One trial, from the proposal to the verdict."""

import numpy as np

from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.interface import Engine, HostEngine
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.transfer import Transfer
from hoomd_h4d.moves.trial import Attempt, Direction, Trial
from hoomd_h4d.system import Mask, State

# A whole energy costs more than a trial without flight. Rounds of two keep both replicas in it.
_PLAIN_ROUNDS_PER_ENERGY = 4
_REVERSE: dict[Direction, Direction] = {"insert": "delete", "delete": "insert"}


class Move:
    """Makes a reaction, or the exchange of one unit. "insert" is forward, and "delete" reverse.

    The reactants fly out, and the products fly in as the changes are made. The reverse takes the
    same stages backwards, so their works add up. With `energies`, a host's trial logs its energy.
    """

    def __init__(
        self, engine: Engine, reaction: AnyProtocol, kT: float, energies: bool = True
    ) -> None:
        self.engine, self.reaction, self.kT = engine, reaction, kT
        self._energies = energies and isinstance(engine, HostEngine) and engine.has_host
        self._empty_energy: float | None = None
        self.stages = [
            (Transfer(engine, protocol, kT, changes), down)
            for protocol, changes, down in reaction.stages
        ]

    @property
    def protocol(self) -> Protocol:
        """That of an exchange."""
        assert isinstance(self.reaction, Protocol)
        return self.reaction

    def proposal(self, state: State) -> Proposal:
        """That of an exchange."""
        return self.stages[0][0].proposal(state)

    def attempt(
        self,
        state: State,
        direction: Direction,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> Attempt:
        work = 0.0
        for stage, along in self.stages[:: 1 if direction == "insert" else -1]:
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
        with_energy = self.reaction.flight.steps or number // 2 % _PLAIN_ROUNDS_PER_ENERGY == 0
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
            units=self.stages[0][0].protocol.units,
        )

    def beta_energy(self, state: State) -> float | None:
        """As in a `Trial`."""
        if not self._energies:
            return None
        if self._empty_energy is None:  # a host never changes
            fixed = np.array([body.fixed for body in self.engine.bodies])[state.kind]
            self._empty_energy = self.engine.energy(state.select(fixed))
        apart = self._empty_energy + self.stages[0][0].members.ideal_energy(state)
        return (self.engine.energy(state) - apart) / self.kT
