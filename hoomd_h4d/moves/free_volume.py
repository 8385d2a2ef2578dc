"""The room that a periodic host leaves for one kind of body, and how insertions aim at it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.moves.spaces import FORBIDDEN, Blocked, Grid, Marker
from hoomd_h4d.system import Floats, State

_UNAIMED = 0.02  # this share lands anywhere, so that a body can be deleted from anywhere
_SOFTENING = 3.0  # charges and further sites press a core this many kT into its neighbours


@dataclass(frozen=True, eq=False)
class FreeVolume:
    """The pair energy of a body's core, its largest site."""

    grid: Grid
    energy: Floats
    """In kT, at the centre of each cell."""
    core: Marker
    whole: bool
    """Whether the body feels nothing of the host but this."""
    cages: Callable[[], tuple[Blocked, ...]]
    """Searches for what keeps the body's whole molecule out of the sealed cages."""


class Aim:
    """A density for a body's core that is constant within each cell, and so is known exactly."""

    def __init__(self, space: FreeVolume, blocked: Sequence[Blocked]) -> None:
        self.space = space
        energy = space.energy if space.whole else space.energy.clip(0) / _SOFTENING
        allowed = np.ones(energy.shape, dtype=bool)
        for cells in (one.cells for one in blocked if one.marker == space.core):
            sizes = zip(energy.shape, cells.shape, strict=True)  # a search may take a finer grid
            allowed &= ~cells[np.ix_(*((2 * np.arange(n) + 1) * m // (2 * n) for n, m in sizes))]
        excess = energy - energy[allowed].min()
        weight = (allowed * np.exp(-excess.clip(0, 2 * FORBIDDEN), dtype=float)).ravel()
        self.share = (1 - _UNAIMED) * weight / weight.sum() + _UNAIMED / energy.size
        self.running_share = np.cumsum(self.share)

    def draw(self, orientation: Floats, rng: np.random.Generator) -> Floats:
        """A centre for a body that is turned so."""
        grid = self.space.grid
        index = np.unravel_index(np.searchsorted(self.running_share[:-1], rng.random()), grid.shape)
        copy, inside = np.divmod(rng.random(3) * grid.repeat, 1)
        core = (copy * grid.shape + index + inside) @ grid.steps
        return np.asarray(core - self.space.core.arms(orientation[None])[0])

    def log_density(self, state: State, row: int) -> float:
        """ln of the density with which `draw` gives the centre of this body."""
        [cell] = self.space.grid.index(self.space.core.points(state, np.array([row])))
        return float(np.log(self.share[cell] * len(self.share) / state.box.volume))
