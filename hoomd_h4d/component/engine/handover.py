"""Handing a script's whole system to the built-in engine, for its energies and MD too.

An offloaded flight may use any forces, but this engine must be the script's own system. So what it
has no term for is refused, and the rest is compared with HOOMD-blue's energies before it is used.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.relaxation import remove_overlaps
from hoomd_h4d.component.engine.held import held_rows
from hoomd_h4d.component.engine.offloading import left_out, obstacles
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Barostat, Bath
from hoomd_h4d.component.forces.description import class_name
from hoomd_h4d.component.forces.sampled import tail_coefficients
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.model import CHARGE_ROUNDING, Dynamics, Model
from hoomd_h4d.system import Inertia, InputError, State
from hoomd_h4d.system.bodies import member_kinds, member_rows
from hoomd_h4d.system.state import random_orientations

_STEPS, _EXPANSION, _PLACES = 20, 1.003, 16
_UNREACHED = 100.0  # kT
_LARGEST_VALENCE = 6
# Two differences agree within this share of them, and this many kT for each body that moved.
_RELATIVE, _PER_BODY = 1e-3, 5e-3
_EWALD_ERRORS, _TIGHTEST_MESH = 3.0, 1e-5
_LACKING = {
    "directional": "depends on orientations or on more than two particles",
    "external": "is an external field, and of those it has only hoomd_h4d.pore.Walls",
    "custom": "is computed in Python",
    "mesh": "acts on a mesh",
}


def builtin_engine(
    blueprint: Blueprint,
    bath: Bath,
    model: Model,
    state: State,
    origin: Contents,
    energy: Callable[[State], float],
    threads: int,
) -> BuiltinEngine:
    """An engine that samples the script's ensemble. Raises InputError if there can be none.

    `model` is the script's nearest, and `energy` is HOOMD-blue's for states with that `origin`.
    """
    for reason in _reasons_against(blueprint, bath, state, origin):
        raise _refusal(reason)
    pressure = None if bath.barostat is None else bath.barostat.S[0]
    dynamics = Dynamics(kT=bath.kT, dt=bath.dt, damping=bath.damping, pressure=pressure)
    engine = BuiltinEngine(_with_tail(model, blueprint), dynamics, state.box, threads)
    for change, before, after, moved in _changes(engine, state):
        ours, theirs = ((of(after) - of(before)) / bath.kT for of in (engine.energy, energy))
        allowed = _RELATIVE * abs(ours) + _noise(engine, before, moved)
        if not abs(ours - theirs) <= allowed and min(ours, theirs) < _UNREACHED:
            raise _refusal(
                f"{change} changes its energy by {ours:.5g} kT, but HOOMD-blue's by {theirs:.5g}"
            )
    return engine


def _refusal(reason: str) -> InputError:
    return InputError(
        f"the built-in engine cannot run this system, because {reason}. Let HOOMD-blue run it, "
        "with Exchange among the simulation's updaters"
    )


def _reasons_against(
    blueprint: Blueprint, bath: Bath, state: State, origin: Contents
) -> Iterator[str]:
    forces = blueprint.forces.pruned(blueprint.layout.charged_types)
    for term in (*left_out(forces), *forces.with_role("mesh")):
        yield f"{class_name(term.cls)} {_LACKING[term.role]}"
    if held_rows(forces, blueprint.layout, state, origin).any():
        yield "its MD has no distance constraints, only rigid bodies and bonds"
    if len(origin.tied):
        yield "it has bonded particles that are not exchanged"
    if forces.coulomb is not None and forces.coulomb.mesh is None:
        yield "its Coulomb energy is Ewald's sum or a reaction field, and not Wolf's sum"
    yield from obstacles(blueprint)
    if bath.barostat is not None and not _is_isotropic(bath.barostat):
        yield "its barostat scales all three lengths alike, and this one changes the box's shape"


def _is_isotropic(barostat: Barostat) -> bool:
    scales = barostat.couple == "xyz" and barostat.box_dof == Barostat.box_dof
    return scales and len(set(barostat.S[:3])) == 1


def _with_tail(model: Model, blueprint: Blueprint) -> Model:
    """A pore's tail correction is that of the space between its walls."""
    layout, box = blueprint.layout, blueprint.box
    own = np.zeros(len(model.type_names), dtype=np.int64)
    for body, whole in zip(model.bodies, layout.bodies, strict=True):
        own[list(body.site_types)] = whole.site_types[-len(body.site_types) :]
    tail = tail_coefficients(blueprint.forces, layout.types)[np.ix_(own, own)]
    return replace(model, given_tail=tail * box.volume / box.cut_to(model.pore_width).volume)


