"""What the works of an `Exchange` with an `n_range` give."""

import math
from collections import Counter
from functools import partial

import numpy as np

from hoomd_h4d.component.updater.tally import Tally
from hoomd_h4d.estimators.range_fit import fit_range, log_pi, log_ways, settled
from hoomd_h4d.estimators.series import NoEstimate
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.system import Floats, State


def tallied_log_pi(
    tally: Tally, ends: tuple[int, int], protocol: Protocol, state: State
) -> tuple[Floats, Floats]:
    """Values and errors, or NaN. `state` is the simulation's own."""
    work, inserting, n = tally.columns()
    kept = settled(inserting, n)
    start, multiples = protocol.count(state), Counter(protocol.unit.kinds).items()
    ideal = partial(
        log_ways, [(k, int(np.sum(state.kind == kind)) - k * start) for kind, k in multiples]
    )
    try:
        return log_pi(fit_range(work[kept], inserting[kept], n[kept], ends, ideal).curve)
    except NoEstimate:
        missing = np.full(ends[1] - ends[0] + 1, math.nan)
        return missing, missing
