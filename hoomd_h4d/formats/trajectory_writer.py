"""`trajectory.gsd`: every site of every body, in HOOMD-blue's schema."""

import math
from bisect import bisect_left
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import gsd.fl
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from hoomd_h4d.formats.storage import replacing, require_format, sync
from hoomd_h4d.model import Model
from hoomd_h4d.system import Body, Floats, Inertia, InputError, Ints, State
from hoomd_h4d.system.bodies import first_rows, turned

FILE_NAME = "trajectory.gsd"
FORMAT = 1
_APPLICATION = "hoomd-h4d, format "
_JUST_INSIDE = 0.5 - 1e-6  # so that single precision cannot round a position onto a face


class TrajectoryWriter:
    """Appends frames to a file, which it creates if need be.

    Each frame is complete in itself. GSD's readers fill a missing chunk from frame 0 whenever the
    two have the same N, and in an open system that would give particles the wrong types.

    Frames from the step `end` on, and a torn last one, are dropped from the file as it is found.
    """

    def __init__(self, path: Path, model: Model, end: float = math.inf) -> None:
        self._path, self._model, self._groups = path, model, _groups(model)
        if not path.exists():
            with replacing(path) as scratch:
                _create(scratch).close()
        try:
            self.last_step = _keep_whole_frames(path, end)
            self._file = gsd.fl.open(str(path), "r+")
        except RuntimeError as error:
            raise InputError(f"{path} is damaged: {error}") from None

    def write(self, step: int, state: State) -> None:
        for name, values in self._chunks(step, state).items():
            if values.size:
                self._file.write_chunk(name, np.ascontiguousarray(values))
        self._file.end_frame()
        self.last_step = step

    def sync(self) -> None:
        """Put the frames so far on disk."""
        self._file.flush()
        sync(self._path)

    def close(self) -> None:
        self._file.close()

    def _chunks(self, step: int, state: State) -> dict[str, NDArray[Any]]:
        model = self._model
        if model.walls is not None:  # the vacuum beside a pore is the engine's own affair
            position = state.position.copy()
            position[:, 2] = state.box.reduce(position)[:, 2]
            state = replace(state, box=state.box.cut_to(model.pore_width), position=position)
        vectors = state.box.vectors
        row, site_type, position = state.sites(model.bodies)
        fractions = position @ np.linalg.inv(vectors)
        image = np.rint(fractions)
        if model.walls is not None:
            image[:, 2] = 0
        inside = (fractions - image).clip(-_JUST_INSIDE, _JUST_INSIDE) @ vectors
        first_site = np.searchsorted(row, np.arange(len(state)))
        molecule = first_rows(model.bodies, state.kind)[row]
        chunks = {
            "configuration/step": np.array([step], np.uint64),
            "configuration/box": np.array(astuple(state.box), np.float32),
            "particles/N": np.array([len(row)], np.uint32),
            "particles/types": _names(model.type_names),
            "particles/typeid": site_type.astype(np.uint32),
            "particles/mass": model.masses[site_type].astype(np.float32),
            "particles/charge": model.charges_in(state).astype(np.float32),
            "particles/diameter": self._diameters()[site_type].astype(np.float32),
            # Ids below -1 name a molecule without making one of its particles a rigid centre.
            "particles/body": (molecule - len(state) - 1).astype(np.int32),
            "particles/position": inside.astype(np.float32),
            "particles/image": image.astype(np.int32),
            "particles/velocity": self._velocities(state, row, position).astype(np.float32),
        }
        written = model.written_kinds.take(state.kind)
        for group, types in self._groups.items():
            found = [
                np.concatenate([_copies(sites, first_site[written == k]) for k, sites in terms])
                for terms in types.values()
            ]
            typeid = np.repeat(np.arange(len(found), dtype=np.uint32), list(map(len, found)))
            chunks |= {
                f"{group}/N": np.array([len(typeid)], np.uint32),
                f"{group}/types": _names(tuple(types)),
                f"{group}/typeid": typeid,
                f"{group}/group": np.concatenate(found).astype(np.uint32),
            }
        return chunks

    def _diameters(self) -> Floats:
        """For display. A site without a core is drawn at a third of the largest."""
        sigma = self._model.sigma.diagonal()
        return np.where(sigma > 0, sigma, (sigma.max() or 3.0) / 3)

    def _velocities(self, state: State, row: Ints, position: Floats) -> Floats:
        inertia = Inertia.of(self._model.bodies)
        linear = state.momentum * inertia.inverse_mass[state.kind, None]
        spin = state.angular_momentum * inertia.inverse_moments[state.kind]
        if spin.any():
            spin = turned(state.orientation, spin)
        return np.asarray(linear[row] + np.cross(spin[row], position - state.position[row]))


