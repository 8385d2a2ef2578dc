"""The one description of a run, and the defaults that complete it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hoomd_h4d.builtin.surroundings import Shells
from hoomd_h4d.builtin.trials.instant import compiles_all
from hoomd_h4d.ensembles.schedule import Stretches
from hoomd_h4d.model import Dynamics, Model
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.reaction import AnyProtocol, Protocol
from hoomd_h4d.moves.region import Region
from hoomd_h4d.plan.reactions import ReactionRequest, reacting_kinds
from hoomd_h4d.plan.request import Request, open_kinds, ranged
from hoomd_h4d.plan.schedule import Schedule, with_stretches
from hoomd_h4d.protocol import defaults, leaps
from hoomd_h4d.protocol.choice import Circumstances, default_protocol
from hoomd_h4d.protocol.reactions import reaction_flight
from hoomd_h4d.system import InputError, State, located

_STEPS_PER_FRAME, _MOST_TRIALS_PER_FRAME = 10_000, 100
_MOST_OPEN_TRIALS = 16  # for each open species


@dataclass(frozen=True, eq=False)
class Plan:
    """A run as it was asked for. Once it is `completed`, it depends on no default."""

    model: Model
    dynamics: Dynamics
    seed: int
    requests: tuple[Request, ...]
    beta_mu: Mapping[str, float]
    """By open species. It has the ln_k of each open reaction too."""
    schedule: Schedule
    reactions: tuple[ReactionRequest, ...] = field(default=(), kw_only=True)

    @property
    def kT(self) -> float:
        return self.dynamics.kT

    @property
    def measuring(self) -> bool:
        """Whether any species or reaction is measured, at one count or along a range."""
        return len(self.beta_mu) < len(self.requests) + len(self.reactions)

    @property
    def mixed(self) -> bool:
        return self.measuring and bool(self.beta_mu)

    @cached_property
    def ranged(self) -> Request | None:
        return ranged(self.requests)

    @cached_property
    def protocols(self) -> tuple[Protocol, ...]:
        """Of a completed plan."""
        return tuple(self.protocol(one) for one in self.requests)

    @cached_property
    def all_protocols(self) -> tuple[AnyProtocol, ...]:
        """Those of the species, and then those of the reactions."""
        return *self.protocols, *(
            one.protocol(self.model, self.kT, self.requests) for one in self.reactions
        )

    @property
    def flies(self) -> bool:
        """Whether any trial of a completed plan has a flight."""
        return any(protocol.flight.steps for protocol in self.all_protocols)

    @property
    def blended(self) -> list[str]:
        """The reactions of a completed plan that change a body in place during a flight."""
        reactions = self.all_protocols[len(self.requests) :]
        return [each.name for each in reactions if each.flight.steps and each.stages[-1][1]]

    @property
    def open_kinds(self) -> list[int]:
        """The kinds of body whose counts the reservoirs and the open reactions change."""
        return [*open_kinds(self.requests), *reacting_kinds(self.reactions)]

    @property
    def md_steps(self) -> int:
        return self.schedule.steps or 0

    @property
    def stretches(self) -> Stretches:
        if self.flies or self.ranged or self.mixed:
            return Stretches()
        return self.schedule.as_stretches(self.measuring)

    def protocol(self, one: Request) -> Protocol:
        shared = frozenset(() if one.open else self.open_kinds) & {*one.unit.kinds}
        flight, bias, blocks = one.flight or Flight(), one.bias or Bias(), one.blocks(self.model)
        return Protocol(one.unit, flight, bias, one.within, blocks, shared=shared)

    def with_request(self, new: Request) -> "Plan":
        """In place of the one for the same species."""
        return replace(
            self, requests=tuple(new if r.unit == new.unit else r for r in self.requests)
        )

    def obstacle_to_easing(self, one: Request) -> str | None:
        """What a completed plan would need before its leaps could scale the box and the momenta."""
        if not one.leaps:
            return "a leap above 1"
        if not (one.flight and one.flight.steps) or one.flight.local:
            return "a flight that has steps and no region"
        if self.model.molecules or self.model.has_host:
            return "a system with no flexible molecules and no host"
        return None

    def is_empty_host(self, state: State | None) -> bool:
        """Whether a state holds a host and nothing else."""
        return state is not None and self.model.has_host and not self._moving(state)

    def completed(
        self,
        start: State | None = None,
        builtin: bool = True,
        protocols: Sequence[AnyProtocol] | None = None,
        typical: State | None = None,
        bond_stiffness: float = 0.0,
        offloaded: bool = False,
    ) -> "Plan":
        """With defaults that suit the `start`, or with these tuned `protocols`.

        `builtin` says whether the built-in engine gives the energies. A `typical` state is one that
        has found its N. `bond_stiffness` is the largest spring constant that the model lacks.
        `offloaded` says that the built-in engine is sure to fly, whoever gives the energies.
        """
        requests = []
        for index, one in enumerate(self.requests):
            with located(f"exchange.{one.unit.name}"):
                one = self._with_range_defaults(self._with_leap(one, start), builtin)
                default = partial(self._default, one, start, bond_stiffness, builtin or offloaded)
                found = protocols[index] if protocols else default()
                assert isinstance(found, Protocol)
                blocks = one.blocks(self.model)
                own = {"flight": found.flight, "bias": found.bias, "within": found.within}
                requests.append(one := replace(one, block_cages=blocks, **own))  # type: ignore[arg-type]
                if one.leaps and not one.n_range and not found.flight.steps:
                    raise InputError("without an n_range, a leap needs a flight that has steps")
                self._require_shells(one, found.flight)
                if one.easing and (obstacle := self.obstacle_to_easing(one)):
                    raise InputError(f"easing needs {obstacle}")
                if one.easing and one.easing[0] and self.dynamics.pressure is None:
                    raise InputError("easing.volume needs a pressure, since it changes the box")
        chosen = {each.name: each.flight for each in protocols or ()}
        reactions = (
            self._with_flight(r, chosen.get(r.name), start, bond_stiffness) for r in self.reactions
        )
        plan = replace(self, requests=tuple(requests), reactions=tuple(reactions))
        compiled = builtin and compiles_all(self.model, plan.all_protocols, self.kT)
        compiled &= all(one.open or not one.follows for one in requests)
        typical = start if typical is None else typical
        moving = self._moving(typical) if compiled and typical is not None else None
        units = (
            min((p.count(typical) for p in plan.protocols), default=0) if moving and typical else 0
        )
        schedule = plan._with_stretches(start, moving, units)
        return replace(plan, schedule=plan._with_md(schedule, start))

    def _require_shells(self, one: Request, flight: Flight) -> None:
        """So that a refusal comes before the equilibration, and not with the first flight."""
        if flight.all_pairs and flight.steps and flight.local and flight.region:
            region = Region(flight.region, flight.edge, self.kT)
            Shells.of(self.model, flight, region, len(one.unit.kinds) * (one.leap or 1))

    def _moving(self, state: State) -> int:
        return int(np.array([not body.fixed for body in self.model.bodies])[state.kind].sum())

    def _with_flight(
        self, one: ReactionRequest, chosen: Flight | None, start: State | None, stiffness: float
    ) -> ReactionRequest:
        changes, flyers = one.roles(self.model)[0], one.flyers(self.model, self.requests)
        given = chosen or one.flight or Flight()
        with located(f"reaction.{one.name}"):
            own = (
                changes,
                flyers.unit,
                flyers.within,
                self.kT,
                given,
                start,
                not one.open,
                stiffness,
            )
            return replace(one, flight=reaction_flight(self.model, *own))

    def _with_leap(self, one: Request, start: State | None) -> Request:
        model, unit = self.model, one.unit
        if one.leap:
            return one
        suits = leaps.suits(model, unit, one.flight, one.bias, one.within)
        if one.n_range:
            steps, bodies = one.n_range[1] - one.n_range[0], len(start or ())
            return replace(one, leap=leaps.along_range(unit, steps, bodies) if suits else 1)
        # A flight that was chosen for one unit would heat too much, and other species would wait.
        chosen = one.flight and (one.flight.steps or one.flight.dt)
        if not suits or chosen or start is None or len(self.requests) + len(self.reactions) > 1:
            return one
        leap = (leaps.when_open if one.open else leaps.at_one_count)(model, unit, start)
        return replace(one, leap=leap) if leap > 1 else one

    def _with_range_defaults(self, one: Request, builtin: bool) -> Request:
        if one.n_range is None:
            return one
        model = self.model
        # Dipoles and ions cling to each other however much room there is, and then need flights.
        # But in a host they first cling to its sites, which aimed test particles find far sooner.
        clings = model.charged and not (model.has_host and len(one.unit.kinds) == 1)
        simple = not (model.molecules or clings or self.mixed or self.dynamics.pressure)
        ghosts = builtin and simple and one.flight is None and not (one.leaps or one.follows)
        return replace(one, ghosts=ghosts if one.ghosts is None else one.ghosts)

    def _default(
        self, one: Request, start: State | None, bond_stiffness: float, builtin_flies: bool
    ) -> Protocol:
        empty = self.is_empty_host(start)
        run = Circumstances(
            role="open" if one.open else "range" if one.n_range else "measured",
            leaping=one.leaps,
            start=start,
            gas=empty or one.fugacity is not None,
            alone=empty and not self.beta_mu and not one.n_range,
            builtin_flies=builtin_flies,
            bond_stiffness=bond_stiffness,
        )
        given = one.flight or Flight()
        return default_protocol(self.model, one.unit, self.kT, given, one.bias, one.within, run)

    def _with_stretches(self, start: State | None, moving: int | None, units: int) -> Schedule:
        given, asked = self.schedule, self.schedule.stretch_keys
        if given.open_trials and not self.mixed:
            raise InputError("run.open_trials needs an open species beside a measured one")
        others = self.flies or self.ranged or self.mixed or asked or given.every
        if given.gather and (others or not given.steps):
            raise InputError(
                "md.gather goes with md.steps alone, where no trial has a flight and all species "
                "are open or all measured at one N"
            )
        if asked and (self.ranged or self.mixed):
            what = "with an n_range" if self.ranged else "where species are both open and measured"
            raise InputError(f"{asked[0]} has no meaning {what}, since MD comes before each round")
        if self.ranged or self.mixed or not self.all_protocols:
            return given
        if not self.flies:
            empty = self.is_empty_host(start)
            isobaric = self.dynamics.pressure is not None
            led = {p for one in self.reactions for p in one.partners if p.bound or isobaric}
            partners = sum(p.count(start.kind) for p in led) if moving and start else 0
            own = self.all_protocols, self.measuring, moving, empty, units, partners
            return with_stretches(given, self.model, *own)
        for key in (k for k in asked if k != "md.every" or len({*(given.every or ())}) > 1):
            raise InputError(f"{key} needs flight = {{ steps = 0 }} for every species")
        return given

    def _with_md(self, given: Schedule, start: State | None) -> Schedule:
        """What stretches have not decided."""
        protocols, every, steps = self.all_protocols, given.every, given.steps
        width = self.ranged.n_range[1] - self.ranged.n_range[0] if self.ranged else 0  # type: ignore[index]
        measured = len(start) if self.measuring and start is not None else None
        if self.ranged and measured is not None:  # as in the middle of the range
            measured += len(self.ranged.unit.kinds) * width // 2
        if not protocols:
            steps = steps or 0
        elif steps is None:
            steps = int(defaults.default_md_steps(self.model, protocols, measured))
            if not self.measuring and every is None:
                between = defaults.default_md_every(protocols, len(start or ()))
                every = (between, between) if between > 1 else None
        lengths = [protocol.flight.steps or 0 for protocol in protocols]
        cost = max(steps + max(lengths, default=0), 1)
        per_frame = min(max(_STEPS_PER_FRAME // cost, 1), _MOST_TRIALS_PER_FRAME)
        per_frame *= defaults.rarer_frames(protocols, every[1] if every else 1)
        per_frame *= width or 1  # a frame holds only the lowest replica, which few rounds change
        open_trials = given.open_trials
        if self.mixed:  # about as dear as the round
            own = [n for n, one in zip(lengths, protocols, strict=True) if one.name in self.beta_mu]
            each = np.clip(cost // (max(own) or cost), 1, _MOST_OPEN_TRIALS)
            open_trials = open_trials or int(each) * len(own)
            per_frame = (per_frame + 1) // 2 * (2 + 2 * open_trials)
        per_frame = given.trials_per_frame or per_frame
        return replace(
            given, steps=steps, every=every, trials_per_frame=per_frame, open_trials=open_trials
        )
