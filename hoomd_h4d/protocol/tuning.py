"""Searches for the protocol that makes an accepted exchange cheapest, within a time budget.

Pilot flights are never accepted and are no part of any chain. A protocol is judged by its mean
dissipation, half the difference between the works of insertion and deletion. That needs no
chemical potential, and converges far sooner than a count of acceptances.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from hoomd_h4d.moves.flight import MAX_STEPS
from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.protocol.defaults import rounded
from hoomd_h4d.system import State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_FEWEST_ROUNDS = 6  # each of one insertion and one deletion
_MOST_ROUNDS = 200
_COMPARISONS = 12  # how many the budget is shared among
_CONFIDENCE = 1.3  # standard errors by which a change must win
_HOPELESS = 25.0  # kT beyond the median: a clash that no speed would have saved


@dataclass
class Pilots:
    """The works of one protocol's pilot flights, and what they say of it."""

    move: Move
    insertions: list[float] = field(default_factory=list)
    deletions: list[float] = field(default_factory=list)
    """Negated, so that larger is worse in both lists. A trial with no work is infinite."""
    seconds: float = 0.0

    def fly(
        self, state: State, rng: np.random.Generator, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        """Add one round."""
        began = clock()
        inserted = self.move.attempt(state, "insert", rng)
        if self.move.protocol.unit.count(state.kind) == 0 and inserted.state is not None:
            state = inserted.state  # an empty box has nothing else to delete
        deleted = self.move.attempt(state, "delete", rng)
        self.seconds += clock() - began
        self.insertions.append(math.inf if inserted.beta_work is None else inserted.beta_work)
        self.deletions.append(math.inf if deleted.beta_work is None else -deleted.beta_work)

    @property
    def rounds(self) -> int:
        return len(self.insertions)

    @property
    def seconds_per_flight(self) -> float:
        return self.seconds / (2 * self.rounds)

    def dissipation(self) -> tuple[float, float, float]:
        """Its mean in kT over the flights that had a chance, the error, and their share."""
        sound = []
        for works in map(np.array, (self.insertions, self.deletions)):
            sound.append(works[works < np.median(works) + _HOPELESS])
        if min(map(len, sound)) < 2:
            return math.inf, math.inf, 0.0
        mean = sum(works.mean() for works in sound) / 2
        error = math.sqrt(sum(works.var(ddof=1) / len(works) for works in sound)) / 2
        return float(mean), error, sum(map(len, sound)) / (2 * self.rounds)

    def log_cost(self, md_seconds: float) -> tuple[float, float]:
        """ln of the seconds per accepted exchange, and its error."""
        mean, error, share = self.dissipation()
        if share == 0:
            return math.inf, 0.0
        seconds = (self.seconds_per_flight + md_seconds) / share
        spread = (log_acceptance(mean - error) - log_acceptance(mean + error)) / 2
        return math.log(seconds) - log_acceptance(mean), spread


def log_acceptance(dissipation: float) -> float:
    """ln erfc(sqrt(W) / 2), which is exact for Gaussian work."""
    return float(np.log(2) + log_ndtr(-np.sqrt(max(dissipation, 0.0) / 2)))


def tune(
    engine: Engine,
    protocols: Sequence[Protocol],
    state: State,
    kT: float,
    md_steps: int,
    seconds: float,
    seed: int,
    report: Callable[[str], None] | None = None,
    clock: Callable[[], float] = time.perf_counter,
) -> list[Protocol]:
    """Improve each protocol, one setting at a time, from an equilibrated `state`.

    The budget is overrun by at most one round of flights. `report` is given a line for each
    protocol tried. Under MPI, `clock` must give every rank the same time.
    """
    rng = stream(seed, Purpose.TUNING)
    search = _Search(engine, state, kT, md_steps, rng, report or (lambda line: None), clock)
    return [search.improve(protocol, seconds / len(protocols)) for protocol in protocols]


@dataclass
class _Search:
    engine: Engine
    state: State
    kT: float
    md_steps: int
    rng: np.random.Generator
    report: Callable[[str], None]
    clock: Callable[[], float]
    md_seconds: float = math.inf

    def improve(self, protocol: Protocol, seconds: float) -> Protocol:
        deadline, share = self.clock() + seconds, seconds / _COMPARISONS
        best = Pilots(Move(self.engine, protocol, self.kT))
        if not self._sample([best], share, deadline):
            self.report(f"{protocol.unit.name}: too little time to judge it, so nothing changed")
            return protocol
        self._describe(best, "as it stands")
        tried = {repr(protocol)}
        while change := next((c for c in _changes(best) if repr(c[1]) not in tried), None):
            tried.add(repr(change[1]))
            rival = Pilots(Move(self.engine, change[1], self.kT))
            if not self._sample([rival, best], share, deadline):
                break
            (new, new_error), (old, old_error) = (
                p.log_cost(self.md_seconds) for p in (rival, best)
            )
            # A protocol that never lands is worth leaving even for another that never does.
            wins = old == math.inf or new < old - _CONFIDENCE * math.hypot(new_error, old_error)
            self._describe(rival, f"{change[0]}: {'kept' if wins else 'dropped'}")
            best = rival if wins else best
        return best.move.protocol

    def _sample(self, pilots: list[Pilots], seconds: float, deadline: float) -> bool:
        """Fly the first of `pilots` for its share of time. Return whether it has enough rounds.

        The others fly at half its rate, so that a lucky start does not make one unbeatable.
        """
        until, first = self.clock() + seconds, pilots[0]
        while first.rounds < _MOST_ROUNDS and (now := self.clock()) < deadline:
            if first.rounds >= _FEWEST_ROUNDS and now >= until:
                break
            self.state = self.engine.advance(self.state, self.md_steps, draw_seed(self.rng))
            self.md_seconds = min(self.md_seconds, self.clock() - now)
            for pilot in pilots if first.rounds % 2 else pilots[:1]:
                pilot.fly(self.state, self.rng, self.clock)
        return first.rounds >= _FEWEST_ROUNDS

    def _describe(self, pilots: Pilots, verdict: str) -> None:
        mean, error, share = pilots.dissipation()
        found = "most flights blew up"
        if share:
            cost = math.exp(min(pilots.log_cost(self.md_seconds)[0], 700))
            found = f"dissipation {mean:.1f} ± {error:.1f} kT, {cost:.3g} s per exchange"
        name, flights = pilots.move.protocol.unit.name, 2 * pilots.rounds
        self.report(f"{name}, {verdict} ({flights} flights, {found})")


def _changes(pilots: Pilots) -> Iterator[tuple[str, Protocol]]:
    """Neighbouring protocols, the most promising first."""
    protocol = pilots.move.protocol
    flight, bias = protocol.flight, protocol.bias
    assert flight.steps is not None and flight.dt is not None and flight.w_max is not None

    def flying(**settings: Any) -> Protocol:
        return replace(protocol, flight=replace(flight, **settings))

    mean, _, share = pilots.dissipation()
    shorter_step = "dt × 0.75", flying(dt=rounded(0.75 * flight.dt))
    longer = "steps × 2", flying(steps=min(max(2 * flight.steps, 25), MAX_STEPS))
    shorter = "steps ÷ 2", flying(steps=flight.steps // 2 if flight.steps >= 25 else 0)
    if share < 0.8 and flight.steps:
        yield shorter_step
    # For Gaussian work, acceptances per step peak at a dissipation of 2.8 kT.
    yield from (longer, shorter) if mean > 2.8 else (shorter, longer)
    if flight.steps:
        yield "dt × 1.2", flying(dt=rounded(1.2 * flight.dt))
        yield shorter_step
        if (flight.mesh_every or 1) > 1:
            yield "mesh at every step", flying(mesh_every=1)
        if flight.local:
            for factor in (0.8, 1.25):
                region = rounded(factor * (before := flight.region or 0))
                far = flight.far_cutoff and rounded(flight.far_cutoff + region - before)
                yield f"region × {factor}", flying(region=region, far_cutoff=far)
        else:
            yield f"frozen = {not flight.frozen}".lower(), flying(frozen=not flight.frozen)
        for factor in (0.9, 1.1):
            w_max = tuple(rounded(factor * w) for w in np.atleast_1d(flight.w_max))
            yield f"w_max × {factor}", flying(w_max=w_max)
    for factor in (0.5, 2.0):
        if bias.decay:
            changed = replace(bias, decay=rounded(factor * bias.decay))
            yield f"bias decay × {factor}", replace(protocol, bias=changed)
        if bias.alpha:
            changed = replace(bias, alpha=rounded(factor * bias.alpha))
            yield f"bias alpha × {factor}", replace(protocol, bias=changed)
    if flight.steps and flight.implied_path == "scaled":
        pace = np.array(flight.pace or [1.0] * 5)
        for end, tilt in (("top", 0.5), ("bottom", -0.5)):
            tilted = pace * np.exp(np.linspace(tilt, -tilt, len(pace)))
            yield f"slower at the {end}", flying(pace=tuple(map(rounded, tilted)))
