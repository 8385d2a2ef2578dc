"""One unit flies in or out along the fourth dimension, while any partners change in place."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.moves.acceptance import beta_work
from hoomd_h4d.moves.change import Change, Changes, Changing, flipped
from hoomd_h4d.moves.free_volume import Aim
from hoomd_h4d.moves.interface import ConstrainedEngine, Engine, HostEngine, LocalEngine, Switch
from hoomd_h4d.moves.masses import ChangeOfMasses, flight_inertia
from hoomd_h4d.moves.members import Members
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.region import Region
from hoomd_h4d.moves.trial import Attempt, Direction
from hoomd_h4d.system import Inertia, InputError, Ints, Mask, State
from hoomd_h4d.system.bodies import member_rows

_EXPLOSIVE_HEAT = 200.0  # kT


class Transfer:
    """The stage of a move that adds a unit and makes `changes` or, backwards, undoes both.

    Beside changes, the unit may be empty.
    """

    def __init__(
        self, engine: Engine, protocol: Protocol, kT: float, changes: Sequence[Change] = ()
    ) -> None:
        self.engine, self.protocol, self.kT = engine, protocol, kT
        self._changes = Changes(engine.bodies, changes, kT) if changes else None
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
        self._constrained_engine = engine if isinstance(engine, ConstrainedEngine) else None
        self._in_host: Proposal | None = None
        self._inertia = Inertia.of(engine.bodies)
        self.members = Members(engine, unit, kT)
        self._flight_inertia = flight_inertia(engine.bodies, flight)
        flight.require_region(len(unit.kinds))
        self._region = None
        if flight.local and flight.region:
            self._region = Region(flight.region, flight.edge, kT, flight.tether or 0.0)
        self._local_engine = (
            engine if flight.all_pairs and isinstance(engine, LocalEngine) else None
        )

    def attempt(
        self,
        state: State,
        direction: Direction,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> Attempt:
        proposal, inserting = self.proposal(state), direction == "insert"
        if inserting:
            if (new := proposal.at(state).place(state.box, rng, state.kind)) is None:
                return Attempt("excluded")
            new, anchors = self.members.drawn_round(new, rng)
            start, flyers = state.extended(new), len(state) + anchors
        elif (picked := proposal.pick(state, rng)) is None:
            return Attempt("empty")
        else:
            start, flyers = state, picked
        if proposal.excludes(start, flyers):
            return Attempt("excluded")

        rows, changing = self._rows(start, flyers), None
        if self._changes and not (changing := self._changes.pick(start, rows, inserting, rng)):
            return Attempt("empty")
        region = self._region and self._region.drawn_round(start.position[flyers], rng)
        moving = region.select(start, flyers, rng) if region else None
        path, flight = self._paths[direction], self.protocol.flight
        if self._host_engine and not flight.steps and moving is None:
            moving = np.zeros(len(start), dtype=bool)  # this spares the other guests' energies
        if moving is not None:
            moving[np.append(rows, changing.rows) if changing else rows] = True
        inertia = self._flight_inertia
        switch = Switch(flyers, path, inertia, flight, moving, region, abandoned, changing)
        flown = self._switched(start, switch, inserting, rng)
        if flown is None or self._exploded(start if inserting else flown[0], flown[1], moving):
            return Attempt("blown")
        end, heat = flown
        if end is not start and proposal.excludes(end, flyers):
            return Attempt("excluded")  # the reverse trial would have been refused

        top, bottom = (start, end) if inserting else (end, start)
        if proposal.blocks(bottom, flyers):
            return Attempt("excluded")
        smaller = state if inserting else top.without(rows)
        work = self.beta_work(
            smaller, top, bottom, flyers, moving, region, inserting, heat, changing
        )
        if math.isinf(work):
            return Attempt("excluded")  # a body ended behind a wall
        if not math.isfinite(work):
            return Attempt("blown")
        return Attempt("flown", work, bottom if inserting else smaller)

    def beta_work(
        self,
        smaller: State,
        top: State,
        bottom: State,
        flyers: Ints,
        moving: Mask | None = None,
        region: Region | None = None,
        inserting: bool = True,
        heat: float = 0.0,
        changing: Changing | None = None,
    ) -> float:
        """beta Delta M, the work of going down.

        With a `within`, V, N and S are those of that part of the box. At the top, a flexible
        molecule has its inner energy, as it has its kinetic energy. `heat` is what the flight,
        whichever way it went, added to the kinetic energy.
        """
        proposal, rows = self.proposal(smaller), self._rows(top, flyers)
        others = None if moving is None else np.delete(moving, rows)
        sign = 1 if inserting else -1
        if self._local_engine and region and moving is not None and others is not None:
            start, end = ((smaller, others), (bottom, moving))[::sign]
            potential = sign * self._local_engine.energy_change(
                start, end, region.centres_in(top, flyers)
            )
        else:
            potential = self.engine.energy(bottom, moving) - self.engine.energy(smaller, others)
        potential -= self.members.inner_energy(top, flyers)
        down, up = proposal.log_placing(top, flyers), proposal.log_picking(bottom, flyers)
        if self._changes and changing:
            down += self._changes.log_picking(top, rows, True, changing)
            up += self._changes.log_picking(bottom, rows, False, changing)
        if region is not None and moving is not None:
            up += region.log_ratio(top, bottom, flyers, moving, rows)
        eased = self.protocol.easing.beta_work if self.protocol.easing else 0.0
        return beta_work(potential + sign * heat, self.kT, down, up) + eased

    def _rows(self, state: State, flyers: Ints) -> Ints:
        return member_rows(self.engine.bodies, state.kind, flyers)[0]

    def proposal(self, state: State) -> Proposal:
        """How units are placed and picked, which depends on nothing of `state` but its host."""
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
            self._in_host = replace(self._unaimed, aims=aims, blocked=blocked)
        return self._in_host or self._unaimed

    def _exploded(self, top: State, heat: float, moving: Mask | None) -> bool:
        """Whether the kinetic energy changed by far more than the moving bodies hold at kT.

        A flight and its reverse get the same answer, so rejecting both keeps detailed balance and
        biases no estimate. It costs nothing either: equilibrium never visits the hotter end.
        """
        kinds = top.kind if moving is None else top.kind[moving]
        thermal = self._inertia.degrees_of_freedom.take(kinds).sum() / 2
        return not abs(heat) / self.kT < thermal + _EXPLOSIVE_HEAT

    def _switched(
        self, start: State, switch: Switch, inserting: bool, rng: np.random.Generator
    ) -> tuple[State, float] | None:
        """The other end of the path, with its own kinds, and the heat of any flight."""
        changes, changing = self._changes, switch.changing
        if not (changes and changing):
            return self._fly(start, switch, inserting, rng)
        rows, kinds = changing.rows, changing.bottom if inserting else changing.top
        start = self._flipped(start, changing.rotors[not inserting], rng)
        start = changes.turned(start, rows, kinds, rng)
        if switch.flight.steps:
            start = changes.given(start, rows, changes.in_flight(changing), rng)
        if not (flown := self._fly(start, switch, inserting, rng)):
            return None
        end = changes.given(flown[0], rows, kinds, rng)
        return self._flipped(end, changing.rotors[inserting], rng), flown[1]

    def _flipped(self, state: State, rotors: Sequence[Ints], rng: np.random.Generator) -> State:
        """Momenta must then suit the constraints anew."""
        if not rotors:
            return state
        state, engine = flipped(state, rotors, rng), self._constrained_engine
        if not (held := engine and engine.constraints(state)):
            return state
        return held.thermalized(state, self._inertia.inverse_mass.take(state.kind), self.kT, rng)

    def _fly(
        self, start: State, switch: Switch, inserting: bool, rng: np.random.Generator
    ) -> tuple[State, float] | None:
        """The end of the flight, and its heat."""
        if not switch.flight.steps:
            return start, 0.0
        held = self._constrained_engine.constraints(start) if self._constrained_engine else None
        masses = ChangeOfMasses(start, self._inertia, switch, held, self.kT, rng)
        easing, start, switch = self.protocol.easing, masses.to_flight(start), masses.switch
        end = (
            easing.fly(self.engine, start, switch, inserting)
            if easing
            else self.engine.fly(start, switch)
        )
        return None if end is None else (masses.from_flight(end), masses.heat(start, end))
