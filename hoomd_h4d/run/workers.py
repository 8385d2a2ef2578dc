"""Where a run's work is done: processes on this machine, or the workers of a Dask scheduler."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from typing import Any

from hoomd_h4d.system import InputError, RunError, warn

_SECONDS_TO_CONNECT = 10
_RESUME = "Nothing that was logged is lost, and the same command resumes the run"


@dataclass(frozen=True)
class Workers:
    """An executor, and how many calls it runs at once."""

    executor: Executor
    count: int


@dataclass(frozen=True)
class Parcel:
    """An object that a worker unpickles only once, so that its caches last from call to call."""

    data: bytes
    release: str

    @classmethod
    def of(cls, content: object) -> "Parcel":
        return cls(pickle.dumps(content), version("hoomd-h4d"))

    def open(self) -> Any:
        return _opened(self)


@lru_cache(maxsize=4)
def _opened(parcel: Parcel) -> Any:
    if (own := version("hoomd-h4d")) != parcel.release:
        raise RunError(f"a worker has hoomd-h4d {own}, and not {parcel.release}. {_RESUME}")
    return pickle.loads(parcel.data)


@contextmanager
def processes(count: int) -> Iterator[Workers]:
    """Threads would queue for Python's lock, and the standard pool would rerun a user's script."""
    import loky

    parent = os.getpid()

    def begin() -> None:  # a local function travels by value, so it runs before any slow import
        def end_with_the_run() -> None:
            while os.getppid() == parent:
                time.sleep(1)
            os._exit(1)

        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=end_with_the_run, daemon=True).start()

    # The process that tidies up after a signal takes these options, and would warn that it had to.
    sys.warnoptions.append("ignore:resource_tracker")
    pool = loky.ProcessPoolExecutor(count, initializer=begin, env={"OPENBLAS_NUM_THREADS": "1"})
    sys.warnoptions.pop()
    try:
        yield Workers(pool, count)
    except BrokenExecutor:
        raise RunError(f"a worker died, as it does when memory runs out. {_RESUME}") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """Those that the scheduler has, once it has any. It gives the task of a lost one to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'hoomd-h4d[dask]'") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # each failure gets one message
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            if not client.nthreads():
                warn(f"the scheduler at {address} has no worker yet, so the run waits for one")
                client.wait_for_workers(1)
            yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()))
        except distributed.KilledWorker:
            raise RunError(f"one worker after another died on the same task. {_RESUME}") from None
        except (CancelledError, OSError, RuntimeError) as error:
            if client.status == "running" or isinstance(error, RunError):
                raise
            raise RunError(f"the Dask scheduler at {address} was lost. {_RESUME}") from None
