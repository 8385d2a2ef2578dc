"""The running results of one species."""

import math
from array import array

from hoomd_h4d.estimators.bennett import bennett
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.method.trial import Trial


class Tally:
    """Counts the trials, and keeps their works for Bennett's estimate."""

    _works: "array[float]"
    _inserting: "array[int]"
    _estimate: tuple[float, float] | None

    def __init__(self) -> None:
        self.moves = {"insert": [0, 0], "delete": [0, 0]}
        """Accepted and rejected."""
        self.blown = 0
        self.forget_works()

    def __len__(self) -> int:
        return sum(map(sum, self.moves.values()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self._contents() == other._contents()

    def add(self, trial: Trial) -> None:
        self.moves[trial.direction][not trial.accepted] += 1
        self.blown += trial.outcome == "blown"
        self.add_work(trial)

    def add_work(self, trial: Trial) -> None:
        self._works.append(math.nan if trial.beta_work is None else trial.beta_work)
        self._inserting.append(trial.direction == "insert")
        self._estimate = None

    def forget_works(self) -> None:
        """Start the estimate afresh, and keep the counters."""
        self._works, self._inserting = array("d"), array("b")
        self._estimate = None

    @property
    def last_work(self) -> float:
        return self._works[-1] if self._works else math.nan

    @property
    def beta_mu(self) -> tuple[float, float]:
        """Bennett's estimate and its error, or NaN."""
        if self._estimate is None:
            try:
                estimate = bennett(self._works.tolist(), self._inserting.tolist())
                self._estimate = estimate.value, estimate.error
            except NoEstimate:
                self._estimate = math.nan, math.nan
        return self._estimate

    def _contents(self) -> tuple[object, ...]:
        return self.moves, self.blown, self._works.tobytes(), self._inserting
