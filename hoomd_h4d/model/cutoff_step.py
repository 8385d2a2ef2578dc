"""The step of an unshifted Lennard-Jones potential at its cutoff, which no force can feel.

In a small system each block of MD takes a Metropolis test on the energy of those steps, which is
exact. That energy scatters as the root of N, so in a large system the test would reject every
block. There the MD's potential goes to zero smoothly instead, in a thin shell that is centred on
the cutoff. What that adds on one side it takes away on the other, to first order in its width.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from hoomd_h4d.model.force_field import Model
from hoomd_h4d.model.forms import lennard_jones
from hoomd_h4d.model.smooth_curve import SmoothCurve
from hoomd_h4d.system import Floats, Ints, RunError

_SHELL = 10 / 128  # of its outer radius squared: ten whole pieces of the built-in engine's tables
_STRIDE = 0.2  # in diameters: how far two sites move apart in a block
_MOST_VARIANCE = 2.0  # in kT^2, at which half of the blocks pass
_STUCK_AFTER_BLOCKS = 200


class StepTest:
    """Decides from the counts alone, since a choice that depended on the state would bias MD."""

    def __init__(self, model: Model, kT: float) -> None:
        step = lennard_jones(model.cutoff, model.lj_epsilon, model.sigma) / kT
        sigma = np.where(model.sigma > 0, model.sigma, model.cutoff)
        crossings = 2 * np.pi * (model.cutoff / sigma) ** 2 * _STRIDE  # for a site in a liquid
        self._variance, self._moving, self._undone = crossings * step**2, ~model.fixed, 0
        self._sites = model.site_counts * model.lj_epsilon.any(axis=1)

    def passable(self, counts: Ints) -> bool:
        """Whether blocks of MD would often pass it, with so many bodies of each kind."""
        moving, partners = (counts * self._moving) @ self._sites, counts @ self._sites
        return bool(moving @ self._variance @ partners <= _MOST_VARIANCE * partners.sum())

    def count(self, kept: int, undone: int) -> None:
        """Take note of some blocks, and stop a run in which none passes any more."""
        self._undone = 0 if kept else self._undone + undone
        if self._undone >= _STUCK_AFTER_BLOCKS:
            raise RunError(
                "the MD is stuck: the step at an unshifted cutoff rejects every move. "
                "Set shift = true, or lengthen the cutoff"
            )


def shell(cutoff: float) -> tuple[float, float]:
    """The radii between which the potential is switched off."""
    outer = cutoff * math.sqrt(2 / (2 - _SHELL))
    return outer * math.sqrt(1 - _SHELL), outer


def switched(model: Model) -> Model:
    """The model with its step spread over the shell, and without its tail correction."""
    inner, outer = shell(model.cutoff)

    @cache
    def curve(sigma: float, epsilon: float) -> SmoothCurve:
        def energy(r: Floats) -> Floats:
            x = np.minimum((outer**2 - r**2) / (outer**2 - inner**2), 1.0)
            return np.asarray(lennard_jones(r, epsilon, sigma) * x**2 * (3 - 2 * x))

        return SmoothCurve.of(energy, outer)

    names = model.type_names
    curves = {
        (names[a], names[b]): curve(float(model.sigma[a, b]), float(model.epsilon[a, b]))
        for a, b in combinations_with_replacement(range(len(names)), 2)
        if model.lj_epsilon[a, b] and model.sigma[a, b]
    }
    return replace(
        model, pair_curves={**curves, **model.pair_curves}, cutoff=outer, shift=True, tail=False
    )
