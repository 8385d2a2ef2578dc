"""Where along a range of N to spend the rounds of a measurement.

The ladder has one replica at each count, and a round works on two neighbours. Every round keeps
all replicas in equilibrium, so the choice of pair changes only the noise.
"""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import convolve1d

from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.chain import swap_probability
from hoomd_h4d.method.trial import Trial

_NEIGHBOURHOOD = 20  # a step's neighbours lie within this part of the range


def shares_of_rounds(trials: Iterable[Trial], low: int, high: int) -> Floats:
    """For each step: half evenly, and half by the noise of a round in the `trials` so far.

    That noise is judged by a step's neighbours alone. By its own works, a step that was lucky
    would be left with its luck.
    """
    rounds, swaps, each = np.zeros(high - low), np.zeros(high - low), iter(trials)
    for deletion, insertion in zip(each, each, strict=False):
        rounds[insertion.n - low] += 1
        swaps[insertion.n - low] += swap_probability(deletion, insertion)
    side = np.ones(max(len(rounds) // _NEIGHBOURHOOD, 1))
    rounds, swaps = convolve1d([rounds, swaps], np.r_[side, 0, side], mode="constant")
    rate = (swaps + 0.5) / (rounds + 1)
    noise = (1 - rate) / np.sqrt(rate)  # as Bennett's error goes, for narrow works and for wide
    return np.asarray(1 / len(noise) + noise / noise.sum()) / 2
