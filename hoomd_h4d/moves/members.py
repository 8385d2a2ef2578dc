"""The members of a unit as the ideal gas holds them: their conformations, momenta and energy."""

from dataclasses import replace
from typing import cast

import numpy as np

from hoomd_h4d.moves.interface import Conformations, Engine, FlexibleEngine
from hoomd_h4d.system import Inertia, InputError, Ints, State, Unit
from hoomd_h4d.system.bodies import member_kinds, member_rows, written_kinds


class Members:
    """A rigid member has nothing inside it, and a flexible one has a conformation."""

    def __init__(self, engine: Engine, unit: Unit, kT: float) -> None:
        self._engine, self._kT = engine, kT
        self._bodies, self._inertia = engine.bodies, Inertia.of(engine.bodies)
        self._flexible = np.array([body.molecule_size > 1 for body in engine.bodies])
        self._mean_energies: dict[int, float] = {}
        for kind in filter(self._flexible.take, unit.kinds):
            self._gas(kind).draw(np.random.default_rng(0))  # so that a refusal comes before the run

    def drawn_round(self, anchors: State, rng: np.random.Generator) -> tuple[State, Ints]:
        """Whole members at kT, one round each of `anchors`, and the rows that the anchors get."""
        if not self._flexible[anchors.kind].any():
            return anchors.thermalized(self._inertia, self._kT, rng), np.arange(len(anchors))
        kinds = [member_kinds(self._bodies, kind) for kind in anchors.kind]
        owner = np.repeat(np.arange(len(anchors)), [len(member) for member in kinds])
        new = replace(anchors.select(owner), kind=np.concatenate(kinds))
        new = new.thermalized(self._inertia, self._kT, rng)
        position, momentum = new.position.copy(), new.momentum.copy()
        for member in np.flatnonzero(self._flexible[anchors.kind]):
            gas, rows = self._gas(anchors.kind[member]), owner == member
            position[rows] += gas.draw(rng)[0]
            momentum[rows] = gas.constrained(position[rows], momentum[rows])
        whole = replace(new, position=position, momentum=momentum)
        return whole, np.flatnonzero(new.kind == anchors.kind[owner])

    def inner_energy(self, state: State, anchors: Ints) -> float:
        """The energy that these members would have, each alone in vacuum."""
        energy = 0.0
        for anchor in anchors[self._flexible[state.kind[anchors]]]:
            rows, _ = member_rows(self._bodies, state.kind, anchor[None])
            energy += self._gas(state.kind[anchor]).energy(state.position[rows])
        return energy

    def ideal_energy(self, state: State) -> float:
        """The mean inner energy that all the molecules of `state` would have as an ideal gas."""
        firsts = (k for k in np.flatnonzero(self._flexible).tolist() if self._bodies[k].place == 0)
        kinds = written_kinds(self._bodies).take(state.kind)
        counts = {kind: np.count_nonzero(kinds == kind) for kind in firsts}
        return sum((n * self._mean_energy(kind) for kind, n in counts.items() if n), 0.0)

    def _mean_energy(self, kind: int) -> float:
        if kind not in self._mean_energies:
            try:
                self._mean_energies[kind] = self._gas(kind).mean_energy
            except InputError:  # what cannot be drawn never comes or goes, so any constant will do
                self._mean_energies[kind] = 0.0
        return self._mean_energies[kind]

    def _gas(self, kind: int) -> Conformations:
        return cast(FlexibleEngine, self._engine).conformations(int(kind))
