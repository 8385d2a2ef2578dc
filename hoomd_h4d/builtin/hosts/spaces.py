"""The connected spaces that fixed atoms leave for a molecule: channels, and sealed cages."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hoomd_h4d.model.graphs import periodic_pieces
from hoomd_h4d.moves.spaces import FORBIDDEN, Blocked, Grid, Marker
from hoomd_h4d.system import Floats, Ints, Mask

_LEAST_ROOM = 1e-3  # in sigma^3, weighted by exp(-U / kT). A smaller hollow stays empty.
_SLOPE = 2  # cells round a space, into which charges or a crowd may press a molecule


@dataclass(frozen=True, eq=False)
class Spaces:
    """Where each of the `markers` can go. Each space has a number, and 0 is for the rest."""

    grid: Grid
    markers: tuple[Marker, ...]
    passable: Mask
    """By cell. It may be so for a lone site, where the molecule does not fit."""
    energy: Floats
    """In kT: the molecule's least, with a marker at the centre of each cell."""
    sigma: float

    @property
    def label(self) -> Ints:
        """By cell."""
        return self._labels[0]

    @property
    def channels(self) -> Mask:
        """By number: the spaces that run on into their own images."""
        return self._labels[1]

    @cached_property
    def roomy(self) -> Mask:
        """By number: the spaces that could hold a molecule."""
        room = self._totals(lambda energy: np.exp(-energy.clip(-FORBIDDEN)))
        room[0] = 0
        return np.asarray(room * np.linalg.det(self.grid.steps) > _LEAST_ROOM * self.sigma**3)

    @property
    def has_cages(self) -> bool:
        return bool((self.roomy & ~self.channels).any())

    @property
    def volumes(self) -> Ints:
        """By number: in how many cells the molecule fits, or 0 for a space that is not roomy."""
        return self._totals(lambda energy: energy < FORBIDDEN).astype(np.int64) * self.roomy

    def outside(self, wanted: Mask) -> tuple[Blocked, ...]:
        """What keeps a molecule to the `wanted` spaces, or nothing if there are no others.

        The walls are blocked too, since a molecule could slide down from them on the wrong side.
        """
        others = self.roomy & ~wanted
        if not (wanted.any() and others.any()):
            return ()
        near, near_others = (
            scipy.ndimage.maximum_filter(spaces[self.label], 2 * _SLOPE + 1, mode="wrap")
            for spaces in (wanted, others)
        )
        cells = ~near | (near_others & ~wanted[self.label])
        return tuple(Blocked(self.grid, marker, cells) for marker in self.markers)

    def _totals(self, of_energy: Callable[[Floats], Floats | Mask]) -> Floats:
        """By number. A layer at a time, since numpy counts in far wider types than the grids'."""
        total = np.zeros(len(self.channels))
        for label, energy in zip(self.label, self.energy, strict=True):
            total += np.bincount(label.ravel(), of_energy(energy).ravel(), len(total))
        return total

    @cached_property
    def _labels(self) -> tuple[Ints, Mask]:
        return _periodic_labels(self.passable)


def _periodic_labels(is_open: Mask) -> tuple[Ints, Mask]:
    """A number for each connected space (0 if closed), and whether each meets its own image."""
    # The first layers are repeated at the far ends, and joined to their copies.
    label, count = scipy.ndimage.label(np.pad(is_open, (0, 1), "wrap"), np.ones((3, 3, 3)))
    joins = []
    for axis in range(3):
        far, near = (label.take(end, axis).astype(np.int64) for end in (-1, 0))
        pairs = np.unique((far * (count + 1) + near)[near > 0])
        joins.append(np.column_stack(np.divmod(pairs, count + 1)))
    crossings = np.eye(3, dtype=np.int64).repeat([len(each) for each in joins], axis=0)
    space, _, endless = periodic_pieces(count + 1, np.vstack(joins), -crossings)
    return space.astype(np.min_scalar_type(count))[label[:-1, :-1, :-1]], endless
