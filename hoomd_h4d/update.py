"""The updater that opens a HOOMD-blue simulation to a reservoir."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

# First, since it says how to get HOOMD-blue if that is absent.
from hoomd_h4d.component.updater.trial_updater import TrialUpdater  # isort: split

import numpy as np
from hoomd.logging import log

import hoomd
from hoomd_h4d.component.engine.offloading import FlightEngine
from hoomd_h4d.component.snapshot.layout import Kind
from hoomd_h4d.component.updater import loggables
from hoomd_h4d.component.updater.arguments import reactions_of, species_of
from hoomd_h4d.component.updater.log_pi import tallied_log_pi
from hoomd_h4d.component.updater.restart import Restart
from hoomd_h4d.component.updater.tally import Tally
from hoomd_h4d.model.reaction import Reaction
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.species import Species
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.within import Within
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import require_number

__all__ = ["Exchange"]


class Exchange(TrialUpdater):
    r"""Exchange molecules or salts with a reservoir, by flying them through a fourth dimension.

    Each time that it is triggered, `Exchange` makes one *trial*: it tries to insert or to delete
    one *unit*, which is a molecule or a neutral set of ions. The unit is lowered into the box or
    lifted out of it during a short run of MD, the *flight*, in a private copy of the simulation.
    With the work :math:`W` of that flight, an insertion into :math:`N` molecules in a volume
    :math:`V` is accepted with the probability

    .. math:: p = \min \left( 1, \frac{V}{N + 1} e^{\beta\mu - \beta W} \right).

    A deletion takes the inverse ratio, and :doc:`/explanation/method` has the rule for a salt.
    The simulation changes only if the trial is accepted.

    Args:
        trigger: When to make a trial: a `hoomd.trigger.Trigger`, or a period in time steps.
        species: The `hoomd_h4d.Species` to exchange, or a list from which each trial picks one.
            With `reactions` there may be none.
        kT: The temperature of the integrator's thermostat [energy], as a number or a
            `hoomd.variant.Variant`.
        beta_mu: The reservoir's chemical potential divided by kT [dimensionless], as a number, a
            `hoomd.variant.Variant`, or a mapping of those by species. The thermal wavelength is one
            unit of length. None measures it. If any species is measured, all trials are made on
            replicas, and the simulation is left alone.
        flight: A `hoomd_h4d.Flight`, or a mapping of them by species. The default suits the
            forces, and is no flight at all where the unit has room.
        bias: A `hoomd_h4d.Bias`, or a mapping of them by species.
        engine: Which program computes the flight: ``"hoomd"``, ``"builtin"``, or ``"auto"`` for
            the built-in engine wherever that is cheaper. The energies that decide a trial always
            come from HOOMD-blue.
        trial_log: A ``trials.csv`` to append each trial to, for ``hoomd-h4d analyze``. With several
            partitions it must contain ``{partition}``.
        within: A `hoomd_h4d.Slab` or `hoomd_h4d.Sphere` to insert and delete in, or a mapping of
            them by species. The default is the box, or the space between `hoomd_h4d.pore.Walls`.
        n_range: In place of `beta_mu`, the lowest and the highest count [units] of
            :doc:`a range </how-to/ranges>`. The updater then measures βμ at every count between,
            of the one species that is not open.
        fugacity: In place of `beta_mu`, that of a gas [pressure], given in the same ways. For an
            ideal gas it is the partial pressure.
        block_cages: Whether to leave empty the cages of fixed particles that no channel leads to,
            or a mapping of that by species. The default does so unless there is a `within`.
        leap: How many units most trials fly together, or a mapping of that by species. The default
            is above 1 only for a lone salt in a polar solvent, with no `n_range`.
        ghosts: With an `n_range`: whether `sample` uses Widom test particles where there is room.
            The default does so for a neutral fluid at constant volume that is given no `flight`.
        reservoir: In place of `beta_mu`, a `hoomd_h4d.Reservoir` from `hoomd_h4d.find_reservoir`.
            It opens the species that have its names, and the analysis of the log takes its errors.
        reactions: A list of `hoomd_h4d.Reaction`. Each trial then picks a species or a reaction.
        swaps: False does without the swaps of one ion for another that several open salts get
            by default, where they share an ion and their flights are offloaded.

    `kT`, `beta_mu`, `fugacity`, `reservoir`, `reactions`, `flight`, `bias`, `within` and `engine`
    can be set at any time, and so can the integrator's parameters.
    Given a list of species, each loggable quantity is a list too,
    and ``N_salt`` and ``acceptance_salt`` are scalars for the species named ``"salt"``.
    Those of the reactions are lists. ``degree_acid``, ``acceptance_acid``, ``measured_ln_k_acid``
    and ``measured_ln_k_error_acid`` are scalars for the reaction named ``"acid"``.

    Example::

        exchange = hoomd_h4d.update.Exchange(
            trigger=hoomd.trigger.Periodic(100),
            species=hoomd_h4d.Species("salt", ions=["cation", "anion"]),
            kT=1.0,
            beta_mu=-14.81,
        )
        simulation.operations.updaters.append(exchange)
    """

    n_range: Sequence[int] | None = None
    leap: int | Mapping[str, int] | None = None
    ghosts: bool | None = None
    fugacity: Any = None
    reservoir: Reservoir | None = None
    block_cages: bool | Mapping[str, bool] | None = None

    def __init__(
        self,
        trigger: Any,
        species: Species | Sequence[Species] | None = None,
        kT: Any = None,
        beta_mu: Any = None,
        flight: Flight | Mapping[str, Flight] | None = None,
        bias: Bias | Mapping[str, Bias] | None = None,
        engine: FlightEngine = "auto",
        trial_log: str | os.PathLike[str] | None = None,
        within: Within | Mapping[str, Within] | None = None,
        n_range: Sequence[int] | None = None,
        fugacity: Any = None,
        block_cages: bool | Mapping[str, bool] | None = None,
        leap: int | Mapping[str, int] | None = None,
        ghosts: bool | None = None,
        reservoir: Reservoir | None = None,
        reactions: Sequence[Reaction] = (),
        swaps: bool | None = None,
    ) -> None:
        exchanged = species_of(species)
        super().__init__(trigger, exchanged, reactions_of(reactions, exchanged), trial_log)
        self._single = isinstance(species, Species)
        self.kT, self.beta_mu, self.fugacity, self.engine = kT, beta_mu, fugacity, engine
        self.flight, self.bias, self.within, self.n_range = flight, bias, within, n_range
        self.block_cages, self.leap, self.ghosts = block_cages, leap, ghosts
        self.reservoir, self.swaps = reservoir, swaps
        self._arguments()
        if self._reactions or not self._single:
            names = None if self._single else self._names, [one.name for one in self._reactions]
            self._export_dict: Any = loggables.Quantities.of(self._export_dict, *names)

    def _getattr_hook(self, attr: str) -> Any:
        if "_export_dict" in vars(self):
            names = [] if self._single else self._names, [one.name for one in self._reactions]
            if (value := loggables.derived(self, attr, *names)) is not NotImplemented:
                return value
        return super()._getattr_hook(attr)

    @property
    def species(self) -> Species | tuple[Species, ...]:
        """The species that are exchanged. They cannot be changed."""
        return self._species[0] if self._single else self._species

    @property
    def reactions(self) -> tuple[Reaction, ...]:
        """Set them anew to change an `ln_k`, a `pKa` or a `flight`. Their names must stay."""
        return self._reactions

    @reactions.setter
    def reactions(self, given: Sequence[Reaction]) -> None:
        new, names = reactions_of(given, self._species), [one.name for one in self._reactions]
        if [one.name for one in new] != names:
            raise InputError(f"this Exchange has the reactions {names}: make a new one for others")
        self._reactions = new

    @log(requires_run=True)
    def N(self) -> Any:
        """int: The number of units in the simulation."""
        census = self._read().census
        return self._each([unit.count(census.state.kind) for unit in census.units])

    @log(category="sequence")
    def insert_moves(self) -> Any:
        """tuple[int, int]: The accepted and the rejected insertions, over all runs."""
        return self._tallied(lambda tally: tuple(tally.moves["insert"]))

    @log(category="sequence")
    def remove_moves(self) -> Any:
        """tuple[int, int]: The accepted and the rejected deletions, over all runs."""
        return self._tallied(lambda tally: tuple(tally.moves["delete"]))

    @log(default=False)
    def net_units(self) -> Any:
        """int: The units that came in less those that left, over all runs. A leap moves several."""
        return self._tallied(lambda tally: tally.net_units)

    @log
    def acceptance(self) -> Any:
        """float: The share of all trials that were accepted. NaN before the first."""
        return self._tallied(lambda tally: tally.acceptance)

    @log
    def blown_flights(self) -> Any:
        """int: How many trials were rejected because the MD of their flight became unstable."""
        return self._tallied(lambda tally: tally.blown)

    @log
    def beta_work(self) -> Any:
        """float: The last trial's work over kT, signed as an insertion. NaN if it had none."""
        return self._tallied(lambda tally: tally.last_work)

    @log
    def measured_beta_mu(self) -> Any:
        """float: βμ from the works of all trials so far, or NaN until they are enough to tell.

        It starts again when the box, a closed count, kT, a force or a reservoir changes. With an
        `n_range` there is no one value, so this stays NaN: see `log_pi`.
        """
        return self._each([self._measured(name, "measured_beta_mu")[0] for name in self._names])

    @log
    def measured_beta_mu_error(self) -> Any:
        """float: The standard error of `measured_beta_mu`."""
        return self._each([self._measured(name, "measured_beta_mu")[1] for name in self._names])

    @log(category="sequence", requires_run=True, default=False)
    def log_pi(self) -> Any:
        """numpy.ndarray: ln Π(N) at βμ = 0 for each count of `n_range`, less its first value.

        It is NaN until the trials are enough to tell.
        """
        return self._along_range(0)

    @log(category="sequence", requires_run=True, default=False)
    def log_pi_error(self) -> Any:
        """numpy.ndarray: The standard errors of `log_pi`."""
        return self._along_range(1)

    @log(category="sequence", requires_run=True, default=False)
    def degree(self) -> Any:
        """list[float]: Of each reaction, the present share of its first product.

        That is among its first reactant and its first product together, and NaN if there are none.
        """
        reading = self._read()
        sides = ((one.reactants[0], one.products[0]) for one in reading.given.reactions)
        counts = ([one.count(reading.census.state.kind) for one in ends] for ends in sides)
        return [made / (left + made) if left + made else math.nan for left, made in counts]

    @log(category="sequence", default=False)
    def reaction_acceptance(self) -> Any:
        """list[float]: The share of each reaction's trials that were accepted."""
        return [self._tallies[one.name].acceptance for one in self._reactions]

    @log(category="sequence", default=False)
    def measured_ln_k(self) -> Any:
        """list[float]: ln K of each reaction, from the works as `measured_beta_mu` is."""
        return [self._measured(one.name, "measured_ln_k")[0] for one in self._reactions]

    @log(category="sequence", default=False)
    def measured_ln_k_error(self) -> Any:
        """list[float]: The standard errors of `measured_ln_k`."""
        return [self._measured(one.name, "measured_ln_k")[1] for one in self._reactions]

    @log(category="string", requires_run=True, default=False)
    def flown_by(self) -> str:
        """str: The engine that flies, ``"builtin"`` or ``"hoomd"``."""
        return "hoomd" if self._prepare()[0].engine.offloader is None else "builtin"

    @log(category="sequence", requires_run=True)
    def restart_data(self) -> Any:
        """numpy.ndarray: What `restore` reads. Log it to the GSD file that you restart from."""
        simulation, rows = self._simulation, self._writer.trials if self._writer else None
        templates = tuple({k.template: None for k in self._exchanged_kinds.values() if k.template})
        seed = simulation.seed or 0
        self._store_replicas()
        own = rows, self._tallies, templates, tuple(self._tallies)[len(self._species) :]
        return Restart(seed, simulation.timestep, *own).as_array()

    def restore(self, filename: str | os.PathLike[str], frame: int = -1) -> None:
        """Go on from a frame of a GSD file, with the counters and the random stream that it had.

        Call this before the first `run` of a simulation that starts from that frame. Trials made
        after the frame was written are then dropped from the `trial_log`.

        Args:
            filename: A GSD file to which `restart_data` was logged.
            frame: The index of the frame. The default is the last.
        """
        if self._attached:
            raise InputError("restore an Exchange before the simulation first runs")
        self._restart = Restart.read(Path(filename), frame, self._names)
        self._tallies = {name: Tally() for name in self._tallies} | dict(self._restart.tallies)
        if self.swaps is None and not self._restart.reactions:  # it goes on as it began
            self.swaps = False
        beads = (kind for template in self._restart.templates for kind in Kind.beads_of(template))
        self._exchanged_kinds |= {kind.label: kind for kind in beads}

    def sample(self, trials: int, threads: int = 1) -> None:
        """Hand the simulation to the built-in engine for some trials, and for the MD between them.

        On a CPU that is tens of times faster than `hoomd.Simulation.run`. The trials are chosen and
        spaced as in a case file, so the trigger has no say. They are counted and logged like any
        others. If all species are open, the simulation then has the state that they led to. Its
        time step stays, and its other operations do not run.

        Args:
            trials: The least number to make. The last round or stretch is finished.
            threads: How many cores to use. The trials do not depend on it.

        Raises:
            InputError: If the built-in engine lacks one of the forces. The message names it.
        """
        for name, value in (("trials", trials), ("threads", threads)):
            require_number(name, "None" if value is None else value, whole=True)
        self._hand_over(trials, threads)

    def tune(self, seconds: float, report: Callable[[str], None] | None = None) -> None:
        """Search for better settings from the present state, and set `flight` and `bias` to them.

        The simulation does not move. Tune after equilibrating and before sampling.

        Args:
            seconds: How long to search, by the clock [s].
            report: Is called with a line of text for each setting that is tried. By default the
                lines go to the device's notices.
        """
        require_number("seconds", "None" if seconds is None else seconds)
        if not self._attached:
            raise hoomd.error.DataAccessError("tune")
        if not self._species:
            raise InputError("tune searches the flights of species, and this Exchange has none")
        session, reading = self._prepare()
        md_steps = getattr(self.trigger, "period", 0)
        protocols = session.tune(reading, md_steps, seconds, report or self._notice)
        # A flight that is given would turn a default leap off.
        self.leap = {r.unit.name: r.leap for r in session.plan.requests if r.leap} or self.leap
        self.flight = {protocol.unit.name: protocol.flight for protocol in protocols}
        self.bias = {p.unit.name: p.bias for p in protocols if len(p.unit.kinds) > 1}

    def _each(self, values: list[Any]) -> Any:
        return values[0] if self._single else values

    def _tallied(self, read: Callable[[Tally], Any]) -> Any:
        return self._each([read(self._tallies[name]) for name in self._names])

    def _along_range(self, part: int) -> Any:
        session, reading = self._prepare()
        if (one := session.plan.ranged) is None or one.n_range is None:
            return np.zeros(0)
        tally, protocol = self._tallies[one.unit.name], session.plan.protocol(one)
        return tallied_log_pi(tally, one.n_range, protocol, reading.census.state)[part]

    def _measured(self, name: str, what: str) -> tuple[float, float]:
        if self.n_range is not None:
            return math.nan, math.nan
        if (tally := self._tallies[name]).why_withheld and self._attached:
            self._warn(f"{name} has no {what}: {tally.why_withheld}", topic=f"withheld {name}")
        return tally.beta_mu
