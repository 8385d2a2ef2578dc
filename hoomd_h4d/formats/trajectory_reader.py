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
    image: Ints | None = None
    """Only of a run's own frames, whose molecules it makes whole."""


@dataclass(frozen=True)
class Chunks:
    """The arrays of one frame of a GSD file."""

    file: gsd.fl.GSDFile
    index: int

    def owns(self, name: str) -> bool:
        """Whether this frame has its own array of the particles."""
        return bool(self.file.chunk_exists(self.index, f"particles/{name}"))

    def read(self, name: str, default: Any) -> NDArray[Any]:
        """This frame's, or else the first frame's."""
        source = next((i for i in (self.index, 0) if self.file.chunk_exists(i, name)), None)
        return np.asarray(default if source is None else self.file.read_chunk(source, name))

    def count(self, group: str = "particles") -> int:
        return int(self.read(f"{group}/N", [0])[0])

    @property
    def is_from_hoomd(self) -> bool:
        """Other writers leave out only what has not changed."""
        return bool(self.file.application.startswith("HOOMD"))

    @property
    def is_from_a_run(self) -> bool:
        return bool(self.file.application.startswith("hoomd-h4d"))

    @property
    def lacks_own_types(self) -> bool:
        """Whether its types could only be guessed, if N has changed since the first frame.

        A writer leaves out types that are all 0, and HOOMD-blue's also any that are not `dynamic`.
        """
        if self.owns("typeid"):
            return False
        static = self.is_from_hoomd and not self.owns("types")
        several = len(self.read("particles/types", [])) > 1
        return Chunks(self.file, 0).owns("typeid") or (static and several)


def read_frames(path: Path, start: int = 0, stop: int | None = None) -> Iterator[Frame]:
    """Yield the frames from `start` up to `stop`, or else to the last whole one."""
    try:
        with gsd.fl.open(str(path), "r") as file:
            if file.schema != "hoomd":
                raise ValueError(f"its schema is {file.schema!r}, not HOOMD-blue's")
            for index in range(_whole_frames(file) if stop is None else stop)[start:]:
                yield _frame(Chunks(file, index))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"cannot use {path} as a trajectory: {error}") from None


def last_frame(path: Path) -> Frame | None:
    """The last whole one, if there is any."""
    return next(read_frames(path, -1), None)


def _whole_frames(file: gsd.fl.GSDFile) -> int:
    """A run that was killed may have left its last frame without positions."""
    last = Chunks(file, int(file.nframes) - 1)
    if last.index < 0 or not last.is_from_a_run:
        return last.index + 1
    return last.index + (last.owns("position") or (last.owns("N") and not last.count()))


def _frame(chunks: Chunks) -> Frame:
    """Where N has changed and types are absent, gsd.hoomd would silently give all the first."""
    index, n, chunk = chunks.index, chunks.count(), chunks.read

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
        image=column("image", np.zeros((n, 3), np.int64)) if chunks.is_from_a_run else None,
    )
    if n not in (0, Chunks(chunks.file, 0).count()) and chunks.lacks_own_types:
        raise ValueError(f"frame {index} has another N, and no types of its own. {WRITE_DYNAMIC}")
    if not all(np.isfinite(x).all() for x in (frame.position, frame.charge, frame.box.vectors)):
        raise ValueError(f"frame {index} holds numbers that are not finite")
    if frame.box.lengths.min() <= 0 or chunk("configuration/dimensions", [3])[0] != 3:
        raise ValueError(f"the box of frame {index} is not three-dimensional")
    if n and frame.typeid.max() >= len(frame.types):
        raise ValueError(f"frame {index} has a particle of no type")
    return frame
