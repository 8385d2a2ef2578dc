"""Averages of correlated series."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct
from scipy.special import chdtri, fdtrc

from hoomd_h4d.system import Floats, Ints

# A random walk that has not yet found its range shows about 5 independent samples, and often 10.
FEWEST_INDEPENDENT = 15
_STARTS_TRIED = 20
# Some late start always looks a little better by chance, and taking it would bias the variance.
_GAIN_WORTH_A_CUT = 1.3
_ATYPICAL = 2.0  # standard deviations
_MOST_RELATIVE_ERROR = 0.7
_FEWEST_COSINES, _MOST_COSINES = 4, 24
_SLOW_BY_CHANCE = 0.005
_DRIFT_COSINES, _CALM_COSINES = 3, 24
_DRIFT_BY_CHANCE = 3e-4
_SLOW = 3.0  # a few independent samples can show any shorter autocorrelation time by chance
_DISAGREEMENT = 4.0  # errors
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Estimate:
    """A number and its uncertainty."""

    value: float
    error: float
    """One standard error."""

    def at_least(self, error: float) -> "Estimate":
        """With an error that is no less than this."""
        return Estimate(self.value, max(self.error, error))

    def widened(self, error: float) -> "Estimate":
        """With a further error, which is independent of its own."""
        return Estimate(self.value, math.hypot(self.error, error))

    def over(self, other: "Estimate") -> "Estimate":
        """The ratio to an independent estimate."""
        return self.widened(other.error * self.value / other.value).times(1 / other.value)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * abs(factor))

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference from an independent estimate."""
        return Estimate(self.value - other.value, math.hypot(self.error, other.error))

    def log(self) -> "Estimate":
        return Estimate(math.log(self.value), self.error / self.value)

    def exp(self) -> "Estimate | None":
        """None if a float cannot hold it."""
        if abs(self.value) > _LARGEST_EXPONENT:
            return None
        return Estimate(1.0, self.error).times(math.exp(self.value))

    def contradicts(self, other: "Estimate") -> bool:
        """Whether two routes to one number are further apart than chance allows."""
        gap = self.minus(other)
        return abs(gap.value) > _DISAGREEMENT * gap.error

    def text(self, plus_minus: str = "+/-") -> str:
        """With two digits of the error, and as many decimals of the value."""
        tiny, huge = self.error < 1e-5 and abs(self.value) < 1e-3, 1e6 < abs(self.value) < math.inf
        if 0 < self.error < abs(self.value) and (tiny or (huge and self.error > 100)):
            power = math.floor(math.log10(abs(self.value)))
            scaled = Estimate(self.value / 10**power, self.error / 10**power)
            return f"({scaled.text(plus_minus)})e{power}"
        decimals = max(1 - math.floor(math.log10(max(self.error, 1e-5))), 0)
        return f"{self.value:.{decimals}f} {plus_minus} {self.error:.{decimals}f}"


Column = list[Estimate | None]


class NoEstimate(Exception):
    """The data do not support a number. The message says why."""


@contextmanager
def noting(notes: list[str], quantity: str, *passed_on: type[NoEstimate]) -> Iterator[None]:
    """Turn the lack of an estimate into a note, unless its reason is `passed_on`."""
    try:
        yield
    except passed_on:
        raise
    except NoEstimate as reason:
        notes.append(f"no {quantity}, {reason}")


def correlation(x: Floats | Ints, y: Floats) -> float:
    """It is 0 if either is constant."""
    return float(np.corrcoef(x, y)[0, 1]) if len(x) and np.ptp(x) and np.ptp(y) else 0.0


