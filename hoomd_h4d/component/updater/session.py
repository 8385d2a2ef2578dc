"""Trials on a user's simulation: read it, let the method decide, and write back an acceptance."""

import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from hoomd_h4d.builtin.own_images import OwnImages
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine import pores
from hoomd_h4d.component.engine.energies import SampledEnergy
from hoomd_h4d.component.engine.inner_energy import require_own_isomers
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import with_drift
from hoomd_h4d.component.engine.system import SystemEngine
from hoomd_h4d.component.forces import sampled
from hoomd_h4d.component.forces.barriers import find_barriers
from hoomd_h4d.component.snapshot import upkeep
from hoomd_h4d.component.updater import potentials
from hoomd_h4d.component.updater.planning import FlightPlan
from hoomd_h4d.component.updater.reading import Reading
from hoomd_h4d.component.updater.request import Request
from hoomd_h4d.ensembles.ensemble import Ensemble, Walk
from hoomd_h4d.ensembles.measured import Measured
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.ensembles.range import Range
from hoomd_h4d.ensembles.reservoirs import check_ensemble
from hoomd_h4d.moves.move import Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.protocol import tuning
from hoomd_h4d.protocol.defaults import default_equilibration, default_md_steps
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system import InputError, State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_GROWTH = 1.3  # of the density, after which a provisional plan is made again
_FEW_BODIES = 4
_SETTLING_PART = 4  # of a case's equilibration, since the user's state has had its own
_STRETCH = 100  # steps of MD
_PATIENCE = 3.0  # seconds between notices


