"""Trials on a user's simulation: read it, let the method decide, and write back an acceptance."""

import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine import pores
from hoomd_h4d.component.engine.lending import choose_lender, nearest_model
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Barostat, Bath, with_drift
from hoomd_h4d.component.engine.system import SystemEngine
from hoomd_h4d.component.forces.description import Forces, describe, md
from hoomd_h4d.component.forces.electrostatics import accuracy_of
from hoomd_h4d.component.forces.flight_forces import require_liftable
from hoomd_h4d.component.snapshot import upkeep
from hoomd_h4d.component.snapshot.census import Census, CensusTaker
from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.updater import refusals
from hoomd_h4d.component.updater.request import Request
from hoomd_h4d.method.chain import Chain, check_ensemble
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.flight import Electrostatics, Flight
from hoomd_h4d.method.move import Protocol
from hoomd_h4d.method.state import State
from hoomd_h4d.method.trial import Trial
from hoomd_h4d.protocol import tuning
from hoomd_h4d.protocol.defaults import complete_protocol, default_equilibration

_STEPS_PER_DAMPING = 100


@dataclass(frozen=True, eq=False)
class Reading:
    """The user's simulation as it is now."""

    contents: Contents
    census: Census
    forces: Forces
    bath: Bath

    @classmethod
    def of(cls, simulation: Any, request: Request, remembered: Mapping[str, Kind]) -> "Reading":
        refusals.check_dynamics(simulation, request.kT)
        integrator, contents = simulation.operations.integrator, Contents.of(simulation)
        forces = describe(integrator, contents.types)
        charged = forces.coulomb or any(issubclass(t.cls, md.pair.Ewald) for t in forces.terms)
        taker = CensusTaker(integrator, contents.types, bool(charged))
        census = taker.census(contents, request.species, remembered)
        refusals.check_tags(simulation, contents, census)
        bath = Bath(
            kT=request.kT,
            dt=integrator.dt,
            damping=_STEPS_PER_DAMPING * integrator.dt,
            barostat=_barostat(integrator, simulation.timestep),
            at_rest=upkeep.conserves_momentum(integrator, forces, census.layout),
        )
        return cls(contents, census, forces, bath)

    @property
    def bonded(self) -> bool:
        return bool(
            len(self.contents.bonded_tags()) or any(self.contents.particles["body"] < NO_BODY)
        )

    def setup(self, simulation: Any, request: Request) -> tuple[object, ...]:
        """A session lasts while this stays the same."""
        barostat, seed = self.bath.barostat, simulation.seed
        fixed: tuple[object, ...] = (self.bath, len(self.contents))  # what the replicas copy
        if not request.measuring:
            fixed = (self.bath.at_rest, barostat and barostat.box_dof)
        return request, seed, self.census.layout, self.forces, self.bonded, *fixed


@dataclass
class _Replica:
    state: State
    timestep: int