def _copies(sites: Ints, firsts: Ints) -> Ints:
    return np.add.outer(firsts, sites).reshape(-1, sites.shape[1])


def _create(path: Path) -> gsd.fl.GSDFile:
    return gsd.fl.open(str(path), "w", f"{_APPLICATION}{FORMAT}", "hoomd", (1, 4))


def _keep_whole_frames(path: Path, end: float) -> int | None:
    """Keep those before the step `end`, and return the step of the last.

    A kill can cut short the last frame's index. GSD cannot remove a frame, so this copies the rest.
    """
    with gsd.fl.open(str(path), "r") as old:
        require_format(path, old.application.removeprefix(_APPLICATION), str(FORMAT))
        last, names = old.nframes - 1, old.find_matching_chunk_names("")

        def missing(name: str) -> bool:
            count = name.partition("/")[0] + "/N"
            empty = old.chunk_exists(last, count) and old.read_chunk(last, count)[0] == 0
            return not old.chunk_exists(last, name) and not (empty and not name.endswith("/types"))

        def step(frame: int) -> int:
            return int(old.read_chunk(frame, "configuration/step")[0])

        whole = old.nframes - (last >= 0 and any(map(missing, names)))
        kept = bisect_left(range(whole), end, key=step)
        if kept < old.nframes:
            with replacing(path) as scratch, _create(scratch) as new:
                for frame in range(kept):
                    for name in names:
                        if old.chunk_exists(frame, name):
                            new.write_chunk(name, old.read_chunk(frame, name))
                    new.end_frame()
        return step(kept - 1) if kept else None


def _groups(model: Model) -> dict[str, dict[str, list[tuple[int, Ints]]]]:
    """By GSD's group and type: a molecule's first kind, and the rows of sites that it has."""
    rigid = [(kind, _bonds(body, model.masses)) for kind, body in enumerate(model.bodies)]
    groups = {"bonds": {"rigid": rigid}}
    for first, molecule in model.molecules.items():
        held = np.vstack([molecule.terms.constraints, molecule.terms.virtual_sites[:, :2]])
        rigid.append((first, held))
        for table in ("bonds", "angles", "torsions"):
            rows = getattr(molecule.terms, table)
            for curve in np.unique(rows[:, -1]):
                if label := molecule.terms.curves[curve].label:
                    terms = groups.setdefault(label[0], {}).setdefault(label[1], [])
                    terms.append((first, rows[rows[:, -1] == curve, :-1]))
    return groups


def _bonds(body: Body, masses: Floats) -> Ints:
    """The shortest bonds that hold a molecule together, with massless sites as dead ends."""
    distance = cdist(body.offsets, body.offsets)
    massless = masses[list(body.site_types)] == 0
    cost = 1 + distance + 2 * body.extent * np.add.outer(1 * massless, 1 * massless)
    return np.array(minimum_spanning_tree(np.triu(cost, 1)).nonzero(), dtype=np.int64).T


def _names(names: tuple[str, ...]) -> NDArray[np.int8]:
    """GSD stores strings as rows of bytes, each ended by a zero."""
    encoded = [name.encode() for name in names]
    rows = np.array(encoded, dtype=f"S{max(map(len, encoded)) + 1}")
    return rows.view(np.int8).reshape(len(names), -1)
