"""A periodic host, which the engine keeps apart from the bodies (src/engine/host/host.h)."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.system import Box, Mask, State

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Potential


@dataclass(frozen=True)
class HostAtoms:
    """The fixed atoms of a state, in a form that is quick to compare."""

    box: Box
    kind: bytes = field(hash=False)
    position: bytes = field(hash=False)

    @classmethod
    def of(cls, state: State, fixed: Mask) -> HostAtoms:
        rows = np.flatnonzero(fixed)
        return cls(state.box, *(a.take(rows, 0).tobytes() for a in (state.kind, state.position)))

    def state(self) -> State:
        kind = np.frombuffer(self.kind, dtype=np.int64)
        return State.at_rest(self.box, kind, np.frombuffer(self.position))


@lru_cache(maxsize=16)
def with_host(potential: Potential, atoms: HostAtoms | None) -> Potential:
    """The potential that bodies feel among these atoms."""
    return potential if atoms is None else potential.with_host(atoms.state())
