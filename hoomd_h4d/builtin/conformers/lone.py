"""Hands one molecule in vacuum to the compiled engine (src/engine/bonded/lone_molecule.h)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.curves import bonded_curves
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Floats
from hoomd_h4d.system.bodies import reciprocal

if TYPE_CHECKING:
    from hoomd_h4d.builtin._engine_baseline import Geometry, Lone


def compiled_molecule(
    terms: Topology,
    masses: Floats,
    hands: Sequence[Sequence[int]] = (),
    wells: Sequence[tuple[Sequence[int], float, float]] = (),
) -> Lone:
    """The four sites of a hand keep a positive volume, and those of a well a torsion within it."""
    build = native.load()
    return build.Lone(terms, bonded_curves(build, terms), masses.tolist(), hands, wells)


def geometry_of(molecule: Molecule) -> Geometry:
    """Its constraints and virtual sites."""
    return native.load().Geometry(molecule.terms, reciprocal(molecule.masses))
