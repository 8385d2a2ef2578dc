"""Trials on a user's simulation: read it, let the method decide, and write back an acceptance."""

import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hoomd_h4d import tuning
from hoomd_h4d.component import pores, refusals, upkeep
from hoomd_h4d.component.census import Census, Surveyor
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.electrostatics import accuracy_of
from hoomd_h4d.component.flight_forces import require_liftable
from hoomd_h4d.component.forces import Forces, describe, md
from hoomd_h4d.component.frame import NO_BODY, Frame
from hoomd_h4d.component.layout import Kind
from hoomd_h4d.component.lending import choose_lender, nearest_model
from hoomd_h4d.component.private import Blueprint
from hoomd_h4d.component.request import Request
from hoomd_h4d.component.sampler import Barostat, Bath, with_drift
from hoomd_h4d.component.system_engine import SystemEngine
from hoomd_h4d.defaults import complete_protocol, default_equilibration
from hoomd_h4d.errors import InputError
from hoomd_h4d.method.chain import Chain, check_ensemble
from hoomd_h4d.method.flight import Electrostatics, Flight
from hoomd_h4d.method.move import Protocol
from hoomd_h4d.method.state import State
from hoomd_h4d.method.trial import Trial

_STEPS_PER_DAMPING = 100


@dataclass(frozen=True, eq=False)
class Survey:
    """The user's simulation as it is now."""

    frame: Frame
    census: Census
    forces: Forces
    bath: Bath

    @classmethod
    def of(cls, simulation: Any, request: Request, remembered: Mapping[str, Kind]) -> "Survey":
        refusals.check_dynamics(simulation, request.kT)
        integrator, frame = simulation.operations.integrator, Frame.of(simulation)
        forces = describe(integrator, frame.types)
        charged = forces.coulomb or any(issubclass(t.cls, md.pair.Ewald) for t in forces.terms)
        surveyor = Surveyor(integrator, frame.types, bool(charged))
        census = surveyor.census(frame, request.species, remembered)
        refusals.check_tags(simulation, frame, census)
        bath = Bath(
            kT=request.kT,
            dt=integrator.dt,
            damping=_STEPS_PER_DAMPING * integrator.dt,
            barostat=_barostat(integrator, simulation.timestep),
            at_rest=upkeep.conserves_momentum(integrator, forces, census.layout),
        )
        return cls(frame, census, forces, bath)

    @property
    def bonded(self) -> bool:
        return bool(len(self.frame.bonded_tags()) or any(self.frame.particles["body"] < NO_BODY))

    def setup(self, simulation: Any, request: Request) -> tuple[object, ...]:
        """A session lasts while this stays the same."""
        barostat, seed = self.bath.barostat, simulation.seed
        fixed: tuple[object, ...] = (self.bath, len(self.frame))  # what the replicas copy
        if not request.measuring:
            fixed = (self.bath.at_rest, barostat and barostat.box_dof)
        return request, seed, self.census.layout, self.forces, self.bonded, *fixed


@dataclass
class _Replica:
    state: State
    timestep: int


class Session:
    """The engine and the chain for one setup."""

    def __init__(self, simulation: Any, request: Request, survey: Survey) -> None:
        census, state = survey.census, survey.census.state
        flyer_types = sorted({p.type for kind in census.exchanged.values() for p in kind.particles})
        require_liftable(survey.forces, flyer_types)
        refusals.check_walls(survey.forces, flyer_types, state.box)
        pores.check_pore(survey.forces, census.layout, state, survey.bath.barostat is not None)
        blueprint = Blueprint(
            simulation.device,
            census.layout,
            survey.forces,
            state.box,
            simulation.state.domain_decomposition,
            survey.bonded,
        )
        model = nearest_model(blueprint, request.kT)
        if not model.charges.any():
            _refuse_electrostatics(request)
        self.protocols = [
            complete_protocol(
                model, unit, request.kT, _in_keeping(flight, survey.forces), bias, zone
            )
            for unit, flight, bias, zone in zip(
                census.units, request.flights, request.biases, request.zones, strict=True
            )
        ]
        for zone in filter(None, request.zones):
            zone.require_inside(state.box, model.pore_width)
        _check_ensemble(simulation, self.protocols, survey, request)
        lender = choose_lender(request.engine, blueprint, survey.bath, model)
        self.engine = SystemEngine(blueprint, survey.bath, lender)
        self.engine.origin = survey.frame
        self.setup = survey.setup(simulation, request)
        seed = _seed(simulation, request)
        self.chain = Chain(self.engine, self.protocols, request.kT, seed, request.measuring)
        self._settling_steps = default_equilibration(model) // 2
        self._replicas: list[_Replica] = []

    def trial(self, simulation: Any, survey: Survey, beta_mu: Mapping[str, float]) -> Trial:
        """One trial, whose random numbers follow from the seed and the time step."""
        layout, bath, timestep = survey.census.layout, survey.bath, simulation.timestep
        self.engine.origin, state = survey.frame, survey.census.state
        pores.require_confined(survey.forces, layout, state)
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
            upkeep.commit(simulation, after, layout, survey.frame, survey.forces)
        return trial

    def tune(
        self, survey: Survey, md_steps: int, seconds: float, report: Callable[[str], None] | None
    ) -> list[Protocol]:
        self.engine.origin, state = survey.frame, survey.census.state
        kT, seed = survey.bath.kT, self.chain.seed
        clock = partial(from_root, self.engine.blueprint.device.communicator, time.perf_counter)
        return tuning.tune(
            self.engine, self.protocols, state, kT, md_steps, seconds, seed, report, clock
        )


def _check_ensemble(
    simulation: Any, protocols: list[Protocol], survey: Survey, request: Request
) -> None:
    """Together with any other updaters that exchange particles."""
    updaters = [u for u in simulation.operations.updaters if hasattr(u, "_exchanged_kinds")]
    opened = [not request.measuring, *(updater.beta_mu is not None for updater in updaters)]
    names = {name for updater in updaters for name in updater._exchanged_kinds}
    closed = np.array([kind.name not in names for kind in survey.census.layout.kinds])
    state = survey.census.state
    check_ensemble(
        protocols, opened, state.select(closed[state.kind]), survey.bath.barostat is not None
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
