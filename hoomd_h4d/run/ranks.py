"""The MPI ranks that run one walker together. Without HOOMD-blue there is just one."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from hoomd_h4d.case.settings import Settings
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.record import Record
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run.folder import RunFolder
from hoomd_h4d.system import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    """Which engine runs, and whether this process is the one that writes."""

    device: Any = None
    """HOOMD-blue's."""

    @classmethod
    def of(cls, engine: str, per_walker: int | None = None) -> "Ranks":
        if engine == "builtin":
            if per_walker is not None:
                raise InputError("--ranks-per-walker needs --engine hoomd")
            return cls()
        try:
            from hoomd_h4d.component.engine.for_case import default_device
        except ImportError as error:
            raise InputError(f"--engine hoomd is not available: {error}") from None
        return cls(default_device(per_walker))

    @property
    def root(self) -> bool:
        return self.device is None or bool(self.device.communicator.rank == 0)

    @property
    def walker(self) -> int:
        return 0 if self.device is None else int(self.device.communicator.partition)

    def share(self, compute: Callable[[], T]) -> T:
        """Call `compute` on the root alone, and give every rank its result or its failure."""
        if self.device is None:
            return compute()
        from hoomd_h4d.component.devices import from_root

        return from_root(self.device.communicator, compute)


class SharedFolder:
    """A `RunFolder` that the root writes. Every rank sees what it holds, and any failure."""

    def __init__(self, ranks: Ranks, path: Path, new: Record, settings: Settings) -> None:
        def open_on_root() -> tuple[Record, Settings, Checkpoint | None]:
            self._folder = RunFolder(path, new, settings)
            return self._folder.record, self._folder.settings, self._folder.latest

        self._ranks, self.path, self._others = ranks, path, list[SharedFolder]()
        self.record, self.settings, self.latest = ranks.share(open_on_root)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with ExitStack() as stack:
            for each in (self, *self._others) if self._ranks.root else ():
                stack.callback(each._folder.__exit__, kind)

    def beside(self, path: Path, new: Record, settings: Settings) -> "SharedFolder":
        """Another walker's, which is saved and closed with this one."""
        self._others.append(SharedFolder(self._ranks, path, new, settings))
        return self._others[-1]

    def store_settings(self, settings: Settings) -> None:
        self._ranks.share(lambda: self._folder.store_settings(settings))
        self.settings = settings

    def update(self, latest: Checkpoint, *trials: Trial) -> None:
        self._ranks.share(lambda: self._folder.update(latest, *trials))
        self.latest = latest

    def save_and_freeze(self) -> None:
        """On the root only."""
        for each in (self, *self._others):
            each._folder.save_and_freeze()
