"""An `Exchange` with an `n_range`: a ladder of private replicas, and what its works give."""

import math
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from hoomd_h4d.component.updater.tally import Tally
from hoomd_h4d.estimators.range_fit import fit_range, log_pi, log_ways, settled
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.method.bodies import Unit
from hoomd_h4d.method.chain import Round, Walk
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.ladder import Ladder
from hoomd_h4d.method.state import State
from hoomd_h4d.method.trial import Trial

_FIRST_LOOK, _GROWTH = 100, 1.2


class ScriptLadder:
    """Makes one round at a time, whenever the user's trigger asks."""

    def __init__(self, ladder: Ladder, state: State) -> None:
        if (count := ladder.count(state)) > ladder.low:
            raise InputError(
                f"n_range begins at {ladder.low}, but the simulation holds {count}: start with no "
                "more than that. The updater adds the others to its own replicas"
            )
        self._ladder, self._trials, self._next_look = ladder, list[Trial](), _FIRST_LOOK
        self._shares = ladder.shares([])

    def begin(self, state: State, equilibration: int, say: Callable[[str], None]) -> Walk:
        for states in self._ladder.grow((state,), equilibration):
            say(f"growing the replica at N = {self._ladder.count(states[-1])}")
        return Walk(0, states)

    def measure(self, md_steps: int, walk: Walk) -> Round:
        if len(self._trials) >= self._next_look:
            self._shares = self._ladder.shares(self._trials)
            self._next_look = int(_GROWTH * len(self._trials))
        rungs = self._ladder.rungs(self._shares, len(self._trials) // 2)
        trials, walk = self._ladder.round_at(rungs, walk, md_steps)
        self._trials += trials
        return trials, walk


def tallied_log_pi(
    tally: Tally, ends: tuple[int, int], unit: Unit, present: Ints
) -> tuple[Floats, Floats]:
    """Values and errors, or NaN. `present` holds the kinds of the simulation's own bodies."""
    work, inserting, n = tally.columns()
    kept = settled(inserting, n)
    start, multiples = unit.count(present), Counter(unit.kinds).items()
    ideal = partial(
        log_ways, [(k, int(np.sum(present == kind)) - k * start) for kind, k in multiples]
    )
    try:
        return log_pi(fit_range(work[kept], inserting[kept], n[kept], ends, ideal).curve)
    except NoEstimate:
        missing = np.full(ends[1] - ends[0] + 1, math.nan)
        return missing, missing
