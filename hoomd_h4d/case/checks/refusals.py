"""Setups that could run, but not to the right numbers."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from hoomd_h4d.case import presets
from hoomd_h4d.case.cages import require_access
from hoomd_h4d.case.case import Case
from hoomd_h4d.case.checks.molecule_checks import check_molecules
from hoomd_h4d.formats.structures.bonding import contacts
from hoomd_h4d.model import Model
from hoomd_h4d.model.padding import require_padding
from hoomd_h4d.moves.within import inside
from hoomd_h4d.protocol.crowding import liquid_count
from hoomd_h4d.protocol.defaults import default_dynamics
from hoomd_h4d.system import Floats, InputError, State
from hoomd_h4d.system.bodies import first_rows, member_kinds

_POINT_LIKE = 0.01  # of the Coulomb cutoff: an attraction below kT at this distance never binds
_INSIDE = 0.5  # of sigma. A hydroxyl's hydrogen is at 0.3.
_LONGEST_STEP = 2.6  # times the default. At 3, water's energy is off by 0.3 kT a molecule.


def refuse_wrong_energy(case: Case, start: State) -> None:
    """Raise an `InputError` for a box in which the energy would not be the model's."""
    model = case.model
    if model.walls and any(model.site_charges(kind).any() for kind in _kinds(case, start)):
        require_padding(start.box, model.walls.padding, model.accuracy, "walls.padding")


def refuse_wrong_results(case: Case, start: State) -> None:
    """The same for a run that would sample another ensemble than the case's, or none."""
    kinds = _kinds(case, start)
    _require_cores(case.model, start, kinds, case.kT)
    require_access(case, start)
    check_molecules(case, start)
    _check_reservoir(case)
    _check_vapour(case, start)
    _check_step(case, kinds)
    _require_dynamics(case, start, kinds)


def _kinds(case: Case, start: State) -> list[int]:
    """Those that the box holds, or may come to."""
    opened = (member_kinds(case.model.bodies, k) for unit in case.units_met for k in unit.kinds)
    met = set(start.kind.tolist()).union(*opened)
    return [kind for kind, written in enumerate(case.model.written_kinds) if written in met]


def _require_cores(model: Model, start: State, kinds: list[int], kT: float) -> None:
    """Opposite charges that nothing keeps apart have no equilibrium.

    A fixed charge needs no core of its own if it lies inside that of a fixed neighbour, as the
    hydrogen of a hydroxyl does.
    """
    firsts = [kind for kind in kinds if not model.bodies[kind].place]
    charges = {kind: [*model.member_charges(kind)] for kind in firsts}
    for form in (body for body in model.bodies if body.form_of in kinds):
        charges[member_kinds(model.bodies, form.form_of or 0).start] += [*form.charges]
    for pair in combinations_with_replacement(firsts, 2):
        mover, other = sorted(pair, key=lambda kind: model.bodies[kind].fixed)
        if model.bodies[mover].fixed:
            continue
        types = np.ix_(model.member_types(mover), model.member_types(other))
        attraction = -model.coulomb_constant * np.outer(charges[mover], charges[other]).min()
        if model.epsilon[types].any() or attraction <= kT * _POINT_LIKE * model.coulomb_cutoff:
            continue
        if not (model.bodies[other].fixed and _shielded(model, start, other, mover)):
            names = " and ".join(model.bodies[kind].name for kind in pair)
            raise InputError(
                f"{names} have opposite charges and no repulsion, so they would fall into each "
                "other and have no equilibrium. Give them a sigma and an epsilon"
            )


def _shielded(model: Model, start: State, bare: int, mover: int) -> bool:
    """Whether the mover meets the core of a fixed atom on its way to any atom of `bare`."""
    cores: Floats = (model.sigma * (model.epsilon > 0))[model.member_types(mover)].max(axis=0)
    reach = np.array([cores[body.site_types[0]] * body.fixed for body in model.bodies])
    left = start.position[start.kind == bare]
    for size in np.unique(reach[reach > 0]):
        centres = start.position[reach[start.kind] == size]
        left = np.delete(left, contacts(start.box, centres, _INSIDE * size, 1, left).pairs[:, 0], 0)
    return not len(left)


