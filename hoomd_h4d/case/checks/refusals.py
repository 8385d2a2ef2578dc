"""Setups that could run, but not to the right numbers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from hoomd_h4d.case import presets
from hoomd_h4d.case.cages import require_access
from hoomd_h4d.case.case import Case
from hoomd_h4d.case.checks.bare_charges import require_cores
from hoomd_h4d.case.checks.molecule_checks import check_molecules
from hoomd_h4d.model import Model
from hoomd_h4d.model.padding import require_padding
from hoomd_h4d.protocol.defaults import default_dynamics
from hoomd_h4d.system import InputError, State
from hoomd_h4d.system.bodies import first_rows, member_kinds

_LONGEST_STEP = 2.6  # times the default. At 3, water's energy is off by 0.3 kT a molecule.


def refuse_wrong_energy(case: Case, start: State) -> None:
    """Raise an `InputError` for a box in which the energy would not be the model's."""
    model = case.model
    if model.walls and _charged(model, _kinds(case, start)):
        require_padding(start.box, model.walls.padding, model.accuracy, "walls.padding")


def refuse_wrong_results(case: Case, start: State) -> None:
    """The same for a run that would sample another ensemble than the case's, or none."""
    kinds = _kinds(case, start)
    require_cores(case.model, start, kinds, case.kT)
    require_access(case, start)
    check_molecules(case, start)
    for reason in chain(
        _other_reservoir(case), _long_step(case, kinds), _no_dynamics(case, start, kinds)
    ):
        raise InputError(reason)


def _kinds(case: Case, start: State) -> list[int]:
    """Those that the box holds, or may come to."""
    opened = (member_kinds(case.model.bodies, k) for e in case.exchanges for k in e.unit.kinds)
    return sorted(set(start.kind.tolist()).union(*opened))


def _other_reservoir(case: Case) -> Iterator[str]:
    unsaid = case.preset and case.model.walls and {"shift", "tail"} <= case.implied
    if unsaid and case.beta_mu and presets.expand(case.preset or "", {}).get("tail"):
        yield (
            f"{case.preset} has a tail correction in bulk, and cannot have one between walls. So "
            "beta_mu must come from a run without it: write tail = false under [model], both here "
            "and in the case of the reservoir"
        )


def _long_step(case: Case, kinds: list[int]) -> Iterator[str]:
    model, dt = case.model, case.table.md.dt
    moving = [kind for kind in kinds if not model.bodies[kind].fixed]
    if dt and any(_has_core(model, kind, kinds) for kind in moving):
        bodies = [replace(body, fixed=kind not in moving) for kind, body in enumerate(model.bodies)]
        fluid = replace(model, bodies=tuple(bodies), walls=None)
        safe = default_dynamics(fluid, case.kT, None).dt / case.units.time
        if dt > _LONGEST_STEP * safe:
            yield (
                f"md.dt = {dt:g} is long enough to shift the results: unlike a flight, the MD "
                f"between trials is not corrected for its errors. A safe step is {safe:.2g}"
            )


def _no_dynamics(case: Case, start: State, kinds: list[int]) -> Iterator[str]:
    if case.table.md.steps != 0 or not case.exchanges:
        return
    model = case.model
    if case.pressure is not None:
        yield "with md.steps = 0 the volume never changes, so the pressure has no effect"
    if any(exchange.flight is None or exchange.flight.steps != 0 for exchange in case.exchanges):
        return
    felt = [k for k in kinds if _has_core(model, k, kinds) and not model.bodies[k].fixed]
    opened = [kind for exchange in case.exchanges for kind in exchange.unit.kinds]
    stuck = np.isin(start.kind, [*felt, *opened])
    for exchange in case.exchanges:
        inside = exchange.within is None or exchange.within.contains(start.box, start.position)
        first = first_rows(model.bodies, start.kind)
        stuck &= ~np.isin(first, first[np.isin(start.kind, exchange.unit.kinds) & inside])
    if stuck.any():
        yield (
            f"with md.steps = 0 and flights of no steps, nothing ever moves {stuck.sum()} of the "
            "particles, so the results are those of one arrangement of them. Raise md.steps"
        )


def _charged(model: Model, kinds: Iterable[int]) -> bool:
    return any(model.site_charges(kind).any() for kind in kinds)


def _has_core(model: Model, kind: int, partners: Iterable[int]) -> bool:
    """Whether a molecule has a Lennard-Jones term with any of `partners`."""
    theirs = [site for partner in partners for site in model.member_types(partner)]
    return bool(model.epsilon[np.ix_(model.member_types(kind), theirs)].any())
