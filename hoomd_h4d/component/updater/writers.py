"""The user's writers, which must follow a changing N."""

import copy
import weakref
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.system import InputError

# An attached writer lists these in place of their group.
_PARTS = {
    "property": {f"particles/{name}" for name in ("N", "position", "orientation")},
    "attribute": {
        f"particles/{name}" for name in ("typeid", "mass", "charge", "body", "moment_inertia")
    },
    "topology": {"topology"},
}
_COUNTED = {
    "bonds": "Bond",
    "angles": "Angle",
    "dihedrals": "Dihedral",
    "impropers": "Improper",
    "pairs": "Pair",
    "constraints": "Constraint",
}


def adapt_writers(simulation: Any, contents: Contents, molecules: bool) -> Iterator[str]:
    """Make each GSD writer store what changes with N, and yield a notice of it. Refuse DCD.

    `molecules` says that groups may come into a state that has none.
    """
    for writer in simulation.operations.writers:
        if isinstance(writer, hoomd.write.GSD) and writer.filter != hoomd.filter.Null():
            bonded = (molecules or contents.topology) and _takes_all(writer.filter, contents.types)
            needed, listed = [k for k in _PARTS if k != "topology" or bonded], set(writer.dynamic)
            if missing := [key for key in needed if not (key in listed or _PARTS[key] <= listed)]:
                writer.dynamic = [*writer.dynamic, *missing]
                yield f"N changes, so the writer of {writer.filename} now has {missing} in dynamic"
            if bonded and not isinstance(writer._logger, _EmptyLists):
                writer._logger = _EmptyLists(writer._logger, simulation)
                if writer._attached:
                    writer._cpp_obj.log_writer = writer._logger
        elif isinstance(writer, hoomd.write.DCD):
            raise InputError(
                f"hoomd.write.DCD cannot hold a changing number of particles, whatever its filter: "
                f"write {writer.filename} with hoomd.write.GSD instead"
            )


def _takes_all(rule: Any, types: Collection[str]) -> bool:
    """HOOMD-blue refuses to write the topology of a part of the particles."""
    by_type = type(rule) is hoomd.filter.Type and set(rule.types) >= set(types)
    return by_type or type(rule) is hoomd.filter.All


class _EmptyLists:
    """Adds to a writer's log the chunks which say that a frame has no bonds, or no angles.

    HOOMD-blue leaves those out, and a reader would then fill in the first frame's bonds.
    """

    def __init__(self, own: Any, simulation: Any) -> None:
        self._own, self._simulation = own, weakref.ref(simulation)

    def __reduce__(self) -> tuple[Any, ...]:
        return copy.copy, (self._own,)  # a pickled writer is as its user made it

    @property
    def logger(self) -> Any:
        return self._own and self._own.logger

    def log(self) -> dict[str, Any]:
        chunks: dict[str, Any] = self._own.log() if self._own else {}
        simulation: Any = self._simulation()
        for name, stem in _COUNTED.items():
            groups = getattr(simulation.state._cpp_sys_def, f"get{stem}Data")()
            if groups.getNGlobal() == 0:
                chunks[f"{name}/N"] = np.zeros(1, dtype=np.uint32)
                if types := [f"{text}\0".encode() for text in groups.getTypes()]:
                    chunks[f"{name}/types"] = np.array(types).view(np.uint8).reshape(len(types), -1)
        return chunks
