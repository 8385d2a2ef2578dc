"""Hands one molecule in vacuum to the compiled engine (src/engine/bonded/lone_molecule.h)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.curves import bonded_curves
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Floats

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Lone


def compiled_molecule(
    terms: Topology,
    masses: Floats,
    hands: Sequence[Sequence[int]] = (),
    wells: Sequence[tuple[Sequence[int], float, float]] = (),
) -> Lone:
    """The four sites of a hand keep a positive volume, and those of a well a torsion within it."""
    build = native.load()
    return build.Lone(terms, bonded_curves(build, terms.curves), masses.tolist(), hands, wells)