def _check_reservoir(case: Case) -> None:
    unsaid = case.preset and case.model.walls and {"shift", "tail"} <= case.implied
    by_hand = case.beta_mu.keys() - {name for each in case.reservoirs for name in each.beta_mu}
    if unsaid and by_hand and presets.expand(case.preset or "", {}).get("tail"):
        raise InputError(
            f"{case.preset} has a tail correction in bulk, and cannot have one between walls. So "
            "beta_mu must come from a run without it: write tail = false under [model], both here "
            "and in the case that measures it. Or leave that to a [reservoir]"
        )


def _check_vapour(case: Case, start: State) -> None:
    """Pores that should be full can stay empty for ever, and N then looks well converged."""
    model, asked = case.model, case.reservoirs[0].asked if case.reservoirs else {}
    name, stated = asked.get("solvent", ""), case.table.system.counts or {}
    if "humidity" not in asked or not (model.has_host or model.walls) or name not in case.beta_mu:
        return
    if name in stated or model.species[name].count(start.kind):
        return
    full = liquid_count(model, start, model.species[name].kinds[0])
    by_range = (
        f"For the isotherm at equilibrium, write n_range = [0, {full}] under [exchange.{name}], "
        "which is about what the pores hold. "
    )
    raise InputError(
        f"{name} condenses in pores, so a run at a humidity may keep to the state that it starts "
        f"in. {by_range * ('gas' not in asked)}To follow one branch of a hysteresis loop, say "
        f"where it starts: system.counts = {{ {name} = 0 }} for adsorption, or nearly {full} for "
        "desorption"
    )


def _check_step(case: Case, kinds: list[int]) -> None:
    model, dt = case.model, case.table.md.dt
    moving = [kind for kind in kinds if not model.bodies[kind].fixed]
    if dt and any(_has_core(model, kind, kinds) for kind in moving):
        bodies = [replace(body, fixed=kind not in moving) for kind, body in enumerate(model.bodies)]
        fluid = replace(model, bodies=tuple(bodies), walls=None)
        safe = default_dynamics(fluid, case.kT, None).dt / case.units.time
        if dt > _LONGEST_STEP * safe:
            raise InputError(
                f"md.dt = {dt:g} is long enough to shift the results: unlike a flight, the MD "
                f"between trials is not corrected for its errors. A safe step is {safe:.2g}"
            )


def _require_dynamics(case: Case, start: State, kinds: list[int]) -> None:
    if case.table.md.steps != 0 or not (case.exchanges or case.reactions):
        return
    model = case.model
    if case.pressure is not None:
        raise InputError(
            "with md.steps = 0 the volume never changes, so the pressure has no effect"
        )
    flights = [one.flight for one in case.exchanges] + [one.flight for one in case.reactions]
    if any(flight is None or flight.steps != 0 for flight in flights):
        return
    felt = [k for k in kinds if _has_core(model, k, kinds) and not model.bodies[k].fixed]
    opened = [kind for exchange in case.exchanges for kind in exchange.unit.kinds]
    stuck = np.isin(start.kind, [*felt, *opened])
    for exchange in case.exchanges:
        tried = inside(exchange.within, start)
        first = first_rows(model.bodies, start.kind)
        stuck &= ~np.isin(first, first[np.isin(start.kind, exchange.unit.kinds) & tried])
    if stuck.any():
        raise InputError(
            f"with md.steps = 0 and flights of no steps, nothing ever moves {stuck.sum()} of the "
            "particles, so the results are those of one arrangement of them. Raise md.steps"
        )


def _has_core(model: Model, kind: int, partners: Iterable[int]) -> bool:
    """Whether a molecule has a Lennard-Jones term with any of `partners`, or may have a table."""
    theirs = [site for partner in partners for site in model.member_types(partner)]
    return bool(model.pair_curves or model.epsilon[np.ix_(model.member_types(kind), theirs)].any())
