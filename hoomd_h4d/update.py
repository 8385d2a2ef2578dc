"""The updater that opens a HOOMD-blue simulation to a reservoir."""

import copy
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from hoomd_h4d.component.snapshot import upkeep  # isort: split

from hoomd.logging import LoggerCategories, log

import hoomd
from hoomd_h4d.component.devices import from_root
from hoomd_h4d.component.engine.lending import FlightEngine
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.updater import refusals
from hoomd_h4d.component.updater.request import (
    Request,
    chemical_potentials,
    make_request,
    species_of,
)
from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.component.updater.script_log import open_log
from hoomd_h4d.component.updater.session import Reading, Session
from hoomd_h4d.component.updater.tally import Tally
from hoomd_h4d.formats.trial_log import TrialWriter
from hoomd_h4d.method.bias import Bias
from hoomd_h4d.method.checks import require_number
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.flight import Flight
from hoomd_h4d.method.trial import Trial, blown_warning
from hoomd_h4d.method.within import Within
from hoomd_h4d.model.species import Species

__all__ = ["Exchange"]

_TRIALS_BEFORE_WARNING = 20
_ATTACHED_ONLY = ("_session", "_writer")


class Exchange(hoomd.operation.Updater):
    r"""Insert and delete units through a fourth dimension, in one trial for each trigger.

    A trial flies a unit in or out in a private copy of the simulation, with forces derived from
    the integrator's, and accepts an insertion with probability
    :math:`\min(1, e^{\beta\mu - \beta\Delta M})`. The simulation changes only on acceptance.

    Args:
        trigger: When to make a trial.
        species: A `hoomd_h4d.Species`, or a list from which each trial picks one.
        kT: The temperature of the integrator's thermostat.
        beta_mu: The reservoir's chemical potential over kT, as a number or a
            `hoomd.variant.Variant`, or a mapping of those by species. The thermal wavelength is one
            unit of length. None measures it for N to N + 1, and accepts nothing.
        flight: A `hoomd_h4d.Flight`, or a mapping of them by species.
        bias: A `hoomd_h4d.Bias`, likewise.
        engine: What flies: ``"hoomd"``, ``"builtin"``, or ``"auto"`` for the built-in engine on a
            CPU where it has the same forces. The end energies always come from HOOMD-blue.
        trial_log: A ``trials.csv`` to append each trial to, for ``hoomd-h4d analyze``. With several
            partitions it must contain ``{partition}``.
        within: A `hoomd_h4d.Slab` or `hoomd_h4d.Sphere` to insert and delete in, or a mapping of
            them by species. The default is the box, or the space between `hoomd_h4d.pore.Walls`.

    `kT`, `beta_mu`, `flight`, `bias`, `within` and `engine` can be set at any time, and so can
    the integrator's parameters. Given a list of species, each loggable quantity is a list too.

    Example::

        exchange = hoomd_h4d.update.Exchange(
            trigger=hoomd.trigger.Periodic(100),
            species=hoomd_h4d.Species("salt", ions=["cation", "anion"]),
            kT=1.0,
            beta_mu=-14.81,
        )
        simulation.operations.updaters.append(exchange)
    """

    _remove_for_pickling = (*hoomd.operation.Updater._remove_for_pickling, *_ATTACHED_ONLY)
    _skip_for_equality = hoomd.operation.Updater._skip_for_equality | set(_ATTACHED_ONLY)
    _session: Session | None = None
    _writer: TrialWriter | None = None
    _restart: Restart | None = None

    def __init__(
        self,
        trigger: Any,
        species: Species | Sequence[Species],
        kT: float,
        beta_mu: Any = None,
        flight: Flight | Mapping[str, Flight] | None = None,
        bias: Bias | Mapping[str, Bias] | None = None,
        engine: FlightEngine = "auto",
        trial_log: str | os.PathLike[str] | None = None,
        within: Within | Mapping[str, Within] | None = None,
    ) -> None:
        super().__init__(trigger)
        self._species, self._single = species_of(species), isinstance(species, Species)
        self.kT, self.beta_mu, self.engine = kT, beta_mu, engine
        self.flight, self.bias, self.within = flight, bias, within
        self._trial_log = None if trial_log is None else os.fspath(trial_log)
        self._tallies = {one.name: Tally() for one in self._species}
        self._exchanged_kinds: dict[str, Kind] = {}
        self._warned: set[str] = set()
        self._request()
        if not self._single:
            self._export_dict: dict[str, Any] = copy.deepcopy(self._export_dict)
            for quantity in self._export_dict.values():
                if quantity.category == LoggerCategories.scalar:
                    quantity.category = LoggerCategories.sequence

    @property
    def species(self) -> Species | tuple[Species, ...]:
        """What is exchanged. Read only."""
        return self._species[0] if self._single else self._species

    @log(requires_run=True)
    def N(self) -> Any:
        """int: The number of units in the simulation."""
        census = Reading.of(self._simulation, self._request(), self._exchanged_kinds).census
        return self._each([unit.count(census.state.kind) for unit in census.units])

    @log(category="sequence")
    def insert_moves(self) -> Any:
        """tuple[int, int]: The accepted and the rejected insertions, over all runs."""
        return self._tallied(lambda tally: tuple(tally.moves["insert"]))

    @log(category="sequence")
    def remove_moves(self) -> Any:
        """tuple[int, int]: The accepted and the rejected deletions, over all runs."""
        return self._tallied(lambda tally: tuple(tally.moves["delete"]))

    @log
    def blown_flights(self) -> Any:
        """int: How many of the rejected trials blew up."""
        return self._tallied(lambda tally: tally.blown)

    @log
    def beta_work(self) -> Any:
        """float: The last trial's work over kT, signed as an insertion. NaN if it had none."""
        return self._tallied(lambda tally: tally.last_work)

    @log
    def measured_beta_mu(self) -> Any:
        """float: Bennett's estimate from all trials so far. NaN until the works overlap."""
        return self._tallied(lambda tally: tally.beta_mu[0])

    @log
    def measured_beta_mu_error(self) -> Any:
        """float: The standard error of `measured_beta_mu`."""
        return self._tallied(lambda tally: tally.beta_mu[1])

    @log(category="string", requires_run=True, default=False)
    def flown_by(self) -> str:
        """str: The engine that flies, ``"builtin"`` or ``"hoomd"``."""
        return "hoomd" if self._prepare()[0].engine.lender is None else "builtin"

    @log(category="sequence", requires_run=True)
    def restart_data(self) -> Any:
        """numpy.ndarray: What `restore` reads. Log it to the GSD file that you restart from."""
        simulation, rows = self._simulation, self._writer.rows if self._writer else None
        return Restart(simulation.seed or 0, simulation.timestep, rows, self._tallies).as_array()

    def restore(self, filename: str | os.PathLike[str], frame: int = -1) -> None:
        """Go on from a frame of a GSD file, with the counters and the random stream that it had.

        Call this before the first `run` of a simulation that starts from that frame. Trials made
        after the frame was written are then dropped from the `trial_log`.
        """
        if self._attached:
            raise InputError("restore an Exchange before the simulation first runs")
        self._restart = Restart.read(Path(filename), frame, list(self._tallies))
        self._tallies = dict(self._restart.tallies)

    def tune(self, seconds: float, report: Callable[[str], None] | None = None) -> None:
        """Search for better settings from the present state, and set `flight` and `bias` to them.

        The simulation does not move. Tune after equilibrating and before sampling.
        """
        require_number("seconds", "None" if seconds is None else seconds)
        if not self._attached:
            raise hoomd.error.DataAccessError("tune")
        session, reading = self._prepare()
        md_steps = getattr(self.trigger, "period", 0)
        protocols = session.tune(reading, md_steps, seconds, report)
        self.flight = {protocol.unit.name: protocol.flight for protocol in protocols}
        self.bias = {p.unit.name: p.bias for p in protocols if len(p.unit.kinds) > 1}

    def _each(self, values: list[Any]) -> Any:
        return values[0] if self._single else values

    def _tallied(self, read: Callable[[Tally], Any]) -> Any:
        return self._each([read(tally) for tally in self._tallies.values()])

    def _request(self) -> Request:
        return make_request(
            self._species, self.kT, self.beta_mu, self.flight, self.bias, self.within, self.engine
        )

    def _prepare(self) -> tuple[Session, Reading]:
        simulation, request = self._simulation, self._request()
        reading = Reading.of(simulation, request, self._exchanged_kinds)
        self._exchanged_kinds = reading.census.exchanged
        if self._session is None or self._session.setup != reading.setup(simulation, request):
            self._session = Session(simulation, request, reading)
        upkeep.arrange_methods(simulation, reading.forces)
        return self._session, reading

    def _attach_hook(self) -> None:
        simulation = self._simulation
        try:
            if self._restart is not None:
                self._restart.require_same_stream(simulation.seed or 0, simulation.timestep)
            self._prepare()
            for trial in from_root(simulation.device.communicator, self._open_trial_log):
                self._tallies[trial.species].add_work(trial)
            self._restart = None
        except BaseException:
            self._use_count, self._session = 0, None  # so that a corrected setup can attach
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
        self._session = self._writer = None

    def _open_trial_log(self) -> list[Trial]:
        if self._trial_log is None:
            return []
        communicator = self._simulation.device.communicator
        self._writer, earlier = open_log(self._trial_log, communicator, self._restart)
        return earlier

    def _act(self, timestep: int) -> None:
        session, reading = self._prepare()
        beta_mu = chemical_potentials(self.beta_mu, self._species, timestep)
        trial = session.trial(self._simulation, reading, beta_mu)
        self._tallies[trial.species].add(trial)
        if self._writer is not None:
            self._writer.write(replace(trial, trial=self._writer.rows))
        self._warn_of(trial, reading)

    def _warn_of(self, trial: Trial, reading: Reading) -> None:
        messages, tally = {}, self._tallies[trial.species]
        if trial.accepted:
            messages = {
                text: text for text in refusals.stale_writers(self._simulation, reading.contents)
            }
        if len(tally) >= _TRIALS_BEFORE_WARNING and (
            text := blown_warning(tally.blown, len(tally))
        ):
            messages[trial.species] = f"{trial.species}: {text}"
        for topic in messages.keys() - self._warned:
            self._warned.add(topic)
            if self._simulation.device.communicator.rank == 0:
                warnings.warn(messages[topic], RuntimeWarning, stacklevel=1)
