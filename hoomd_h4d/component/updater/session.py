"""Trials on a user's simulation: read it, let the method decide, and write back an acceptance."""

import time
import zlib
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hoomd_h4d.builtin.own_images import OwnImages
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine import pores
from hoomd_h4d.component.engine.energies import SampledEnergy
from hoomd_h4d.component.engine.handover import builtin_engine
from hoomd_h4d.component.engine.inner_energy import require_own_isomers
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import with_drift
from hoomd_h4d.component.engine.system import SystemEngine
from hoomd_h4d.component.forces import sampled
from hoomd_h4d.component.forces.barriers import find_barriers
from hoomd_h4d.component.snapshot import upkeep
from hoomd_h4d.component.updater import potentials
from hoomd_h4d.component.updater.arguments import Arguments
from hoomd_h4d.component.updater.planning import Planning
from hoomd_h4d.component.updater.reading import Reading
from hoomd_h4d.ensembles.ensemble import Ensemble, States, Walk
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Engine
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.plan.ensembles import ensemble_of, settling_steps, with_easing
from hoomd_h4d.plan.pilot import without_flights
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.plan.reactions import as_recorded, with_flyers
from hoomd_h4d.plan.refusals import check_access, check_region, check_start
from hoomd_h4d.protocol import tuning
from hoomd_h4d.protocol.defaults import default_equilibration
from hoomd_h4d.sampler.loop import sample, whole_tasks
from hoomd_h4d.system import State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_GROWTH = 1.3  # of the density, after which a provisional plan is made again
_FEW_BODIES = 4
_SETTLING_PART = 4  # of a case's equilibration, since the user's state has had its own
_STRETCH = 100  # steps of MD
_PATIENCE = 3.0  # seconds between notices


