"""An ensemble whose tasks run elsewhere: in other processes, or on other machines."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from hoomd_h4d.ensembles.ensemble import Ensemble, Result, States, Task
from hoomd_h4d.system import Mask


@dataclass(frozen=True)
class Remote:
    """Stands in for the ensemble in the loop, whose threads then only wait.

    `make` is pickled with each task, and gives the same ensemble wherever it is called.
    """

    executor: Executor
    workers: int
    make: Callable[[], Ensemble]
    prefetches: bool

    def advance(self, task: Task, states: States) -> States:
        if not self.prefetches:  # no other task starts from here, so one call does all
            return states
        return self.executor.submit(_advance, self.make, task, states).result()

    def attempt(self, task: Task, states: States, abandoned: Mask | None = None) -> Result:
        trials, after = self.executor.submit(_attempt, self.make, task, states).result()
        return trials, after or states


def _advance(make: Callable[[], Ensemble], task: Task, states: States) -> States:
    return make().advance(task, states)


def _attempt(make: Callable[[], Ensemble], task: Task, states: States) -> Result:
    """States that a rejection has left as they were are not sent back."""
    ensemble = make()
    start = states if ensemble.prefetches else ensemble.advance(task, states)
    trials, after = ensemble.attempt(task, start)
    return trials, () if after == states else after
