"""The running results of one species or reaction."""

import math
from array import array
from typing import Any

import numpy as np

from hoomd_h4d.estimators import windows
from hoomd_h4d.estimators.bennett import NotDecorrelated, bennett, bennett_at_fixed_n
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Floats, Ints, Mask


class Tally:
    """Counts the trials, and keeps their works for Bennett's estimate."""

    _works: "array[float]"
    _inserting: "array[int]"
    _counts: "array[int]"
    _units: "array[int]"
    _open: bool
    _estimate: Estimate | NoEstimate | None

    def __init__(self) -> None:
        self.moves = {"insert": [0, 0], "delete": [0, 0]}
        """Accepted and rejected."""
        self.blown = 0
        self.further = 0
        """The units that accepted leaps brought in beyond their first, less those taken out."""
        self.forget_works()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1.0 pickled no `_open` or `_counts`, and its estimate in another form.

        Without `_units`, every trial flew one.
        """
        was_open = any(accepted for accepted, _ in state["moves"].values())
        units = array("b", [1]) * len(state["_works"])
        absent = {"_open": was_open, "_counts": array("q"), "_units": units, "further": 0}
        vars(self).update(absent | state | {"_estimate": None})

    def __len__(self) -> int:
        return sum(map(sum, self.moves.values()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self._contents() == other._contents()

    def add(self, trial: Trial) -> None:
        self.moves[trial.direction][not trial.accepted] += 1
        self.further += (
            trial.accepted * (trial.units - 1) * (1 if trial.direction == "insert" else -1)
        )
        self.blown += trial.outcome == "blown"
        self.add_work(trial)

    def add_work(self, trial: Trial) -> None:
        self._works.append(math.nan if trial.beta_work is None else trial.beta_work)
        self._inserting.append(trial.direction == "insert")
        self._counts.append(trial.n)
        self._units.append(trial.units)
        self._open |= trial.accepted
        self._estimate = None

    def forget_works(self) -> None:
        """Start the estimate afresh, and keep the counters."""
        self._works, self._inserting, self._counts = array("d"), array("b"), array("q")
        self._units, self._open, self._estimate = array("b"), False, None

    def columns(self) -> tuple[Floats, Mask, Ints]:
        """Each trial's work, whether it was an insertion, and the count before it."""
        return np.array(self._works), np.array(self._inserting, bool), np.array(self._counts)

    @property
    def last_work(self) -> float:
        return self._works[-1] if self._works else math.nan

    @property
    def acceptance(self) -> float:
        return sum(moves[0] for moves in self.moves.values()) / len(self) if len(self) else math.nan

    @property
    def net_units(self) -> int:
        return self.moves["insert"][0] - self.moves["delete"][0] + self.further

    @property
    def beta_mu(self) -> tuple[float, float]:
        """Bennett's estimate and its error, or NaN."""
        found = self._estimated()
        return (found.value, found.error) if isinstance(found, Estimate) else (math.nan, math.nan)

    @property
    def why_withheld(self) -> str | None:
        """Why `beta_mu` is NaN, if that is not for want of trials or of overlap."""
        found = self._estimated()
        return str(found) if isinstance(found, NotDecorrelated) else None

    def _estimated(self) -> Estimate | NoEstimate:
        if self._estimate is None:
            try:
                self._estimate = self._from_works()
            except NoEstimate as reason:
                self._estimate = reason.with_traceback(None)
        return self._estimate

    def _from_works(self) -> Estimate:
        (work, inserting, n), units = self.columns(), np.array(self._units)
        if self._open:
            return bennett(work, inserting, units)

        def by_singles() -> Estimate:
            return bennett_at_fixed_n(work[units == 1], inserting[units == 1]).estimate

        leaps = np.flatnonzero(units > 1)
        # A pickle may lack the first counts, but none of a leap.
        columns = work[leaps], inserting[leaps], n[leaps - len(units)]
        return windows.combined(
            windows.routes(by_singles, columns, units[leaps], windows.unknown_salt)
        )

    def _contents(self) -> tuple[object, ...]:
        return self.moves, self.blown, self.further, self._works.tobytes(), self._inserting
