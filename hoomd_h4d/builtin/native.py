"""Chooses among the builds of the compiled engine."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from hoomd_h4d.system import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from hoomd_h4d.builtin import _engine_baseline as compiled

_CHOICE = "HOOMD_H4D_SIMD"


class Build(Hashable, Protocol):
    """The compiled engine for one instruction set. Objects of two builds do not mix."""

    FORCE_TERMS: list[int]
    STILL: int
    MOVING: int
    Unstable: type[compiled.Unstable]
    Curves: type[compiled.Curves]
    HostField: type[compiled.HostField]
    InstantLoop: type[compiled.InstantLoop]
    PoseAim: type[compiled.PoseAim]
    Potential: type[compiled.Potential]
    System: type[compiled.System]
    widom_trial: Callable[..., tuple[float, NDArray[np.uint32], NDArray[np.uint32]]]
    least_energies: Callable[..., NDArray[np.float64]]
    without_mesh: Callable[[compiled.Potential], compiled.Potential]
    slab_energy: Callable[..., float]
    with_surroundings: Callable[..., compiled.Potential]
    MeshChange: type[compiled.MeshChange]
    Lone: type[compiled.Lone]
    Geometry: type[compiled.Geometry]
    Envelope: type[compiled.Envelope]
    Growth: type[compiled.Growth]
    ConformerChain: type[compiled.ConformerChain]


def instruction_sets() -> list[str]:
    """Those that this CPU runs, widest first."""
    from hoomd_h4d.builtin import _engine_baseline

    return _engine_baseline.instruction_sets()


def load() -> Build:
    """The build for the widest instruction set, or for the one that HOOMD_H4D_SIMD names."""
    available = instruction_sets()
    name = os.environ.get(_CHOICE) or available[0]
    if name not in available:
        raise InputError(f"{_CHOICE} is {name!r}, but this CPU runs only {', '.join(available)}")
    return cast(Build, import_module(f"hoomd_h4d.builtin._engine_{name}"))
