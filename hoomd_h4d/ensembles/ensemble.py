"""What the sampler asks of an ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from hoomd_h4d.moves.interface import Engine, ThreadedEngine
from hoomd_h4d.moves.move import Move, Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Mask, State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

States = tuple[State, ...]
Result = tuple[Sequence[Trial], States]
"""The rows of a task's log, and the states in which it leaves its replicas."""


@dataclass(frozen=True)
class Task:
    """Some MD, and the trials that follow it. Its result depends only on its replicas' states."""

    trials: range
    """Their numbers. A run may pause before each number of this range."""
    replicas: tuple[int, ...]
    """The places in the walk of the states that it takes."""
    md_steps: int


@dataclass(frozen=True)
class Walk:
    """Everything that a run needs to go on. Partway through a task, it has the states before it."""

    trial: int
    """The number of the next trial."""
    states: States
    """The system. When measuring, it is followed by one replica at N + 1 for each species.
    Along a range, these are the replicas at each count, from the lowest."""

    def after(self, task: Task, states: States) -> "Walk":
        new = dict(zip(task.replicas, states, strict=True))
        return Walk(task.trials.stop, tuple(new.get(i, old) for i, old in enumerate(self.states)))


@dataclass(eq=False)
class Ensemble(ABC):
    """`md_steps` come before every `md_every`-th trial, or before the round that holds it."""

    engine: Engine
    protocols: Sequence[Protocol]
    kT: float
    seed: int
    md_steps: int = 0
    md_every: int = 1

    prefetches: ClassVar[bool] = True
    """Whether a task starts on the guess that those before it are rejected, or waits for them."""

    @cached_property
    def moves(self) -> list[Move]:
        return [Move(self.engine, protocol, self.kT) for protocol in self.protocols]

    @property
    def cores(self) -> int:
        """How many tasks to run at once."""
        return self.engine.threads if isinstance(self.engine, ThreadedEngine) and self._wide else 1

    def on_one_thread(self) -> Self:
        """The same ensemble, to run a task while the other cores run theirs."""
        assert isinstance(self.engine, ThreadedEngine)
        return replace(self, engine=self.engine.on_one_thread())

    def begin(self, state: State, settling_steps: int) -> Walk:
        """The walk that starts from an equilibrated `state`."""
        return Walk(0, (state,))

    @abstractmethod
    def task(self, trial: int) -> Task | None:
        """The one that holds this trial. None until all before it have been committed."""

    @abstractmethod
    def advance(self, task: Task, states: States) -> States:
        """The MD of a task."""

    @abstractmethod
    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        """Its trials. If all are rejected, it returns the very `states` that it was given."""

    def commit(self, trials: Sequence[Trial]) -> None:  # noqa: B027
        """Take note of each task's trials, in the order of their numbers."""

    @property
    def _wide(self) -> bool:
        """Where MD is the greater part of the work, the cores are better spent inside it."""
        return any(2 * (protocol.flight.steps or 0) > self.md_steps for protocol in self.protocols)

    def _task(self, trials: range, replicas: tuple[int, ...]) -> Task:
        due = any(number % self.md_every == 0 for number in trials)
        return Task(trials, replicas, self.md_steps * due)

    def _md(self, state: State, steps: int, number: int) -> State:
        if not steps:
            return state
        seed = draw_seed(stream(self.seed, Purpose.DYNAMICS, number))
        return self.engine.advance(state, steps, seed)
