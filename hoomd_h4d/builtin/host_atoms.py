"""A periodic host, which the compiled engine keeps apart from the bodies (src/engine/host.h)."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.potential import tabulate
from hoomd_h4d.method.arrays import Ints, Mask
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.free_volume import MOST_CELLS, SPACING, FreeVolume
from hoomd_h4d.method.state import State
from hoomd_h4d.model import Model

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Potential

_SURVEY_CUTOFF = 1.8  # of sigma. What lies beyond is much the same everywhere.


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


def fixed_kinds(model: Model) -> Mask:
    """Whether each kind of body is fixed."""
    return np.array([body.fixed for body in model.bodies])


def with_host(potential: Potential, atoms: HostAtoms | None) -> Potential:
    """The potential that bodies feel among these atoms."""
    return potential if atoms is None else _with_atoms(potential, atoms)


def free_volume(model: Model, state: State, kind: int, kT: float) -> FreeVolume:
    """Where the host of `state` has room for this kind of body."""
    return _survey(model, HostAtoms.of(state, fixed_kinds(model)[state.kind]), kind, kT)


@lru_cache(maxsize=16)
def _with_atoms(potential: Potential, atoms: HostAtoms) -> Potential:
    return potential.with_host(atoms.state())


@lru_cache(maxsize=8)
def _survey(model: Model, host: HostAtoms, kind: int, kT: float) -> FreeVolume:
    atoms, body, core = host.state(), model.bodies[kind], model.core(kind)
    site = body.site_types.index(core)
    types: Ints = np.array([model.bodies[k].site_types[0] for k in np.unique(atoms.kind)], int)
    sigmas = model.sigma[core, types[model.epsilon[core, types] > 0]]
    if not len(sigmas):
        return FreeVolume(host.box, np.zeros((1, 1, 1)), body.offsets[site], np.inf, False)
    step = max(SPACING * sigmas.min(), np.cbrt(host.box.volume / MOST_CELLS))
    near = replace(
        model, cutoff=min(model.cutoff, _SURVEY_CUTOFF * sigmas.max()), charges=0 * model.charges
    )
    potential = tabulate(native.load(), near, host.box).with_host(atoms)
    energy = potential.survey(kind, site, np.ceil(host.box.edges / step).astype(int).tolist())
    whole = len(body.site_types) == 1 and not model.charges[core]
    return FreeVolume(host.box, energy / kT, body.offsets[site], float(sigmas.min()), whole)
