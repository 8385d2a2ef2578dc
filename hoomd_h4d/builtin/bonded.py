"""Bonded terms too many to take molecule by molecule: a model's `topology`, and its proteins'."""

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import TABLES, Topology
from hoomd_h4d.system import InputError, Ints, Mask


class Bonding:
    """For the states that have these kinds in their rows."""

    def __init__(self, model: Model, kind: Ints) -> None:
        row = np.repeat(np.arange(len(kind)), model.site_counts.sum(axis=1).take(kind))
        network = Topology()
        if model.topology is not None:
            own = np.flatnonzero(np.isin(kind, model.bonded_kinds).take(row))
            if (last := max(model.topology.sites(t).max(initial=-1) for t in TABLES)) >= len(own):
                raise InputError(f"the topology has site {last}, but the state has {len(own)}")
            network = model.topology.renumbered(own)
        large = (
            molecule.terms.repeated(np.flatnonzero(kind.take(row) == first))
            for first, molecule in model.molecules.items()
            if molecule.is_large
        )
        self.topology = Topology.joined([network, *large])
        """With its sites numbered as in `State.sites`."""
        self._row, self._terms = row, [row[self.topology.sites(table)] for table in TABLES]
        self.held = row[network.constraints[: 0 if model.whole_topology else None].ravel()]
        """The rows in the constraints of the model's `topology`, if no integrator can keep them."""

    def require_free(self, flyers: Ints) -> None:
        if any(np.equal.outer(flyers, rows).any() for rows in self._terms):
            raise InputError("a flyer cannot be in a topology: its terms are its Molecule's")

    def partners(self, moving: Mask) -> Ints:
        """The rows that share a term with a moving one, some more than once."""
        return np.concatenate([rows[moving[rows].any(axis=1)].ravel() for rows in self._terms])

    def among(self, rows: Ints) -> Topology:
        """The topology of the state that has only these rows, in their order."""
        present = np.isin(self._row, rows, kind="table")
        return self.topology.renumbered(np.where(present, np.cumsum(present) - 1, -1))
