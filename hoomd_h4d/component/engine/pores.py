"""What a slit pore or fixed particles ask of a simulation."""

import numpy as np

from hoomd_h4d.component.forces import slit
from hoomd_h4d.component.forces.description import Forces
from hoomd_h4d.component.forces.electrostatics import accuracy_of
from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.snapshot.forms import SINGLE_PRECISION
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.model import CHARGE_ROUNDING, SURFACE_CHARGE_DIGITS, Model
from hoomd_h4d.model.padding import require_padding
from hoomd_h4d.system import InputError, RunError, State
from hoomd_h4d.system.bodies import member_kinds


def check_pore(forces: Forces, census: Census, isobaric: bool) -> None:
    """Refuse walls or a slab correction that would not give a neutral pore of fixed size."""
    layout, state = census.layout, census.state
    slab = forces.coulomb.slab if forces.coulomb else None
    if isobaric and (forces.walls or slab):
        raise InputError("a slit pore has a fixed size: use a method at constant volume")
    if slab is not None:
        _check_neutrality(sum(slab), census)
    if forces.walls is None:
        return
    if sum(term.cls is slit.Walls for term in forces.terms) > 1:
        raise InputError("Exchange cannot carry more than one hoomd_h4d.pore.Walls")
    if any(term.settings.get("tail_correction") for term in forces.terms):
        raise InputError("a tail correction assumes a uniform fluid, which a pore is not")
    for index, kind in enumerate(layout.kinds):
        whole = (p for k in member_kinds(layout.bodies, index) for p in layout.kinds[k].particles)
        if not kind.fixed and not any(forces.feels_walls(p.type) for p in whole):
            raise InputError(
                f"{kind.name} would pass through the walls: give it a sigma and an epsilon there"
            )
    if name := _type_behind_walls(forces, layout, state):
        raise InputError(f"a particle of type {name} is not between the walls")


def check_padding(forces: Forces, state: State) -> None:
    """Refuse too little vacuum for the slab correction."""
    coulomb = forces.coulomb
    if coulomb is not None and coulomb.slab is not None and len(state):
        width = forces.pore_width or float(np.ptp(state.box.wrap(state.position)[:, 2]))
        accuracy = max(accuracy_of(coulomb), Model.accuracy)
        require_padding(state.box, state.box.lz - width, accuracy, "the vacuum along z")


def require_confined(forces: Forces, layout: Layout, state: State) -> None:
    """After MD. HOOMD-blue itself would carry on with a particle that has jumped a wall."""
    if name := _type_behind_walls(forces, layout, state):
        raise RunError(f"a particle of type {name} went through a wall: shorten the MD's time step")


def _type_behind_walls(forces: Forces, layout: Layout, state: State) -> str | None:
    if forces.pore_width is None:
        return None
    _, site_type, position = state.sites(layout.bodies)
    behind = 2 * np.abs(state.box.reduce(position)[:, 2]) >= forces.pore_width
    names = (layout.types[index] for index in np.unique(site_type[behind]))
    return next(filter(forces.feels_walls, names), None)


def _check_neutrality(surface_charge: float, census: Census) -> None:
    state, layout, kinds = census.state, census.layout, census.layout.kinds
    charges = [np.array([p.charge for p in kind.particles]) for kind in kinds]
    nets, area = np.array([q.sum() for q in charges]), state.box.lx * state.box.ly
    by_kind = [nets, [np.abs(q).sum() for q in charges], np.abs(nets) * [k.fixed for k in kinds]]
    (net, gross, fixed), on_walls = np.array(by_kind)[:, state.kind].sum(1), area * surface_charge
    # The charges of fixed atoms are rounded, but never by so much that it would hide an ion.
    ion = census.unit_charge or (layout.largest_charge if len(census.origin.tied) else np.inf)
    rounding = min(CHARGE_ROUNDING * fixed, 0.4 * ion)
    leeway = rounding + SINGLE_PRECISION * gross + SURFACE_CHARGE_DIGITS * abs(on_walls)
    if abs(net + on_walls) > leeway:
        raise InputError(
            f"the pore has a net charge of {net + on_walls:+.6g}, but must be neutral. Add "
            f"counter-ions, or give SlabCorrection a surface_charge of {-net / (2 * area) + 0:.6g}"
        )
