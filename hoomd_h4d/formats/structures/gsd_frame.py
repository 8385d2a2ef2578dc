"""Read the last frame of a GSD file, from this program or from HOOMD-blue."""

from itertools import product
from pathlib import Path

import gsd.hoomd
import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.trajectory_reader import WRITE_DYNAMIC, Chunks
from hoomd_h4d.system import Box, InputError

_MAGIC = (0x65DF65DF65DF65DF).to_bytes(8, "little")
_GROUPS = ("particles", "bonds", "angles", "dihedrals", "impropers", "constraints", "pairs")


def is_gsd(path: Path) -> bool:
    """Whether a file is GSD, by its name or its first bytes."""
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".gsd" or file.read(len(_MAGIC)) == _MAGIC
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@np.errstate(invalid="ignore")  # of converting NaN, which is refused
def read_gsd(path: Path) -> Atoms:
    """The atoms of the last frame. Distance constraints count as bonds."""
    frame = last_frame(path)
    particles, box = frame.particles, frame.configuration.box.astype(float)
    bonds = np.concatenate([frame.bonds.group, frame.constraints.group]).astype(np.int64)
    if not (np.isfinite(box).all() and (box[:3] > 0).all()):
        raise InputError(f"{path}: the box {box.tolist()} is not a three-dimensional one")
    if not (np.isfinite(particles.position).all() and np.isfinite(particles.charge).all()):
        raise InputError(f"{path}: a position or a charge is not finite")
    if (particles.typeid >= len(particles.types)).any() or (bonds >= particles.N).any():
        raise InputError(f"{path} refers to a type or a particle that it does not hold")
    return Atoms(
        box=Box(*box.tolist()),
        type_names=tuple((name,) for name in particles.types),
        type=particles.typeid.astype(np.int64),
        position=particles.position.astype(float).reshape(-1, 3),
        charge=particles.charge.astype(float),
        molecule=particles.body.astype(np.int64),
        bonds=bonds.reshape(-1, 2),
        describe="particle {}".format,
        # GSD's default is 1, and the constituents of a rigid body are often given 0.
        mass=np.where(np.isin(particles.mass, (0, 1)), np.nan, particles.mass.astype(float)),
    )


def last_frame(path: Path) -> gsd.hoomd.Frame:
    """Raises InputError for a file that cannot be read, or whose last frame cannot be trusted."""
    try:
        with gsd.hoomd.open(path, "r") as frames:
            if not len(frames):
                raise InputError(f"{path} holds no frame")
            first, last = Chunks(frames.file, 0), Chunks(frames.file, len(frames) - 1)
            _check_last(path, first, last)
            frame = frames[last.index]
            # Where only the types are dynamic, the first frame's charges are other particles'.
            for name in ("charge", "mass") if last.is_from_hoomd and last.owns("typeid") else ():
                if not last.owns(name):
                    setattr(frame.particles, name, np.zeros(frame.particles.N))
            frame.validate()
            _check_shapes(frame)
            return frame
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, MemoryError) as error:
        raise InputError(f"{path} is not a readable GSD file: {error}") from None


def _check_last(path: Path, first: Chunks, last: Chunks) -> None:
    """gsd.hoomd fills in what a frame lacks in silence, and for as many particles as it says."""
    for chunks, group in product((first, last), _GROUPS):
        if chunks.count(group) > limits.MAX_SITES:
            raise InputError(f"{path} has over {limits.MAX_SITES:,} {group}, the limit")
    # HOOMD-blue's writer does not notice when N goes away and comes back with other types.
    since = (Chunks(last.file, i) for i in range(last.index + 1)) if last.is_from_hoomd else [last]
    if last.count() and last.lacks_own_types and any(c.count() != first.count() for c in since):
        raise InputError(
            f"{path}: N has changed since the first frame, and the last has no types of its own. "
            + WRITE_DYNAMIC
        )
    if last.count() not in (0, first.count()) and not last.owns("position"):
        raise InputError(f"{path}: the last frame has no positions. Was it cut short?")


def _check_shapes(frame: gsd.hoomd.Frame) -> None:
    particles, n = frame.particles, frame.particles.N
    shapes = [(frame.configuration.box, (6,)), (particles.position, (n, 3))]
    shapes += [(getattr(particles, key), (n,)) for key in ("typeid", "charge", "mass", "body")]
    shapes += [(pairs.group, (pairs.N, 2)) for pairs in (frame.bonds, frame.constraints)]
    for values, shape in shapes:
        if values.shape != shape:
            raise ValueError(f"the last frame has an array of shape {values.shape}, not {shape}")
