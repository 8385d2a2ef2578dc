"""Plans that this start, or this engine, cannot carry out."""

from collections import Counter

import numpy as np

from hoomd_h4d.builtin.hosts.sealed_spaces import require_clear_access, require_in_reach
from hoomd_h4d.builtin.trials.instant import compiles
from hoomd_h4d.ensembles.reservoirs import require_fixed_size, shares_of
from hoomd_h4d.model import Model
from hoomd_h4d.model.access import require_room
from hoomd_h4d.plan.capacity import require_capacity
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.plan.reactions import recipe_of
from hoomd_h4d.plan.request import Request
from hoomd_h4d.protocol.leaps import is_solute
from hoomd_h4d.system import InputError, State, Unit, located
from hoomd_h4d.system.bodies import member_kinds


def check_start(plan: Plan, start: State, builtin: bool, isobaric: bool) -> None:
    """`builtin` says whether the built-in engine gives the energies."""
    for protocol in map(plan.protocol, plan.requests):
        if protocol.shared == {*protocol.unit.kinds}:
            raise InputError(
                f"{protocol.unit.name} cannot be measured, since open species change the count of "
                "each of its parts. Close one of those"
            )
    for reaction in (each for each in plan.reactions if not each.open):
        for partner, needed in Counter(reaction.reactants).items():
            if (count := partner.count(start.kind)) < needed:
                raise InputError(
                    f"reaction.{reaction.name} is measured one step on from the start, which takes "
                    f"{needed} of {partner.name}, but the box has {count}"
                )
    if isobaric:
        free = (one for one in plan.requests if one.open or one.n_range)
        kinds = (member_kinds(plan.model.bodies, kind) for one in free for kind in one.unit.kinds)
        require_fixed_size([kind for member in kinds for kind in member], start.kind)
        _require_fixed_size_beside_reactions(plan, start)
    for measured in (r for r in plan.requests if r.leaps and not (r.open or r.n_range)):
        with located(f"exchange.{measured.unit.name}"):
            _check_window(plan, measured, start)
    if (one := plan.ranged) is None or one.n_range is None:
        return
    (low, high), key, model = one.n_range, f"exchange.{one.unit.name}", plan.model
    if (count := plan.protocol(one).count(start)) > low:
        raise InputError(
            f"{key}.n_range begins at {low}, but the box starts with {count}: start with no more "
            "than that. The run adds the others"
        )
    if one.ghosts and not builtin:
        raise InputError(
            f"{key}.ghosts = true needs the built-in engine, since HOOMD-blue has no energy for "
            "one test particle, and would compute the whole box for each"
        )
    if one.ghosts and isobaric:
        raise InputError(
            f"{key}: ghosts need a constant volume, since whether a step has room for them must "
            "depend on its counts alone"
        )
    if one.ghosts and one.follows:
        raise InputError(
            f"{key}: ghosts are placed alike in all replicas, so their region cannot follow atoms"
        )
    if one.ghosts and not compiles(model, [one.unit], plan.kT):
        raise InputError(
            f"{key}: ghosts need thousands of conformers for each trial, and those of a charged or "
            "intricate molecule are too slow to draw"
        )
    with located(f"{key}.n_range ends at {high}"):
        counts = np.bincount(start.kind, minlength=len(model.bodies))
        for kind in one.unit.kinds:
            counts[member_kinds(model.bodies, kind)] += high - count
        require_capacity(model, counts, None if isobaric else start.box)


def _require_fixed_size_beside_reactions(plan: Plan, start: State) -> None:
    """Reactions may turn all that seems closed into what the reservoirs take."""
    recipes = [recipe_of(one.unit) for one in plan.requests if one.open or one.n_range]
    recipes += [one.recipe for one in plan.reactions if one.open]
    present, model = np.unique(start.kind).tolist(), plan.model
    anchors = [
        k for k in present if model.bodies[k].place == getattr(model.molecule(k), "anchor", 0)
    ]
    box = recipe_of(Unit("box", tuple(start.kind[np.isin(start.kind, anchors)].tolist())))
    if plan.reactions and shares_of(box, recipes) is not None:
        require_fixed_size(present, start.kind)


def _check_window(plan: Plan, one: Request, start: State) -> None:
    """A leap at one N gives beta_mu only as far as the bend of that curve is known."""
    model, reach = plan.model, (one.leap or 1) // 2
    if plan.mixed:
        raise InputError(
            "beside open species a leap needs an n_range, since a few long rounds cannot show "
            "whether the open counts have mixed"
        )
    if model.has_host or model.walls is not None or not is_solute(model, one.unit, start):
        raise InputError(
            "a leap at one N needs a bulk solvent with more molecules than the salt has ions. "
            "Elsewhere nothing bounds how beta_mu bends within a leap: give an n_range"
        )
    if (count := plan.protocol(one).count(start)) < reach:
        raise InputError(
            f"leap = {one.leap} reaches down to N - {reach}, but the box starts with N = {count}"
        )


def check_region(model: Model, one: Request, start: State, kT: float) -> None:
    """Refuse a `within` that is outside the box, or that has no room."""
    if one.within is not None:
        with located(f"{one.table}.{one.unit.name}.within"):
            one.within.at(start).require_inside(start.box, model.pore_width)
            require_room(model, one.unit, one.within, start, kT)


def check_access(model: Model, one: Request, start: State, kT: float, packed: bool = False) -> None:
    """Refuse a result that would depend on sealed spaces in a way that the user has not stated.

    A `packed` start has yet to be let out of them.
    """
    if any(model.bodies[kind].fixed for kind in np.unique(start.kind)):
        with located(f"{one.table}.{one.unit.name}"):
            require_clear_access(model, one.unit, one.within, one.block_cages, start, kT)
            if not packed:
                require_in_reach(model, one.unit, one.within, one.blocks(model), start, kT)
