"""The stages of a run: relax, equilibrate, tune and sample."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from operator import attrgetter

from hoomd_h4d.case import Case
from hoomd_h4d.case.checks.molecule_checks import own_images
from hoomd_h4d.case.checks.refusals import refuse_wrong_results
from hoomd_h4d.case.settings import Settings, plan_of, resolve, written
from hoomd_h4d.case.start import examined_start
from hoomd_h4d.ensembles.ensemble import Ensemble, Walk
from hoomd_h4d.formats import trial_log
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.model import ModelEngine
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.plan.ensembles import ensemble_of, range_in, settling_steps, with_easing
from hoomd_h4d.plan.pilot import without_flights
from hoomd_h4d.plan.refusals import check_start
from hoomd_h4d.run import mesh
from hoomd_h4d.run.backends import is_rough, make_engine, relax
from hoomd_h4d.run.ending import Ending, check_growth, check_until
from hoomd_h4d.run.equilibration import after_stretch, is_equilibrated
from hoomd_h4d.run.identity import describe_run
from hoomd_h4d.run.precision import Watch
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import Ranks, SharedFolder
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system import Box, InputError, State, located
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

TUNING_SECONDS = 20.0


class Job:
    """A case, checked and ready to run. Making one writes nothing.

    A run knows no analysis, so one with `until` is given a `watch` that reads its estimates.
    A run that it is `resuming` is not judged by the refusals of a later version than began it.
    """

    def __init__(
        self,
        case: Case,
        engine: str = "builtin",
        threads: int = 1,
        ranks: Ranks | None = None,
        watch: Watch | None = None,
        resuming: bool = False,
    ) -> None:
        self._watch, self._asked, self._tuned = watch, case, False
        self.case, self.threads, self.ranks = case, threads, ranks or Ranks.of(engine)
        self.start, warnings = examined_start(case, resuming)
        self.record = describe_run(case, self.start, engine, warnings)
        with located(case.path):
            if not case.exchanges:
                raise InputError("nothing is exchanged: add a table [exchange.NAME] for a species")
            check_until(case)
            if not resuming:
                check_start(plan_of(case), self.start, self._builtin, case.pressure is not None)
                refuse_wrong_results(case, self.start)
            self.settings = self._resolve()
            self._first_box = self._mesh_box = self.start.box
            self.engine = self._new_engine()
            self.moves = self.ensemble().moves  # each checks its protocol against the model

    def run(self, folder: SharedFolder, progress: Progress) -> None:
        """Take the run in `folder` from wherever it is to its end."""
        self.adopt(folder)
        if folder.latest is None or not folder.latest.sampling:
            for latest in self.equilibrate(folder.latest, progress):
                folder.update(latest)
            self._prepare(latest, folder, progress)
        self._sample(folder, progress)

    def adopt(self, folder: SharedFolder) -> None:
        """A resumed run keeps its first settings and its first box."""
        fresh, self.settings = self.settings, folder.settings
        self._first_box = self.settings.case.model.padded(Box(*folder.record.box))
        stored, asked = ((s.case.table.md, s.case.table.model) for s in (self.settings, fresh))
        self._tuned = self.settings.protocols != fresh.protocols or stored != asked
        self._mesh_for(folder.latest, renew=stored != asked)

    def equilibrate(self, latest: Checkpoint | None, progress: Progress) -> Iterator[Checkpoint]:
        """Yield the state before the first stretch of MD, and after each."""
        if latest is None:
            progress.stage("packing")
            latest = Checkpoint(Walk(0, (self.ranks.share(self._relaxed_start),)))
        yield (latest := self._suited(latest))
        total = self.settings.equilibration_steps
        progress.stage("equilibrating")
        until_settled = self.case.pressure is not None and self.case.table.md.equilibrate is None
        while not is_equilibrated(latest, total):
            progress.advance_to(min((done := latest.equilibrated_steps) / total, 0.99))
            seed = self._seed(Purpose.EQUILIBRATION, done)
            latest = self._suited(after_stretch(self.engine, latest, total, seed, until_settled))
            yield latest

    def tune(
        self,
        protocols: Sequence[Protocol],
        state: State,
        seconds: float,
        report: Callable[[str], None] | None = None,
    ) -> list[Protocol]:
        from hoomd_h4d.protocol.tuning import tune

        steps, seed = self.settings.md_steps, self._seed(Purpose.TUNING)
        return tune(
            self.engine, protocols, state, self.case.kT, steps, seconds, seed, report, self._clock
        )

    def ensemble(self) -> Ensemble:
        """That of the present settings and engine, before any trial."""
        return ensemble_of(self.settings, self.engine, self.ranks.share)

    @property
    def _builtin(self) -> bool:
        return self.ranks.device is None

    def _resolve(
        self, protocols: Sequence[Protocol] | None = None, typical: State | None = None
    ) -> Settings:
        return resolve(self.case, self.start, self._builtin, protocols, typical)

    def _prepare(self, latest: Checkpoint, folder: SharedFolder, progress: Progress) -> None:
        """From the equilibrated state to the first trial: choose the flights, and make replicas."""
        flies = True
        if along := range_in(self.ensemble()):  # its flight is tuned at the dense end
            latest = self._grow_replicas(latest, folder, progress)
            flies = along.shortcut(latest.walk.states[-2]) is None
        walk = latest.walk
        if flies and not self._tuned:
            self._choose_protocols(walk.states[-1], progress)
        plan = with_easing(self.settings, self.ensemble(), walk.states)
        self.settings = written(self.settings.case, plan, latest.equilibrated_steps)
        folder.store_settings(self.settings)
        if not along:
            progress.stage("preparing to sample")
            walk = self.ensemble().begin(walk.states[0], self._settling_steps)
        folder.update(replace(latest, walk=walk, sampling=True))

    @property
    def _settling_steps(self) -> int:
        return settling_steps(self.settings, self.settings.equilibration_steps)

    def _grow_replicas(
        self, latest: Checkpoint, folder: SharedFolder, progress: Progress
    ) -> Checkpoint:
        """The folder keeps those that are done."""
        progress.stage("growing the replicas")
        ensemble = self.ensemble()
        while (along := range_in(ensemble)) and along.lacks_replica(latest.walk.states):
            states = ensemble.grown(latest.walk.states, self._settling_steps)
            progress.advance_to(along.count(states[-1]) / along.ends[1])
            folder.update(latest := self._suited(replace(latest, walk=Walk(0, states))))
            ensemble = ensemble if self.engine is ensemble.engine else self.ensemble()
        return latest

    def _choose_protocols(self, state: State, progress: Progress) -> None:
        """Where the case leaves it open: no flight if that is cheaper, or else a tuned one."""
        case = self.case
        lacks_flight = any(exchange.flight is None for exchange in case.exchanges)
        if found := without_flights(plan_of(case), self.settings, self.engine, state):
            self.settings = self._resolve(*found)
        elif lacks_flight and case.preset is None and not self.settings.is_empty_host(self.start):
            progress.stage("tuning")
            self.settings = self._fill_in_by_tuning(state)

    def _fill_in_by_tuning(self, state: State) -> Settings:
        """Tune the species that have no flight. What the user did write stays."""
        protocols = {protocol.unit: protocol for protocol in self.settings.protocols}
        untuned = [exchange for exchange in self.case.exchanges if exchange.flight is None]
        better = self.tune([protocols[e.unit] for e in untuned], state, TUNING_SECONDS)
        for exchange, tuned in zip(untuned, better, strict=True):
            bias = tuned.bias if exchange.bias is None else protocols[exchange.unit].bias
            protocols[exchange.unit] = replace(tuned, bias=bias)
        return self._resolve(list(protocols.values()), state)

    def _suited(self, latest: Checkpoint) -> Checkpoint:
        """Before sampling: make the engine's Ewald sum suit the boxes that the run has come to."""
        if not mesh.follows_box(self.case):
            return latest
        states, before = latest.walk.states, self.case.model.coulomb_cutoff
        if not self._tuned:
            self.case = mesh.with_cutoff_for(self._asked, states[0])
        if renew := self.case.model.coulomb_cutoff != before:
            self.settings = self._resolve()
        volumes = (state.box.volume for state in states)
        volume = mesh.mesh_volume(self._mesh_volume(latest), volumes, may_shrink=True)
        self._mesh_for(latest := replace(latest, mesh_volume=volume), renew)
        return latest

    def _mesh_volume(self, latest: Checkpoint | None) -> float:
        return (latest and latest.mesh_volume) or self._first_box.volume

    def _mesh_for(self, latest: Checkpoint | None, renew: bool = False) -> None:
        box = mesh.scaled_to(self._first_box, self._mesh_volume(latest))
        if renew or box != self._mesh_box:
            self._mesh_box = box
            self.engine = self._new_engine()

    def _new_engine(self) -> ModelEngine:
        model, dynamics = self.settings.case.model, self.settings.dynamics
        return make_engine(self.ranks, model, dynamics, self._mesh_box, self.threads)

    def _relaxed_start(self) -> State:
        model, dynamics = self.case.model, self.settings.dynamics
        if len(self.start) == 0 or not (self.case.packs or is_rough(model, dynamics, self.start)):
            return self.start
        seed = self._seed(Purpose.PACKING, 1)
        return relax(self.case, dynamics, self.start, seed, self.threads)

    def _resumed(self, folder: SharedFolder) -> Ensemble:
        """The ensemble as it is after the trials that the folder holds."""
        ensemble, path = self.ensemble(), folder.path / trial_log.FILE_NAME
        if self.settings.ranged:
            ensemble.commit(self.ranks.share(partial(trial_log.TrialLog.read, path)))
        return ensemble

    def _on_fine_mesh(
        self, folder: SharedFolder, latest: Checkpoint
    ) -> Generator[tuple[Sequence[Trial], Checkpoint], None, None]:
        """The rows of the log. Trials that find a box too large for the mesh are made again."""
        follows, end = mesh.follows_box(self.case), self.case.table.run.trials or math.inf
        while True:
            volume = current = self._mesh_volume(latest)
            with closing(sample(self._resumed(folder), latest.walk, end)) as trials:
                for rows, walk in trials:
                    if follows:
                        volumes = [s.box.volume for s in walk.states] + [t.volume for t in rows]
                        volume = mesh.mesh_volume(current, volumes, may_shrink=False)
                    if volume != current:
                        break
                    yield rows, (latest := replace(latest, walk=walk))
            self._mesh_for(latest := replace(latest, mesh_volume=volume))

    def _sample(self, folder: SharedFolder, progress: Progress) -> None:
        assert folder.latest is not None
        latest, began = folder.latest, self._clock() - folder.latest.seconds
        progress.stage("sampling")
        case = self.case
        ending = Ending(case, folder.path, self.ranks, self._watch, self.settings.stretches)
        images = own_images(self.settings.case, self.start)
        with closing(self._on_fine_mesh(folder, latest)) as trials:
            while (done := ending.share_done(latest, progress)) < 1:
                progress.advance_to(done)
                before, (rows, latest) = latest.walk.states[0], next(trials)
                if case.pressure is not None:
                    images.watch(latest.walk.states)
                opened = [row for row in rows if row.species in self.settings.beta_mu]
                if opened and len(state := latest.walk.states[0]) > len(before):
                    check_growth(case, self.start, max(opened, key=attrgetter("n")).species, state)
                latest = replace(latest, seconds=self._clock() - began)
                folder.update(latest, *rows)
                for trial in rows:
                    progress.count(trial, has_one_n=not (self.settings.ranged or trial.replica))
        progress.advance_to(1.0)
        ending.say_what_is_left(latest)

    def _clock(self) -> float:
        """The same on every rank, so that all stop together."""
        return self.ranks.share(time.perf_counter)

    def _seed(self, purpose: Purpose, number: int = 0) -> int:
        return draw_seed(stream(self.case.table.seed, purpose, number))
