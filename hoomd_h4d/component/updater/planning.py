"""Deciding how each species flies, and who flies it. None of this changes the ensemble."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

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
from hoomd_h4d.moves.flight import Electrostatics, Flight
from hoomd_h4d.moves.move import Move
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.plan.reactions import checked_reactions, default_swaps, with_constants
from hoomd_h4d.plan.schedule import Schedule
from hoomd_h4d.protocol.crowding import needs_flight
from hoomd_h4d.system import InputError
from hoomd_h4d.system.randomness import Purpose, stream

_KEPT = (
    "on a GPU or many ranks HOOMD-blue flies, so the defaults have no local flights and no swaps "
    'of one ion for another. With engine="builtin" they may have both'
)
_PILOTS = 3
_MOST_HELD = 0.5
_AFFORDABLE = 4.0  # kT of dissipation, which lose fewer acceptances than offloading gains in speed


class Planning:
    """The `plan` and the `choice` of engine that suit a simulation as it is now."""

    def __init__(
        self, blueprint: Blueprint, reading: Reading, barriers: Sequence[Barrier], seed: int
    ) -> None:
        self._blueprint, self._reading, given = blueprint, reading, reading.given
        self._rng, contents, bath = stream(seed, Purpose.TUNING), reading.contents, reading.bath
        self.warnings: list[str] = []
        self.provisional = False
        """Whether it counts on the box staying about as dilute as it is."""
        model = nearest_model(blueprint, reading.census)
        self.model = with_molecules(model, blueprint, reading.census, given.species)
        flights = [one.flight for one in given.requests] + [one.flight for one in given.reactions]
        if reading.forces.coulomb is None or not self.model.charged:
            _refuse_electrostatics(flights)
        state = reading.census.state
        topology = ScriptTopology(blueprint, contents, state) if reading.bonded else None
        self._stiffness = topology.stiffness if topology else 0.0
        self.stiffness = 0.0 if contents.whole else self._stiffness
        """That of the bonds for which the built-in engine takes no inner steps."""
        # Its log names no model, and a few leaps cannot pin a curve of unknown shape.
        requests = tuple(
            replace(one, unit=unit, leap=one.leap or (1 if one.n_range else None))
            for one, unit in zip(reading.requests, reading.census.units, strict=True)
        )
        choice = offloading.Choice(given.engine, blueprint, bath, self.model, flights, topology)
        self.choice = choice
        reactions = checked_reactions(self.model, given.reactions, requests, given.beta_mu)
        asked = bath.dynamics, seed, requests, given.beta_mu, Schedule()
        self.asked = Plan(self.model, *asked, reactions=reactions)
        omitted = offloading.left_out(reading.forces)
        offloaded = choice.offloader is not None and not omitted
        if given.swaps and offloaded:  # nobody asked for them, so they must not decide who flies
            self._add_swaps()
        self.plan = self._for_one_trial_at_a_time(offloaded)
        if (blended := self.plan.blended) and choice.offloader is None:
            choice.offload_for(blended[0])
            self.plan = self._for_one_trial_at_a_time(not omitted)
        if choice.offloader is not None and omitted:
            self._weigh(omitted, barriers, given.engine == "auto" and not blended)
        if choice.offloader is None and choice.prefers_hoomd:
            choice.notices = [_KEPT]
        self._mind_constraints()
        steps = max(protocol.flight.steps or 0 for protocol in self.plan.all_protocols)
        if steps and (obstacle := choice.obstacle):
            self.warnings.append(
                f"the flight is not offloaded to the built-in engine, because {obstacle}. "
                f"HOOMD-blue flies it, so a trial costs as much as {steps} steps of your MD. "
                "That is about 20 times what an offloaded one does"
            )

    def constants(self, beta_mu: Mapping[str, float]) -> Mapping[str, float]:
        """Those that are given, which may change at every trial, and those of the swaps."""
        if all(one.name in beta_mu or not one.open for one in self.asked.reactions):
            return beta_mu
        reactions = [replace(one, ln_k=beta_mu.get(one.name)) for one in self.asked.reactions]
        found = with_constants(reactions, self.asked.requests, beta_mu)
        return {**beta_mu, **{one.name: one.ln_k for one in found if one.ln_k is not None}}

    def _add_swaps(self) -> None:
        plan = self.asked
        names = [one.unit.name for one in plan.requests] + [one.name for one in plan.reactions]
        state = self._reading.census.state
        found = default_swaps(self.model, plan.reactions, plan.requests, state, plan.kT)
        if swaps := [one for one in found if one.name not in names]:
            every = checked_reactions(
                self.model, [*plan.reactions, *swaps], plan.requests, plan.beta_mu
            )
            self.asked = replace(plan, reactions=every)
            self.asked = replace(self.asked, beta_mu=self.constants(plan.beta_mu))

    def _mind_constraints(self) -> None:
        blueprint, state = self._blueprint, self._reading.census.state
        builtin = self.choice.offloader is not None and not blueprint.forces.with_role("mesh")
        held = held_rows(blueprint.forces, blueprint.layout, state, self._reading.contents, builtin)
        if held.sum() > _MOST_HELD * len(state) and self.plan.flies:
            self.warnings.append(
                "most particles are in distance constraints or meshes, and those stand still in "
                "flight, so few trials may be accepted. Stiff bonds or rigid bodies would move"
            )

    def _for_one_trial_at_a_time(self, offloaded: bool) -> Plan:
        """Each pays for two whole energies, so it does without a flight only if it has room."""
        state, forces = self._reading.census.state, self._reading.forces
        plan = replace(self.asked, schedule=Schedule(every=(1, 1)))
        for one in plan.requests:
            plan = plan.with_request(replace(one, flight=_in_keeping(one.flight, forces)))
        completed = partial(
            Plan.completed,
            start=state,
            builtin=False,
            bond_stiffness=self.stiffness if offloaded else self._stiffness,
            offloaded=offloaded,
        )
        first, reactions = completed(plan), []
        for asked, found in zip(plan.reactions, first.reactions, strict=True):
            flight = asked.flight
            if not (flight and flight.given()) and found.flight and not found.flight.steps:
                self.provisional, flight = True, Flight(steps=0)
            reactions.append(replace(asked, flight=_in_keeping(flight, forces)))
        plan = replace(plan, reactions=tuple(reactions))
        for one, protocol in zip(self.asked.requests, first.protocols, strict=True):
            # A range ends denser.
            settled = one.n_range or one.leaps or (one.flight and one.flight.given())
            if not settled and not needs_flight(self.model, protocol, state, self._rng):
                self.provisional, flight = True, _in_keeping(Flight(steps=0), forces)
                plan = plan.with_request(replace(one, flight=flight))
        return completed(plan)

    def _weigh(
        self, omitted: Sequence[Term], barriers: Sequence[Barrier], may_decline: bool
    ) -> None:
        """Stop offloading, and say why, if flights miss a force that HOOMD-blue's would have."""
        self.provisional = True
        flown = tuple(term for term in omitted if term.role != "custom")
        custom = tuple(term for term in omitted if term.role == "custom")
        if may_decline and flown and self._heating(flown, barriers) > _AFFORDABLE:
            self.choice.offloader = None
            self.choice.obstacle = f"too few flights would land without {_names(flown)}"
        elif custom and self._heating(custom, ()) > _AFFORDABLE:
            self.warnings.append(
                f"flights do without {_names(custom)}, and few will land. Write it as a "
                "hoomd.md.pair.Table or a wall, or shorten the flight"
            )

    def _heating(self, terms: tuple[Term, ...], barriers: Sequence[Barrier]) -> float:
        """How much an offloaded flight changes these forces' energy among the bystanders."""
        blueprint = replace(self._blueprint, forces=Forces(terms))
        state, energy = self._reading.census.state, SampledEnergy(blueprint, barriers=barriers)
        blind = SampledEnergy(replace(blueprint, forces=Forces(())))
        bath, offloader = self._reading.bath, self.choice.offloader
        engine = SystemEngine(blueprint, bath, offloader, self.model, blind)
        engine.origin, changes = self._reading.contents, [0.0]
        before = energy(state, engine.origin)
        for protocol in (p for p in self.plan.protocols if p.flight.steps):
            move = Move(engine, protocol, blueprint.kT, energies=False)
            ends = (move.attempt(state, "insert", self._rng).state for _ in range(_PILOTS))
            rows = np.arange(len(state))
            after = [energy(e.select(rows), engine.origin) if e else math.inf for e in ends]
            changes.append(float(np.median(np.abs(np.subtract(after, before)))))
        return max(changes) / blueprint.kT


def _names(terms: Sequence[Term]) -> str:
    return " and ".join(sorted({class_name(term.cls) for term in terms}))


def _in_keeping(flight: Flight | None, forces: Forces) -> Flight | None:
    """The defaults assume unscreened Ewald electrostatics. Any other kind flies as it is."""
    coulomb = forces.coulomb
    if coulomb is None or (coulomb.mesh is not None and not coulomb.alpha):
        return flight
    method: Electrostatics = "pppm" if coulomb.mesh else "wolf"
    return (flight or Flight()).over(Flight(electrostatics=method, accuracy=accuracy_of(coulomb)))


def _refuse_electrostatics(flights: Sequence[Flight | None]) -> None:
    for flight in filter(None, flights):
        if flight.given().keys() & {"electrostatics", "accuracy", "coulomb_cutoff", "mesh_every"}:
            raise InputError(
                "the flight sets its electrostatics, but no charges interact by PPPM or Wolf: "
                "leave those settings out"
            )
