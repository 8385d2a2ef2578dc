"""What is summed over frames. Each is per volume, since both N and V change between frames."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import freud
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hoomd_h4d.analysis.trajectory.survey import Survey
from hoomd_h4d.formats.trajectory_reader import Frame
from hoomd_h4d.system import Floats, Ints

_RADIAL_BINS = 160
_LONGEST_REACH = 15  # in mean spacings of the particles, as are the next two
_SHORTEST_WAVE = 0.4
_SLAB = 0.1
_SIDEWAYS = 3  # the greatest order of a wave along the first two edges
# Abundant types give more pairs than g(r) needs. Each pair of types counts about this many in all,
_PAIRS_IN_ALL = 5e6
_PAIRS_PER_FRAME = 5e3  # or this many in each frame, if that is more.
_MORE_FOR_IONS = 4  # their running integrals are wanted too, which take more


class Observables:
    """Measures the frames of one survey, all on the same bins.

    Attributes:
        first, second: The two types of each pair, as indices into `types`.
        radii: The edges of the bins in r.
        waves: How many wave vectors each shell in q has.
        heights: The middles of the slabs along z, as fractions of the box.
    """

    def __init__(self, survey: Survey, types: Sequence[str], correlations: bool) -> None:
        self.types, self._correlations = list(types), correlations
        self._ids = [survey.types.index(name) for name in types]
        self.first, self.second = np.triu_indices(len(types))
        box = survey.fullest.box
        spacing = float(np.cbrt(survey.volumes.mean() / survey.counts.sum(axis=1).mean()))
        reach = min(0.499 * survey.narrowest, _LONGEST_REACH * spacing)
        self.radii = np.linspace(0, reach, _RADIAL_BINS + 1)
        slabs = int(np.clip(box.lz / (_SLAB * spacing), 40, 400))
        self.heights = (np.arange(slabs) + 0.5) / slabs - 0.5
        ionic = np.isin(self._ids, survey.ionic_types())
        self._pair_budgets = np.where(ionic[self.first] & ionic[self.second], _MORE_FOR_IONS, 1)
        self._pair_budgets *= int(max(_PAIRS_IN_ALL / len(survey.volumes), _PAIRS_PER_FRAME))
        self._rdf = freud.density.RDF(_RADIAL_BINS, reach)
        self._rng = np.random.default_rng(0)

        # Shells are fixed in whole numbers of waves, so that they breathe with the box.
        self._top = int(np.clip(box.lz / (_SHORTEST_WAVE * spacing), 12, 200))
        sideways = np.arange(-_SIDEWAYS, _SIDEWAYS + 1)
        grid = np.meshgrid(sideways, sideways, np.arange(self._top + 1), indexing="ij")
        orders = np.stack(grid, axis=-1).reshape(-1, 3)
        width = len(sideways)
        self._distinct = orders @ [1, width, width**2] > 0  # one of each q and -q
        self._orders = orders[self._distinct]
        order = self._wave_numbers(np.linalg.inv(box.vectors)) * np.cbrt(box.volume) / (2 * np.pi)
        shell = np.where(order < _SIDEWAYS + 0.1, np.rint(4 * order), 2 * np.ceil(2 * order - 0.1))
        _, self._shell, self.waves = np.unique(shell, return_inverse=True, return_counts=True)

    def __call__(self, frame: Frame) -> dict[str, ArrayLike]:
        volume, inverse = frame.box.volume, np.linalg.inv(frame.box.vectors)
        fractions = frame.position @ inverse
        fractions -= np.rint(fractions)
        members = [np.flatnonzero(frame.typeid == index) for index in self._ids]
        density = np.array([len(each) for each in members]) / volume
        slabs = len(self.heights)
        slab = np.minimum((fractions[:, 2] + 0.5) * slabs, slabs - 1).astype(np.int64)
        values: dict[str, ArrayLike] = {
            "volume": volume,
            "inverse_volume": 1 / volume,
            "height": frame.box.lz,
            "density": density,
            "density_products": density[self.first] * density[self.second],
            "slabs": [np.bincount(slab[m], minlength=slabs) * slabs / volume for m in members],
            "charge_slabs": np.bincount(slab, frame.charge, slabs) * slabs / volume,
        }
        if not self._correlations:
            return values
        modes = np.array([self._modes(fractions[each]) for each in members])
        charge_modes = self._modes(fractions[frame.charge != 0], frame.charge[frame.charge != 0])
        products = (modes[self.first] * modes[self.second].conj()).real
        correlations: dict[str, ArrayLike] = {
            "pairs": self._pairs(frame, fractions, members) / volume,
            "q": self._by_shell(self._wave_numbers(inverse)),
            "modes": [self._by_shell(row) / volume for row in products],
            "charge_modes": self._by_shell(np.abs(charge_modes) ** 2) / volume,
            "charge_squared": frame.charge @ frame.charge / volume,
        }
        return values | correlations

    def _pairs(self, frame: Frame, fractions: Floats, members: Sequence[Ints]) -> Floats:
        """The ordered pairs in each bin. freud's own normalisation assumes a constant N and V."""
        box, wrapped = freud.Box(*astuple(frame.box)), fractions @ frame.box.vectors
        points = [wrapped[each] for each in members]
        trees = [freud.AABBQuery(box, each) if len(each) else None for each in points]
        within_reach = 4 / 3 * np.pi * self.radii[-1] ** 3 / frame.box.volume
        counts = np.zeros((len(self.first), _RADIAL_BINS))
        for row, pair in enumerate(zip(self.first, self.second, strict=True)):
            rare, common = sorted(pair, key=lambda index: len(points[index]))
            if not len(centres := points[rare]):
                continue
            enough = math.ceil(self._pair_budgets[row] / (within_reach * len(points[common])))
            if enough < len(centres):
                centres = self._rng.choice(centres, enough, replace=False)
            counts[row] = self._rdf.compute(trees[common], centres).bin_counts
            counts[row, 0] -= len(centres) * (rare == common)  # each centre has found itself
            counts[row] *= len(points[rare]) / len(centres)
        return counts

    def _modes(self, fractions: Floats, weights: ArrayLike = 1.0) -> NDArray[np.complex64]:
        """The sum of exp(i q r) for every wave. It factors along the three edges."""
        if not len(fractions):
            return np.zeros(len(self._orders), np.complex64)
        angle = np.ascontiguousarray(2 * np.pi * fractions.T, np.float32)
        phase = np.cos(angle) + 1j * np.sin(angle)
        x, y = (_powers(phase[axis], _SIDEWAYS) for axis in (0, 1))
        x, y = (np.concatenate([each[:0:-1].conj(), each]) for each in (x, y))
        across = (x[:, None] * (y * np.asarray(weights, np.float32))).reshape(len(x) ** 2, -1)
        return np.asarray((across @ _powers(phase[2], self._top).T).ravel()[self._distinct])

    def _wave_numbers(self, inverse_box: ArrayLike) -> Floats:
        return np.asarray(
            2 * np.pi * np.linalg.norm(self._orders @ np.transpose(inverse_box), axis=1)
        )

    def _by_shell(self, values: ArrayLike) -> Floats:
        return np.asarray(np.bincount(self._shell, np.asarray(values)) / self.waves)


def _powers(base: NDArray[np.complex64], highest: int) -> NDArray[np.complex64]:
    powers = np.ones((highest + 1, len(base)), np.complex64)
    for order in range(highest):
        np.multiply(powers[order], base, out=powers[order + 1])
    return powers
