"""`run.until`: when a run knows enough.

An error is itself noisy, so a run that stopped at the first one below its target would stop on a
lucky one. Here the two looks before must have foretold it, by the law that errors fall as the root
of the trials. Looks come at fixed trials and read only the log, so a resumed run stops where an
unbroken one would.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hoomd_h4d.ensembles.schedule import Stretches
from hoomd_h4d.estimators.outlook import Outlook
from hoomd_h4d.estimators.series import Estimate

AGREEING_LOOKS = 3
_NEAR, _SKIP = 1.6, 2

Watch = Callable[[Path, int, Collection[str]], Iterator[tuple[str, str, Outlook]]]
"""From a folder, its first so many trials and some keys, to each key's labels and outlooks."""


@dataclass(frozen=True)
class Look:
    """What the last look at a run's log says."""

    estimates: Mapping[str, Estimate | None]
    """By a label that names the species and the quantity."""
    trials: float
    """How many it will take in all. Infinite while an estimate is missing."""
    next_look: int


class Precision:
    """Compares the errors that `analyze` would give for `folder` with those that are wanted."""

    def __init__(
        self,
        folder: Path,
        wanted: Mapping[str, float],
        watch: Watch,
        stretches: Stretches | None = None,
        walkers: int = 1,
    ) -> None:
        self._folder, self._wanted, self._watch, self._walkers = folder, wanted, watch, walkers
        self._stretches = stretches or Stretches()
        self._look = cache(self._look_at_first)

    def at(self, trials: int) -> Look:
        past, looks = list[int](), self._looks()
        while (next_look := next(looks)) <= trials:
            past.append(next_look)
        if not past:
            return Look({}, math.inf, next_look)
        needed = max(self._look(look)[1] for look in past[-AGREEING_LOOKS:])
        if len(past) < AGREEING_LOOKS or needed > past[-1]:
            needed = max(self._look(past[-1])[1] if needed == math.inf else needed, next_look)
        return Look(self._look(past[-1])[0], needed, next_look)

    def _looks(self) -> Iterator[int]:
        """Where reading the log is a large part of the work, it skips some far from the goal."""
        due, dear = 0.0, self._walkers > 1 or self._stretches.first != self._stretches.last
        for look in self._stretches.looks():
            if look >= due:
                yield look
                due = min(self._look(look)[1] / _NEAR, _SKIP * look) if dear else 0.0

    def _look_at_first(self, trials: int) -> tuple[dict[str, Estimate | None], float]:
        estimates, worst = {}, 0.0
        for key, label, outlook in self._watch(self._folder, trials, self._wanted):
            estimates[label] = estimate = outlook.estimate
            worst = max(worst, estimate.error / self._wanted[key] if estimate else math.inf)
        return estimates, trials * worst**2
