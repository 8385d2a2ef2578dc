"""Where along a range of N to spend the rounds of a measurement.

Every round keeps all replicas in equilibrium, so the choice of step changes only the noise.
"""

import math

import numpy as np
import scipy
from numpy.polynomial.chebyshev import chebvander

from hoomd_h4d.estimators.outlook import variance_of_a_round
from hoomd_h4d.moves.acceptance import swap_probability
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Floats

_NEIGHBOURHOOD = 20  # a step's neighbours lie within this part of the range, at least
_NEIGHBOURS_ROUNDS = 100
_EVEN = 0.15  # of the rounds, so that a curve that does not fit is found out anywhere
# Steps that swap even more seldom, or waste even more kT, would take all rounds and say little.
_HOPELESS_SWAPS, _HOPELESS_WASTE = 0.05, 8.0
_LEAST_WASTE, _LEAST_PART_OF_WASTE = 0.01, 0.25
_FIRST_ROUNDS = 1000  # four times as many rounds tend to resolve one more power
_PLANNED = 0.3  # of the rounds so far: about as many follow before the shares are set anew
# Many more would leave only a few steps. Their replicas would have no time to change, and a curve
# that needs a further power would be unsure between them.
_SHARPENINGS = 10
_GOLDEN = (math.sqrt(5) - 1) / 2


class Shares:
    """Of the rounds to come: for each single step, and then for each `leap` over so many.

    ln Pi sums the steps, so its error is least if the shares go as the noise of a round. Where
    a polynomial of this `degree` gives beta_mu, they make the worst error of that curve least.
    """

    def __init__(self, low: int, high: int, degree: int | None = None, leap: int = 1) -> None:
        self._low, self._steps, self._degree, self._leap = low, high - low, degree, leap
        self._sums = np.zeros((3, high - low - leap + 1))

    def add(self, deletion: Trial, insertion: Trial) -> None:
        if deletion.n - insertion.n == self._leap:
            found = 1, swap_probability(deletion, insertion), _dissipation(deletion, insertion)
            self._sums[:, insertion.n - self._low] += found

    def planned(self) -> Floats:
        """From the rounds so far."""
        (rounds, swaps, waste), degree, leap = self._sums, self._degree, self._leap
        wanted = (
            _noise(rounds, swaps) if degree is None else _for_a_curve(rounds, waste, degree, leap)
        )
        even, aimed = np.full(self._steps, _EVEN / self._steps), (1 - _EVEN) * wanted / wanted.sum()
        return np.asarray(even + aimed if leap == 1 else np.append(even, aimed))


def step_of_round(shares: Floats, number: int) -> int:
    """Multiples of the golden ratio give each of the `shares` its due, even of a few rounds.

    They also keep the rounds that follow each other far apart, so that these can run at once.
    """
    return int(np.searchsorted(np.cumsum(shares)[:-1], (number + 1) * _GOLDEN % 1))


def _dissipation(deletion: Trial, insertion: Trial) -> float:
    """Of one flight. An overlap of two cores must not own the mean."""
    if deletion.beta_work is None or insertion.beta_work is None:
        return 2 * _HOPELESS_WASTE
    return min((insertion.beta_work - deletion.beta_work) / 2, 2 * _HOPELESS_WASTE)


def _noise(rounds: Floats, swaps: Floats) -> Floats:
    """Judged by a step's neighbours alone: by its own works, it would be left with its luck."""
    steps = len(rounds)
    reach = max(steps / _NEIGHBOURHOOD, steps * _NEIGHBOURS_ROUNDS / 2 / max(rounds.sum(), 1), 1)
    side = np.ones(min(int(reach), steps))
    rounds, swaps = scipy.ndimage.convolve1d([rounds, swaps], np.r_[side, 0, side], mode="constant")
    rate = np.maximum((swaps + 0.5) / (rounds + 1), _HOPELESS_SWAPS)
    return np.asarray((1 - rate) / np.sqrt(rate))  # as Bennett's error goes, narrow works or wide


def _for_a_curve(rounds: Floats, waste: Floats, degree: int, leap: int) -> Floats:
    """Again and again, move rounds to where a fitted polynomial would have the most variance.

    They gather at the ends and where it bends, and most where the flights `waste` most.
    """
    done, places = max(rounds.sum(), 1), np.linspace(-1, 1, len(rounds))
    degree = min(degree + int(math.log(max(done / _FIRST_ROUNDS, 1), 4)), len(rounds) - 1)
    wanted_at = chebvander(places, degree)
    # A leap measures at its middle, which stops short of the ends of the range.
    measured_at = chebvander(places * (1 - leap / (len(rounds) + leap - 1)), degree)
    root = np.sqrt(rounds)
    smooth = np.linalg.lstsq(wanted_at * root[:, None], waste / np.maximum(root, 1), rcond=None)[0]
    least = max(_LEAST_PART_OF_WASTE * waste.sum() / done, _LEAST_WASTE)
    dissipation = np.clip(wanted_at @ smooth, least, _HOPELESS_WASTE)
    variance = variance_of_a_round(dissipation)
    shares = np.ones(len(rounds))
    for _ in range(_SHARPENINGS):
        weights = (rounds + _PLANNED * done * shares / shares.sum()) / variance
        covariance = np.linalg.pinv(measured_at.T @ (measured_at * weights[:, None]))
        shares = shares / shares.sum() * np.sum(wanted_at @ covariance * wanted_at, axis=1)
    return shares
