"""Trials without a flight, in stretches with no MD between them.

Such a trial takes about a microsecond in compiled code, so neither MD nor the log can keep up with
each. MD comes once a stretch, and a row of the log stands for a span of trials.

In an open run the row is the first trial of its span, with the moments of N over them all. In a
measurement the works are all there is, so a row pools them as Rosenbluth's weight does: W is the
mean of exp(-work) over several places in the smaller state, of which a deletion's first is the
unit's own. An insertion keeps one place, with odds in proportion to its share of W. Then -ln W
obeys Crooks' relation like any other work.
"""

import math
import typing
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from hoomd_h4d.moves.acceptance import swap_probability
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.trial import Attempt, Direction, Trial
from hoomd_h4d.system import Mask, State

States = tuple[State, ...]


class Loop(typing.Protocol):
    """Runs one stretch. `rows` are the numbers of its rows, and their step is the span."""

    def exchange(
        self, rows: range, state: State, beta_mu: Sequence[float], rng: np.random.Generator
    ) -> tuple[list[Trial], State]: ...

    def measure(
        self, rows: range, states: States, rng: np.random.Generator
    ) -> tuple[list[Trial], States]:
        """Rounds and their swaps, of the system at N and a replica at N + 1 for each species.

        Half the trials of two spans are pooled into one round. The others make plain rounds, which
        are not logged, for the sake of their swaps.
        """


@dataclass(frozen=True)
class PlainLoop:
    """The reference for the compiled loop, and what runs flights and whatever that does not."""

    moves: Sequence[Move]
    abandoned: Mask | None = None

    def exchange(
        self, rows: range, state: State, beta_mu: Sequence[float], rng: np.random.Generator
    ) -> tuple[list[Trial], State]:
        log = []
        for first in rows:
            span = []
            for number in range(first, first + rows.step):
                species, direction = choose(len(self.moves), rng)
                move, ln_k = self.moves[species], beta_mu[species]
                trial, state = move.trial(number, state, direction, ln_k, rng, self.abandoned)
                span.append(trial)
            alike = [(t.accepted, t.n, t.n**2) for t in span if t.species == span[0].species]
            log.append(span[0].standing_for(rows.step, *np.mean(alike, axis=0).tolist()))
        return log, state

    def measure(
        self, rows: range, states: States, rng: np.random.Generator
    ) -> tuple[list[Trial], States]:
        log, span = list[Trial](), rows.step
        for pair in zip(rows[::2], rows[1::2], strict=True):
            trials, states = self._round(pair, states, span - span // 2, rng)
            log += (trial.standing_for(span, 0.0, trial.n, trial.n**2) for trial in trials)
            for _ in range(span // 2):
                _, states = self._round(pair, states, 1, rng)
        return log, states

    def _round(
        self, numbers: tuple[int, int], states: States, tries: int, rng: np.random.Generator
    ) -> tuple[tuple[Trial, Trial], States]:
        species = int(rng.integers(len(self.moves)))
        move, smaller, larger = self.moves[species], states[0], states[1 + species]
        up = pooled_attempt(move, larger, "delete", tries, rng)
        down = pooled_attempt(move, smaller, "insert", tries, rng)
        deletion = move.record(numbers[0], larger, "delete", up)
        insertion = move.record(numbers[1], smaller, "insert", down)
        landed = up.state is not None and down.state is not None
        if landed and rng.random() < swap_probability(deletion, insertion):
            swapped = {0: up.state, 1 + species: down.state}
            states = typing.cast(States, tuple(swapped.get(i, s) for i, s in enumerate(states)))
        return (deletion, insertion), states


def pooled_attempt(
    move: Move, state: State, direction: Direction, tries: int, rng: np.random.Generator
) -> Attempt:
    """One attempt whose work pools those of so many places."""
    first = move.attempt(state, direction, rng)
    smaller = state if direction == "insert" else first.state
    if tries == 1 or smaller is None:
        return first
    attempts = [first, *(move.attempt(smaller, "insert", rng) for _ in range(tries - 1))]
    flown = [(-a.beta_work, a) for a in attempts if a.beta_work is not None]
    if not flown:
        return first
    log_weights = [log_weight for log_weight, _ in flown]
    chosen = rng.choice(len(flown), p=softmax(log_weights)) if direction == "insert" else 0
    return replace(flown[chosen][1], beta_work=math.log(tries) - float(logsumexp(log_weights)))


def choose(species: int, rng: np.random.Generator) -> tuple[int, Direction]:
    """One of so many species, and what to try with it."""
    return int(rng.integers(species)), "insert" if rng.random() < 0.5 else "delete"
