"""The Ewald mesh and parameter of a run at constant pressure, whose box is not known beforehand.

Until sampling begins, both follow the box. Then they stay, since they define the potential. A box
that still outgrows the mesh gets a finer one, on which its last trials are made again.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hoomd_h4d.case.case import Case, with_implied
from hoomd_h4d.case.sparse import vapour_cutoff
from hoomd_h4d.system import Box, State

_HEADROOM = 1.05  # in volume: four standard deviations for 500 waters
_WASTEFUL = 1.3


def follows_box(case: Case) -> bool:
    """Whether there is a mesh, and a box that can change."""
    return case.pressure is not None and case.model.charged


def mesh_volume(current: float, volumes: Iterable[float], may_shrink: bool) -> float:
    """The volume to choose the mesh for. It stays the `current` one while that suits."""
    largest = max(volumes)
    suits = largest <= current and not (may_shrink and current > _WASTEFUL * largest)
    return current if suits else _HEADROOM * largest


def scaled_to(box: Box, volume: float) -> Box:
    """The box as the barostat would leave it."""
    lx, ly, lz = (box.lengths * np.cbrt(volume / box.volume)).tolist()
    return replace(box, lx=lx, ly=ly, lz=lz)


def with_cutoff_for(case: Case, state: State) -> Case:
    """A vapour gets a longer Coulomb cutoff, and so a coarser mesh, unless the user chose one."""
    sites = int(np.take([len(body.site_types) for body in case.model.bodies], state.kind).sum())
    cutoff = vapour_cutoff(state.box, sites, case.model.coulomb_cutoff)
    return with_implied(case, {"coulomb_cutoff": cutoff})
