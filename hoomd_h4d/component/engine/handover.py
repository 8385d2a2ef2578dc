"""Handing a script's whole system to the built-in engine, for its energies and MD too.

An offloaded flight may use any forces, but this engine must be the script's own system. So what it
has no term for is refused, and the rest is compared with HOOMD-blue's energies before it is used.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.component.engine.comparison import differences
from hoomd_h4d.component.engine.held import held_rows
from hoomd_h4d.component.engine.offloading import left_out, obstacles
from hoomd_h4d.component.engine.private import Blueprint
from hoomd_h4d.component.engine.sampler import Bath
from hoomd_h4d.component.engine.topologies import ScriptTopology
from hoomd_h4d.component.forces.description import class_name
from hoomd_h4d.component.forces.sampled import tail_coefficients
from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.model import Model
from hoomd_h4d.model.tabulated import PairCurve
from hoomd_h4d.moves.reaction import ReactionProtocol
from hoomd_h4d.system import Floats, InputError, State

_IMPASSABLE, _CORE = 25.0, 1e8  # kT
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
    reactions: Sequence[ReactionProtocol] = (),
) -> BuiltinEngine:
    """An engine that samples the script's ensemble. Raises InputError if there can be none.

    `model` is the script's nearest, and `energy` is HOOMD-blue's for states with that `origin`.
    The `reactions` have no flight, and serve to compare the forms that the state lacks.
    """
    for reason in _reasons_against(blueprint, bath, state, origin):
        raise _refusal(reason)
    wolf = blueprint.forces.coulomb is not None and blueprint.forces.coulomb.mesh is None
    model = replace(_with_cores(model, bath.kT), given_tail=_tail(model, blueprint), wolf=wolf)
    if len(origin.tied):
        model = ScriptTopology(blueprint, origin, state).added_to(model, state, origin)
    engine = BuiltinEngine(model, bath.dynamics, state.box, threads)
    for reason in differences(engine, energy, engine.within_constraints(state), reactions):
        raise _refusal(reason)
    return engine


def _refusal(reason: str) -> InputError:
    return InputError(
        f"the built-in engine cannot run this system, because {reason}. Let HOOMD-blue run it, "
        "with Exchange among the simulation's updaters"
    )


def _reasons_against(
    blueprint: Blueprint, bath: Bath, state: State, origin: Contents
) -> Iterator[str]:
    layout = blueprint.layout
    forces = blueprint.forces.pruned(layout.charged_types)
    for term in (*left_out(forces), *forces.with_role("mesh")):
        yield f"{class_name(term.cls)} {_LACKING[term.role]}"
    if held_rows(forces, layout, state, origin, builtin=True).any():
        yield "it keeps no distance constraints in a gel, or beside bonds to fixed or rigid bodies"
    if bath.barostat and held_rows(forces, replace(layout, kinds=()), state, origin).any():
        yield "its barostat would stretch the distance constraints of what is never exchanged"
    if forces.coulomb and forces.coulomb.mesh and (lists := forces.coulomb.real_space.neighbors):
        floppy = origin.particles["body"] < NO_BODY
        if "body" in lists.exclusions and origin.particles["charge"][floppy].any():
            yield "PPPM's mesh ignores the exclusion 'body' among the charges of a floppy body"
    yield from obstacles(blueprint)
    if bath.barostat is not None and bath.barostat.coupling is None:
        yield (
            "its barostat keeps one pressure, and couples xyz or xy or moves z alone. This one "
            "changes the box's shape in another way"
        )


def _tail(model: Model, blueprint: Blueprint) -> Floats:
    """The script's tail coefficients, by the model's types."""
    layout, own = blueprint.layout, np.zeros(len(model.type_names), dtype=np.int64)
    for body, whole in zip(model.bodies, layout.bodies, strict=True):
        own[list(body.site_types)] = whole.site_types[-len(body.site_types) :]
    return tail_coefficients(blueprint.forces, layout.types)[np.ix_(own, own)]


def _with_cores(model: Model, kT: float) -> Model:
    """A table leaves out the core, where nothing may land, so a steep wall takes its place."""
    charges = {name: [0.0] for name in model.type_names}
    for body in model.bodies:
        for site_type, charge in zip(body.site_types, body.charges, strict=True):
            charges[model.type_names[site_type]].append(charge)
    curves = dict(model.pair_curves)
    for (a, b), curve in model.pair_curves.items():
        r, step = curve.distances, curve.distances[1] - curve.r_min
        if (missing := math.floor(curve.r_min / step - 0.5)) < 1:
            continue  # it is soft
        attraction = model.coulomb_constant * np.outer(charges[a], charges[b]).min()
        total = (curve.energy() + attraction / r) / kT
        if (barrier := total[0] - total.min()) < _IMPASSABLE:
            raise _refusal(
                f"the energy between {a} and {b} is only {barrier:.3g} kT "
                f"above its least where its table begins, at {curve.r_min:.3g}, and it falls "
                "without bound or is too deep to tabulate"
            )
        depth = np.arange(missing, 0, -1) * step / curve.r_min
        wall = curve.force[0] + 4 * _CORE * kT * depth**3 / curve.r_min
        start = curve.r_min - missing * step
        curves[a, b] = PairCurve(start, curve.r_cut, np.append(wall, curve.force))
    return replace(model, pair_curves=curves)
