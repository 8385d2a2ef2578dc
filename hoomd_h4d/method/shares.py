"""Where along a range of N to spend the rounds of a measurement.

Every round keeps all replicas in equilibrium, so the choice of step changes only the noise.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.ndimage import convolve1d

from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.chain import swap_probability
from hoomd_h4d.method.trial import Trial

_NEIGHBOURHOOD = 20  # a step's neighbours lie within this part of the range, at least
_NEIGHBOURS_ROUNDS = 100
_EVEN = 0.15  # of the rounds, so that a curve that does not fit is found out anywhere
_HOPELESS = 0.05  # steps that swap even more seldom would take all rounds, and still say little
_PARABOLA_ROUNDS = 1000  # four times as many rounds tend to resolve one more power
# Many more would leave only a few steps, whose replicas would have no time to change.
_SHARPENINGS = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


def shares_of_rounds(trials: Iterable[Trial], low: int, high: int, salt: bool = False) -> Floats:
    """For each step, from the `trials` so far.

    ln Pi sums the steps, so its error is least if the shares go as the noise of a round. Of a
    `salt` one wants the smooth curve of beta_mu, whose worst error is least if they also gather
    at the ends and where it bends.
    """
    rounds, swaps, each = np.zeros(high - low), np.zeros(high - low), iter(trials)
    for deletion, insertion in zip(each, each, strict=False):
        rounds[insertion.n - low] += 1
        swaps[insertion.n - low] += swap_probability(deletion, insertion)
    wanted = _noise(rounds, swaps)
    if salt:
        degree = 2 + int(math.log(max(rounds.sum() / _PARABOLA_ROUNDS, 1), 4))
        wanted = wanted * _design(len(rounds), degree)
    return np.asarray(_EVEN / len(wanted) + (1 - _EVEN) * wanted / wanted.sum())


def step_of_round(shares: Floats, number: int) -> int:
    """Multiples of the golden ratio give each step its share, even of a few rounds.

    They also keep the rounds that follow each other far apart, so that these can run at once.
    """
    return int(np.searchsorted(np.cumsum(shares)[:-1], (number + 1) * _GOLDEN % 1))


def _noise(rounds: Floats, swaps: Floats) -> Floats:
    """Judged by a step's neighbours alone: by its own works, it would be left with its luck."""
    steps = len(rounds)
    reach = max(steps / _NEIGHBOURHOOD, steps * _NEIGHBOURS_ROUNDS / 2 / max(rounds.sum(), 1), 1)
    side = np.ones(min(int(reach), steps))
    rounds, swaps = convolve1d([rounds, swaps], np.r_[side, 0, side], mode="constant")
    rate = np.maximum((swaps + 0.5) / (rounds + 1), _HOPELESS)
    return np.asarray((1 - rate) / np.sqrt(rate))  # as Bennett's error goes, narrow works or wide


def _design(steps: int, degree: int) -> Floats:
    """Again and again, move weight to where a fitted polynomial would have the most variance."""
    powers = chebvander(np.linspace(-1, 1, steps), min(degree, steps - 1))
    weights = np.ones(steps)
    for _ in range(_SHARPENINGS):
        weights = np.sum(np.linalg.qr(powers * np.sqrt(weights)[:, None])[0] ** 2, axis=1)
    return weights
