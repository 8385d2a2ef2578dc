"""The Ewald mesh and parameter of a run at constant pressure, whose box is not known beforehand.

Until sampling begins, both follow the box. Then they stay, since they define the potential. A box
that still outgrows the mesh gets a finer one, on which its last trials are made again.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hoomd_h4d.case.case import Case, with_implied
from hoomd_h4d.case.sparse import vapour_cutoff
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.system import Box, State

_HEADROOM = 1.05  # in volume: four standard deviations for 500 waters
_WASTEFUL = 1.3


def follows_box(case: Case) -> bool:
    """Whether there is a mesh, and a box that can change."""
    return case.pressure is not None and case.model.charged


def sizes_in(latest: Checkpoint) -> dict[str, Any]:
    """The fields of a checkpoint that say which box its mesh is for."""
    return {key: getattr(latest, key) for key in ("mesh_volume", "mesh_area", "mesh_height")}


def suited(
    case: Case, first: Box, latest: Checkpoint, walk: Walk, rows: Iterable[Trial], may_shrink: bool
) -> Checkpoint:
    """With a mesh for the boxes of a `walk` and its `rows`."""
    boxes, size = [state.box for state in walk.states], partial(_size, may_shrink)
    if case.pressure_coupling == "isotropic":
        volumes = [*(box.volume for box in boxes), *(row.volume for row in rows)]
        return replace(latest, mesh_volume=size(latest.mesh_volume or first.volume, volumes))
    area = size(latest.mesh_area or first.lx * first.ly, (box.lx * box.ly for box in boxes))
    height = size(latest.mesh_height or first.lz, (box.lz for box in boxes))
    return replace(latest, mesh_area=area, mesh_height=height)


def box_of(latest: Checkpoint | None, first: Box) -> Box:
    """That which the mesh is for: the `first`, as the barostat would leave it."""
    if latest and latest.mesh_height:
        across = math.sqrt(latest.mesh_area / (first.lx * first.ly))
        return first.stretched([across, across, latest.mesh_height / first.lz])
    return first.scaled(np.cbrt(((latest and latest.mesh_volume) or first.volume) / first.volume))


def _size(may_shrink: bool, current: float, sizes: Iterable[float]) -> float:
    """The one to choose the mesh for. It stays the `current` one while that suits."""
    largest = max(sizes)
    suits = largest <= current and not (may_shrink and current > _WASTEFUL * largest)
    return current if suits else _HEADROOM * largest


def with_cutoff_for(case: Case, state: State) -> Case:
    """A vapour gets a longer Coulomb cutoff, and so a coarser mesh, unless the user chose one."""
    sites = int(np.take([len(body.site_types) for body in case.model.bodies], state.kind).sum())
    cutoff = vapour_cutoff(state.box, sites, case.model.coulomb_cutoff)
    return with_implied(case, {"coulomb_cutoff": cutoff})
