"""beta_mu for each step from n to n + 1, from the works of the trials between those counts.

No reservoir enters: the insertions at n and the deletions at n + 1 are a measurement of their own.
"""

from contextlib import suppress

import numpy as np

from hoomd_h4d.estimators.bennett import bennett_at_fixed_n
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Floats, Ints, Mask


def count_steps(beta_work: Floats, inserting: Mask, n: Ints) -> dict[int, Estimate]:
    """By the smaller count, wherever the trials give an estimate."""
    smaller, steps = n - ~inserting, {}
    for count in np.unique(smaller[smaller >= 0]).tolist():
        rows = np.flatnonzero(smaller == count)
        with suppress(NoEstimate):
            steps[count] = bennett_at_fixed_n(beta_work[rows], inserting[rows]).estimate
    return steps
