"""The distance constraints and virtual sites of a state's flexible molecules."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

from hoomd_h4d.builtin import native
from hoomd_h4d.model import Model
from hoomd_h4d.model.graphs import components
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Floats, InputError, Ints, Mask, State

_TABLES = "constraints", "lengths", "virtual_sites", "frames"


class MoleculeConstraints:
    """The `Constraints` of the states with `count` rows, which these `terms` number by row."""

    def __init__(self, terms: Topology, count: int) -> None:
        self.rows = np.union1d(terms.constraints, terms.virtual_sites)
        number = np.full(count, -1)
        number[self.rows] = np.arange(len(self.rows))
        self._terms, self._native = terms.renumbered(number), native.load()
        virtual = self._terms.virtual_sites
        to_parents = np.column_stack([virtual[:, 0].repeat(4), virtual[:, 1:].ravel()])
        self._cluster = components(len(self.rows), np.vstack([self._terms.constraints, to_parents]))

    def in_whole_clusters(self, moving: Mask) -> Mask:
        whole = moving.copy()
        whole[self.rows] = np.bincount(self._cluster, ~moving[self.rows]).take(self._cluster) == 0
        return whole

    def met(self, state: State, inverse_mass: Floats) -> State:
        """The nearest state that keeps them, with its virtual sites in place."""
        rows, inverse = self.rows, inverse_mass[self.rows]
        position, momentum = state.position.copy(), state.momentum.copy()
        try:
            position[rows] = self._native.Geometry(self._terms, inverse).shaken(position[rows])
        except self._native.Unstable as error:
            raise InputError(str(error)) from None
        momentum[rows] = rattled(self._terms, inverse, position[rows], momentum[rows])
        if not np.isfinite(momentum[rows]).all():
            raise InputError("the momenta cannot be made to meet the constraints")
        return replace(state, position=position, momentum=momentum)

    def thermalized(
        self, state: State, inverse_mass: Floats, kT: float, rng: np.random.Generator
    ) -> State:
        inverse, momentum = inverse_mass[self.rows], state.momentum.copy()
        own, free = momentum[self.rows], inverse > 0
        own[free] = rng.standard_normal((free.sum(), 3)) * np.sqrt(kT / inverse[free, None])
        momentum[self.rows] = rattled(self._terms, inverse, state.position[self.rows], own)
        return replace(state, momentum=momentum)

    def log_metric(self, state: State, inverse_mass: Floats) -> float:
        geometry = self._native.Geometry(self._terms, inverse_mass[self.rows])
        return geometry.log_metric(state.position[self.rows])


def rattled(terms: Topology, inverse_mass: Floats, position: Floats, momentum: Floats) -> Floats:
    """`momentum`, less what would stretch a constraint."""
    build = native.load()
    with suppress(build.Unstable):
        return build.Geometry(terms, inverse_mass).rattled(position, momentum)
    # Iteration is too slow for nearly straight rods on a light site.
    ends = terms.constraints[inverse_mass[terms.constraints].any(axis=1)]
    slopes = (position[ends] - position[ends[:, ::-1]]) * (inverse_mass[ends, None] > 0)
    places = np.arange(len(ends)).repeat(6), (3 * ends[..., None] + np.arange(3)).ravel()
    gradient = scipy.sparse.csr_array((slopes.ravel(), places), (len(ends), position.size))
    rates = gradient * inverse_mass.repeat(3)
    pushes = scipy.sparse.linalg.spsolve((rates @ gradient.T).tocsc(), rates @ momentum.ravel())
    return np.asarray(momentum - (gradient.T @ pushes).reshape(-1, 3))


def constraints_in(model: Model, kind: Ints) -> MoleculeConstraints | None:
    """Those of the states with these kinds in their rows, if they have any."""
    each = [
        _holding(one.terms).repeated(starts)
        for first, one in model.molecules.items()
        if len(one.terms.constraints) or len(one.terms.virtual_sites)
        if len(starts := np.flatnonzero(kind == first))
    ]
    if model.whole_topology and model.topology and len(model.topology.constraints):
        rows = np.flatnonzero(np.isin(kind, model.bonded_kinds))
        each.append(_holding(model.topology).renumbered(rows))
    return MoleculeConstraints(Topology.joined(each), len(kind)) if each else None


def _holding(terms: Topology) -> Topology:
    return Topology(**{name: getattr(terms, name) for name in _TABLES})
