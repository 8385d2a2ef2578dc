"""A measurement whose replicas are all open to some other species.

Those species are then part of the solvent. A swap trades their counts between two replicas and
keeps the sum, so their beta_mu cancels from it too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.ensembles.range import Range
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Mask

_FILLING_TASKS, _FIRST_TRIALS_PER_UNIT = 20, 4
_FILLING_TRIAL, _TRIALS_PER_REPLICA = 2**62, 2**40  # they draw as trials that no run reaches


@dataclass(eq=False)
class Mixed(Ensemble):
    """A task is one round of the `measured` ensemble, and then `open_trials` in both its replicas.

    Each part numbers its own trials, and has its own seed. A part's stretches, if it has any, do
    not grow. Each is logged as one round or one trial.
    """

    measured: Ensemble = field(kw_only=True)
    open: Open = field(kw_only=True)
    open_trials: int = field(kw_only=True)

    prefetches = False

    @property
    def moves(self) -> list[Move]:
        return [*self.measured.moves, *self.open.moves]

    @property
    def wide(self) -> bool:
        return isinstance(self.measured, Range) and self.measured.wide

    def on_one_thread(self) -> Self:
        return replace(self, measured=self.measured.on_one_thread(), open=self.open.on_one_thread())

    def lacks_replica(self, states: States) -> bool:
        return self.measured.lacks_replica(states)

    def grown(self, states: States, settling_steps: int) -> States:
        place = self.measured.protocols[0].count(states[-1]) + len(states)
        *_, filled = self.open.filling(
            states[-1],
            _FILLING_TASKS * self.open_trials,
            _FILLING_TRIAL + place * _TRIALS_PER_REPLICA,
            _FIRST_TRIALS_PER_UNIT * (len(states) == 1),
        )
        return self.measured.grown((*states[:-1], filled), settling_steps)

    def numbers(self, trial: int) -> range:
        return range(trial - trial % self._length, trial - trial % self._length + self._length)

    def task(self, trial: int) -> Task | None:
        round_ = self.measured.task(self._round_numbers(trial).start)
        return round_ and Task(self.numbers(trial), round_.replicas, self.md_steps)

    def advance(self, task: Task, states: States) -> States:
        return self.measured.advance(self._round(task), states)

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        (deletion, insertion), states = self.measured.attempt(self._round(task), states, abandoned)
        species = [each.name for each in self.measured.protocols].index(deletion.species)
        larger = 1 + species if self.measured.stretched else 1  # a stretch takes every replica
        count, ends = self.measured.protocols[species].count, list(states)
        rows = [replace(deletion, n=count(ends[larger])), replace(insertion, n=count(ends[0]))]
        for place in (0, larger):
            for _ in range(self.open_trials):
                own = self.open.task(task.trials[len(rows)] * self.open.stretches.last.trials)
                [row], [ends[place]] = self.open.attempt(own, (ends[place],), abandoned)
                rows.append(replace(row, replica=task.replicas[place]))
        numbered = zip(task.trials, rows, strict=True)
        return [replace(row.alone(), trial=number) for number, row in numbered], tuple(ends)

    def commit(self, trials: Iterable[Trial]) -> None:
        tasks = zip(*[iter(trials)] * self._length, strict=False)
        self.measured.commit(trial for rows in tasks for trial in rows[:2])

    @property
    def _length(self) -> int:
        return 2 + 2 * self.open_trials

    def _round_numbers(self, trial: int) -> range:
        return self.measured.numbers(trial // self._length * self.measured.numbers(0).stop)

    def _round(self, task: Task) -> Task:
        return replace(task, trials=self._round_numbers(task.trials[0]))
