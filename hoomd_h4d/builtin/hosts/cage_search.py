"""Where a whole molecule has room among fixed atoms, and where it can go from there.

To pass a window, each site must pass it, and so must the middle of each stiff part of the molecule
in the pose that suits it best. Each of these conditions gives a map of its own. None of them closes
a way that the molecule could take, and any of them may show that a cage is sealed.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.hosts.spaces import Spaces
from hoomd_h4d.builtin.hosts.unit_cell import UnitCell, fraction_tree, site_energies
from hoomd_h4d.model import Model
from hoomd_h4d.moves.free_volume import FreeVolume
from hoomd_h4d.moves.spaces import FORBIDDEN, Blocked, Grid, Marker
from hoomd_h4d.system import Box, Floats, Ints, State

_COARSEST = 0.15  # of sigma: the spacing beyond which an open window may look closed
_MOST_CELLS = 64_000_000
_LARGE = 0.8  # of the largest sigma. A smaller site goes wherever that one does.
_CONFORMATIONS = 128
_STIFF, _STIFF_LINKS = 0.05, 5  # a distance that varies less, in sigma, across no more links
_MOST_PARTS = 5


def free_volume(model: Model, state: State, kind: int, kT: float) -> FreeVolume:
    """Where the host of `state` has room for this kind of body."""
    return _free_volume(UnitCell.of(model, state), kind, kT)


@lru_cache(maxsize=8)
def _free_volume(cell: UnitCell, kind: int, kT: float) -> FreeVolume:
    model = cell.model
    body, core = model.bodies[kind], model.core(kind)
    site = body.place + body.site_types.index(core)
    marker = _marker(model, kind, np.eye(len(model.member_types(kind)))[site])
    cages = partial(_cages, cell, kind, kT)
    if not len(sigmas := cell.sigmas(core)):
        grid = Grid(cell.atoms.box, (1, 1, 1), cell.repeat)
        return FreeVolume(grid, np.zeros(grid.shape), marker, False, cages)
    grid, whole = cell.grid(sigmas.min()), len(body.site_types) == 1 and not body.charges.any()
    return FreeVolume(grid, site_energies(cell, core, grid, kT), marker, whole, cages)


def spaces_of(model: Model, state: State, kind: int, kT: float) -> tuple[Spaces, ...] | None:
    """The maps for the molecule with this anchor. None if the cell is too large to search."""
    return _search(UnitCell.of(model, state), kind, kT)


@lru_cache(maxsize=8)
def _cages(cell: UnitCell, kind: int, kT: float) -> tuple[Blocked, ...]:
    maps = _search(cell, kind, kT) or ()
    return tuple(blocked for spaces in maps for blocked in spaces.outside(spaces.channels))


@lru_cache(maxsize=8)
def _search(cell: UnitCell, kind: int, kT: float) -> tuple[Spaces, ...] | None:
    model = cell.model
    types = np.array(model.member_types(kind))
    sizes = np.array([cell.sigmas(each).max(initial=0.0) for each in types])
    if not sizes.any():
        return ()
    sigma, shapes = float(cell.sigmas(types[sizes.argmax()]).min()), _shapes(model, kind, kT)
    grid = cell.grid(sigma, _COARSEST)
    if np.prod(grid.shape) > _MOST_CELLS:
        span = sizes.max() + 2 * np.linalg.norm(shapes, axis=2).max()
        return () if _scattered(grid.box, cell.atoms.position, 2 * span) else None
    energies = {t: site_energies(cell, t, grid, kT) for t in np.unique(types[sizes > 0]).tolist()}

    def least_energy(sites: Ints, weights: Floats) -> Floats:
        """Of these sites, with the mean that the weights give in each cell."""
        if len(sites) == 1:
            return energies[types[sites[0]]]
        floor = min(float(energy.min()) for energy in energies.values()) - 1
        levels = {each: energies[each] - floor for each in set(types[sites])}
        for level in levels.values():
            np.log(level, out=level)
        arms = _aligned(shapes[:, sites] - (weights @ shapes)[:, None])
        return native.load().least_energies(
            [levels[each] for each in types[sites]], floor, grid.to_index.T, arms, FORBIDDEN
        )

    parts, maps, alone = _stiff_parts(model, kind, shapes, sizes), [], np.eye(len(types))
    for each, least_hindered in {types[part.sites[0]]: part.sites for part in parts}.items():
        markers = tuple(_marker(model, kind, weights) for weights in alone[types == each])
        energy = least_energy(least_hindered, alone[least_hindered[0]])
        maps.append(Spaces(grid, markers, energies[each] < FORBIDDEN, energy, sigma))
    for sites, weights in _distinct(parts, shapes, sizes.max() / 3)[:_MOST_PARTS]:
        energy, marker = least_energy(sites, weights), _marker(model, kind, weights)
        maps.append(Spaces(grid, (marker,), energy < FORBIDDEN, energy, sigma))
    return tuple(maps)


class _Part(NamedTuple):
    sites: Ints
    """A large site, and then those that keep their distance from it."""
    weights: Floats
    """By site of the molecule. They give the middle of the part, or of its bulk round that site."""


def _stiff_parts(model: Model, kind: int, shapes: Floats, sizes: Floats) -> list[_Part]:
    """Two for each large site, from the most crowded site down."""
    molecule, size, parts = model.molecule(kind), sizes.max(), []
    for site in np.flatnonzero(sizes > _LARGE * size):
        apart = np.linalg.norm(shapes - shapes[:, [site]], axis=2)
        stiff = (sizes > 0) & (apart.std(axis=0) < _STIFF * size)
        if molecule is not None:
            stiff &= molecule.separations[site] <= _STIFF_LINKS
        whole = stiff * sizes**6
        near = whole * (apart.mean(axis=0) < size)
        sites = np.append(site, np.setdiff1d(np.flatnonzero(stiff), site))
        parts += [(near.sum(), _Part(sites, bulk / bulk.sum())) for bulk in (whole, near)]
    return [part for _, part in sorted(parts, key=lambda pair: -pair[0])]


def _distinct(parts: list[_Part], shapes: Floats, distance: float) -> list[_Part]:
    """Those of several sites, whose middles lie this far from any before them."""
    kept = list[_Part]()
    for part in parts:
        gaps = (np.linalg.norm((part.weights - k.weights) @ shapes, axis=1).mean() for k in kept)
        if len(part.sites) > 1 and all(gap > distance for gap in gaps):
            kept.append(part)
    return kept


def _shapes(model: Model, kind: int, kT: float) -> Floats:
    if (molecule := model.molecule(kind)) is None:
        return model.bodies[kind].offsets[None]
    return lone_molecule(molecule, kT).rough(np.random.default_rng(0), _CONFORMATIONS)


def _aligned(shapes: Floats) -> Floats:
    """Each turned to lie as nearly as it can on the first, by Kabsch's method."""
    left, _, right = np.linalg.svd(shapes.transpose(0, 2, 1) @ shapes[0])
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    return np.asarray(shapes @ left @ right)


def _marker(model: Model, kind: int, weights: Floats) -> Marker:
    """At this weighted mean of a molecule's sites."""
    body = model.bodies[kind]
    if body.molecule_size > 1:
        return Marker(weights=tuple(weights.tolist()), place=body.place)
    return Marker(offset=tuple((weights @ body.offsets).tolist()))


def _scattered(box: Box, atoms: Floats, reach: float) -> bool:
    """Whether no four atoms lie close enough together to close round anything."""
    tree = fraction_tree(box, atoms)
    return bool(np.isinf(tree.query(tree.data, [4], distance_upper_bound=reach)[0]).all())
