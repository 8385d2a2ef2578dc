"""HOOMD-blue as the engine of a case file."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import hoomd
from hoomd_h4d.builtin.flexible_terms import FlexibleTerms
from hoomd_h4d.builtin.potential import charged_wall_energy
from hoomd_h4d.component.engine.energies import EnergyMeter
from hoomd_h4d.component.engine.from_model import felt_by_guests, forces_of, layout_of
from hoomd_h4d.component.engine.molecule_tables import scaled_pair_energies
from hoomd_h4d.component.engine.offloading import Choice, FlightEngine
from hoomd_h4d.component.engine.pores import require_confined
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Barostat, Bath, Sampler
from hoomd_h4d.component.engine.system import SystemEngine
from hoomd_h4d.component.engine.volume_move import after_volume_move
from hoomd_h4d.component.forces.description import Forces, md
from hoomd_h4d.component.forces.electrostatics import finer_mesh
from hoomd_h4d.component.forces.sampled import is_truncated
from hoomd_h4d.component.forces.switching import tail_term
from hoomd_h4d.model import Dynamics, Energies, Model
from hoomd_h4d.model.cutoff_step import StepTest, shell
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.system import Body, Box, InputError, Mask, State

_STEPS_PER_PISTON_PERIOD = 500
_STEPS_PER_BLOCK = 40


@cache
def default_device(ranks_per_partition: int | None = None) -> Any:
    """A GPU if there is one, over all MPI ranks or over this rank's partition of them."""
    ranks = hoomd.communicator.Communicator().num_ranks
    if ranks % (ranks_per_partition or ranks):
        raise InputError(
            f"{ranks} MPI rank(s) cannot be split into groups of {ranks_per_partition}"
        )
    split = ranks_per_partition if ranks_per_partition != ranks else None
    return hoomd.device.auto_select(hoomd.communicator.Communicator(None, split), notice_level=1)