def autocorrelation_time(series: ArrayLike) -> float:
    """The integrated autocorrelation time, in samples: 1/2 if they are independent.

    The sum over lags stops by Geyer's initial monotone sequence. A short run ends that sum too
    early, so the result is never less than a single exponential through lag 1 would give, which is
    a lower bound for any reversible chain.
    """
    x = np.asarray(series, dtype=float)
    if len(x) < 4 or np.ptp(x) == 0:
        return 0.5
    x = x - x.mean()
    size = 1 << (2 * len(x) - 1).bit_length()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[: len(x) // 2 * 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    geyer = np.minimum.accumulate(pairs).clip(min=0).sum() - 0.5
    loss_per_step = np.mean(np.diff(x) ** 2) / (2 * x.var())
    return float(max(geyer, 1 / loss_per_step - 0.5, 0.5))


def independent_samples(series: ArrayLike) -> float:
    """How many independent samples would give as sure a mean."""
    return np.size(series) / (2 * autocorrelation_time(series))


def long_enough(series: ArrayLike) -> bool:
    """Whether a series can be trusted to have shown its own correlation time."""
    return independent_samples(series) >= FEWEST_INDEPENDENT


def too_slow(series: ArrayLike) -> bool:
    """Whether a series shows correlation that its length is too short for.

    Unlike `long_enough`, this passes a few samples that are independent.
    """
    return autocorrelation_time(series) > _SLOW and not long_enough(series)


def drifts(series: ArrayLike) -> bool:
    """Whether the slowest cosines stand out from the next, which they do not once it has mixed."""
    power = _cosine_power(series)
    slowest, next_ones = power[:_DRIFT_COSINES], power[_DRIFT_COSINES:][:_CALM_COSINES]
    if not next_ones.any():
        return False
    chance = fdtrc(len(slowest), len(next_ones), slowest.mean() / next_ones.mean())
    return bool(chance < _DRIFT_BY_CHANCE)


def autocorrelation_time_error(tau: float, samples: int) -> float:
    """That of a sum over lags up to about 3 tau, which is where the sum sinks into its noise."""
    return float(tau * np.sqrt(2 * (6 * tau + 1) / samples))


def mean(series: ArrayLike) -> Estimate:
    """With an error that allows for correlation."""
    x = np.asarray(series, dtype=float)
    tau = autocorrelation_time(x)
    return Estimate(float(x.mean()), _error_of_mean(x, tau) * _margin(len(x), tau))


def share(series: ArrayLike) -> Estimate:
    """The mean of outcomes from 0 to 1. It is never surer than one outcome more would make it."""
    return mean(series).at_least(1 / np.size(series))


def variance(series: ArrayLike, within: ArrayLike = 0.0, unseen: float = 0.0) -> Estimate:
    """Corrected for the spread of the mean itself, which a run cannot see.

    If each sample is the mean of several, `within` is their variance. The relative error is at
    least that of a normal distribution plus `unseen`.
    """
    x = np.asarray(series, dtype=float)
    tau, squares = autocorrelation_time(x), (x - x.mean()) ** 2 + np.asarray(within)
    if not x.var():
        return Estimate(float(squares.mean()), 0.0)
    samples = max(len(x) / (2 * tau) * squares.mean() / x.var(), 2)
    seen = _error_of_mean(squares, autocorrelation_time(squares)) / squares.mean()
    normal = samples**-0.5
    relative = max(max(seen, normal) * _margin(len(x), tau), normal + unseen)
    return spread_estimate(float(squares.mean() * samples / (samples - 1)), relative)


def spread_estimate(value: float, relative_error: float) -> Estimate:
    """A variance, with the error that it would have if it were one error larger.

    The error grows with the variance, so a run that saw too little of one would claim too little of
    both.
    """
    relative = min(relative_error, _MOST_RELATIVE_ERROR)
    return Estimate(value, value * relative / (1 - relative))


def margin(series: ArrayLike) -> float:
    """The factor that widens the error of whatever follows this series, if it is slow."""
    return _margin(np.size(series), autocorrelation_time(series))


def equilibration(series: ArrayLike) -> int:
    """How many samples to drop, at most half, so that the most independent ones remain."""
    x = np.asarray(series, dtype=float)
    if len(x) < 2 * _STARTS_TRIED:
        return 0
    starts = np.linspace(0, len(x) // 2, _STARTS_TRIED + 1).astype(int)
    # A constant stretch would count as independent samples, but it is a walk that got stuck.
    worth = [independent_samples(x[s:]) if np.ptp(x[s:]) else 0.0 for s in starts]
    best = int(np.argmax(worth))
    if not worth[best] > _GAIN_WORTH_A_CUT * worth[0]:
        return 0
    # Cutting off any excursion leaves a quieter rest. Only a transient is farthest at its start.
    *cut, rest = np.split(x, starts[1 : best + 1])
    begins_outside = abs(x[0] - rest.mean()) > _ATYPICAL * rest.std()
    fades = np.argmax([abs(part.mean() - rest.mean()) for part in cut]) == 0
    credible = begins_outside or (fades and worth[best] >= FEWEST_INDEPENDENT)
    return int(starts[best]) if credible else 0


def _cosine_power(series: ArrayLike) -> Floats:
    """The squared amplitudes of the cosines with 1, 2, 3... half waves along the series."""
    x = np.asarray(series, dtype=float)
    return np.asarray(dct(x - x[0], norm="ortho")[1:] ** 2)


def _error_of_mean(x: Floats, tau: float) -> float:
    """A weak, slow correlation hides in the noise of each lag, and can still own the error.

    It shows in the slowest cosines of the series, each of which scatters as the mean itself does.
    Being few, they are only believed where they stand out.
    """
    by_lags = x.var() / max(len(x) / (2 * tau) - 1, 1)
    power = _cosine_power(x)[:_MOST_COSINES] / len(x)
    counts = np.arange(1, len(power) + 1)
    sums = np.cumsum(power)
    standing_out = (counts >= _FEWEST_COSINES) & (sums > by_lags * chdtri(counts, _SLOW_BY_CHANCE))
    return float(np.sqrt(np.max(sums / counts, initial=by_lags, where=standing_out)))


def _margin(length: int, tau: float) -> float:
    """A slow walk that only just looks long enough is often one that kept to part of its range.

    The power was chosen by the coverage of an open ideal gas, in runs of all lengths.
    """
    return 1 + min(FEWEST_INDEPENDENT * 2 * tau / length, 1) ** 3 if tau > _SLOW else 1.0
