"""Three routes to B_ij = <dN_i dN_j> / V of a large open system.

B_ij = rho_i delta_ij + rho_i rho_j G_ij = sqrt(rho_i rho_j) S_ij(0).
"""

from collections.abc import Sequence

import numpy as np

from hoomd_h4d.analysis.trajectory.observables import Observables
from hoomd_h4d.estimators.blocks import Means
from hoomd_h4d.system import Floats

SHELLS_FITTED = 4


class KirkwoodBuff:
    """Functions of the means of `observables`, with one row for each pair of types."""

    def __init__(self, observables: Observables) -> None:
        self.observables = observables
        self._first, self._second = observables.first, observables.second

    def from_fluctuations(self, means: Means) -> Floats:
        """Densities fluctuate as in an open system even if one amount is fixed in place of V."""
        return means["volume"] * (means["density_products"] - self.uncorrelated(means))

    def from_structure_factor(self, means: Means, degree: int = 1) -> Floats:
        """A polynomial in q^2 through the longest waves, at q = 0."""
        shells = slice(SHELLS_FITTED * degree)
        fit = np.polynomial.polynomial.polyfit(
            (means["q"][shells] / means["q"][0]) ** 2,
            means["modes"][:, shells].T,
            degree,
            w=np.sqrt(self.observables.waves[shells]),
        )
        return np.asarray(fit[0])

    def from_pair_integral(self, means: Means) -> Floats:
        """The running integral over the outer half of its range, with its oscillation smoothed."""
        running = self.running(means)
        window = np.hanning(running.shape[1] // 2)
        return np.asarray(running[:, -len(window) :] @ window / window.sum())

    def running(self, means: Means) -> Floats:
        """The excess of pairs within each radius R.

        What a sphere holds in excess is missing from the rest of that frame's box. Allowing for
        that makes the result the same in every ensemble. In an open one it averages to nothing.
        """
        sphere = 4 / 3 * np.pi * self.observables.radii[1:] ** 3
        excess = means["pairs"].cumsum(axis=1) - np.outer(means["density_products"], sphere)
        outside = 1 - sphere * means["inverse_volume"]
        return np.asarray((self._own(means)[:, None] + excess) / outside)

    def uncorrelated(self, means: Means) -> Floats:
        """rho_i rho_j."""
        return means["density"][self._first] * means["density"][self._second]

    def integrals(self, b: Floats, means: Means) -> Floats:
        """G_ij."""
        return (b - self._own(means)) / self.uncorrelated(means)

    def structure_factors(self, b: Floats, means: Means) -> Floats:
        """S_ij, also of a B that depends on q or R."""
        return np.asarray((b.T / np.sqrt(self.uncorrelated(means))).T)

    def number_structure_factor(self, b: Floats, means: Means, types: Sequence[str]) -> Floats:
        """S_NN of these types taken together."""
        chosen = np.isin(self.observables.types, types)
        weights = self.pair_weights(chosen.astype(float))
        return np.asarray(weights @ b / means["density"][chosen].sum())

    def pair_weights(self, by_type: Floats) -> Floats:
        """Of each pair of types, in the fluctuations of a sum with these factors."""
        twice = np.where(self._first == self._second, 1, 2)
        return np.asarray(by_type[self._first] * by_type[self._second] * twice)

    def chi_osmotic(self, b: Floats, means: Means, sites: Sequence[str]) -> Floats:
        """Neutrality makes the ions' S_ij(0) agree. Their sum is free of the slow charge mode."""
        return self.number_structure_factor(b, means, sites) / len(sites)

    def _own(self, means: Means) -> Floats:
        return np.asarray(means["density"][self._first] * (self._first == self._second))
