"""`run.until`: when a run knows enough.

An error is itself noisy, so a run that stopped at the first one below its target would stop on a
lucky one. Here the two looks before must have foretold it, by the law that errors fall as the root
of the trials. Looks come at fixed trials and read only the log, so a resumed run stops where an
unbroken one would.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hoomd_h4d.analysis.results import SpeciesResults, results_of
from hoomd_h4d.analysis.samples import load_samples
from hoomd_h4d.estimators.series import Estimate

_FIRST_LOOK = 100
_GROWTH = 1.2
_AGREEING_LOOKS = 3


@dataclass(frozen=True)
class Forecast:
    """What the last look at a run's log says."""

    estimates: Mapping[str, Estimate | None]
    """By a label that names the species and the quantity."""
    trials: float
    """How many it will take in all. Infinite while an estimate is missing."""
    next_look: int


def _watched(found: SpeciesResults, key: str) -> tuple[str, Estimate | None]:
    """Along a range, this is the step that is least sure."""
    if found.log_pi is None:
        return key, getattr(found, key)
    n = max(found.beta_mu_fit, key=lambda n: found.beta_mu_fit[n].error)
    return f"{key} at N = {n}", found.beta_mu_fit[n]


def looks() -> Iterator[int]:
    """The numbers of trials at which a run looks at its log. None halves a measurement's round."""
    return (2 * round(_FIRST_LOOK / 2 * _GROWTH**k) for k in itertools.count())


class Precision:
    """Compares the errors that `analyze` would give for `folder` with those that are wanted."""

    def __init__(self, folder: Path, wanted: Mapping[str, float]) -> None:
        self._folder, self._wanted = folder, wanted
        self._look = cache(self._look_at_first)

    def forecast(self, trials: int) -> Forecast:
        past = list(itertools.takewhile(lambda look: look <= trials, looks()))
        next_look = next(look for look in looks() if look > trials)
        if not past:
            return Forecast({}, math.inf, next_look)
        needed = max(self._look(look)[1] for look in past[-_AGREEING_LOOKS:])
        if len(past) < _AGREEING_LOOKS or needed > past[-1]:
            needed = max(self._look(past[-1])[1] if needed == math.inf else needed, next_look)
        return Forecast(self._look(past[-1])[0], needed, next_look)

    def _look_at_first(self, trials: int) -> tuple[dict[str, Estimate | None], float]:
        estimates, worst = {}, 0.0
        for name, found in results_of(load_samples([self._folder], trials)).species.items():
            for key, error in self._wanted.items():
                label, estimate = _watched(found, key)
                estimates[f"{name}: {label}"] = estimate
                worst = max(worst, estimate.error / error if estimate else math.inf)
        return estimates, trials * worst**2