class HoomdEngine(SystemEngine):
    """Runs a `Model` in any box. `threads` has no effect: HOOMD-blue uses MPI ranks instead."""

    def __init__(
        self,
        model: Model,
        dynamics: Dynamics,
        box: Box,
        threads: int = 1,
        *,
        flights: FlightEngine = "auto",
        device: Any = None,
        blended: Sequence[str] = (),
        planned: Sequence[Flight] = (),
    ) -> None:
        """`blended` is as in a `Plan`, and `planned` are the flights of its protocols."""
        device, layout = device or default_device(), layout_of(model)
        forces = forces_of(model, layout, box, device.communicator.num_ranks, dynamics.kT)
        blueprint, barostat = Blueprint(device, layout, forces, box, kT=dynamics.kT), None
        self._whole_meter = EnergyMeter(blueprint)
        field = Forces(tuple(term for term in forces.terms if term.cls is md.pair.ReactionField))
        self._field_meter = EnergyMeter(replace(blueprint, forces=field))
        if model.has_host and dynamics.pressure is None:
            layout, forces = felt_by_guests(model, box, blueprint.ranks, dynamics.kT)
            blueprint = replace(blueprint, layout=layout, forces=forces)
        if dynamics.pressure is not None:
            period = _STEPS_PER_PISTON_PERIOD * dynamics.dt
            barostat = Barostat.of(dynamics.pressure, period, dynamics.pressure_coupling)
        # HOOMD-blue has no inner steps for stiff bonds, so each step is taken in as many parts.
        flexible = FlexibleTerms(model, dynamics.kT)
        self._parts = flexible.inner_steps(layout.inertia, dynamics.dt, in_flight=False)
        dt = dynamics.dt / self._parts
        bath = Bath(kT=dynamics.kT, dt=dt, damping=dynamics.damping, barostat=barostat)
        choice = Choice(flights, blueprint, bath, model, planned)
        if blended and choice.offloader is None:
            choice.offload_for(blended[0])
        for notice in choice.notices:
            device.notice(notice, 1)
        super().__init__(blueprint, bath, choice.offloader, model)
        self._dynamics, self._meter = dynamics, EnergyMeter(blueprint)
        self._stepped = is_truncated(forces.terms[0]) and forces.terms[0].reach > 0
        self._step_test, self._switched = StepTest(model, dynamics.kT), None
        if self._stepped and 2 * shell(model.cutoff)[1] < box.widths.min():
            smooth = _switched(forces, model, barostat is not None)
            self._switched = Sampler(replace(blueprint, forces=smooth), bath, flexible.constraints)
        # A trial that follows another with no MD between them starts from one of its two ends.
        self._known = WeakKeyDictionary[State, float]()

    @property
    def bodies(self) -> tuple[Body, ...]:
        return self._model.bodies

    def energy(self, state: State, moving: Mask | None = None) -> float:
        if state not in self._known:
            self._known[state] = self._meter.measure(state, None).total
        return self._known[state]

    def advance(self, state: State, steps: int, seed: int) -> State:
        end = self._after_md(state, steps, seed)
        if self._dynamics.pressure is None or not steps or not len(end):
            return end
        rng = np.random.default_rng([seed, 1])
        return after_volume_move(end, self.bodies, self._dynamics, self._energy_if_it_fits, rng)

    def _energy_if_it_fits(self, state: State) -> float:
        """A box that is only proposed must not refine the mesh, nor end the run."""
        blueprint, box = self.blueprint, state.box
        with suppress(InputError):
            grown = (box.lengths > blueprint.box.lengths).any()
            if not (grown and finer_mesh(blueprint.forces.coulomb, box, blueprint.ranks)):
                return self.energy(state)
        return math.nan

    def _after_md(self, state: State, steps: int, seed: int) -> State:
        """With the step at an unshifted cutoff, as `hoomd_h4d.model.cutoff_step` has it."""
        if not self._stepped or not self.blueprint.layout.inertia.mass[state.kind].any():
            return super().advance(state, steps * self._parts, seed)
        counts = np.bincount(state.kind, minlength=len(self.bodies))
        if self._switched and not self._step_test.passable(counts):
            end = self._switched.advance(state, steps * self._parts, seed, None)
            require_confined(self.blueprint.forces, self.blueprint.layout, end)
        else:
            end = self._in_tested_blocks(state, steps, seed)
        return self._flexible.advanced(state, end) if self._flexible else end

    def _in_tested_blocks(self, state: State, steps: int, seed: int) -> State:
        rng, unfelt = np.random.default_rng(seed), self._unfelt_energy(state)
        for done in range(0, steps, _STEPS_PER_BLOCK):
            block = min(_STEPS_PER_BLOCK, steps - done) * self._parts
            state = self._sampler.stirred(state, block, rng, None)
            end = self._sampler.integrate(state, block, rng, None)
            require_confined(self.blueprint.forces, self.blueprint.layout, end)
            kept = (after := self._unfelt_energy(end)) - unfelt < rng.exponential(self._dynamics.kT)
            state, unfelt = (end, after) if kept else (state.reversed(), unfelt)
            self._step_test.count(kept, not kept)
        return state

    def _unfelt_energy(self, state: State) -> float:
        return self.energy(state) - self._energy(state, None)

    def energies(self, state: State) -> Energies:
        energy = self._whole_meter.measure(state, None)
        lj, scaled = scaled_pair_energies(self._model, state)
        field = self._field_meter.measure(state, None).total  # a pair force to HOOMD-blue
        coulomb = energy.coulomb + field + scaled + charged_wall_energy(self._model, state)
        return Energies(energy.lj + lj - field, energy.tail, coulomb, energy.bonded - lj - scaled)


def _switched(forces: Forces, model: Model, isobaric: bool) -> Forces:
    """With the first term, which is Lennard-Jones, switched off across its cutoff.

    HOOMD-blue's tail correction cannot go with a switch, and its pressure also stands in for the
    step. So the tail's own pressure comes from a term that has it, but too short a reach to act.
    """
    (lj, *others), (inner, outer) = forces.terms, shell(model.cutoff)
    tables = lj.with_cutoffs(lambda *_: outer).tables
    tables = {**tables, "r_on": dict.fromkeys(lj.cutoffs, inner)}
    terms = [replace(lj, tables=tables, settings={"mode": "xplor"}), *others]
    if model.tail and isobaric:
        terms.append(tail_term(lj, model))
    return replace(forces, terms=tuple(terms))
