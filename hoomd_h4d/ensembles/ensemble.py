"""What the sampler asks of an ensemble."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

from hoomd_h4d.ensembles.schedule import Stretches
from hoomd_h4d.ensembles.stretches import Loop, PlainLoop
from hoomd_h4d.ensembles.stretches import States as States
from hoomd_h4d.moves.interface import Engine, ThreadedEngine
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Mask, State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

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


def no_batch(moves: Sequence[Move], state: State) -> None:
    """For an engine that makes its trials one by one."""


@dataclass(eq=False)
class Ensemble(ABC):
    """`md_steps` come before every `md_every`-th trial, or before the task that holds it."""

    engine: Engine
    protocols: Sequence[AnyProtocol]
    """Those of the species, and then those of any reactions."""
    kT: float
    seed: int
    md_steps: int = 0
    md_every: int = 1
    _: KW_ONLY
    stretches: Stretches = field(default_factory=Stretches)
    """For trials without a flight, which the engine takes in one batch."""
    batch: Callable[[Sequence[Move], State], Loop | None] = no_batch
    """The engine's fast way to make those trials, if it has one. The state shows it any host."""
    energies: bool = True
    """Whether trials log the energy in a host, and the counts of several open species."""
    leaps: Mapping[int, Protocol] = field(default_factory=dict)
    """By the place of a species in `protocols`: how several of its units fly together."""

    prefetches: ClassVar[bool] = True
    """Whether a task starts on the guess that those before it are rejected, or waits for them."""

    def __post_init__(self) -> None:
        self._made_loop: Loop | None = None

    @cached_property
    def moves(self) -> list[Move]:
        return [self._move(species) for species in range(len(self.protocols))]

    @cached_property
    def species(self) -> list[Protocol]:
        return [each for each in self.protocols if isinstance(each, Protocol)]

    @property
    def cores(self) -> int:
        """How many tasks to run at once."""
        return self.engine.threads if isinstance(self.engine, ThreadedEngine) and self.wide else 1

    @property
    def wide(self) -> bool:
        """Whether cores are better spent on tasks than inside the MD of one."""
        return any(2 * (protocol.flight.steps or 0) > self.md_steps for protocol in self.protocols)

    @property
    def stretched(self) -> bool:
        return self.stretches.last.trials > 1

    def on_one_thread(self) -> Self:
        """The same ensemble, to run a task while the other cores run theirs."""
        assert isinstance(self.engine, ThreadedEngine)
        return replace(self, engine=self.engine.on_one_thread())

    def grow(self, states: States, settling_steps: int) -> Iterator[States]:
        """Yield the replicas after each new one, until there are all."""
        while self.lacks_replica(states):
            yield (states := self.grown(states, settling_steps))

    def begin(self, state: State, settling_steps: int) -> Walk:
        """The walk with all of them."""
        return Walk(0, [(state,), *self.grow((state,), settling_steps)][-1])

    def lacks_replica(self, states: States) -> bool:
        return False

    def grown(self, states: States, settling_steps: int) -> States:
        """With one more replica, if they lack one."""
        return states

    def numbers(self, trial: int) -> range:
        """Those of the task that holds this trial."""
        rows = self.stretches.rows(trial)
        return range(rows.start, rows.stop, rows.stop - rows.start)

    @abstractmethod
    def task(self, trial: int) -> Task | None:
        """The one that holds this trial. None until all before it have been committed."""

    def advance(self, task: Task, states: States) -> States:
        """The MD of a task."""
        if not task.md_steps:
            return states
        seeds = stream(self.seed, Purpose.DYNAMICS, task.trials[0])
        return tuple(self.engine.advance(s, task.md_steps, draw_seed(seeds)) for s in states)

    @abstractmethod
    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        """Its trials. If all are rejected, it returns the very `states` that it was given."""

    def commit(self, trials: Iterable[Trial]) -> None:  # noqa: B027
        """Take note of each task's trials, in order. A run that resumes first gives its log."""

    def _move(self, species: int) -> Move:
        return Move(self.engine, self.protocols[species], self.kT, self.energies)

    def _task(self, trial: int, replicas: tuple[int, ...]) -> Task:
        numbers = self.numbers(trial)
        if self.stretched:
            times = self.stretches.md_times(numbers.step)
        else:
            times = any(number % self.md_every == 0 for number in numbers)
        return Task(numbers, replicas, self.md_steps * times)

    def _loop(self, state: State, abandoned: Mask | None = None) -> Loop:
        if self.stretched and self._made_loop is None:
            self._made_loop = self.batch(self.moves, state)
        return self._made_loop or PlainLoop(self.moves, abandoned)
