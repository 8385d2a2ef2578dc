"""HOOMD-blue's own flight: its NVE integrator, in a private simulation with twin types."""

from dataclasses import replace

import numpy as np

from hoomd_h4d.component import extension
from hoomd_h4d.component.engine.held import held_rows
from hoomd_h4d.component.engine.private import (
    INTEGRABLE,
    Blueprint,
    PrivateSimulation,
    is_broken_bond,
)
from hoomd_h4d.component.forces import flight_forces, slit
from hoomd_h4d.component.forces.description import LIFTED, md
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Placement
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.system import Inertia, InputError, Mask, State
from hoomd_h4d.system.bodies import member_rows
from hoomd_h4d.system.state import COLUMNS

_GROUNDED = -1


def setup_of(state: State, switch: Switch) -> tuple[object, ...]:
    """Switches that agree in this can share a `Runway`."""
    flight = switch.flight
    options = flight.cutoff, flight.coulomb_cutoff, flight.electrostatics, flight.accuracy
    return *state.kind[switch.flyers].tolist(), *options, switch.region


class Runway:
    """Flies one kind of unit with one choice of forces."""

    def __init__(self, blueprint: Blueprint, state: State, switch: Switch) -> None:
        if len(switch.flyers) > extension.max_flyers:
            raise InputError(f"HOOMD-blue's flight takes at most {extension.max_flyers} ions")
        flyer_kinds, kinds = state.kind[switch.flyers], len(blueprint.layout.kinds)
        copied = state.kind[member_rows(blueprint.layout.bodies, state.kind, switch.flyers)[0]]
        self._twin_kinds = kinds + np.arange(len(copied))
        self._original_kind = np.concatenate([np.arange(kinds), copied])
        layout, twins = blueprint.layout.with_twins(flyer_kinds.tolist())
        origins = {name: twins.get(name, (name, _GROUNDED)) for name in layout.types}
        self._flyer_of_type = [flyer for _, flyer in origins.values()]
        forces = flight_forces.flyable(
            blueprint.forces, {name for name, _ in twins.values()}, blueprint.kT
        )
        forces = flight_forces.with_options(forces, switch.flight, blueprint.box, blueprint.ranks)
        forces = flight_forces.lifted(forces, {name: old for name, (old, _) in origins.items()})
        self._blueprint = replace(blueprint, layout=layout, forces=forces)
        self._true = blueprint
        self._private: PrivateSimulation | None = None
        self._confinement: extension.Confinement | None = None

    def fly(self, state: State, switch: Switch, origin: Contents | None) -> State | None:
        kind, true = state.kind.copy(), self._true
        kind[member_rows(true.layout.bodies, state.kind, switch.flyers)[0]] = self._twin_kinds
        start = replace(state, kind=kind)
        copied = self._original_kind
        inertia = Inertia(switch.inertia.mass[copied], switch.inertia.moments[copied])
        turning = (inertia.mass[kind] > 0) & ~held_rows(true.forces, true.layout, state, origin)
        if switch.moving is not None:
            turning &= switch.moving
        drifting = turning.copy()
        drifting[switch.flyers] &= not switch.flight.frozen
        placement = self._blueprint.layout.place(start, inertia, origin)
        _hold(placement, drifting, turning)

        private = self._private = self._private or self._build(placement.contents, switch)
        if not self._run(private, placement, switch):
            return None
        end = private.read(start, placement, inertia)
        end = replace(
            state,
            position=np.where(drifting[:, None], end.position, state.position),
            momentum=np.where(drifting[:, None], end.momentum, state.momentum),
            orientation=np.where(turning[:, None], end.orientation, state.orientation),
            angular_momentum=np.where(
                turning[:, None], end.angular_momentum, state.angular_momentum
            ),
        )
        return end if all(np.isfinite(getattr(end, name)).all() for name in COLUMNS) else None

    def _run(self, private: PrivateSimulation, placement: Placement, switch: Switch) -> bool:
        # No stable step carries a body this far, and none may skip a rank's domain.
        domain = (placement.contents.box.widths / private.domains).min()
        longest_drift = min(domain, private.forces.reach or domain) / 4
        if self._confinement is not None:
            self._confinement.set_flyer_tags(placement.centres[switch.flyers].tolist())
        with private.quietly():
            private.load(placement.contents)
            try:
                return bool(private.driver.fly(switch.path, longest_drift))
            except RuntimeError as error:
                if not is_broken_bond(error, self._blueprint):
                    raise
                self._private = None  # its integrator stopped in the middle of a step
                return False

    def _build(self, contents: Contents, switch: Switch) -> PrivateSimulation:
        private = PrivateSimulation(
            self._blueprint, contents, [md.methods.ConstantVolume(INTEGRABLE)]
        )
        forces, terms = private.cpp_forces, private.forces.terms
        for index in range(len(forces)):
            if index < len(terms) and terms[index].cls not in (*LIFTED, slit.Walls):
                if not terms[index].external:
                    continue
                forces[index] = extension.ScaledField(private.system, forces[index])
            extension.set_flyers(forces[index], self._flyer_of_type)
        if switch.region is not None:
            region = switch.region
            self._confinement = extension.Confinement(
                private.system, region.radius, region.edge, region.kT
            )
            forces.append(self._confinement)
        return private


def _hold(placement: Placement, drifting: Mask, turning: Mask) -> None:
    """Make HOOMD-blue's own integrator leave bodies in place, on any device."""
    particles = placement.contents.particles
    particles["mass"][placement.centres[~drifting]] = np.inf
    particles["velocity"][placement.centres[~drifting]] = 0.0
    particles["moment_inertia"][placement.centres[~turning]] = 0.0
