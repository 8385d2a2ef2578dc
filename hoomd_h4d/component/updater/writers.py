"""The user's writers, which must follow a changing N."""

from collections.abc import Iterator
from typing import Any

import hoomd
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.method.errors import InputError

# An attached writer lists these in place of their group.
_PARTS = {
    "property": {f"particles/{name}" for name in ("N", "position", "orientation")},
    "attribute": {
        f"particles/{name}" for name in ("typeid", "mass", "charge", "body", "moment_inertia")
    },
    "topology": {"topology"},
}


def adapt_writers(simulation: Any, contents: Contents) -> Iterator[str]:
    """Make each GSD writer store what changes with N, and yield a notice of it. Refuse DCD."""
    needed = [key for key in _PARTS if key != "topology" or contents.topology]
    for writer in simulation.operations.writers:
        if isinstance(writer, hoomd.write.GSD) and writer.filter != hoomd.filter.Null():
            listed = set(writer.dynamic)
            if missing := [key for key in needed if not (key in listed or _PARTS[key] <= listed)]:
                writer.dynamic = [*writer.dynamic, *missing]
                yield f"N changes, so the writer of {writer.filename} now has {missing} in dynamic"
        elif isinstance(writer, hoomd.write.DCD):
            raise InputError(
                f"hoomd.write.DCD cannot hold a changing number of particles, whatever its filter: "
                f"write {writer.filename} with hoomd.write.GSD instead"
            )
