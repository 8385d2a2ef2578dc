"""The life of an `Exchange` in a simulation: attaching, making each trial, and detaching."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from types import SimpleNamespace
from typing import Any

import hoomd
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.snapshot import upkeep
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.updater import box_watch
from hoomd_h4d.component.updater.arguments import Arguments, read_arguments
from hoomd_h4d.component.updater.reading import Reading
from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.component.updater.script_log import ScriptLog
from hoomd_h4d.component.updater.session import Session
from hoomd_h4d.component.updater.several_updaters import Opening, check_together
from hoomd_h4d.component.updater.tally import Tally
from hoomd_h4d.component.updater.writers import adapt_writers
from hoomd_h4d.ensembles.reservoirs import Exchanged
from hoomd_h4d.formats.log_ensemble import LogEnsemble
from hoomd_h4d.model.reaction import Reaction
from hoomd_h4d.model.species import Species
from hoomd_h4d.moves.trial import Trial, blown_warning
from hoomd_h4d.system import InputError

_TRIALS_BEFORE_WARNING = 20
_ATTACHED_ONLY = "_session", "_writer", "_watch", "_ensemble", "_openings", "_checked", "_restored"


class TrialUpdater(hoomd.operation.Updater):
    """It reads its settings from the attributes that `Exchange` documents."""

    _remove_for_pickling = (*hoomd.operation.Updater._remove_for_pickling, *_ATTACHED_ONLY)
    _skip_for_equality = hoomd.operation.Updater._skip_for_equality | set(_ATTACHED_ONLY)
    _session: Session | None = None
    _writer: ScriptLog | None = None
    _restart: Restart | None = None
    _watch: box_watch.BoxWatch | None = None
    _ensemble: tuple[object, ...] | None = None
    _digest: str | None = None
    _flowing = _restored = False
    _openings: tuple[Opening, ...] = ()
    _checked: tuple[list[Opening], bool] | None = None
    """The openings of all updaters, and whether the simulation was running."""
    _reactions: tuple[Reaction, ...] = ()
    swaps: bool | None = False  # as in a pickle from before there were any

    def __init__(
        self,
        trigger: Any,
        species: tuple[Species, ...],
        reactions: tuple[Reaction, ...],
        trial_log: str | os.PathLike[str] | None,
    ) -> None:
        super().__init__(trigger)
        self._species, self._reactions = species, reactions
        self._trial_log = None if trial_log is None else os.fspath(trial_log)
        self._tallies = {name: Tally() for name in self._names + [r.name for r in reactions]}
        """By species, and then by reaction. Default swaps join them."""
        self._exchanged_kinds: dict[str, Kind] = {}
        self._warned: set[str] = set()

    @property
    def _names(self) -> list[str]:
        return [one.name for one in self._species]

    def _arguments(self) -> Arguments:
        timestep = self._simulation.timestep if self._simulation_ else 0
        return read_arguments(self, self._species, timestep)

    def _read(self) -> Reading:
        """It remembers its own kinds, and the beads of the molecules that other updaters bring."""
        every = (item for other in self._updaters() for item in other._exchanged_kinds.items())
        known = {label: kind for label, kind in every if kind.template} | self._exchanged_kinds
        reading = Reading.of(self._simulation, self._arguments(), known)
        self._exchanged_kinds = reading.census.exchanged
        return reading

    def _prepare(self, reading: Reading | None = None) -> tuple[Session, Reading]:
        simulation, reading = self._simulation, reading or self._read()
        if mesh := upkeep.refine_mesh(simulation, reading.forces, reading.contents.box):
            self._notice(
                f"PPPM's mesh was too coarse for this box, and now has {mesh.resolution} points. "
                "A longer r_cut with a smaller kappa needs fewer"
            )
            reading = self._read()
        if not reading.given.measuring:
            molecules = bool(reading.census.layout.templates)
            for notice in adapt_writers(simulation, reading.contents, molecules):
                self._notice(notice)
        before = takewhile(lambda other: other is not self, self._updaters())
        twin = sum(other._names == self._names for other in before)
        if self._session is None or not self._session.suits(simulation, reading, twin):
            self._begin_session(reading, twin)
        assert self._session is not None
        self._check_updaters(reading)
        upkeep.arrange_methods(simulation, reading.forces)
        return self._session, reading

    def _begin_session(self, reading: Reading, twin: int) -> None:
        session = self._session = Session(self._simulation, reading, twin)
        self._checked = None
        for text in session.warnings:
            self._warn(text)
        flier = "HOOMD-blue" if session.engine.offloader is None else "the built-in engine"
        texts = list(session.notices)
        for protocol in session.plan.all_protocols:
            self._tallies.setdefault(protocol.name, Tally())
            steps = protocol.flight.steps
            how = f"flights of {steps} steps, by {flier}" if steps else "no flight"
            verb = "is exchanged" if protocol.name in self._names else "reacts"
            texts.append(f"{protocol.name} {verb} with {how}")
        for text in (text for text in texts if text not in self._warned):
            self._warned.add(text)
            self._notice(text)

    def _updaters(self) -> list["TrialUpdater"]:
        """Every Exchange of the simulation. One that is being appended is not yet in its list."""
        found = [u for u in self._simulation.operations.updaters if isinstance(u, TrialUpdater)]
        return found if any(other is self for other in found) else [*found, self]

    def _check_updaters(self, reading: Reading) -> None:
        kinds, updaters = reading.census.layout.kinds, self._updaters()
        if self._attached and len(updaters) > 1 and any(other._reactions for other in updaters):
            raise InputError(
                "the constants of all reactions and reservoirs must be checked against each other: "
                "give one Exchange all the species and the reactions"
            )
        self._openings = tuple(
            Opening(Exchanged(unit.name, [kinds[k].label for k in unit.kinds]), r.within, id(self))
            for unit, r in zip(reading.census.units, reading.given.requests, strict=True)
        )
        openings = [
            replace(one, reservoir=replace(one.reservoir, beta_mu=beta_mu.get(one.reservoir.name)))
            for other in updaters
            if other._openings
            for beta_mu in [(reading.given if other is self else other._arguments()).beta_mu]
            for one in other._openings
        ]
        if (openings, self._attached) != self._checked:
            flows = list(check_together(openings, reading, self._attached))
            for text in flows:
                self._warn(text, topic="flow")
            self._checked, self._flowing = (openings, self._attached), bool(flows)
        logs = [os.path.abspath(other._trial_log) for other in updaters if other._trial_log]
        if len(set(logs)) < len(logs):
            raise InputError("two updaters have the same trial_log: give each its own")

    def _attach_hook(self) -> None:
        simulation = self._simulation
        try:
            if self._restart is not None:
                self._restart.require_same_stream(simulation.seed or 0, simulation.timestep)
            self._prepare()
            earlier, digest = from_root(simulation.device.communicator, self._open_trial_log)
            for trial in earlier:
                self._tallies[trial.species].add_work(trial)
            self._restored = self._restart is not None
            self._restart, self._digest = None, digest if earlier else self._digest
        except BaseException:
            self._use_count = 0  # so that a corrected setup can attach
            self._session, self._openings = None, ()
            raise
        simulation._warn_if_seed_unset()
        action = SimpleNamespace(flags=[], act=self._act)
        system = simulation.state._cpp_sys_def
        self._cpp_obj = hoomd._hoomd.PythonUpdater(system, self.trigger, action)

    def _detach_hook(self) -> None:
        simulation = self._simulation_ and self._simulation_()
        integrator = simulation and simulation.operations.integrator
        if integrator is not None and integrator._attached:
            upkeep.arrange_methods(simulation, None)
        if self._writer is not None:
            self._writer.close()
        self._session = self._writer = self._watch = self._ensemble = None
        self._openings = ()

    def _open_trial_log(self) -> tuple[list[Trial], str | None]:
        """The trials from before a restart, and the digest of their ensemble."""
        if self._trial_log is None:
            return [], None
        self._writer = ScriptLog(
            self._trial_log, self._simulation.device.communicator, self._restart
        )
        return self._writer.counted_by(self._restart), self._writer.ensemble.digest

    def _act(self, timestep: int) -> None:
        reading = self._read()
        self._watch = self._watch or box_watch.BoxWatch()
        if self._watch.is_driven(reading.contents.box, reading.bath.barostat):
            self._warn(box_watch.RESIZED)
            if reading.given.measuring:
                return
        session, reading = self._prepare(reading)
        self._follow_ensemble(session, reading)
        self._count([session.trial(self._simulation, reading)])

    def _hand_over(self, trials: int, threads: int) -> None:
        if not self._attached:
            raise InputError(
                "add the Exchange to a simulation's updaters, and call simulation.run(0), before "
                "it samples"
            )
        session, reading = self._prepare()
        self._follow_ensemble(session, reading)
        done = sum(map(len, self._tallies.values()))
        numbers = range(done, done + trials)
        with closing(session.hand_over(self._simulation, reading, numbers, threads)) as made:
            for rows in made:
                self._count(rows)

    def _count(self, rows: Sequence[Trial]) -> None:
        for trial in rows:
            self._tallies[trial.species].add(trial)
        if self._writer is not None and rows:
            self._writer.append(rows)
        for name, tally in self._tallies.items():
            if len(tally) >= _TRIALS_BEFORE_WARNING and (
                text := blown_warning(tally.blown, len(tally))
            ):
                self._warn(f"{name}: {text}", topic=name)

    def _store_replicas(self) -> None:
        """Beside the log, since with every frame they would fill the disk."""
        if self._writer and (session := self._session) and session.replicas:
            self._writer.store_replicas(session.replicas, self._replicas_label(session))

    def _replicas_label(self, session: Session) -> str:
        """What their kinds, tags and counts refer to."""
        kinds, requests = session.engine.blueprint.layout.kinds, session.plan.requests
        windows = (one.leap for one in requests if one.leaps and not (one.open or one.n_range))
        return repr([self._digest, *(kind.label for kind in kinds), *windows])

    def _follow_ensemble(self, session: Session, reading: Reading) -> None:
        """No estimate may pool the trials of two ensembles, or use those of a steady flow."""
        given = reading.given
        updaters = [] if given.measuring else self._updaters()
        assert self._checked
        openings = (one.reservoir for one in self._checked[0] if updaters)
        opened = {label for other in updaters for label in other._exchanged_kinds}
        reservoirs = sorted({(one.name, one.beta_mu) for one in openings} | given.beta_mu.items())
        ensemble, changed = (*reading.ensemble(opened), reservoirs), False
        recorded = session.recorded(reading)
        ensemble += (recorded["reactions"],) * bool(recorded["reactions"])
        if ensemble != self._ensemble:
            digest = hashlib.sha256(repr(ensemble).encode()).hexdigest()[:16]
            changed = self._digest not in (None, digest)
            self._ensemble, self._digest = ensemble, digest
            if self._writer is not None:
                entered = LogEnsemble(0, digest, not self._flowing, given.reservoir, **recorded)
                self._writer.enter(entered, changed, counted=not given.measuring)
        if self._restored:
            label, writer = self._replicas_label(session), self._writer
            session.replicas = from_root(
                self._simulation.device.communicator,
                lambda: writer.replicas(label) if writer else None,
            )
        self._restored = False
        if changed or self._flowing:
            for tally in self._tallies.values():
                tally.forget_works()
        if changed and given.measuring:
            self._warn(
                "the box, the counts, kT, the forces or the reservoir have changed, so "
                "measured_beta_mu starts again"
            )

    def _notice(self, text: str) -> None:
        self._simulation.device.notice(f"Exchange: {text}", 2)

    def _warn(self, text: str, topic: str | None = None) -> None:
        """Once for each topic."""
        if (topic or text) not in self._warned:
            self._warned.add(topic or text)
            if self._simulation.device.communicator.rank == 0:
                warnings.warn(text, RuntimeWarning, stacklevel=1)
