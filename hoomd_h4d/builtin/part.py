"""What one call of the compiled engine gets of a state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Box, Floats, Ints, Mask, State

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import System


@dataclass(frozen=True, eq=False)
class Part:
    """Those `rows` of a state that the compiled engine gets, or all, and the `atoms` of a host."""

    whole: State
    rows: Ints | None = None
    atoms: HostAtoms | None = None

    @cached_property
    def state(self) -> State:
        return self.whole if self.rows is None else self.whole.select(self.rows)

    def of(self, mask: Mask) -> Mask:
        return mask if self.rows is None else mask.take(self.rows)

    def among(self, needed: Mask) -> Part:
        rows = np.flatnonzero(needed) if self.rows is None else self.rows[needed[self.rows]]
        return Part(self.whole, rows, self.atoms)

    def result(self, system: System) -> State | None:
        """The whole state after the part has moved, or None if that blew up."""
        (numbers, *columns), start = system.result(), self.state
        if not all(np.isfinite(column).all() for column in columns):
            return None
        box = Box(*numbers)
        position, orientation, momentum, angular_momentum = columns
        end = State(box, start.kind, position, orientation, momentum, angular_momentum, start.tag)
        return end if self.rows is None else self.whole.updated(self.rows, end)


@dataclass(frozen=True)
class Motion:
    """What may move, as the compiled engine reads it."""

    role: Ints
    inverse_mass: Floats
    """By body."""
    inverse_moments: Floats
    """By kind, as is `molecule_size`."""
    molecule_size: Ints
    flyers: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """One body of each."""
    inner_steps: int = 1
    changing: Sequence[tuple[int, int, int, bool]] = ()
    """As in src/engine/integrate/blend.h."""
    blended: Topology | None = None
    """The `coulomb` terms that those changes have added to the topology by the bottom."""
