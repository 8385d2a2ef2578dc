"""A HOOMD-blue snapshot as plain arrays, which every rank can hold."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import hoomd
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.system import Box, Ints, Mask

NO_BODY = -1
"""Lower values mark floppy bodies, and others are the tag of a rigid body's centre."""

_PROPERTIES = (
    *("typeid", "mass", "charge", "diameter", "moment_inertia", "body"),
    *("position", "image", "orientation", "velocity", "angmom"),
)
BONDED = ("bonds", "angles", "dihedrals", "impropers", "pairs")

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Groups:
    """Bonds, or angles, or the like. Constraints have no types, and their lengths for `typeid`."""

    types: list[str]
    typeid: Array
    tags: Array

    def select(self, rows: Ints | Mask) -> "Groups":
        return replace(self, typeid=self.typeid[rows], tags=self.tags[rows])


@dataclass(frozen=True, eq=False)
class Contents:
    """A simulation's box, particles and topology at one time."""

    box: Box
    types: tuple[str, ...]
    particles: Mapping[str, Array]
    """By the names of `hoomd.Snapshot.particles`, in the order of the tags."""
    topology: Mapping[str, Groups] = field(default_factory=dict)
    whole: bool = False
    """Whether the `tied` particles are free to move, and no group of them needs an image."""

    def __len__(self) -> int:
        return len(self.particles["typeid"])

    @classmethod
    def of(cls, simulation: Any) -> "Contents":
        # State.get_snapshot would make a communicator too, and each of those leaks 2 kB under MPI.
        snapshot = hoomd.Snapshot(simulation.device.communicator)
        snapshot._cpp_obj = simulation.state._cpp_sys_def.takeSnapshot_double()
        return from_root(snapshot.communicator, lambda: cls._of_snapshot(snapshot))

    @classmethod
    def _of_snapshot(cls, snapshot: Any) -> "Contents":
        particles = {name: np.array(getattr(snapshot.particles, name)) for name in _PROPERTIES}
        topology = {}
        for name in BONDED:
            groups = getattr(snapshot, name)
            if groups.types:
                tags = np.array(groups.group, dtype=np.int64)
                topology[name] = Groups(groups.types, np.array(groups.typeid), tags)
        if (held := snapshot.constraints).N:
            topology["constraints"] = Groups([], np.array(held.value), np.array(held.group, int))
        box = Box(*snapshot.configuration.box)
        return cls(box, tuple(snapshot.particles.types), particles, topology)

    def snapshot(self, communicator: Any) -> Any:
        snapshot = hoomd.Snapshot(communicator)
        snapshot.configuration.box = astuple(self.box)
        if communicator.rank == 0:
            snapshot.particles.N, snapshot.particles.types = len(self), list(self.types)
            for name, values in self.particles.items():
                getattr(snapshot.particles, name)[:] = values
            for name, groups in self.topology.items():
                target = getattr(snapshot, name)
                target.N = len(groups.typeid)
                target.group[:] = groups.tags
                if name == "constraints":
                    target.value[:] = groups.typeid
                else:
                    target.types, target.typeid[:] = groups.types, groups.typeid
        return snapshot

    def with_groups(self, groups: Mapping[str, Groups], members: Ints) -> "Contents":
        """Each row of tags in `members` gains these groups, whose own tags are places in a row."""
        topology = dict(self.topology)
        for name, own in groups.items():
            old = topology.get(name, own.select(np.zeros(len(own.tags), dtype=bool)))
            typeid = np.append(old.typeid, np.tile(own.typeid, len(members)))
            tags = np.vstack([old.tags, members[:, own.tags].reshape(-1, own.tags.shape[1])])
            topology[name] = Groups(old.types, typeid, tags)
        return replace(self, topology=topology)

    def type_counts(self) -> list[int]:
        return list(np.bincount(self.particles["typeid"], minlength=len(self.types)))

    def rows(self, name: str, size: int) -> Ints:
        """The tags of the groups in one list, which may be absent."""
        return self.topology[name].tags if name in self.topology else np.zeros((0, size), np.int64)

    @cached_property
    def ties(self) -> Ints:
        """Each two tags that follow each other in a group of any list."""
        lists = (groups.tags for groups in self.topology.values())
        steps = (tags[:, k : k + 2] for tags in lists for k in range(tags.shape[1] - 1))
        return np.vstack([np.zeros((0, 2), dtype=np.int64), *steps])

    @cached_property
    def tied(self) -> Ints:
        """The tags of all that is bonded or in a floppy body. No exchange changes their order."""
        return np.union1d(self.ties, np.flatnonzero(self.particles["body"] < NO_BODY))

    def tie_pattern(self, reacting: Ints) -> tuple[bytes, ...]:
        """Equal for two contents whose `tied` particles are tied in the same way.

        Those with the `reacting` tags may have any form. Charges and lengths have the precision of
        a GSD file, so that a restart changes nothing.
        """
        own = [self.particles[name][self.tied] for name in ("typeid", "charge")]
        for column in own:
            column[np.isin(self.tied, reacting)] = len(self.types)
        own.append(np.minimum(self.particles["body"][self.tied], NO_BODY))
        for groups in (groups for groups in self.topology.values() if len(groups.tags)):
            own += [groups.typeid, np.searchsorted(self.tied, groups.tags)]
        own = [a.astype(np.float32).astype(a.dtype) if a.dtype.kind == "f" else a for a in own]
        return tuple(array.tobytes() for array in own)

    def places_in_body(self) -> Ints:
        """For each particle, how many of its body's come before it."""
        tags, starts = self.bodies()
        places = np.empty_like(tags)
        places[tags] = np.arange(len(tags)) - np.repeat(starts, np.diff(starts, append=len(tags)))
        return places

    def owners(self) -> Ints:
        """For each particle, the tag of its rigid body's centre, or else its own."""
        body = self.particles["body"]
        return np.where(body > NO_BODY, body, np.arange(len(self))).astype(np.int64)

    def bodies(self) -> tuple[Ints, Ints]:
        """Return the tags body by body, each centre first, and where in them each body starts."""
        owner = self.owners()
        tags = np.argsort(owner, kind="stable")
        return tags, np.flatnonzero(owner[tags] == tags)
