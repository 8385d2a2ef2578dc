"""What all stored files share: a format version, and writes that are whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hoomd_h4d.system import InputError

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write. It takes the place of `path` once it is safely on disk."""
    scratch = path.with_name(path.name + PARTIAL)
    try:
        yield scratch
        sync(scratch)
        scratch.replace(path)
        sync(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def require_format(path: Path, found: object, supported: int | str) -> None:
    """Refuse a file whose format this version does not read."""
    if found != supported:
        raise InputError(
            f"{path} has format {found}, but this version of hoomd-h4d reads format {supported}"
        )


def sync(path: Path) -> None:
    """Make what has been written to a file or a folder survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
