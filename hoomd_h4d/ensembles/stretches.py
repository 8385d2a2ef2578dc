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
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task
from hoomd_h4d.ensembles.measured import in_rows_of, swap_probability
from hoomd_h4d.ensembles.open import choose
from hoomd_h4d.ensembles.schedule import Stretches
from hoomd_h4d.moves.move import Attempt, Move
from hoomd_h4d.moves.trial import Direction, Trial
from hoomd_h4d.system import Mask, State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream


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


class PlainLoop:
    """The reference for the compiled loop, and what runs where that does not."""

    def __init__(self, moves: Sequence[Move]) -> None:
        self._moves = moves

    def exchange(
        self, rows: range, state: State, beta_mu: Sequence[float], rng: np.random.Generator
    ) -> tuple[list[Trial], State]:
        log = []
        for first in rows:
            span = []
            for number in range(first, first + rows.step):
                species, direction = choose(len(self._moves), rng)
                move = self._moves[species]
                trial, state = move.trial(number, state, direction, beta_mu[species], rng)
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
        species = int(rng.integers(len(self._moves)))
        move, smaller, larger = self._moves[species], states[0], states[1 + species]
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


@dataclass(eq=False)
class Stretched(Ensemble):
    """An open system or, with no `beta_mu`, a measurement. Each task is one of the `stretches`."""

    _: KW_ONLY
    beta_mu: Mapping[str, float]
    stretches: Stretches
    loop_for: Callable[[Sequence[Move], State], Loop]
    """The state shows it any host."""

    def __post_init__(self) -> None:
        self._loop: Loop | None = None

    def task(self, trial: int) -> Task:
        rows, replicas = self.stretches.rows(trial), 1 if self.beta_mu else 1 + len(self.protocols)
        length = rows.stop - rows.start
        steps = self.md_steps * max(length // self.stretches.last.trials, 1)
        return Task(range(rows.start, rows.stop, length), tuple(range(replicas)), steps)

    def advance(self, task: Task, states: States) -> States:
        if not task.md_steps:
            return states
        seeds = stream(self.seed, Purpose.DYNAMICS, task.trials[0])
        return tuple(self.engine.advance(s, task.md_steps, draw_seed(seeds)) for s in states)

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        loop = self._loop = self._loop or self.loop_for(self.moves, states[0])
        rows = self.stretches.rows(task.trials[0])
        rng = stream(self.seed, Purpose.TRIAL, rows.start)
        if not self.beta_mu:
            log, (smaller, *larger) = loop.measure(rows, states, rng)
            return log, (in_rows_of(states[0], smaller), *larger)
        beta_mu = [self.beta_mu[protocol.unit.name] for protocol in self.protocols]
        log, state = loop.exchange(rows, states[0], beta_mu, rng)
        return log, (state,)

    @property
    def _wide(self) -> bool:
        return False  # every stretch changes its states
