"""Read the last frame of a GSD file, from this program or from HOOMD-blue."""

from pathlib import Path

import gsd.hoomd
import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.atoms import Atoms
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError

_MAGIC = (0x65DF65DF65DF65DF).to_bytes(8, "little")


def is_gsd(path: Path) -> bool:
    """Whether a file is GSD, by its name or its first bytes."""
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".gsd" or file.read(len(_MAGIC)) == _MAGIC
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_gsd(path: Path) -> Atoms:
    """The atoms of the last frame. Distance constraints count as bonds."""
    frame = _last_frame(path)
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
    )


def _last_frame(path: Path) -> gsd.hoomd.Frame:
    try:
        with gsd.hoomd.open(path, "r") as frames:
            file, last = frames.file, len(frames) - 1
            if last < 0:
                raise InputError(f"{path} holds no frame")
            for index in (0, last):
                has_count = file.chunk_exists(index, "particles/N")
                if has_count and file.read_chunk(index, "particles/N")[0] > limits.MAX_SITES:
                    raise InputError(f"{path} has over {limits.MAX_SITES:,} particles, the limit")
            frame = frames[last]
            frame.validate()
            return frame
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, MemoryError) as error:
        raise InputError(f"{path} is not a readable GSD file: {error}") from None