class Session:
    """The engine and the chain for one setup."""

    def __init__(self, simulation: Any, request: Request, reading: Reading) -> None:
        census, state = reading.census, reading.census.state
        flyer_types = sorted({p.type for kind in census.exchanged.values() for p in kind.particles})
        require_liftable(reading.forces, flyer_types)
        refusals.check_walls(reading.forces, flyer_types, state.box)
        pores.check_pore(reading.forces, census.layout, state, reading.bath.barostat is not None)
        blueprint = Blueprint(
            simulation.device,
            census.layout,
            reading.forces,
            state.box,
            simulation.state.domain_decomposition,
            reading.bonded,
        )
        model = nearest_model(blueprint, request.kT)
        if not model.charges.any():
            _refuse_electrostatics(request)
        self.protocols = [
            complete_protocol(
                model, unit, request.kT, _in_keeping(flight, reading.forces), bias, within
            )
            for unit, flight, bias, within in zip(
                census.units, request.flights, request.biases, request.withins, strict=True
            )
        ]
        for within in filter(None, request.withins):
            within.require_inside(state.box, model.pore_width)
        _check_ensemble(simulation, self.protocols, reading, request)
        lender = choose_lender(request.engine, blueprint, reading.bath, model)
        self.engine = SystemEngine(blueprint, reading.bath, lender)
        self.engine.origin = reading.contents
        self.setup = reading.setup(simulation, request)
        seed = _seed(simulation, request)
        self.chain = Chain(self.engine, self.protocols, request.kT, seed, request.measuring)
        self._settling_steps = default_equilibration(model) // 2
        self._replicas: list[_Replica] = []

    def trial(self, simulation: Any, reading: Reading, beta_mu: Mapping[str, float]) -> Trial:
        """One trial, whose random numbers follow from the seed and the time step."""
        layout, bath, timestep = reading.census.layout, reading.bath, simulation.timestep
        self.engine.origin, state = reading.contents, reading.census.state
        pores.require_confined(reading.forces, layout, state)
        turn = self.chain.turn(timestep)
        if turn.replica:
            if not self._replicas:
                walk = self.chain.begin(state, self._settling_steps)
                self._replicas = [_Replica(larger, timestep) for larger in walk.states[1:]]
            replica = self._replicas[turn.replica - 1]
            state = self.chain.advance(turn, replica.state, timestep - replica.timestep)
            replica.state, replica.timestep = state, timestep
        # MD that conserves momentum samples the system at rest. Its drift is independent of all
        # else, so drawing one for the trial and dropping it afterwards samples all 3N momenta.
        if bath.at_rest:
            state = with_drift(state, layout.inertia, bath.kT, turn.rng)
        trial, after = self.chain.decide(turn, state, beta_mu)
        if trial.accepted:
            if bath.at_rest:
                after = with_drift(after, layout.inertia, 0.0, turn.rng)
            upkeep.commit(simulation, after, layout, reading.contents, reading.forces)
        return trial

    def tune(
        self, reading: Reading, md_steps: int, seconds: float, report: Callable[[str], None] | None
    ) -> list[Protocol]:
        self.engine.origin, state = reading.contents, reading.census.state
        kT, seed = reading.bath.kT, self.chain.seed
        clock = partial(from_root, self.engine.blueprint.device.communicator, time.perf_counter)
        return tuning.tune(
            self.engine, self.protocols, state, kT, md_steps, seconds, seed, report, clock
        )


def _check_ensemble(
    simulation: Any, protocols: list[Protocol], reading: Reading, request: Request
) -> None:
    """Together with any other updaters that exchange particles."""
    updaters = [u for u in simulation.operations.updaters if hasattr(u, "_exchanged_kinds")]
    opened = [not request.measuring, *(updater.beta_mu is not None for updater in updaters)]
    names = {name for updater in updaters for name in updater._exchanged_kinds}
    closed = np.array([kind.name not in names for kind in reading.census.layout.kinds])
    state = reading.census.state
    check_ensemble(
        protocols, opened, state.select(closed[state.kind]), reading.bath.barostat is not None
    )


def _seed(simulation: Any, request: Request) -> int:
    """Partitions, and several updaters in one simulation, each get a stream of their own."""
    names = zlib.crc32("\n".join(one.name for one in request.species).encode())
    return int(
        (simulation.seed or 0) | simulation.device.communicator.partition << 16 | names << 64
    )


def _barostat(integrator: Any, timestep: int) -> Barostat | None:
    for method in integrator.methods:
        if isinstance(method, md.methods.ConstantPressure):
            stress, box_dof = tuple(s(timestep) for s in method.S), tuple(method.box_dof)
            return Barostat(stress, method.tauS, method.couple, box_dof, method.rescale_all)
    return None


def _in_keeping(flight: Flight | None, forces: Forces) -> Flight | None:
    """The defaults assume unscreened Ewald electrostatics. Any other kind flies as it is."""
    coulomb = forces.coulomb
    if coulomb is None or (coulomb.mesh is not None and not coulomb.alpha):
        return flight
    method: Electrostatics = "pppm" if coulomb.mesh else "wolf"
    own = Flight(electrostatics=method, accuracy=accuracy_of(coulomb))
    return flight.over(own) if flight else own


def _refuse_electrostatics(request: Request) -> None:
    for flight in filter(None, request.flights):
        if flight.given().keys() & {"electrostatics", "accuracy", "coulomb_cutoff", "mesh_every"}:
            raise InputError(
                "the flight sets its electrostatics, but no charges interact by PPPM or Wolf"
            )
