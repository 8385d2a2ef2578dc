"""The Markov chain: MD and trials in turn."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hoomd_h4d.method.arrays import Mask
from hoomd_h4d.method.errors import InputError, RunError
from hoomd_h4d.method.interface import Engine, ThreadedEngine
from hoomd_h4d.method.move import Move, Protocol
from hoomd_h4d.method.randomness import Purpose, draw_seed, stream
from hoomd_h4d.method.speculation import speculate
from hoomd_h4d.method.state import State
from hoomd_h4d.method.trial import Direction, Trial

_FORCED_INSERTIONS = 4
_MOST_FORCED_INSERTIONS = 200


@dataclass(frozen=True)
class Walk:
    """Everything that a chain needs to go on: a checkpoint."""

    trial: int
    """The number of the next trial."""
    states: tuple[State, ...]
    """The system. When measuring, it is followed by one replica at N + 1 for each species."""

    def after(self, replica: int, state: State) -> "Walk":
        states = (*self.states[:replica], state, *self.states[replica + 1 :])
        return Walk(self.trial + 1, states)


@dataclass(frozen=True)
class Turn:
    """What a trial number does, and the stream from which the rest of the trial draws."""

    number: int
    move: Move
    direction: Direction
    replica: int
    rng: np.random.Generator
    abandoned: Mask | None = None


class Chain:
    """Samples an open system or, with `measuring`, the works between N and N + 1."""

    def __init__(
        self, engine: Engine, protocols: Sequence[Protocol], kT: float, seed: int, measuring: bool
    ) -> None:
        self.engine, self.kT, self.seed, self.measuring = engine, kT, seed, measuring
        self.moves = [Move(engine, protocol, kT) for protocol in protocols]

    def begin(self, state: State, settling_steps: int) -> Walk:
        """The walk that starts from an equilibrated `state`."""
        indices = range(len(self.moves)) if self.measuring else ()
        return Walk(0, (state, *(self._replica(i, state, settling_steps) for i in indices)))

    def turn(self, number: int) -> Turn:
        rng = stream(self.seed, Purpose.TRIAL, number)
        species = int(rng.integers(len(self.moves)))
        direction: Direction = "insert" if rng.random() < 0.5 else "delete"
        replica = 1 + species if self.measuring and direction == "delete" else 0
        return Turn(number, self.moves[species], direction, replica, rng)

    def advance(self, turn: Turn, state: State, steps: int) -> State:
        """The MD that comes before `turn`."""
        seed = draw_seed(stream(self.seed, Purpose.DYNAMICS, turn.number))
        return self.engine.advance(state, steps, seed) if steps else state

    def decide(self, turn: Turn, state: State, beta_mu: Mapping[str, float]) -> tuple[Trial, State]:
        target = None if self.measuring else beta_mu[turn.move.protocol.unit.name]
        return turn.move.trial(turn.number, state, turn.direction, target, turn.rng, turn.abandoned)

    def run(
        self, walk: Walk, beta_mu: Mapping[str, float], md_steps: int
    ) -> Generator[tuple[Trial, Walk], None, None]:
        """Yield each trial with the walk after it, without end."""
        engine, protocols = self.engine, [move.protocol for move in self.moves]
        # Where MD is the greater part of the work, the cores are better spent inside it.
        flights_dominate = any(2 * (p.flight.steps or 0) > md_steps for p in protocols)
        if isinstance(engine, ThreadedEngine) and engine.threads > 1 and flights_dominate:
            worker = Chain(engine.on_one_thread(), protocols, self.kT, self.seed, self.measuring)
            step, opening = (partial(chain._step, beta_mu, md_steps) for chain in (worker, self))
            yield from speculate(step, opening, walk, engine.threads)
        while True:
            trial, walk = self._step(beta_mu, md_steps, walk, lambda _: None, None)
            yield trial, walk

    def _step(
        self,
        beta_mu: Mapping[str, float],
        md_steps: int,
        walk: Walk,
        if_rejected: Callable[[Walk], None],
        abandoned: Mask | None,
    ) -> tuple[Trial, Walk]:
        turn = replace(self.turn(walk.trial), abandoned=abandoned)
        start = self.advance(turn, walk.states[turn.replica], md_steps)
        if_rejected(walk.after(turn.replica, start))
        trial, end = self.decide(turn, start, beta_mu)
        return trial, walk.after(turn.replica, end)

    def _replica(self, species: int, state: State, settling_steps: int) -> State:
        """`state` with one more unit: the gentlest of a few forced insertions, equilibrated."""
        move, rng = self.moves[species], stream(self.seed, Purpose.REPLICA, species)
        enough = _FORCED_INSERTIONS if move.protocol.flight.steps else _MOST_FORCED_INSERTIONS
        landings: list[tuple[float, State]] = []
        for _ in range(_MOST_FORCED_INSERTIONS):
            attempt = move.attempt(state, "insert", rng)
            if attempt.beta_work is not None and attempt.state is not None:
                landings.append((attempt.beta_work, attempt.state))
            if len(landings) == enough:
                break
        if not landings:
            advice = (
                ", or widen the region that it is exchanged within" if move.protocol.within else ""
            )
            raise RunError(
                f"no insertion of {move.protocol.unit.name} landed: shorten flight dt{advice}"
            )
        gentlest = min(landings, key=lambda landing: landing[0])[1]
        return self.engine.advance(gentlest, settling_steps, draw_seed(rng))


def check_ensemble(
    protocols: Sequence[Protocol], opened: Sequence[bool], state: State, isobaric: bool
) -> None:
    """Refuse a choice of open species that has no equilibrium, or that mixes the two modes."""
    if any(opened) and not all(opened):
        raise InputError(
            "give beta_mu for every exchanged species or for none: a measurement needs fixed counts"
        )
    open_kinds = [kind for protocol in protocols for kind in protocol.unit.kinds]
    if isobaric and any(opened) and np.isin(state.kind, open_kinds).all():
        raise InputError(
            "every species is open at constant pressure, which has no equilibrium: nothing fixes "
            "the size of the system. Close one species, or keep the volume constant"
        )
