"""The room that a periodic host leaves for one kind of body, and how insertions aim at it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hoomd_h4d.moves.spaces import FORBIDDEN, Blocked, Grid, Marker
from hoomd_h4d.system import Floats, State

UNAIMED = 0.02  # this share lands anywhere, so that a body can be deleted from anywhere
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
        self.space, self.running_share = space, _running_share(space, tuple(blocked))

    def draw(self, orientation: Floats, rng: np.random.Generator) -> Floats:
        """A centre for a body that is turned so."""
        grid = self.space.grid
        index = np.unravel_index(np.searchsorted(self.running_share[1:], rng.random()), grid.shape)
        copy, inside = np.divmod(rng.random(3) * grid.repeat, 1)
        core = (copy * grid.shape + index + inside) @ grid.steps
        return np.asarray(core - self.space.core.arms(orientation[None])[0])

    def log_density(self, state: State, row: int) -> float:
        """ln of the density with which `draw` gives the centre of this body."""
        [cell] = self.space.grid.index(self.space.core.points(state, np.array([row])))
        share = self.running_share[cell + 1] - self.running_share[cell]
        return float(np.log(share * self.space.energy.size / state.box.volume))


@lru_cache(maxsize=8)
def _running_share(space: FreeVolume, blocked: tuple[Blocked, ...]) -> Floats:
    """By cell, the share of those before it, and then 1. A large grid is worked on in place."""
    shape = space.energy.shape
    allowed = np.ones(shape, dtype=bool)
    for cells in (one.cells for one in blocked if one.marker == space.core):
        sizes = zip(shape, cells.shape, strict=True)  # a search may take a finer grid
        allowed &= ~cells[np.ix_(*((2 * np.arange(n) + 1) * m // (2 * n) for n, m in sizes))]
    running = np.zeros(allowed.size + 1)
    share, allowed = running[1:], allowed.ravel()
    share -= space.energy.ravel()
    if not space.whole:
        share.clip(max=0, out=share)
        share /= _SOFTENING
    share -= share.max(where=allowed, initial=-np.inf)
    np.exp(share.clip(-2 * FORBIDDEN, 0, out=share), out=share)
    share *= allowed
    share *= (1 - UNAIMED) / share.sum()
    share += UNAIMED / share.size
    np.cumsum(share, out=share)
    share /= share[-1]
    return running
