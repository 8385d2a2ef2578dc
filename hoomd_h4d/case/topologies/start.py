"""The start of a case that lists its `molecules`, from the coordinates of all their sites."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.case.assembly import MISFIT, kabsch
from hoomd_h4d.case.schema.case import SystemTable
from hoomd_h4d.case.topologies.files import read_coordinates
from hoomd_h4d.model import Model
from hoomd_h4d.system import Box, Floats, InputError, State, located
from hoomd_h4d.system.bodies import member_kinds


def listed_start(model: Model, system: SystemTable, file: Path) -> State:
    """At rest, and where the file has them: a site keeps its coordinates, also outside the box."""
    read = read_coordinates(file)
    named = (run for entry in system.molecules or () for run in entry.items())
    runs = [(model.species[name].kinds[0], n) for name, n in named if n]
    sizes = [n * len(model.member_types(kind)) for kind, n in runs]
    with located(file):
        if system.box and read.box:
            raise InputError("it brings its own box, and so takes no system.box")
        if (box := Box(*system.box) if system.box else read.box) is None:
            raise InputError("it has no box: give system.box")
        if sum(sizes) != len(read.positions):
            raise InputError(
                f"it has {len(read.positions)} atoms, but system.molecules has {sum(sizes)}"
            )
        state = State.at_rest(box, np.zeros(0, dtype=np.int64), np.zeros((0, 3)))
        for (kind, n), sites in zip(runs, np.split(read.positions, np.cumsum(sizes)), strict=False):
            state = state.extended(_copies(model, kind, box, sites.reshape(n, -1, 3)))
    return state


def _copies(model: Model, kind: int, box: Box, sites: Floats) -> State:
    body, kinds = model.bodies[kind], np.tile(member_kinds(model.bodies, kind), len(sites))
    if molecule := model.molecule(kind):
        return State.at_rest(box, kinds, molecule.whole(box, sites))
    masses = model.masses[list(body.site_types)]
    whole = sites[:, :1] + box.reduce(sites - sites[:, :1])
    centres, real = np.average(whole, axis=1, weights=masses), masses > 0
    if len(masses) == 1:
        return State.at_rest(box, kinds, centres)
    rotation, miss = kabsch(body.offsets[real], (whole - centres[:, None])[:, real], masses[real])
    for index in np.flatnonzero(miss > MISFIT * body.extent):
        raise InputError(f"{body.name} number {index + 1} does not have the shape of that species")
    orientation = Rotation.from_matrix(rotation).as_quat(scalar_first=True)
    return State.at_rest(box, kinds, centres, orientation)
