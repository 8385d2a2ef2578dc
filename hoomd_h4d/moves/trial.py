"""The record of one trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from hoomd_h4d.system import State

Direction = Literal["insert", "delete"]
Outcome = Literal["flown", "empty", "excluded", "blown"]

_COMMONLY_BLOWN = 0.02


@dataclass(frozen=True)
class Attempt:
    """A trial before its verdict. Only a "flown" one has a work and a state."""

    outcome: Outcome
    beta_work: float | None = None
    state: State | None = None


@dataclass(frozen=True)
class Trial:
    """One row of `trials.csv`."""

    trial: int
    species: str
    direction: Direction
    n: int
    """The count of units before the trial."""
    volume: float
    beta_work: float | None
    """beta Delta M, signed as an insertion. None unless the outcome is "flown".

    An estimator must still count a trial without work, as an attempt that cannot succeed.
    """
    accepted: bool
    outcome: Outcome
    beta_energy: float | None = None
    """In a host: the potential energy before the trial, less that of the empty host, over kT.

    Only some of the trials without a flight have it.
    """
    span: int = 1
    """How many trials the row stands for, from its own on."""
    span_acceptance: float | None = None
    """With a span above 1: the share that was accepted of this species' trials in it."""
    span_n: float | None = None
    """Their mean n."""
    span_n2: float | None = None
    """Their mean square of n."""
    replica: int | None = None
    """Of an open species beside a measured one: the place in the walk of the state that it saw."""
    units: int = 1
    """How many flew together. It is 1 along a range, where the two counts of a round tell."""
    counts: Mapping[str, int] | None = field(default=None, compare=False)
    """By open body, before the first trial of a task in which several species are open."""
    inside: Mapping[str, int] | None = field(default=None, compare=False)
    """By open species that has a sphere: the units in it, before the first trial of a task."""

    def standing_for(self, span: int, acceptance: float, n: float, n2: float) -> "Trial":
        """The row for a span that begins with this trial."""
        if span == 1:
            return self
        return replace(self, span=span, span_acceptance=acceptance, span_n=n, span_n2=n2)

    def alone(self) -> "Trial":
        """The row for this trial, without the others of its span."""
        return replace(self, span=1, span_acceptance=None, span_n=None, span_n2=None)


def blown_warning(blown: int, trials: int) -> str | None:
    """Advice for the user, if flights blow up often enough to waste much time."""
    if blown <= _COMMONLY_BLOWN * trials:
        return None
    cure = "shorten the flight's dt, or give it more steps"
    return f"{blown} of {trials} flights blew up and were rejected: {cure}"
