"""The two failures that are reported to the user without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The user asked for something impossible. The message names the cause."""


class RunError(RuntimeError):
    """A simulation cannot go on, for example because its MD blew up."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where in the input any mistake found inside this block lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
