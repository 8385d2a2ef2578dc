"""An Ewald split that suits forces better than the Gaussian one that defines the energy.

The cloud that screens each charge is a polynomial that ends at the cutoff. So the real-space term
is short to compute, and has no step at its end to heat the box. Its coefficients are those that
leave the mesh the least error. For one accuracy and mesh, the cutoff is then about 30% shorter.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import hyp0f1

from hoomd_h4d.builtin import ewald
from hoomd_h4d.system import Floats

TERMS = 5
_WAVE_NUMBERS = np.linspace(0, 60, 301)[1:]  # over the cutoff
_SPACINGS = np.geomspace(0.05, 0.5, 14)  # of the mesh, in cutoffs
_TABLE = np.linspace(0, 100, 8001)
# Few pairs of two molecules lie where the force is this many times the accuracy of Coulomb's.
_NEGLIGIBLE_FORCE = 50


@dataclass(frozen=True)
class CompactSplit:
    """Leaves the force error that `ewald` does with `accuracy` and `usual_cutoff`."""

    cutoff: float
    accuracy: float
    usual_cutoff: float
    order: int

    @cached_property
    def spacing(self) -> float:
        """That of the coarsest mesh that will do."""
        allowed = 2 * ewald.real_space_error2(self.usual_cutoff, self.accuracy) * self.cutoff
        errors = _least_errors(self.order)
        return self.cutoff * float(np.exp(np.interp(np.log(allowed), errors, np.log(_SPACINGS))))

    def smooth_force(self, r: Floats) -> Floats:
        """The force over r of the part of 1 / r that the mesh holds."""
        x = np.minimum(r / self.cutoff, 1.0)
        return np.asarray(self._enclosed(x**2) / np.maximum(r, self.cutoff) ** 3)

    def smooth_energy(self, r: Floats) -> Floats:
        x = np.minimum(r / self.cutoff, 1.0)
        inside = -self._enclosed.integ(lbnd=1)(x**2) / (2 * self.cutoff)
        return np.asarray(inside + 1 / np.maximum(r, self.cutoff))

    @property
    def sure_reach(self) -> float:
        """Pairs of molecules may leave out the sites that are farther apart than this."""
        x = np.linspace(1, 0, 201)
        unscreened = np.maximum.accumulate(1 - x**3 * self._enclosed(x**2))
        return self.cutoff * float(np.interp(_NEGLIGIBLE_FORCE * self.accuracy, unscreened, x))

    def transform(self) -> tuple[float, Floats]:
        """The step between wave numbers, and the cloud's Fourier transform at each."""
        return float(_TABLE[1]) / self.cutoff, self._weights @ _transforms(True)

    @cached_property
    def _weights(self) -> Floats:
        """The share of the charge in each of the clouds (1 - x^2)^j."""
        return _best_cloud(self.spacing / self.cutoff, self.order)[1]

    @cached_property
    def _enclosed(self) -> Polynomial:
        """The charge within x = r / cutoff, over x^3, as a polynomial in x^2."""
        total = Polynomial([0.0])
        for j, weight in enumerate(self._weights):
            within = (Polynomial([1, -1]) ** j).coef.astype(float) / (2 * np.arange(j + 1) + 3)
            total += Polynomial(weight * within / within.sum())
        return total


@cache
def _transforms(tabulated: bool) -> Floats:
    k = _TABLE if tabulated else _WAVE_NUMBERS
    return np.asarray(hyp0f1(np.arange(TERMS)[:, None] + 2.5, -(k**2) / 4))


@cache
def _least_errors(order: int) -> Floats:
    return np.log([_best_cloud(spacing, order)[0] for spacing in _SPACINGS])


def _best_cloud(spacing: float, order: int) -> tuple[float, Floats]:
    """The least squared error of a mesh, and the weights that give it. The cutoff is 1."""
    transforms = _transforms(False)
    errors = (transforms * ewald.mesh_error2(_WAVE_NUMBERS, spacing, order)) @ transforms.T
    weights = np.linalg.solve(errors, np.ones(TERMS))
    return float(1 / weights.sum()), weights / weights.sum()