class Session:
    """The engine and ensemble of one setup. `twin` counts the like updaters before this one."""

    def __init__(self, simulation: Any, request: Request, reading: Reading, twin: int) -> None:
        census, forces, state = reading.census, reading.forces, reading.census.state
        flyer_types = {p.type for kind in census.exchanged.values() for p in kind.particles}
        pores.check_pore(forces, census.layout, state, reading.bath.barostat is not None)
        points = census.layout.points_by_type(state)
        barriers = find_barriers(forces, flyer_types, points, state.box, request.kT)
        blueprint = Blueprint(
            simulation.device,
            census.layout,
            forces,
            state.box,
            simulation.state.domain_decomposition,
            reading.bonded,
            request.kT,
        )
        potentials.require_potentials(blueprint, state, reading.contents, reading.bath.barostat)
        seed = _seed(simulation, request, twin)
        plan = FlightPlan(blueprint, request, reading, barriers, seed)
        pores.check_padding(forces, state)
        asked = zip(plan.protocols, request.withins, request.block_cages, strict=True)
        self.protocols = [
            pores.within_reach(plan.model, *each, state, request.kT) for each in asked
        ]
        self._model = plan.model
        self._images = OwnImages(plan.model, census.units, state.kind, request.kT)
        self._images.require_room(state.box)
        self.setup = reading.setup(simulation, request)
        self.warnings = [
            *sampled.remarks(forces, request.kT),
            *plan.warnings,
        ]
        energy = SampledEnergy(blueprint, flyer_types=flyer_types, barriers=barriers)
        self.engine = SystemEngine(blueprint, reading.bath, plan.offloader, energy, plan.model)
        self.engine.origin = reading.contents
        if any(protocol.block_cages for protocol in self.protocols):
            self.engine.host = plan.model
        self._host = self._host_of(reading)
        self.ensemble = self._ensemble(request, reading, seed, 2 * simulation.timestep)
        self.moves = self.ensemble.moves  # each checks its protocol against the model
        self._densest = _GROWTH * (len(state) + _FEW_BODIES) / state.box.volume
        self._provisional = plan.provisional and not request.measuring
        self._settling_steps = default_equilibration(plan.model) // _SETTLING_PART
        self._least_md_steps = default_md_steps(plan.model, self.protocols, len(state))
        self._walk: Walk | None = None
        self._unreported: list[Trial] = []
        self._last_round = simulation.timestep

    def suits(self, simulation: Any, request: Request, reading: Reading, twin: int) -> bool:
        """A plan follows only the highest density so far, so in the end it stops changing."""
        state = reading.census.state
        outgrown = self._provisional and len(state) / state.box.volume > self._densest
        same_stream = self.ensemble.seed == _seed(simulation, request, twin)
        same_host = self._host == self._host_of(reading)
        same_setup = self.setup == reading.setup(simulation, request)
        return same_stream and not outgrown and same_host and same_setup

    def trial(self, simulation: Any, reading: Reading, beta_mu: Mapping[str, float]) -> Trial:
        """One trial, whose random numbers follow from the seed and the time step."""
        layout, bath = reading.census.layout, reading.bath
        self.engine.origin, state = reading.contents, reading.census.state
        pores.require_confined(reading.forces, layout, state)
        require_own_isomers(self._model, reading.census, bath.kT)
        self._images.watch(self._walk.states if self._walk else [state])
        if not isinstance(ensemble := self.ensemble, Open):
            return self._measure(simulation, state)
        ensemble.beta_mu, task = beta_mu, ensemble.task(simulation.timestep)
        rng = stream(ensemble.seed, Purpose.DYNAMICS, simulation.timestep)
        # MD that conserves momentum samples the system at rest. Its drift is independent of all
        # else, so drawing one for the trial and dropping it afterwards samples all 3N momenta.
        if bath.at_rest:
            state = with_drift(state, layout.inertia, bath.kT, rng)
        [trial], [after] = ensemble.attempt(task, (state,))
        if trial.accepted:
            if bath.at_rest:
                after = with_drift(after, layout.inertia, 0.0, rng)
            upkeep.commit(simulation, after, layout, reading.contents, reading.forces)
        return trial

    def tune(
        self, reading: Reading, md_steps: int, seconds: float, report: Callable[[str], None] | None
    ) -> list[Protocol]:
        self.engine.origin, state = reading.contents, reading.census.state
        kT, seed = reading.bath.kT, self.ensemble.seed
        clock = partial(from_root, self.engine.blueprint.device.communicator, time.perf_counter)
        return tuning.tune(
            self.engine, self.protocols, state, kT, md_steps, seconds, seed, report, clock
        )

    def _host_of(self, reading: Reading) -> object:
        """What the map of the cages depends on."""
        return self.engine.has_host and (reading.census.state.box, reading.fixed_positions())

    def _ensemble(self, request: Request, reading: Reading, seed: int, first: int) -> Ensemble:
        common, state = (self.engine, self.protocols, request.kT, seed), reading.census.state
        if not request.n_range:
            return Measured(*common) if request.measuring else Open(*common, beta_mu={})
        check_ensemble(self.protocols, [True], state, reading.bath.barostat is not None)
        if (count := self.protocols[0].unit.count(state.kind)) > request.n_range[0]:
            raise InputError(
                f"n_range begins at {request.n_range[0]}, but the simulation holds {count}: start "
                "with no more than that. The updater adds the others to its own replicas"
            )
        return Range(*common, ends=request.n_range, first_trial=first)

    def _measure(self, simulation: Any, state: State) -> Trial:
        """On private replicas, whose swaps would otherwise break the user's trajectory."""
        if not self._unreported:  # a round gives two trials
            timestep, walk = simulation.timestep, self._walk or self._settled(simulation, state)
            self.ensemble.md_steps = max((timestep - self._last_round) // 2, self._least_md_steps)
            if not isinstance(self.ensemble, Range):
                walk = replace(walk, trial=2 * timestep)
            (deletion, _), (insertion, self._walk) = sample(self.ensemble, walk, walk.trial + 2)
            self._unreported, self._last_round = deletion + insertion, timestep
        return self._unreported.pop(0)

    def _settled(self, simulation: Any, state: State) -> Walk:
        rng = stream(self.ensemble.seed, Purpose.REPLICA, len(self.protocols))
        steps, said = self._settling_steps, time.monotonic()

        def say(text: str) -> None:
            nonlocal said
            if time.monotonic() - said > _PATIENCE:
                said = time.monotonic()
                simulation.device.notice(f"Exchange: {text}", 2)

        def settle(replica: State, name: str) -> State:
            for done in range(_STRETCH, steps + _STRETCH, _STRETCH):
                replica = self.engine.advance(replica, _STRETCH, draw_seed(rng))
                say(f"settling the replica at {name}, step {done} of {steps}")
            return replica

        state = settle(state, "N")
        if isinstance(self.ensemble, Range):
            for states in self.ensemble.grow((state,), _SETTLING_PART * steps):
                say(f"growing the replica at N = {self.ensemble.count(states[-1])}")
            return Walk(self.ensemble.first_trial, states)
        smaller, *larger = self.ensemble.begin(state, 0).states
        return Walk(0, (smaller, *(settle(replica, "N + 1") for replica in larger)))


def _seed(simulation: Any, request: Request, twin: int) -> int:
    """Partitions, and several updaters in one simulation, each get a stream of their own."""
    names = zlib.crc32("\n".join(one.name for one in request.species).encode())
    partition = simulation.device.communicator.partition
    return int((simulation.seed or 0) | partition << 16 | names << 64 | twin << 96)
