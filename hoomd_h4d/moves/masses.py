"""The masses of a flight, and the change of momenta to them and back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.interface import Constraints, Switch
from hoomd_h4d.system import Body, Inertia, InputError, State


class ChangeOfMasses:
    """For one flight from `start`. A free body keeps its kinetic energy.

    Scaled momenta would break a constraint, so a cluster of constraints draws new ones at each end.
    Other masses also weigh its shapes otherwise, and the heat makes up for that.
    """

    def __init__(
        self,
        start: State,
        real: Inertia,
        switch: Switch,
        held: Constraints | None,
        kT: float,
        rng: np.random.Generator,
    ) -> None:
        self._sign = 1.0 if rng.random() < 0.5 else -1.0  # one coin reverses them at both ends
        self._real, self._held, self._kT, self._rng = real, held, kT, rng
        if held and switch.moving is not None:
            switch = replace(switch, moving=held.in_whole_clusters(switch.moving))
        self.switch = switch
        """That of the flight, in which a cluster moves only as a whole."""
        self._rows = slice(None) if switch.moving is None else np.flatnonzero(switch.moving)
        if held:
            moves = True if switch.moving is None else switch.moving
            self._inverse = real.inverse_mass.take(start.kind) * moves
            self._inverse_in_flight = switch.inertia.inverse_mass.take(start.kind) * moves
            self._inverse_in_flight[switch.flyers] *= not switch.flight.frozen

    def to_flight(self, state: State) -> State:
        state = self._rescaled(state, self._real, self.switch.inertia)
        if not self._held:
            return state
        return self._held.thermalized(state, self._inverse_in_flight, self._kT, self._rng)

    def from_flight(self, state: State) -> State:
        state = self._rescaled(state, self.switch.inertia, self._real)
        if not self._held:
            return state
        return self._held.thermalized(state, self._inverse, self._kT, self._rng)

    def heat(self, start: State, end: State) -> float:
        """Between two states with the momenta of the flight."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self._energy(end) - self._energy(start)

    def _energy(self, state: State) -> float:
        moving = state if isinstance(self._rows, slice) else state.select(self._rows)
        energy = moving.kinetic_energy(self.switch.inertia)
        if self._held:
            energy += self._kT * self._held.log_metric(state, self._inverse_in_flight)
            energy -= self._kT * self._held.log_metric(state, self._inverse)
        return energy

    def _rescaled(self, state: State, old: Inertia, new: Inertia) -> State:
        rows, sign, kind = self._rows, self._sign, state.kind[self._rows]
        linear, angular = state.momentum.copy(), state.angular_momentum.copy()
        linear[rows] *= (sign * np.sqrt(new.mass * old.inverse_mass)).take(kind)[:, None]
        angular[rows] *= (sign * np.sqrt(new.moments * old.inverse_moments)).take(kind, axis=0)
        return replace(state, momentum=linear, angular_momentum=angular)


def flight_inertia(bodies: tuple[Body, ...], flight: Flight) -> Inertia:
    """The masses and moments that the bodies have during this flight."""
    masses, moments = flight.masses or {}, flight.inertia or {}
    _require_names("masses", masses, {body.name for body in bodies})
    _require_names("inertia", moments, {body.name for body in bodies if body.inertia.any()})
    return Inertia.of(
        [
            replace(
                body,
                mass=body.mass and masses.get(body.name, body.mass),
                inertia=np.where(body.inertia > 0, moments.get(body.name, body.inertia), 0.0),
            )
            for body in bodies
        ]
    )


def _require_names(key: str, table: Mapping[str, float], known: set[str]) -> None:
    for name in table.keys() - known:
        raise InputError(f"flight {key} names {name!r}, which is not among {sorted(known)}")
