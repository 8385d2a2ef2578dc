"""Hands one molecule in vacuum to the compiled engine (src/engine/lone_molecule.h)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.curves import bonded_curves
from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.model.tabulated import Topology

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Lone


def compiled_molecule(terms: Topology, masses: Floats, hands: Ints | None = None) -> Lone:
    """Each row of `hands` is four sites whose signed volume stays positive."""
    build = native.load()
    rows = np.zeros((0, 4), dtype=np.int64) if hands is None else hands
    return build.Lone(terms, bonded_curves(build, terms.curves), masses.tolist(), rows.tolist())
