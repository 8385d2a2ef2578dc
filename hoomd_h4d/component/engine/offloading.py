"""Offloading flights to the built-in engine.

A flight's forces need not be the true ones, so this is exact while both end energies come from
HOOMD-blue. The nearer they are to the true ones, the more flights land.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.ewald import splitting
from hoomd_h4d.builtin.part import Motion, Part
from hoomd_h4d.component.devices import on_gpu
from hoomd_h4d.component.engine.held import held_rows
from hoomd_h4d.component.engine.molecule_tables import TORN
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Bath
from hoomd_h4d.component.engine.topologies import ScriptTopology
from hoomd_h4d.component.forces.description import Forces, Term
from hoomd_h4d.component.forces.electrostatics import accuracy_of
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Constraints, Switch
from hoomd_h4d.system import InputError, State

FlightEngine = Literal["auto", "builtin", "hoomd"]

_MOST_RANKS = 4  # one core of the built-in engine outruns this many of HOOMD-blue's


class _LengthsAsFound(BuiltinEngine):
    """HOOMD-blue's MD keeps a constraint only nearly, so a flight keeps the length that it finds.

    Setting it right would do work that no reverse flight undoes.
    """

    def _topology(self, part: Part, motion: Motion) -> Topology | None:
        terms = super()._topology(part, motion)
        if terms is None or not len(terms.constraints):
            return terms
        ends = part.state.sites(self.bodies)[2][terms.constraints]
        return replace(terms, lengths=np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1))


class Offloader:
    """The built-in engine, flying the states of a HOOMD-blue system."""

    def __init__(
        self, blueprint: Blueprint, bath: Bath, model: Model, topology: ScriptTopology | None
    ) -> None:
        self.engine = _LengthsAsFound(model, replace(bath, barostat=None).dynamics, blueprint.box)
        self._blueprint, self._topology = blueprint, topology
        self._places: object = None

    def fly(self, state: State, switch: Switch, origin: Contents | None = None) -> State | None:
        forces, layout = self._blueprint.forces, self._blueprint.layout
        self._hold(state, origin)
        if forces.with_role("mesh"):
            free = ~held_rows(forces, layout, state, origin)
            switch = replace(switch, moving=free if switch.moving is None else switch.moving & free)
        end = self.engine.fly(state, switch)
        return None if end is None or self._is_torn(end) else end

    def constraints(self, state: State, origin: Contents | None) -> Constraints | None:
        """Those that its flights keep. Beside a mesh, all that they hold stands still."""
        self._hold(state, origin)
        return None if self._blueprint.forces.with_role("mesh") else self.engine.constraints(state)

    def _hold(self, state: State, origin: Contents | None) -> None:
        """Give the engine the topology, and again if the script has moved it to other sites."""
        if (topology := self._topology) is None or origin is None:
            return
        kinds, sites = topology.places(self.engine.model, state, origin)
        if self._places != (places := (kinds, sites.tobytes(), origin.whole)):
            model = topology.added_to(self.engine.model, state, origin)
            self.engine = _LengthsAsFound(model, self.engine.dynamics, self._blueprint.box)
            self._places = places

    def _is_torn(self, state: State) -> bool:
        """Whether a molecule has a bond that no equilibrium holds, and HOOMD-blue may refuse.

        On several ranks that refusal would end the run.
        """
        kind = self.engine.model.written_kinds[state.kind]
        for first, molecule in self.engine.model.molecules.items():
            bonds, rows = molecule.terms.bonds, np.flatnonzero(kind == first)[:, None]
            arms = state.position[rows + bonds[:, 0]] - state.position[rows + bonds[:, 1]]
            lengths = np.linalg.norm(arms, axis=-1)
            for index in np.unique(bonds[:, 2]):
                curve, own = molecule.terms.curves[index], lengths[:, bonds[:, 2] == index]
                strained = curve.energy_at(own) - curve.least > TORN * self.engine.dynamics.kT
                if (strained | (own < curve.low) | (own > curve.high)).any():
                    return True
        return False


class Choice:
    """Who makes these `flights`, of which None is a default one."""

    def __init__(
        self,
        engine: FlightEngine,
        blueprint: Blueprint,
        bath: Bath,
        model: Model,
        flights: Iterable[Flight | None],
        topology: ScriptTopology | None = None,
    ) -> None:
        self._engine, self._blueprint = engine, blueprint
        self._offloader = partial(Offloader, blueprint, bath, model, topology)
        self.offloader: Offloader | None = None
        self.obstacle: str | None = None
        """Why there is no offloader, although one was wanted."""
        self.notices: list[str] = []
        """Why there is one, although none was."""
        many = on_gpu(blueprint.device) or blueprint.ranks > _MOST_RANKS
        self.prefers_hoomd = engine == "auto" and many
        """For all the flights that it can make."""
        need = self.prefers_hoomd and _need_of_builtin(blueprint.forces, flights)
        if need or not (engine == "hoomd" or self.prefers_hoomd):
            self._try()
        if self.obstacle and engine == "builtin":
            raise InputError(
                f"the built-in engine cannot fly this system, because {self.obstacle}: use "
                'engine="auto"'
            )
        if need and self.offloader:
            self.notices.append(
                f"only the built-in engine {need}. So all flights are offloaded to it, on one core"
            )

    def offload_for(self, reaction: str) -> None:
        """On any device, since HOOMD-blue cannot take one particle's parameters along a path."""
        fact = f"the flight of {reaction} changes a body in place, which only the built-in engine"
        if obstacle := 'engine is "hoomd"' if self._engine == "hoomd" else self._try():
            raise InputError(
                f"{fact} can do, but {obstacle}. Change that, or give the reaction "
                "flight=Flight(steps=0)"
            )
        self.notices.append(
            f"{fact} can do. So all flights are offloaded to it, and run on one core"
        )

    def _try(self) -> str | None:
        self.obstacle = next(obstacles(self._blueprint), None)
        try:
            self.offloader = None if self.obstacle else self._offloader()
        except InputError as error:
            self.obstacle = str(error)
        return self.obstacle


def _need_of_builtin(forces: Forces, flights: Iterable[Flight | None]) -> str | None:
    flown = [f or Flight() for f in flights if not f or f.steps != 0]
    if any(flight.tether or flight.all_pairs for flight in flown):
        return "flies with a tether or all_pairs"
    if flown and forces.constraint_tolerance is not None and not forces.with_role("mesh"):
        return "moves particles in distance constraints during a flight"
    return None


def left_out(forces: Forces) -> tuple[Term, ...]:
    """The forces that an offloaded flight does without."""
    terms = forces.with_role("directional", "external", "custom")
    return tuple(term for term in terms if term is not forces.walls)


def obstacles(blueprint: Blueprint) -> Iterator[str]:
    """The electrostatics that the built-in engine does not have."""
    forces = blueprint.forces.pruned(blueprint.layout.charged_types)
    if (coulomb := forces.coulomb) is None:
        return
    if coulomb.alpha:
        yield "PPPM is screened"
    nearest_kappa = splitting(coulomb.real_space.reach, accuracy_of(coulomb))
    if coulomb.mesh is None and not math.isclose(nearest_kappa, coulomb.kappa, rel_tol=0.05):
        yield "Wolf's kappa is too small for its cutoff"
    if (coulomb.slab is None) != (forces.walls is None):
        yield "it has only one of Walls and SlabCorrection"
