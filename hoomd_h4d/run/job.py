"""The stages of a run: relax, equilibrate, tune and sample."""

import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from hoomd_h4d.case import Case
from hoomd_h4d.case.checks.molecule_checks import own_images
from hoomd_h4d.case.checks.refusals import refuse_wrong_results
from hoomd_h4d.case.settings import Settings, plan_of, resolve, written
from hoomd_h4d.case.start import examined_start
from hoomd_h4d.case.swaps import with_swaps
from hoomd_h4d.ensembles.ensemble import Ensemble, Walk
from hoomd_h4d.formats import trial_log
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.model import ModelEngine
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.plan.ensembles import ensemble_of, range_in, settling_steps, with_easing
from hoomd_h4d.plan.pilot import without_flights
from hoomd_h4d.plan.refusals import check_start
from hoomd_h4d.plan.set_up import bodies_grown, steps_to_prepare
from hoomd_h4d.run import mesh
from hoomd_h4d.run.backends import is_rough, make_engine, relax
from hoomd_h4d.run.ending import Ending, check_growth, check_until
from hoomd_h4d.run.equilibration import after_stretch, is_equilibrated
from hoomd_h4d.run.forecast import Forecaster, SetUp, duration
from hoomd_h4d.run.identity import describe_run
from hoomd_h4d.run.precision import Watch
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import Ranks, SharedFolder
from hoomd_h4d.run.workers import Parcel, Workers
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.sampler.remote import Remote
from hoomd_h4d.system import Box, InputError, State, located
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

TUNING_SECONDS = 20.0
_WORTH_WALKERS = 0.25  # minutes. A shorter run is over before they have equilibrated.
_STEPS_PER_WORKER = 4  # a range that has so many keeps them busy with rounds of its own
_WALKERS_WITH_ALL_FRAMES = 8
_WALKER_STREAM = 2**41

Step = tuple[Sequence[Trial], Checkpoint]
"""Some rows of the log, and the run as it is after them."""