class Session:
    """The engine and ensemble of one setup. `twin` counts the like updaters before this one."""

    def __init__(self, simulation: Any, reading: Reading, twin: int) -> None:
        census, forces, given = reading.census, reading.forces, reading.given
        state, kT, layout = census.state, given.kT, census.layout
        flyer_types = {p.type for kind in census.exchanged.values() for p in kind.particles}
        isobaric = reading.bath.barostat is not None
        pores.check_pore(forces, census, isobaric)
        barriers = find_barriers(forces, flyer_types, layout.points_by_type(state), state.box, kT)
        domains = simulation.state.domain_decomposition
        blueprint = Blueprint(simulation.device, layout, forces, state.box, domains, kT)
        potentials.require_potentials(blueprint, state, reading.contents, reading.bath.barostat)
        self.seed = _seed(simulation, given, twin)
        planning = self._planning = Planning(blueprint, reading, barriers, self.seed)
        model, self.plan = planning.model, planning.plan
        pores.check_padding(forces, state)
        for one in with_flyers(model, self.plan.requests, self.plan.reactions):
            check_region(model, one, state, kT)
        for one in with_flyers(model, planning.asked.requests, self.plan.reactions):
            check_access(model, one, state, kT)
        check_start(self.plan, state, True, isobaric)
        self._images = OwnImages(model, census.units_met, state.kind, kT)
        self._images.require_room(state.box)
        self._setup = reading.setup()
        self.warnings = [*sampled.remarks(forces, kT), *planning.warnings]
        self.notices = planning.choice.notices
        energy = SampledEnergy(blueprint, flyer_types=flyer_types, barriers=barriers)
        offloader = planning.choice.offloader
        self.engine = SystemEngine(blueprint, reading.bath, offloader, model, energy)
        self.engine.origin, self._host = reading.contents, self._host_of(reading)
        self._on_root = partial(from_root, simulation.device.communicator)
        if given.measuring:  # its trials are numbered from 0, also after a restart
            self.plan = self._reseeded(self.plan, simulation.timestep)
        self.ensemble = self._ensemble()
        self.moves = self.ensemble.moves  # each checks its protocol against the model
        self._densest = _GROWTH * (len(state) + _FEW_BODIES) / state.box.volume
        self._provisional = planning.provisional and not given.measuring
        self.replicas: States | None = None
        """Of a measurement, whose swaps would otherwise break the user's trajectory."""
        self._next_trial, self._last_round = 0, simulation.timestep
        self._unreported: list[Trial] = []
        self._handed_over: Plan | None = None
        self._handed_trials = 0  # so that stretches go on growing from call to call

    def suits(self, simulation: Any, reading: Reading, twin: int) -> bool:
        """A plan follows only the highest density so far, so in the end it stops changing."""
        state = reading.census.state
        outgrown = self._provisional and len(state) / state.box.volume > self._densest
        same_stream = self.seed == _seed(simulation, reading.given, twin)
        same_host = self._host == self._host_of(reading)
        return same_stream and not outgrown and same_host and self._setup == reading.setup()

    def trial(self, simulation: Any, reading: Reading) -> Trial:
        """One trial, whose random numbers follow from the seed and the time step."""
        state, timestep = self._state_for_trials(simulation, reading), simulation.timestep
        if not isinstance(ensemble := self.ensemble, Open):
            return self._measure(simulation, reading)
        ensemble.beta_mu, ensemble.md_steps = self._planning.constants(reading.given.beta_mu), 0
        [([trial], walk)] = sample(ensemble, Walk(timestep, (state,)), timestep + 1)
        if trial.accepted:
            self._commit(simulation, reading, walk.states[0])
        return trial

    def hand_over(
        self, simulation: Any, reading: Reading, trials: range, threads: int
    ) -> Generator[Sequence[Trial], None, None]:
        """Let the built-in engine make the `trials` that follow those so far, and their MD."""
        state, planning = self._state_for_trials(simulation, reading), self._planning
        given, bath, model = reading.given, reading.bath, planning.model
        at_once = Flight(steps=0, dt=bath.dt, w_max=1.0)
        steps = [replace(r, flight=at_once).protocol(model, bath.kT) for r in given.reactions]
        script = self.engine.blueprint, bath, model, state, reading.contents, self.engine.energy
        engine = builtin_engine(*script, threads, steps)
        state = engine.within_constraints(state)  # HOOMD-blue's MD keeps them only nearly
        if self.replicas is not None:
            self.replicas = tuple(map(engine.within_constraints, self.replicas))
        asked = replace(
            planning.asked, model=engine.model, beta_mu=planning.constants(given.beta_mu)
        )
        if self._handed_over is None or self._handed_over.beta_mu != asked.beta_mu:
            self._handed_over = self._on_root(partial(self._for_builtin, asked, engine, state))
            self._handed_trials = 0
        plan = self._reseeded(self._handed_over, simulation.timestep, 1 + trials.start)
        states: States = (state,)
        if given.measuring:
            plan = self._with_replicas(plan, engine, simulation, reading)
            self._handed_over, states = plan, self.replicas or ()
            yield self._unreported
            self._unreported = []
        else:
            plan = self._handed_over = self._escorted(plan, engine, states, reading)
        ensemble = ensemble_of(plan, engine, recorded=False)
        # A range learns where to put its rounds from all that it has made, so it begins anew.
        walk = Walk(0 if plan.ranged else self._handed_trials, states)
        with closing(whole_tasks(ensemble, walk, len(trials))) as made:
            try:
                while result := self._on_root(partial(next, made, None)):
                    rows, walk = result
                    self._images.watch(walk.states)
                    yield rows
            finally:  # so that Ctrl-C leaves the state that goes with the log
                self._handed_trials = walk.trial
                if given.measuring:
                    self.replicas = walk.states
                else:
                    self._commit(simulation, reading, walk.states[0])

    def recorded(self, reading: Reading) -> dict[str, Any]:
        """Its reactions and their partners, for the log."""
        ln_k = self._planning.constants(reading.given.beta_mu)
        reactions = [replace(one, ln_k=ln_k.get(one.name)) for one in self.plan.reactions]
        return as_recorded(self.plan.model, reactions, reading.census.state)

    def tune(
        self, reading: Reading, md_steps: int, seconds: float, report: Callable[[str], None] | None
    ) -> list[Protocol]:
        self.engine.origin, state, plan = reading.contents, reading.census.state, self.plan
        clock = partial(self._on_root, time.perf_counter)
        return tuning.tune(
            self.engine, plan.protocols, state, plan.kT, md_steps, seconds, self.seed, report, clock
        )

    def _host_of(self, reading: Reading) -> object:
        """What the map of its room depends on."""
        return self.engine.has_host and (reading.census.state.box, reading.fixed_positions())

    def _ensemble(self) -> Ensemble:
        return ensemble_of(self.plan, self.engine, self._on_root, recorded=False)

    def _reseeded(self, plan: Plan, timestep: int, offset: int = 0) -> Plan:
        seed = draw_seed(stream(self.seed, Purpose.REPLICA, timestep))
        return replace(plan, seed=draw_seed(stream(seed, Purpose.REPLICA, offset)))

    def _for_builtin(self, asked: Plan, engine: Engine, state: State) -> Plan:
        completed = partial(asked.completed, state, bond_stiffness=self._planning.stiffness)
        if found := without_flights(asked, completed(), engine, state):
            return completed(protocols=found[0], typical=found[1])
        return completed()

    def _state_for_trials(self, simulation: Any, reading: Reading) -> State:
        """MD that conserves momentum samples the system at rest.

        Its drift is independent of all else, so drawing one for the trials and dropping it
        afterwards samples all 3N momenta.
        """
        layout, bath, state = reading.census.layout, reading.bath, reading.census.state
        self.engine.origin = reading.contents
        pores.require_confined(reading.forces, layout, state)
        require_own_isomers(self.plan.model, reading.census, bath.kT)
        self._images.watch(self.replicas or [state])
        rng = stream(self.seed, Purpose.DYNAMICS, simulation.timestep)
        return with_drift(state, layout.inertia, bath.kT, rng) if bath.at_rest else state

    def _commit(self, simulation: Any, reading: Reading, state: State) -> None:
        layout = reading.census.layout
        if reading.bath.at_rest:
            state = with_drift(state, layout.inertia, 0.0, np.random.default_rng(0))
        upkeep.commit(simulation, state, layout, reading.contents, reading.forces)

    def _measure(self, simulation: Any, reading: Reading) -> Trial:
        """A task has several trials, and each trigger reports one."""
        if not self._unreported:
            if not self._next_trial:
                check_start(self.plan, reading.census.state, False, False)
                self.plan = self._with_replicas(self.plan, self.engine, simulation, reading)
                self.ensemble = self._ensemble()
            walk, steps = Walk(self._next_trial, self.replicas or ()), simulation.timestep
            self.ensemble.md_steps = max((steps - self._last_round) // 2, self.plan.md_steps)
            [(self._unreported, after)] = whole_tasks(self.ensemble, walk, 1)
            self._next_trial, self.replicas, self._last_round = after.trial, after.states, steps
        return self._unreported.pop(0)

    def _with_replicas(self, plan: Plan, engine: Engine, simulation: Any, reading: Reading) -> Plan:
        """Make the replicas if there are none. Return the plan, with any easing that they show."""
        ensemble, said = ensemble_of(plan, engine, recorded=False), time.monotonic()

        def say(text: str) -> None:
            nonlocal said
            if time.monotonic() - said > _PATIENCE:
                said = time.monotonic()
                simulation.device.notice(f"Exchange: {text}", 2)

        if self.replicas is None:
            state, equilibration = reading.census.state, default_equilibration(plan.model)
            steps, rng = equilibration // _SETTLING_PART, stream(plan.seed, Purpose.EQUILIBRATION)
            for done in range(_STRETCH, steps + _STRETCH, _STRETCH):
                state = engine.advance(state, _STRETCH, draw_seed(rng))
                say(f"settling the first replica, step {done} of {steps}")
            for states in ensemble.grow((state,), min(settling_steps(plan, equilibration), steps)):
                say(f"settling replica {len(states)}")
            self.replicas = states
        return self._escorted(plan, engine, self.replicas, reading)

    def _escorted(self, plan: Plan, engine: Engine, states: States, reading: Reading) -> Plan:
        barostat = reading.bath.barostat
        # Scaling would stretch its bonds, or lengths that its barostat keeps.
        if reading.bonded or (barostat and barostat.coupling is None):
            return plan
        return with_easing(plan, ensemble_of(plan, engine, recorded=False), states)


def _seed(simulation: Any, given: Arguments, twin: int) -> int:
    """Partitions, and several updaters in one simulation, each get a stream of their own."""
    names = zlib.crc32("\n".join(one.name for one in given.species).encode())
    partition = simulation.device.communicator.partition
    return int((simulation.seed or 0) | partition << 16 | names << 64 | twin << 96)
