"""Choosing code for a HOOMD-blue device, and keeping its MPI ranks in step.

Every rank runs the whole method on the same numbers, and so reaches the same verdict.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import hoomd
from hoomd_h4d.component import extension
from hoomd_h4d.system import InputError, RunError

T = TypeVar("T")


def on_gpu(device: Any) -> bool:
    """Whether HOOMD-blue computes on a GPU."""
    return isinstance(device, hoomd.device.GPU)


def require_kernels(device: Any) -> None:
    """Refuse a GPU if the component was built without its kernels."""
    if on_gpu(device) and not extension.has_gpu_kernels:
        raise InputError(
            "this build of hoomd-h4d has no GPU kernels: build it again against the HOOMD-blue "
            "that drives the GPU, or use hoomd.device.CPU()"
        )


def cpp_class(name: str, device: Any) -> Any:
    """The compiled class of this name that suits the device."""
    require_kernels(device)
    return getattr(extension, name + "GPU" if on_gpu(device) else name)


def from_root(communicator: Any, compute: Callable[[], T]) -> T:
    """Call `compute` on rank 0 alone, and give all ranks its result or its failure."""
    if communicator.num_ranks == 1:
        return compute()
    message = b""
    if communicator.rank == 0:
        try:
            message = pickle.dumps((compute(), None))
        except (InputError, RunError, OSError) as error:
            message = pickle.dumps((None, error))
    result: T
    result, failure = pickle.loads(extension.broadcast(communicator.cpp_mpi_conf, message))
    if failure is not None:
        raise failure
    return result


@contextmanager
def quiet(device: Any) -> Iterator[None]:
    """Hold back the notices that PPPM prints at each change of N. Warnings still pass."""
    level = device.notice_level
    device.notice_level = min(level, 1)
    try:
        yield
    finally:
        device.notice_level = level