def _changes(engine: BuiltinEngine, state: State) -> Iterator[tuple[str, State, State, int]]:
    """Each with its name, the states before and after it, and how many bodies it moves."""
    rng, kT = np.random.default_rng(0), engine.dynamics.kT
    start = state.thermalized(Inertia.of(engine.bodies), kT, rng)
    yield "some MD", state, engine.advance(start, _STEPS, 0), len(state)
    if engine.dynamics.pressure is not None:
        lx, ly, lz = (_EXPANSION * state.box.lengths).tolist()
        box = replace(state.box, lx=lx, ly=ly, lz=lz)
        expanded = replace(state, box=box, position=_EXPANSION * state.position)
        yield "an expansion", state, expanded, len(state)
    for unit in _neutral_sets(engine.model):
        larger = state
        for kind, count in unit.items():
            for _ in range(count - np.count_nonzero(state.kind == kind)):
                larger = _with_one_more(engine, larger, kind, rng)
        anchors = [np.flatnonzero(larger.kind == kind)[-count:] for kind, count in unit.items()]
        rows = member_rows(engine.bodies, larger.kind, np.concatenate(anchors))[0]
        names = " and ".join(f"{count} {engine.bodies[kind].name}" for kind, count in unit.items())
        yield f"adding {names}", larger.without(rows), larger, len(rows)


def _neutral_sets(model: Model) -> Iterator[dict[int, int]]:
    """Counts by kind: each neutral body or molecule that could come and go, and each salt."""
    kinds = [kind for kind, body in enumerate(model.bodies) if not (body.fixed or body.place)]
    net = {kind: float(model.member_charges(kind).sum()) for kind in kinds}
    yield from ({kind: 1} for kind in kinds if abs(net[kind]) < CHARGE_ROUNDING)
    for cation, anion in product(kinds, kinds):
        if min(net[cation], -net[anion]) >= CHARGE_ROUNDING:
            ratio = Fraction(-net[cation] / net[anion]).limit_denominator(_LARGEST_VALENCE)
            anions, cations = ratio.as_integer_ratio()
            if abs(cations * net[cation] + anions * net[anion]) < CHARGE_ROUNDING:
                yield {cation: cations, anion: anions}


def _with_one_more(
    engine: BuiltinEngine, state: State, kind: int, rng: np.random.Generator
) -> State:
    """At the best of a few places, with its neighbours pushed aside."""
    kinds, space = np.array(member_kinds(engine.bodies, kind)), state.box.cut_to(engine.pore_width)

    def tried() -> State:
        arms = engine.conformations(kind).draw(rng)[0] if len(kinds) > 1 else np.zeros((1, 3))
        position, turned = space.random_point(rng) + arms, random_orientations(len(kinds), rng)
        return state.extended(State.at_rest(state.box, kinds, position, turned))

    best = min((tried() for _ in range(_PLACES)), key=engine.energy)
    return remove_overlaps(engine.forces, best, engine.model, engine.dynamics.kT)


def _noise(engine: BuiltinEngine, state: State, moved: int) -> float:
    """In kT: the error of tables, and that of two Ewald sums of the script's own accuracy."""
    model, each = engine.model, _PER_BODY
    if model.charged and model.reaction_field is None:
        squares = np.array([(model.site_charges(k) ** 2).sum() for k in range(len(model.bodies))])
        cutoff, space = model.coulomb_cutoff, state.box.cut_to(model.pore_width)
        near = squares.max() + squares[state.kind].sum() * 4 * np.pi / 3 * cutoff**3 / space.volume
        error = _EWALD_ERRORS * max(model.accuracy, _TIGHTEST_MESH) * model.coulomb_constant
        each += error * math.sqrt(squares.max() * near) / (cutoff * engine.dynamics.kT)
    return each * math.sqrt(moved + 1)
