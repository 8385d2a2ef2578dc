"""The shape of a salt's beta_mu against its count N, in a periodic box and in a large system.

In a large system, beta_mu = ideal + Debye-Hückel theory + a few powers of N. A step from n to n + 1
measures the mean of the last two over that step, and the change in `box_free_energy`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.estimators.activity import mean_from_zero
from hoomd_h4d.system import Floats, Ints

_FIRST_POWERS = (0.0, 1.0, 2.0)
_FURTHER_POWERS = (1.5, 3.0, 2.5, 4.0, 3.5)


@dataclass(frozen=True)
class Powers:
    """Of N / `top`. As a basis, it gives their means over each step."""

    exponents: tuple[float, ...]
    top: int

    def __call__(self, n: Ints) -> Floats:
        return step_means(lambda counts: counts[:, None] * self.means_from_zero(counts), n)

    def at(self, counts: Floats) -> Floats:
        return np.asarray(np.power.outer(counts / self.top, self.exponents))

    def means_from_zero(self, counts: Floats) -> Floats:
        return np.asarray(self.at(counts) / np.add(self.exponents, 1))


def ever_more_powers(low: int, high: int, free_root: bool) -> list[Powers]:
    """A parabola first. With `free_root`, the limiting law is the first thing to be doubted."""
    exponents = (*_FIRST_POWERS, *([0.5] * free_root), *_FURTHER_POWERS)
    most = min(len(exponents), high - low)
    return [Powers(exponents[:k], high) for k in range(min(len(_FIRST_POWERS), most), most + 1)]


def step_means(integral: Callable[[Floats], Floats], n: Ints) -> Floats:
    """From each n to n + 1, of the function with this integral."""
    return np.asarray(integral((n + 1).astype(float)) - integral(n.astype(float)))


def screening_steps(excess: Callable[[Floats], Floats], screening: float, n: Ints) -> Floats:
    """What a box measures where a large system has this `excess` beta_mu at each count.

    `screening` is (kappa L)^2 for one unit of salt.
    """
    return step_means(
        lambda counts: (
            counts * mean_from_zero(excess, counts) + box_free_energy(screening * counts)
        ),
        n,
    )


def box_free_energy(screening: Floats) -> Floats:
    """Of ions in a cube with an Ewald sum, less that of as many in a large system, over kT.

    This is Debye-Hückel theory at each `screening`, (kappa L)^2, with the box's sum over waves in
    place of an integral. The box lacks the wave k = 0, since its charge cannot fluctuate, so once
    kappa L is above 5 this is -ln(kappa L) and a constant, whatever the solvent.
    """
    log_t, spacing = np.linspace(-30, 40, 281, retstep=True)
    t, j = np.exp(log_t), np.arange(1, 8)[:, None]
    # The sum of exp(-k^2 t) over k != 0, less its integral. Each form converges on its own side.
    integral = (4 * np.pi * t) ** -1.5
    by_waves = (1 + 2 * np.exp(-((2 * np.pi * j) ** 2) * t).sum(axis=0)) ** 3 - 1 - integral
    by_images = integral * ((1 + 2 * np.exp(-(j**2) / (4 * t)).sum(axis=0)) ** 3 - 1) - 1
    missing = np.where(t > 1 / (4 * np.pi), by_waves, by_images)
    return np.asarray(-np.expm1(-np.outer(screening, t)) @ missing * spacing / 2)
