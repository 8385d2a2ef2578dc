"""Read a GSD trajectory one frame at a time, whoever wrote it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gsd.fl
import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.system import Box, Floats, InputError, Ints

WRITE_DYNAMIC = 'Where N changes, write it with dynamic=["property", "attribute", "momentum"]'


@dataclass(frozen=True)
class Frame:
    """What the analysis needs of one frame."""

    step: int
    box: Box
    types: tuple[str, ...]
    typeid: Ints
    position: Floats
    charge: Floats
    body: Ints
    """-1 for a particle that is in no molecule."""


def read_frames(path: Path, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
    """Yield the frames from `start` up to `stop`, or else to the last whole one."""
    try:
        with gsd.fl.open(str(path), "r") as file:
            if file.schema != "hoomd":
                raise ValueError(f"its schema is {file.schema!r}, not HOOMD-blue's")
            for index in range(start, _whole_frames(file) if stop is None else stop):
                yield _frame(file, index)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"cannot use {path} as a trajectory: {error}") from None


def particle_count(file: gsd.fl.GSDFile, index: int) -> int:
    """The N of a frame, which is the first frame's unless it has its own."""
    source = next((i for i in (index, 0) if file.chunk_exists(i, "particles/N")), None)
    return 0 if source is None else int(file.read_chunk(source, "particles/N")[0])


def is_from_hoomd(file: gsd.fl.GSDFile) -> bool:
    """Whether HOOMD-blue wrote a file. Other writers leave out only what has not changed."""
    return bool(file.application.startswith("HOOMD"))


def lacks_own_types(file: gsd.fl.GSDFile, index: int) -> bool:
    """Whether a frame's types could only be guessed, if N has changed since the first frame.

    A writer leaves out types that are all 0, and HOOMD-blue's also any that are not `dynamic`.
    """
    if file.chunk_exists(index, "particles/typeid"):
        return False
    if file.chunk_exists(0, "particles/typeid"):
        return True
    static = is_from_hoomd(file) and file.chunk_exists(0, "particles/types")
    static = static and not file.chunk_exists(index, "particles/types")
    return bool(static and len(file.read_chunk(0, "particles/types")) > 1)


def _whole_frames(file: gsd.fl.GSDFile) -> int:
    """A run that was killed may have left its last frame without positions."""
    last = int(file.nframes) - 1
    if last < 0 or not file.application.startswith("hoomd-h4d"):
        return last + 1
    empty = file.chunk_exists(last, "particles/N") and not file.read_chunk(last, "particles/N")[0]
    return last + 1 if empty or file.chunk_exists(last, "particles/position") else last


def _frame(file: gsd.fl.GSDFile, index: int) -> Frame:
    """Where N has changed and types are absent, gsd.hoomd would silently give all the first."""

    def chunk(name: str, default: Any) -> NDArray[Any]:
        source = next((i for i in (index, 0) if file.chunk_exists(i, name)), None)
        return np.asarray(default if source is None else file.read_chunk(source, name))

    n = particle_count(file, index)

    def column(name: str, default: NDArray[Any]) -> NDArray[Any]:
        values = chunk(f"particles/{name}", default) if n else default
        if values.shape != default.shape:
            raise ValueError(
                f"frame {index} has {n} particles, but {name} for {len(values)}. {WRITE_DYNAMIC}"
            )
        return values.astype(default.dtype)

    names = chunk("particles/types", np.array([[ord("A"), 0]], np.int8))
    frame = Frame(
        step=int(chunk("configuration/step", [0])[0]),
        box=Box(*chunk("configuration/box", [1, 1, 1, 0, 0, 0]).astype(float).tolist()),
        types=tuple(row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in names),
        typeid=column("typeid", np.zeros(n, np.int64)),
        position=column("position", np.zeros((n, 3))),
        charge=column("charge", np.zeros(n)),
        body=column("body", np.full(n, -1)),
    )
    if n not in (0, particle_count(file, 0)) and lacks_own_types(file, index):
        raise ValueError(f"frame {index} has another N, and no types of its own. {WRITE_DYNAMIC}")
    if not all(np.isfinite(x).all() for x in (frame.position, frame.charge, frame.box.vectors)):
        raise ValueError(f"frame {index} holds numbers that are not finite")
    if frame.box.lengths.min() <= 0 or chunk("configuration/dimensions", [3])[0] != 3:
        raise ValueError(f"the box of frame {index} is not three-dimensional")
    if n and frame.typeid.max() >= len(frame.types):
        raise ValueError(f"frame {index} has a particle of no type")
    return frame
