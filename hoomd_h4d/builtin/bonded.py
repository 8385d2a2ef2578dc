"""How a topology's sites lie among the bodies of a flight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.model.tabulated import TABLES, Topology
from hoomd_h4d.system import Body, InputError, Ints, Mask, State


@dataclass(frozen=True, eq=False)
class Bonding:
    """A topology, and the row in the state of each of its sites."""

    topology: Topology
    row: Ints

    @classmethod
    def of(
        cls, topology: Topology, bodies: Sequence[Body], state: State, flyers: Ints
    ) -> "Bonding":
        """Refuses a topology that is not this state's, or that holds a flyer."""
        counts = np.array([len(body.site_types) for body in bodies]).take(state.kind)
        bonding = cls(topology, np.repeat(np.arange(len(state)), counts))
        sites = np.concatenate([topology.still, *(s.ravel() for s in bonding._sites().values())])
        if (last := sites.max(initial=-1)) >= len(bonding.row):
            raise InputError(f"the topology has site {last}, but the state has {len(bonding.row)}")
        if np.equal.outer(flyers, bonding.row[sites]).any():
            raise InputError("a flyer cannot be in a topology: its terms are its Molecule's")
        return bonding

    def still(self) -> Ints:
        """The bodies that may not move."""
        return self.row[self.topology.still]

    def partners(self, moving: Mask) -> Ints:
        """The bodies that share a term with a moving one, some more than once."""
        terms = [self.row[sites] for sites in self._sites().values()]
        return np.concatenate([rows[moving[rows].any(axis=1)].ravel() for rows in terms])

    def among(self, kept: Mask) -> Topology:
        """The topology of the state that has only the `kept` bodies."""
        present = kept[self.row]
        return self.topology.renumbered(np.where(present, np.cumsum(present) - 1, -1))

    def _sites(self) -> dict[str, Ints]:
        return {name: self.topology.sites(name) for name in TABLES if name != "still"}
