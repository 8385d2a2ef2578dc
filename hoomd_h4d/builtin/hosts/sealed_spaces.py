"""Refusals of trials that would land where the fluid cannot go, or leave some of it untouched."""

from collections.abc import Iterable

import numpy as np
import scipy

from hoomd_h4d.builtin.hosts.cage_search import spaces_of
from hoomd_h4d.builtin.hosts.spaces import Spaces
from hoomd_h4d.builtin.hosts.unit_cell import fraction_tree
from hoomd_h4d.model import CHARGE_TOLERANCE, Model
from hoomd_h4d.moves.within import Within, inside, sample_of
from hoomd_h4d.system import Floats, InputError, Ints, Mask, State, Unit

_PROBES = 20_000
_MOST_CURES = 3
_FILL = "set block_cages = false"


def blocks_cages(model: Model, within: Within | None, said: bool | None) -> bool:
    """`said` is the user's own `block_cages`, if they gave one."""
    if said and not model.has_host:
        raise InputError("block_cages needs a host of fixed atoms. In a pore, use within")
    return model.has_host and within is None if said is None else said


def require_clear_access(
    model: Model, unit: Unit, within: Within | None, said: bool | None, state: State, kT: float
) -> None:
    """Refuse trials whose result would depend on sealed spaces in a way that nobody has stated."""
    stated = said is not None or within is not None
    if blocks_cages(model, within, said):
        for kind in dict.fromkeys(unit.kinds):
            _require_channels(model, kind, within, stated, state, kT)
    elif not stated:
        _require_one_space(model, unit, state, kT)


def is_pulled(model: Model, kind: int) -> bool:
    """Whether it is an ion among fixed charges, which may pull it through a narrow window."""
    charged = any(body.fixed and body.charges.any() for body in model.bodies)
    return bool(charged and abs(model.member_charges(kind).sum()) > CHARGE_TOLERANCE)


def searched(model: Model, state: State, kind: int, kT: float, cure: str) -> tuple[Spaces, ...]:
    """As `spaces_of`, but a cell that is too large is refused with this `cure`."""
    if (maps := spaces_of(model, state, kind, kT)) is None:
        raise InputError(
            f"the fixed atoms do not repeat within a cell that is small enough to search for "
            f"spaces that are sealed off from {model.bodies[kind].name}. {cure}"
        )
    return maps


def _require_channels(
    model: Model, kind: int, within: Within | None, stated: bool, state: State, kT: float
) -> None:
    name = model.bodies[kind].name
    maps = searched(model, state, kind, kT, f"To fill any such space, {_FILL}")
    if not all(spaces.channels.any() for spaces in maps):
        raise InputError(
            f"no channel that runs through the host admits {name}, so none could get in from "
            f"outside. To fill its cavities all the same, {_FILL}"
        )
    if not all(tried_in(spaces, state, within, True).any() for spaces in maps):
        raise InputError(f"within holds no part of a channel for {name}: move it, or {_FILL}")
    if any(spaces.has_cages for spaces in maps) and is_pulled(model, kind) and not stated:
        raise InputError(
            f"the host has cages whose windows are too narrow for {name}, but its charges may "
            "pull an ion through. Set block_cages = true to leave them empty, or false to "
            "fill them"
        )


def _require_one_space(model: Model, unit: Unit, state: State, kT: float) -> None:
    """For a pore whose user has not said which of its spaces they mean."""
    for kind in sorted(set(unit.kinds), key=model.diameter, reverse=True):
        for spaces in searched(model, state, kind, kT, f"To fill them all, {_FILL}"):
            if (count := spaces.roomy.sum()) > 1:
                raise InputError(
                    f"fixed atoms part the pore into {count} spaces, and {model.bodies[kind].name} "
                    "in one cannot reach the next. To keep to one, exchange it within "
                    f"{' or '.join(_regions(spaces))}. To fill them all, {_FILL}"
                )


