"""Deciding how each species flies, and who flies it. None of this changes the ensemble."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.component.engine import offloading
from hoomd_h4d.component.engine.energies import SampledEnergy
from hoomd_h4d.component.engine.held import held_rows
from hoomd_h4d.component.engine.inner_energy import with_molecules
from hoomd_h4d.component.engine.nearest_model import nearest_model
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.system import SystemEngine
from hoomd_h4d.component.engine.topologies import ScriptTopology
from hoomd_h4d.component.forces.barriers import Barrier
from hoomd_h4d.component.forces.description import Forces, Term, class_name
from hoomd_h4d.component.forces.electrostatics import accuracy_of
from hoomd_h4d.component.updater.reading import Reading
from hoomd_h4d.component.updater.request import Request
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Electrostatics, Flight
from hoomd_h4d.moves.move import Move, Protocol
from hoomd_h4d.moves.within import Within
from hoomd_h4d.protocol.crowding import needs_flight
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.protocol.stiffness import within_stiffness
from hoomd_h4d.system import InputError, Unit
from hoomd_h4d.system.randomness import Purpose, stream

_PILOTS = 3
_MOST_HELD = 0.5
_AFFORDABLE = 4.0  # kT of dissipation, which lose fewer acceptances than offloading gains in speed


class FlightPlan:
    """The `protocols` and the `offloader` that suit a simulation as it is now."""

    def __init__(
        self,
        blueprint: Blueprint,
        request: Request,
        reading: Reading,
        barriers: Sequence[Barrier],
        seed: int,
    ) -> None:
        self._blueprint, self._reading, self._ranged = blueprint, reading, bool(request.n_range)
        self._rng, contents = stream(seed, Purpose.TUNING), reading.contents
        self._measuring = request.measuring
        self.warnings: list[str] = []
        self.provisional = False
        """Whether it counts on the box staying about as dilute as it is."""
        bonded_types = {contents.types[i] for i in contents.particles["typeid"][contents.tied]}
        model = nearest_model(blueprint, request.kT, bonded_types)
        self.model = with_molecules(model, blueprint, reading.census, request.species)
        if reading.forces.coulomb is None or not self.model.charges.any():
            _refuse_electrostatics(request)
        self._topology = ScriptTopology(blueprint, contents) if reading.bonded else None
        given = zip(
            reading.census.units, request.flights, request.biases, request.withins, strict=True
        )
        self.protocols = [self._protocol(*settings) for settings in given]
        self.offloader, obstacle = offloading.offer(
            request.engine, blueprint, reading.bath, self.model, self._topology
        )
        if self.offloader is not None and (omitted := offloading.left_out(reading.forces)):
            obstacle = self._weigh(omitted, barriers, may_decline=request.engine == "auto")
        self._mind_constraints()
        if obstacle and (steps := max(p.flight.steps or 0 for p in self.protocols)):
            self.warnings.append(
                f"the flight is not offloaded to the built-in engine, because {obstacle}. "
                f"HOOMD-blue flies it, so a trial costs as much as {steps} steps of your MD. "
                "That is about 20 times what an offloaded one does"
            )

    def _mind_constraints(self) -> None:
        blueprint, state = self._blueprint, self._reading.census.state
        held = held_rows(blueprint.forces, blueprint.layout, state, self._reading.contents)
        if held.sum() > _MOST_HELD * len(state) and any(p.flight.steps for p in self.protocols):
            self.warnings.append(
                "most particles are in distance constraints or meshes, and those stand still in "
                "flight, so few trials may be accepted. Stiff bonds or rigid bodies would move"
            )

    def _protocol(
        self, unit: Unit, flight: Flight | None, bias: Bias | None, within: Within | None
    ) -> Protocol:
        model, kT, state = self.model, self._blueprint.kT, self._reading.census.state
        given = _in_keeping(flight or Flight(), self._reading.forces)
        protocol = complete_protocol(model, unit, kT, given, bias, within, self._measuring)
        settled = self._ranged or (flight and flight.given())  # a range ends denser than it starts
        if not settled and not needs_flight(model, protocol, state, self._rng):
            self.provisional = True
            return complete_protocol(model, unit, kT, replace(given, steps=0), bias, within)
        bonds = self._topology.stiffness if self._topology else 0.0
        return replace(protocol, flight=within_stiffness(protocol.flight, given, model, kT, bonds))

    def _weigh(
        self, omitted: tuple[Term, ...], barriers: Sequence[Barrier], may_decline: bool
    ) -> str | None:
        """Stop offloading, and say why, if flights miss a force that HOOMD-blue's would have."""
        self.provisional = True
        flown = tuple(term for term in omitted if term.role != "custom")
        if may_decline and flown and self._heating(flown, barriers) > _AFFORDABLE:
            self.offloader = None
            return f"too few flights would land without {_names(flown)}"
        custom = tuple(term for term in omitted if term.role == "custom")
        if custom and self._heating(custom, ()) > _AFFORDABLE:
            self.warnings.append(
                f"flights do without {_names(custom)}, and few will land. Write it as a "
                "hoomd.md.pair.Table or a wall, or shorten the flight"
            )
        return None

    def _heating(self, terms: tuple[Term, ...], barriers: Sequence[Barrier]) -> float:
        """How much an offloaded flight changes these forces' energy among the bystanders."""
        blueprint = replace(self._blueprint, forces=Forces(terms))
        state, energy = self._reading.census.state, SampledEnergy(blueprint, barriers=barriers)
        blind = SampledEnergy(replace(blueprint, forces=Forces(())))
        engine = SystemEngine(blueprint, self._reading.bath, self.offloader, blind, self.model)
        engine.origin, changes = self._reading.contents, [0.0]
        before = energy(state, engine.origin)
        for protocol in (p for p in self.protocols if p.flight.steps):
            move = Move(engine, protocol, blueprint.kT)
            ends = (move.attempt(state, "insert", self._rng).state for _ in range(_PILOTS))
            rows = np.arange(len(state))
            after = [energy(e.select(rows), engine.origin) if e else math.inf for e in ends]
            changes.append(float(np.median(np.abs(np.subtract(after, before)))))
        return max(changes) / blueprint.kT


def _names(terms: Sequence[Term]) -> str:
    return " and ".join(sorted({class_name(term.cls) for term in terms}))


def _in_keeping(flight: Flight, forces: Forces) -> Flight:
    """The defaults assume unscreened Ewald electrostatics. Any other kind flies as it is."""
    coulomb = forces.coulomb
    if coulomb is None or (coulomb.mesh is not None and not coulomb.alpha):
        return flight
    method: Electrostatics = "pppm" if coulomb.mesh else "wolf"
    return flight.over(Flight(electrostatics=method, accuracy=accuracy_of(coulomb)))


def _refuse_electrostatics(request: Request) -> None:
    for flight in filter(None, request.flights):
        if flight.given().keys() & {"electrostatics", "accuracy", "coulomb_cutoff", "mesh_every"}:
            raise InputError(
                "the flight sets its electrostatics, but no charges interact by PPPM or Wolf: "
                "leave those settings out"
            )
