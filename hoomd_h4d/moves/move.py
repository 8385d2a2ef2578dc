"""One H4D trial, from the proposal to the verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.free_volume import Aim
from hoomd_h4d.moves.interface import Engine, HostEngine, Switch
from hoomd_h4d.moves.members import Members
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.region import Region
from hoomd_h4d.moves.trial import Direction, Outcome, Trial, acceptance_probability
from hoomd_h4d.moves.within import Within
from hoomd_h4d.system import Body, Inertia, InputError, Ints, Mask, State, Unit
from hoomd_h4d.system.bodies import member_rows

_EXPLOSIVE_HEAT = 200.0  # kT
# A whole energy costs more than a trial without flight. Rounds of two keep both replicas in it.
_PLAIN_ROUNDS_PER_ENERGY = 4


@dataclass(frozen=True)
class Protocol:
    """How one species is exchanged. The flight has at least its steps, dt and w_max."""

    unit: Unit
    flight: Flight
    bias: Bias
    within: Within | None = None
    block_cages: bool = False
    easing: Easing | None = None
    """Only for a flight with steps that moves every body, none of which is flexible."""


@dataclass(frozen=True)
class Attempt:
    """A trial before its verdict. Only a "flown" one has a work and a state."""

    outcome: Outcome
    beta_work: float | None = None
    state: State | None = None


@dataclass(frozen=True)
class _InHost:
    """What a move learns from the first state that it sees, since a host never changes."""

    proposal: Proposal
    empty_energy: float


class Move:
    """Inserts and deletes one species."""

    def __init__(self, engine: Engine, protocol: Protocol, kT: float) -> None:
        self.engine, self.protocol, self.kT = engine, protocol, kT
        unit, flight = protocol.unit, protocol.flight
        if isinstance(flight.w_max, tuple) and len(flight.w_max) != len(unit.kinds):
            raise InputError(
                f"w_max lists {len(flight.w_max)} altitudes, but {unit.name} has "
                f"{len(unit.kinds)} ion(s)"
            )
        descent = insertion_path(flight, len(unit.kinds))
        self._paths = {"insert": descent, "delete": descent.reversed()}
        self._unaimed = Proposal(unit, protocol.bias, protocol.within)
        self._host_engine = engine if isinstance(engine, HostEngine) and engine.has_host else None
        self._in_host: _InHost | None = None
        self._inertia = Inertia.of(engine.bodies)
        self._members = Members(engine, unit, kT)
        self._flight_inertia = flight_inertia(engine.bodies, flight)
        self._region = None
        if flight.local and flight.region:
            self._region = Region(flight.region, flight.region_edge or flight.region / 10, kT)

    def trial(
        self,
        number: int,
        state: State,
        direction: Direction,
        beta_mu: float | None,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> tuple[Trial, State]:
        """Return the record and the state after it. With no `beta_mu`, nothing is accepted."""
        attempt = self.attempt(state, direction, rng, abandoned)
        after = state
        if beta_mu is not None and attempt.beta_work is not None and attempt.state is not None:
            odds = acceptance_probability(direction, attempt.beta_work, beta_mu)
            after = attempt.state if rng.random() < odds else state
        return self.record(number, state, direction, attempt, after is not state), after

    def record(
        self,
        number: int,
        state: State,
        direction: Direction,
        attempt: Attempt,
        accepted: bool = False,
    ) -> Trial:
        """The row of the log for an attempt on `state`."""
        unit = self.protocol.unit
        with_energy = self.protocol.flight.steps or number // 2 % _PLAIN_ROUNDS_PER_ENERGY == 0
        return Trial(
            trial=number,
            species=unit.name,
            direction=direction,
            n=unit.count(state.kind),
            volume=state.box.cut_to(self.engine.pore_width).volume,
            beta_work=attempt.beta_work,
            accepted=accepted,
            outcome=attempt.outcome,
            beta_energy=self.beta_energy(state) if with_energy else None,
        )

    def beta_energy(self, state: State) -> float | None:
        """As in a `Trial`. None without a host."""
        if (host := self._host(state)) is None:
            return None
        apart = host.empty_energy + self._members.ideal_energy(state)
        return (self.engine.energy(state) - apart) / self.kT

    def attempt(
        self,
        state: State,
        direction: Direction,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> Attempt:
        proposal, inserting = self.proposal(state), direction == "insert"
        if inserting:
            if (new := proposal.place(state.box, rng, state.kind)) is None:
                return Attempt("excluded")
            new, anchors = self._members.drawn_round(new, rng)
            start, flyers = state.extended(new), len(state) + anchors
        elif (picked := proposal.pick(state, rng)) is None:
            return Attempt("empty")
        else:
            start, flyers = state, picked
        if proposal.excludes(start, flyers):
            return Attempt("excluded")

        rows = self._rows(start, flyers)
        moving = self._region.select(start, flyers, rng) if self._region else None
        path, flight = self._paths[direction], self.protocol.flight
        if self._host_engine and not flight.steps and moving is None:
            moving = np.zeros(len(start), dtype=bool)  # this spares the other guests' energies
        if moving is not None:
            moving[rows] = True
        switch = Switch(flyers, path, self._flight_inertia, flight, moving, self._region, abandoned)
        end = self._fly(start, switch, inserting, rng) if flight.steps else start
        if end is None or (end is not start and self._exploded(start, end, moving)):
            return Attempt("blown")
        if end is not start and proposal.excludes(end, flyers):
            return Attempt("excluded")  # the reverse trial would have been refused

        top, bottom = (start, end) if inserting else (end, start)
        if proposal.blocks(bottom, flyers):
            return Attempt("excluded")
        smaller = state if inserting else top.without(rows)
        beta_work = self.beta_work(smaller, top, bottom, flyers, moving)
        if math.isinf(beta_work):
            return Attempt("excluded")  # a body ended behind a wall
        if not math.isfinite(beta_work):
            return Attempt("blown")
        return Attempt("flown", beta_work, bottom if inserting else smaller)

    def beta_work(
        self, smaller: State, top: State, bottom: State, flyers: Ints, moving: Mask | None
    ) -> float:
        """beta Delta M: the work of going down, less ln of the odds of proposing the way back up.

        For a molecule those odds are V / (N + 1), and for a frozen ion pair V / ((N + 1) S).
        With a `within`, V, N and S are those of that part of the box. At the top, a flexible
        molecule has its inner energy, as it has its kinetic energy.
        """
        energy, proposal = self.engine.energy, self.proposal(smaller)
        rows = self._rows(top, flyers)
        moving_without_flyers = None if moving is None else np.delete(moving, rows)
        potential = energy(bottom, moving) - energy(smaller, moving_without_flyers)
        potential -= self._members.inner_energy(top, flyers)
        kinetic = 0.0
        if top is not bottom:
            kinetic = self._kinetic_energy(bottom, moving) - self._kinetic_energy(top, moving)
        log_odds = proposal.log_picking(bottom, flyers) - proposal.log_placing(top, flyers)
        if self._region is not None and moving is not None:
            log_odds += self._region.log_ratio(top, bottom, flyers, moving, rows)
        eased = self.protocol.easing.beta_work if self.protocol.easing else 0.0
        return (potential + kinetic) / self.kT - log_odds + eased

    def _rows(self, state: State, flyers: Ints) -> Ints:
        return member_rows(self.engine.bodies, state.kind, flyers)[0]

    def proposal(self, state: State) -> Proposal:
        """How units are placed and picked, which depends on nothing of `state` but its host."""
        return host.proposal if (host := self._host(state)) else self._unaimed

    def _host(self, state: State) -> _InHost | None:
        engine, protocol = self._host_engine, self.protocol
        if engine is not None and self._in_host is None:
            # A flyer that is free to drift would rise into the host, where no insertion starts.
            aimed = protocol.within is None and (
                protocol.flight.frozen or not protocol.flight.steps
            )
            kinds = protocol.unit.kinds if aimed or protocol.block_cages else ()
            spaces = {kind: engine.free_volume(state, kind) for kind in kinds}
            blocked = {k: space.cages() for k, space in spaces.items() if protocol.block_cages}
            aims = {k: Aim(space, blocked.get(k, ())) for k, space in spaces.items() if aimed}
            fixed = np.array([body.fixed for body in engine.bodies])[state.kind]
            self._in_host = _InHost(
                replace(self._unaimed, aims=aims, blocked=blocked),
                engine.energy(state.select(fixed)),
            )
        return self._in_host

    def _exploded(self, start: State, end: State, moving: Mask | None) -> bool:
        """Whether the kinetic energy changed by far more than the moving bodies hold at kT.

        A flight and its reverse get the same answer, so rejecting both keeps detailed balance and
        biases no estimate. It costs nothing either: equilibrium never visits the hotter end.
        """
        kinds = start.kind if moving is None else start.kind[moving]
        thermal = self._inertia.degrees_of_freedom.take(kinds).sum() / 2
        with np.errstate(over="ignore", invalid="ignore"):
            heat = self._kinetic_energy(end, moving) - self._kinetic_energy(start, moving)
        return not abs(heat) / self.kT < thermal + _EXPLOSIVE_HEAT

    def _kinetic_energy(self, state: State, moving: Mask | None) -> float:
        return (state if moving is None else state.select(moving)).kinetic_energy(self._inertia)

    def _fly(
        self, start: State, switch: Switch, inserting: bool, rng: np.random.Generator
    ) -> State | None:
        sign = 1.0 if rng.random() < 0.5 else -1.0  # one coin reverses the momenta at both ends
        start, easing = _rescaled(start, self._inertia, switch.inertia, sign), self.protocol.easing
        end = (
            easing.fly(self.engine, start, switch, inserting)
            if easing
            else self.engine.fly(start, switch)
        )
        return None if end is None else _rescaled(end, switch.inertia, self._inertia, sign)


def _rescaled(state: State, old: Inertia, new: Inertia, sign: float) -> State:
    """Give `state` the same kinetic energies with the `new` masses, and reverse it if sign < 0."""
    linear = sign * np.sqrt(new.mass * old.inverse_mass)
    angular = sign * np.sqrt(new.moments * old.inverse_moments)
    return replace(
        state,
        momentum=state.momentum * linear.take(state.kind)[:, None],
        angular_momentum=state.angular_momentum * angular.take(state.kind, axis=0),
    )


def flight_inertia(bodies: tuple[Body, ...], flight: Flight) -> Inertia:
    """The masses and moments that the bodies have during this flight."""
    masses, moments = flight.masses or {}, flight.inertia or {}
    _require_names("masses", masses, {body.name for body in bodies})
    _require_names("inertia", moments, {body.name for body in bodies if body.inertia.any()})
    return Inertia.of(
        [
            replace(
                body,
                mass=masses.get(body.name, body.mass),
                inertia=np.where(body.inertia > 0, moments.get(body.name, body.inertia), 0.0),
            )
            for body in bodies
        ]
    )


def _require_names(key: str, table: Mapping[str, float], known: set[str]) -> None:
    for name in table.keys() - known:
        shown = sorted(one for one in known if " " not in one)  # not a host's variants by charge
        raise InputError(f"flight {key} names {name!r}, which is not among {shown}")