def tried_in(spaces: Spaces, state: State, within: Within | None, block_cages: bool) -> Mask:
    """By number: the spaces in which trials may start and end."""
    tried = spaces.channels if block_cages and spaces.channels.any() else spaces.roomy
    if within is None:
        return tried
    points = sample_of(within, state, _PROBES, np.random.default_rng(0))
    hit = spaces.label.take(spaces.grid.index(points))
    return tried & (np.bincount(hit, minlength=len(tried)) > 0)


def require_in_reach(
    model: Model, unit: Unit, within: Within | None, block_cages: bool, state: State, kT: float
) -> None:
    """Refuse a start in which N would count units that no trial can ever remove."""
    if within is None and not block_cages:
        return
    stranded = np.zeros(len(state), dtype=bool)
    for kind in set(unit.kinds) & set(state.kind.tolist()):
        rows = np.flatnonzero(state.kind == kind)
        for spaces in spaces_of(model, state, kind, kT) or ():
            if spaces.roomy.sum() < 2:
                continue
            untried = spaces.roomy & ~tried_in(spaces, state, within, block_cages)
            for marker in spaces.markers:
                cells = spaces.grid.index(marker.points(state, rows))
                stranded[rows] |= untried[spaces.label.take(cells)]
    if within is not None and not block_cages:  # it may just graze a space
        stranded &= ~inside(within, state)
    if lost := unit.count(state.kind) - unit.count(state.kind[~stranded]):
        cure = f", or {_FILL}" if block_cages else ""
        raise InputError(
            f"{lost} of {unit.name} start in spaces that fixed atoms seal off from its trials, and "
            f"N would count them. Start without them, or give them types of their own{cure}"
        )


def _regions(spaces: Spaces) -> Iterable[str]:
    """One in each of the largest spaces."""
    for number in np.argsort(-spaces.volumes)[: min(_MOST_CURES, spaces.roomy.sum())]:
        wanted = spaces.label == number
        yield _region_in(spaces, wanted, spaces.roomy[spaces.label] & ~wanted)


def _region_in(spaces: Spaces, wanted: Mask, unwanted: Mask) -> str:
    """A slab or a sphere that holds much of `wanted` and none of `unwanted`, as TOML."""
    grid, layers = spaces.grid, spaces.grid.shape[2]
    heights = _centres(spaces, np.outer(np.arange(layers), [0, 0, 1]))[:, 2]
    by_layer = (wanted.sum(axis=(0, 1)) * ~unwanted.any(axis=(0, 1)))[np.argsort(heights)]
    runs = scipy.ndimage.label(by_layer)[0]
    run = runs == np.argmax(np.bincount(runs, by_layer))
    centre, radius = _sphere_in(spaces, wanted, unwanted)
    in_sphere = min(4 / 3 * np.pi * radius**3 / np.linalg.det(grid.steps), wanted.sum())
    if by_layer[run].sum() >= in_sphere / 2:
        low, high = np.sort(heights)[run][[0, -1]] + np.array([-0.01, 0.01]) * spaces.sigma
        return f"{{ z_min = {low:.3f}, z_max = {high:.3f} }}"
    return f"{{ radius = {radius:.3f}, center = {(centre.round(3) + 0.0).tolist()} }}"


def _sphere_in(spaces: Spaces, wanted: Mask, unwanted: Mask) -> tuple[Floats, float]:
    def some(cells: Mask, most: int) -> Floats:
        return _centres(spaces, np.random.default_rng(0).permutation(np.argwhere(cells))[:most])

    box, energy = spaces.grid.box, spaces.energy
    surface = fraction_tree(
        box, some(unwanted & ~scipy.ndimage.binary_erosion(unwanted), 10 * _PROBES)
    )
    candidates = some(wanted & (energy <= energy[wanted].min().clip(0) + 1), 1000)
    distance = surface.query(fraction_tree(box, candidates).data)[0]
    # The margin leaves out what a smaller ion of the same unit can reach from the other side.
    radius = max(distance.max() - spaces.sigma / 2, distance.max() / 2)
    widest = 0.499 * box.repeated(spaces.grid.repeat).lengths.min()
    return candidates[np.argmax(distance)], float(min(radius, widest))


def _centres(spaces: Spaces, cells: Ints) -> Floats:
    return spaces.grid.box.reduce((cells + 0.5) @ spaces.grid.steps)
