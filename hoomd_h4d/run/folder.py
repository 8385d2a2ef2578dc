"""A run's folder. Everything that a run writes goes through `RunFolder`.

The order of writes is what makes a kill at any instant harmless. Rows and frames are on disk
before the checkpoint that counts them, and resuming drops those that came after it.
"""

import fcntl
import os
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Self

from hoomd_h4d.case.case import Case
from hoomd_h4d.case.settings import Settings
from hoomd_h4d.formats import checkpoint, count_log, record, trajectory_writer, trial_log
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.formats.record import Record
from hoomd_h4d.formats.storage import PARTIAL
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.run import resolved
from hoomd_h4d.run.identity import require_same_run
from hoomd_h4d.system import InputError, RunError

_LOCK = ".lock"
_SECONDS_BETWEEN_CHECKPOINTS = 10.0, 600.0
_WORK_PER_CHECKPOINT = 50  # times what the last one took, within those limits


class RunFolder:
    """Starts a run in a new or empty folder, or takes over the same run where it stopped.

    Attributes:
        record: The stored record, which for a resumed run is the first one.
        settings: Likewise, so a run keeps its protocol when defaults change.
        latest: The last state that this was told of, or None before the first.
    """

    def __init__(self, path: Path, new: Record, settings: Settings) -> None:
        self.path, self.record, self.settings = path, new, settings
        self.latest: Checkpoint | None = None
        self._saved: Checkpoint | None = None
        self._save_at = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS[0]
        self._mutex = threading.RLock()
        self._files = ExitStack()
        self._writable = True
        self._counts: list[count_log.CountWriter] = []
        try:
            self._claim()
            with self._writing():
                self._open()
        except BaseException:
            self._close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            # After a failure, a second one while saving would only hide the cause.
            with suppress(*([RunError] if kind else [])):
                if self._writable:
                    self.save()
        finally:
            self._close()

    def store_settings(self, settings: Settings) -> None:
        with self._writing():
            resolved.write_resolved(self.path / resolved.FILE_NAME, settings.case)
            self.settings = settings
            self._open_log()  # its columns depend on them

    def update(self, latest: Checkpoint, trial: Trial | None = None, *more: Trial) -> None:
        """Take note of a step forward, and of the trials that made it."""
        with self._writing():
            if trial is not None:
                self._trials.write(trial, *more)
                for counts in self._counts:
                    counts.write(trial, *more)
            self.latest = latest
            self._write_any_frame()
            # A log with rows cannot be resumed from the states before sampling.
            begins = latest.sampling and not (self._saved and self._saved.sampling)
            if begins or time.monotonic() > self._save_at:
                self.save()

    def save(self) -> None:
        with self._writing():
            if self.latest is None or self.latest is self._saved:
                return
            began = time.monotonic()
            self._trials.sync()
            self._frames.sync()
            for counts in self._counts:
                counts.sync()
            self.latest.write(self.path / checkpoint.FILE_NAME)
            now, (least, most) = time.monotonic(), _SECONDS_BETWEEN_CHECKPOINTS
            self._saved = self.latest
            self._save_at = now + min(max(_WORK_PER_CHECKPOINT * (now - began), least), most)

    def save_and_freeze(self) -> None:
        """Save from another thread, and keep the run from writing again: it is about to end."""
        self._mutex.acquire()
        self.save()

    def _close(self) -> None:
        with suppress(OSError):  # all that a checkpoint counts is on disk already
            self._files.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._mutex:
                yield
        except OSError as error:
            self._writable = False  # a file is half written, which only resuming repairs
            raise RunError(
                f"cannot write in {self.path}: {error.strerror or error}. "
                "Once that is put right, the same command resumes the run"
            ) from None

    def _keep(self, warnings: Iterable[str]) -> None:
        if new := [warning for warning in warnings if warning not in self.record.warnings]:
            self.record = replace(self.record, warnings=[*self.record.warnings, *new])
            self.record.write(self.path / record.FILE_NAME)

    def _write_any_frame(self) -> None:
        if self.latest is None or not self.latest.sampling:
            return
        step, every = self.latest.walk.trial, self.settings.schedule.trials_per_frame or 1
        if step % every == 0 and self._frames.last_step != step:
            self._frames.write(step, self.latest.walk.states[0])

    def _claim(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = set(os.listdir(self.path)) - {_LOCK, record.FILE_NAME + PARTIAL}
            if names and record.FILE_NAME not in names:
                raise InputError(f"{self.path} holds other files: choose a new or empty folder")
            if names:
                Record.read(self.path / record.FILE_NAME)  # the name alone does not make it ours
            lock = self._files.enter_context((self.path / _LOCK).open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another process is running in {self.path}") from None
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a folder: {error.strerror}") from None

    def _open(self) -> None:
        asked, new = self.settings.case, self.record
        if (self.path / record.FILE_NAME).exists():
            self.record = Record.read(self.path / record.FILE_NAME)
        else:
            new.write(self.path / record.FILE_NAME)
        stored = None
        if (self.path / resolved.FILE_NAME).exists():
            stored = resolved.read_resolved(self.path / resolved.FILE_NAME, asked)
        require_same_run(self.path, self.record, new, stored)
        if (self.path / checkpoint.FILE_NAME).exists():
            self.latest = self._saved = Checkpoint.read(self.path / checkpoint.FILE_NAME)
        self._require_whole(stored)
        self._keep(new.warnings)
        self.store_settings(Settings.of_resolved(stored) if stored else self.settings)
        frames = self.path / trajectory_writer.FILE_NAME
        end = self.latest.walk.trial + 1 if self.latest and self.latest.sampling else 0
        self._frames = trajectory_writer.TrajectoryWriter(frames, self.settings.case.model, end)
        self._files.callback(self._frames.close)
        done = self.latest.walk.trial if self.latest else 0
        for name, columns, key in (
            (count_log.FILE_NAME, self.record.counted_bodies, "counts"),
            (count_log.INSIDE_FILE_NAME, self.record.in_spheres, "inside"),
        ):
            if columns:
                writer = count_log.CountWriter(self.path / name, columns, done, attrgetter(key))
                self._counts.append(self._files.enter_context(closing(writer)))
        self._write_any_frame()

    def _open_log(self) -> None:
        done = self.latest.walk.trial if self.latest else 0
        log = self.path / trial_log.FILE_NAME
        spans, has_host = self.settings.stretches.last.span > 1, self.settings.case.model.has_host
        writer = trial_log.TrialWriter(log, done, has_host, spans, self.settings.mixed)
        self._trials = self._files.enter_context(writer)
        if self._trials.trials < done:
            raise InputError(f"{log} is damaged: it has {self._trials.trials} of {done} trials")

    def _require_whole(self, stored: Case | None) -> None:
        """Refuse to start over, and so overwrite results, because a file has gone missing."""
        sampled = trial_log.holds_rows(self.path / trial_log.FILE_NAME)
        for name, present in ((checkpoint.FILE_NAME, self.latest), (resolved.FILE_NAME, stored)):
            if sampled and present is None:
                raise InputError(f"{self.path} holds trials but no {name}, so it cannot be resumed")