class Job:
    """A case, checked and ready to run. Making one writes nothing.

    A run knows no analysis, so `until` and the forecast need a `watch` that reads its estimates.
    A run that it is `resuming` is not judged by the refusals of a later version than began it.
    It takes no default `swaps` if it began without any.

    Attributes:
        following: How many runs like it will follow, which its forecast counts in.
    """

    def __init__(
        self,
        case: Case,
        engine: str = "builtin",
        threads: int = 1,
        ranks: Ranks | None = None,
        watch: Watch | None = None,
        resuming: bool = False,
        swaps: bool = True,
    ) -> None:
        self._began, self.following = time.monotonic(), 0
        self.threads, self.ranks = threads, ranks or Ranks.of(engine)
        self.start, warnings = examined_start(case, resuming)
        self.case = case = with_swaps(case, self.start) if swaps else case
        self._watch, self._asked, self._tuned = watch, case, False
        self.record = describe_run(case, self.start, engine, warnings)
        with located(case.path):
            if not (case.exchanges or case.reactions):
                raise InputError(
                    "nothing is exchanged: add a table [exchange.NAME] for a species, or "
                    "[reaction.NAME]"
                )
            check_until(case)
            if (case.table.run.walkers or 1) > 1 and not self._builtin:
                raise InputError("run.walkers needs the built-in engine: use --ranks-per-walker")
            if not resuming:
                check_start(plan_of(case), self.start, self._builtin, case.pressure is not None)
                refuse_wrong_results(case, self.start)
            self.settings = self._resolve()
            self._first_box = self._mesh_box = self.start.box
            self.engine = self._new_engine()
            self.moves = self.ensemble().moves  # each checks its protocol against the model

    def __getstate__(self) -> dict[str, Any]:
        """For a worker, which makes an engine of its own."""
        return vars(self) | {"engine": None, "moves": [], "_watch": None, "threads": 1}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.engine = self._new_engine()

    def prepare(self, folder: SharedFolder, progress: Progress, workers: int = 1) -> None:
        """Take the run in `folder` to its first trial, for so many `workers`."""
        self.adopt(folder)
        if folder.latest is None or not folder.latest.sampling:
            for latest in self.equilibrate(folder.latest, progress, whole_set_up=True):
                folder.update(latest)
            self._prepare(latest, folder, progress, workers)

    def walker(self, number: int) -> "Job":
        """That of one walker of a prepared run. The first is number 0."""
        job, settings = object.__new__(Job), self.settings
        if number:
            seed = draw_seed(stream(settings.seed, Purpose.REPLICA, _WALKER_STREAM + number))
            rarer = math.ceil(settings.walkers / _WALKERS_WITH_ALL_FRAMES)
            per_frame = rarer * settings.trials_per_frame
            settings = settings.with_run(seed, walkers=1, trials_per_frame=per_frame)
        vars(job).update(vars(self), case=settings.case, settings=settings, _tuned=True)
        return job

    def prepare_alike(self, latest: Checkpoint) -> Iterator[Checkpoint]:
        """The same stages for a further walker, which takes the protocols as they are."""
        self._mesh_for(latest)
        for latest in self.equilibrate(latest, Progress(quiet=True)):  # noqa: B020
            yield latest
        while (ensemble := self.ensemble()).lacks_replica(latest.walk.states):
            states = ensemble.grown(latest.walk.states, self._settling_steps)
            yield (latest := self._suited(replace(latest, walk=Walk(0, states))))
        yield replace(latest, sampling=True)

    def ending(self, folder: SharedFolder, crowding: float = 1.0) -> Ending:
        """`crowding` is the walkers to a worker."""
        path, watch, forecaster = folder.path, self._watch, None
        if watch is not None and self.ranks.root:
            look = partial(watch, path)
            forecaster = Forecaster(self.settings, look, self._began, crowding, self.following)
        return Ending(self.case, path, self.ranks, watch, self.settings, forecaster)

    def sample(self, folder: SharedFolder, progress: Progress, workers: Workers | None) -> None:
        """Take a prepared run of one walker to its end. Any `workers` run its tasks."""
        assert folder.latest is not None
        latest, ending, end = folder.latest, self.ending(folder), self.case.table.run.trials
        log = partial(trial_log.TrialLog.read, folder.path / trial_log.FILE_NAME)
        progress.stage("sampling")
        with closing(self.steps(latest, end or math.inf, log, workers)) as steps:
            while (done := ending.share_done(latest, progress)) < 1:
                progress.advance_to(done)
                ending.foretell(latest, progress)
                rows, latest = next(steps)
                folder.update(latest, *rows)
                progress.count(rows, folder.record)
        progress.advance_to(1.0)
        ending.say_what_is_left(latest)

    def steps(
        self,
        latest: Checkpoint,
        end: float,
        log: Callable[[], Iterable[Trial]],
        workers: Workers | None = None,
    ) -> Generator[Step, None, None]:
        """Until the trial `end`. `log` gives the trials so far, from which a range learns.

        Trials that find a box too large for the mesh are made again.
        """
        began, images = self._clock() - latest.seconds, own_images(self.settings.case, self.start)
        while latest.walk.trial < end:
            self._mesh_for(latest)
            ensemble, remote = self.ensemble(), None
            if self.settings.ranged:
                ensemble.commit(self.ranks.share(log))
            if workers is not None:
                make = partial(_ensemble_in, Parcel.of(self))
                remote = Remote(workers.executor, workers.count, make, ensemble.prefetches)
            with closing(sample(ensemble, latest.walk, end, remote)) as trials:
                for rows, walk in trials:
                    if mesh.follows_box(self.case):
                        finer = mesh.suited(self.case, self._first_box, latest, walk, rows, False)
                        if mesh.box_of(finer, self._first_box) != self._mesh_box:
                            latest = finer
                            break
                    if self.case.pressure is not None:
                        images.watch(walk.states)
                    if len(walk.states[0]) > len(latest.walk.states[0]):
                        check_growth(self.case, self.start, rows, walk.states[0])
                    latest = replace(latest, walk=walk, seconds=self._clock() - began)
                    yield rows, latest

    def adopt(self, folder: SharedFolder) -> None:
        """A resumed run keeps its first settings and its first box."""
        fresh, self.settings = self.settings, folder.settings
        self._first_box = self.settings.case.model.padded(Box(*folder.record.box))
        stored, asked = ((s.case.table.md, s.case.table.model) for s in (self.settings, fresh))
        self._tuned = self.settings.all_protocols != fresh.all_protocols or stored != asked
        self._mesh_for(folder.latest, renew=stored != asked)

    def equilibrate(
        self, latest: Checkpoint | None, progress: Progress, whole_set_up: bool = False
    ) -> Iterator[Checkpoint]:
        """Yield the state before the first stretch of MD, and after each.

        The forecast is for that alone, unless the `whole_set_up` is to follow.
        """
        if latest is None:
            progress.stage("packing")
            latest = Checkpoint(Walk(0, (self.ranks.share(self._relaxed_start),)))
        yield (latest := self._suited(latest))
        total = self.settings.equilibration_steps
        progress.stage("equilibrating")
        until_settled = self.case.pressure is not None and self.case.table.md.equilibrate is None
        set_up = SetUp(progress, self._began)
        later = steps_to_prepare(self.settings, latest.walk.states[0], self._settling_steps)
        while not is_equilibrated(latest, total):
            progress.advance_to(min((done := latest.equilibrated_steps) / total, 0.99))
            set_up.note(done, max(done, total) + later * whole_set_up)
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
        self, protocols: Sequence[AnyProtocol] | None = None, typical: State | None = None
    ) -> Settings:
        return resolve(self.case, self.start, self._builtin, protocols, typical)

    def _walkers(self, workers: int) -> int:
        """One for each worker, unless the user asks for the trials of one chain."""
        run, ends = self.case.table.run, self.case.n_range
        wide = ends is not None and ends[1] - ends[0] >= _STEPS_PER_WORKER * workers
        brief = (run.minutes or math.inf) < _WORTH_WALKERS
        return run.walkers or (1 if run.trials or brief or wide or not self._builtin else workers)

    def _prepare(
        self, latest: Checkpoint, folder: SharedFolder, progress: Progress, workers: int
    ) -> None:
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
        self.settings = self.settings.with_run(plan.seed, walkers=self._walkers(workers))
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
        ensemble, set_up = self.ensemble(), SetUp(progress, self._began)
        while (along := range_in(ensemble)) and along.lacks_replica(latest.walk.states):
            set_up.note(*bodies_grown(self.settings, latest.walk.states[-1]))
            states = ensemble.grown(latest.walk.states, self._settling_steps)
            progress.advance_to(along.count(states[-1]) / along.ends[1])
            folder.update(latest := self._suited(replace(latest, walk=Walk(0, states))))
            ensemble = ensemble if self.engine is ensemble.engine else self.ensemble()
        return latest

    def _choose_protocols(self, state: State, progress: Progress) -> None:
        """Where the case leaves it open: no flight if that is cheaper, or else a tuned one."""
        case = self.case
        lacks_flight = any(exchange.flight is None for exchange in case.exchanges)
        known = case.preset is not None or case.table.system.molecules  # the defaults suit these
        if found := without_flights(plan_of(case), self.settings, self.engine, state):
            self.settings = self._resolve(*found)
        elif lacks_flight and not known and not self.settings.is_empty_host(self.start):
            progress.stage("tuning")
            progress.say(f"forecast: tuning takes about {duration(TUNING_SECONDS)}")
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
        latest = mesh.suited(self.case, self._first_box, latest, latest.walk, (), may_shrink=True)
        self._mesh_for(latest, renew)
        return latest

    def _mesh_for(self, latest: Checkpoint | None, renew: bool = False) -> None:
        box = mesh.box_of(latest, self._first_box)
        if renew or box != self._mesh_box:
            self._mesh_box = box
            self.engine = self._new_engine()

    def _new_engine(self) -> ModelEngine:
        model, dynamics = self.settings.case.model, self.settings.dynamics
        flights = [protocol.flight for protocol in self.settings.all_protocols]
        own = self._mesh_box, self.threads, self.settings.blended, flights
        return make_engine(self.ranks, model, dynamics, *own)

    def _relaxed_start(self) -> State:
        model, dynamics = self.case.model, self.settings.dynamics
        if len(self.start) == 0 or not (self.case.packs or is_rough(model, dynamics, self.start)):
            return self.start
        seed = self._seed(Purpose.PACKING, 1)
        return relax(self.case, dynamics, self.start, seed, self.threads)

    def _clock(self) -> float:
        """The same on every rank, so that all stop together."""
        return self.ranks.share(time.perf_counter)

    def _seed(self, purpose: Purpose, number: int = 0) -> int:
        return draw_seed(stream(self.settings.seed, purpose, number))


@lru_cache(maxsize=4)
def _ensemble_in(parcel: Parcel) -> Ensemble:
    job: Job = parcel.open()
    return job.ensemble()
