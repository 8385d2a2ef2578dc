"""Bonded terms too many to take molecule by molecule: a model's `topology`, and its proteins'."""

import numpy as np

from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import TABLES, Topology
from hoomd_h4d.system import InputError, Ints, Mask


class Bonding:
    """For the states that have these kinds in their rows, as they are written."""

    def __init__(self, model: Model, kind: Ints) -> None:
        row = np.repeat(np.arange(len(kind)), model.site_counts.sum(axis=1).take(kind))
        network = self._network = model.topology or Topology()
        self.shares = Topology()
        """The model's `topology_shares`, between rows."""
        sites, self._forms = model.topology_forms.T
        if model.topology is not None:
            own = np.flatnonzero(np.isin(kind, model.bonded_kinds).take(row))
            own = self._own = np.append(own, own[sites])
            if (last := max(model.topology.sites(t).max(initial=-1) for t in TABLES)) >= len(own):
                raise InputError(f"the topology has site {last}, but the state has {len(own)}")
            network = model.topology.renumbered(own)
            self.shares = (model.topology_shares or self.shares).renumbered(row[own])
        self._large = [
            molecule.terms.repeated(np.flatnonzero(kind.take(row) == first))
            for first, molecule in model.molecules.items()
            if molecule.is_large
        ]
        self._every = Topology.joined([network, *self._large])
        self._row, self._terms = row, [row[self._every.sites(table)] for table in TABLES]
        self.held = row[network.constraints[: 0 if model.whole_topology else None].ravel()]
        """The rows in the constraints of the model's `topology`, if no integrator can keep them."""

    def require_free(self, flyers: Ints) -> None:
        if any(np.equal.outer(flyers, rows).any() for rows in self._terms):
            raise InputError("a flyer cannot be in a topology: its terms are its Molecule's")

    def partners(self, moving: Mask) -> Ints:
        """The rows that share a term with a moving one, some more than once."""
        return np.concatenate([rows[moving[rows].any(axis=1)].ravel() for rows in self._terms])

    def topology(self, kind: Ints, rows: Ints | None) -> Topology:
        """Of the state with these kinds, or of only its `rows`. Sites are as in `State.sites`."""
        terms = self._every
        if count := len(self._forms):
            number = self._own.copy()
            number[-count:][kind[self._row[number[-count:]]] != self._forms] = -1
            terms = Topology.joined([self._network.renumbered(number), *self._large])
        if rows is None:
            return terms
        present = np.isin(self._row, rows, kind="table")
        return terms.renumbered(np.where(present, np.cumsum(present) - 1, -1))
