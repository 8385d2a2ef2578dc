"""The independent errors of a reservoir, each as what it does to the constants of a run's moves.

A constant that is off by d moves the mean of any count by d times its covariance with how far that
move has gone. That error does not shrink as the run goes on.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.system import Floats

Shift = dict[str, float]
"""By species or reaction: what one standard error adds to its beta_mu or ln_k."""


def shifts_of(reservoir: Reservoir | None) -> dict[tuple[str, ...], Shift]:
    """By a key that the points of one curve share."""
    if reservoir is None:
        return {}
    found = defaultdict[tuple[str, ...], Shift](dict)
    for salt, error in reservoir.beta_mu_error.items():
        shares = {name: each.get(salt, 0.0) for name, each in reservoir.ln_k_shares.items()}
        found["beta_mu", salt] = {
            name: error * x for name, x in ({salt: 1.0} | shares).items() if x
        }
    for name, error in reservoir.ln_k_error.items():
        # Groups of one kind share a calibration.
        excess = reservoir.ln_k_excess.get(name, 0.0)
        found["ln_k", repr(abs(excess))][name] = math.copysign(error, excess)
    return dict(found)


def moved_by(shift: Shift, extents: Mapping[str, Floats]) -> Floats | float:
    """What it adds to the logarithm of each sample's weight."""
    return sum((error * extents[name] for name, error in shift.items() if name in extents), 0.0)
