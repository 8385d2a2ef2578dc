"""The pair energy of one site among fixed atoms, on a grid over the least cell that they repeat."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.spatial import KDTree

from hoomd_h4d.builtin import native
from hoomd_h4d.builtin.hosts.host_atoms import HostAtoms
from hoomd_h4d.builtin.potential import tabulate
from hoomd_h4d.model import Model
from hoomd_h4d.model.access import wall_energy
from hoomd_h4d.moves.spaces import Grid
from hoomd_h4d.system import Body, Box, Floats, Ints, State

_CUTOFF = 1.8  # of sigma. What lies beyond is much the same everywhere.
_SPACING = 0.1  # of sigma
_USUAL_CELLS = 8_000_000
_ROUNDING = 1e-3  # of the cutoff: how far an atom of a file may lie from its place in the lattice


@dataclass(frozen=True, eq=False)
class UnitCell:
    """The fixed sites of one cell, whose kinds are their types. The box holds `repeat` such."""

    model: Model
    atoms: State
    repeat: tuple[int, ...]

    @staticmethod
    def of(model: Model, state: State) -> UnitCell:
        """The same object for the same atoms and forces, so that what is found of it is kept."""
        _, types, position = state.select(model.fixed[state.kind]).sites(model.bodies)
        atoms = HostAtoms(state.box, types.tobytes(), position.tobytes())
        return _least_cell(_ByContent(_content(model), model), atoms)

    def sigmas(self, site_type: int) -> Floats:
        """Those with the atoms that this site feels."""
        pairs = site_type, np.unique(self.atoms.kind)
        sigmas = self.model.sigma[pairs] * (self.model.epsilon[pairs] > 0)
        return np.asarray(sigmas[sigmas > 0])

    def grid(self, sigma: float, coarsest: float = np.inf) -> Grid:
        """For a site of this size. A large cell takes a spacing of up to `coarsest` sigma."""
        box = self.atoms.box
        step = np.clip(np.cbrt(box.volume / _USUAL_CELLS), _SPACING * sigma, coarsest * sigma)
        return Grid(box, tuple(np.ceil(box.edges / step).astype(int).tolist()), self.repeat)


@lru_cache(maxsize=8)
def site_energies(
    cell: UnitCell, site_type: int, grid: Grid, kT: float, cutoff: float | None = None
) -> Floats:
    """In kT, at the centre of each cell of the grid. They include the walls of a pore.

    Without a `cutoff`, only the nearest atoms count.
    """
    model = cell.model
    near = replace(
        model,
        bodies=tuple(Body(name, 1.0, (each,)) for each, name in enumerate(model.type_names)),
        molecules={},
        walls=None,
        cutoff=cutoff or min(model.cutoff, _CUTOFF * cell.sigmas(site_type).max()),
    )
    potential = tabulate(native.load(), near, grid.box).with_host(cell.atoms)
    energy = potential.survey(site_type, 0, grid.shape) / kT
    if model.walls is not None:
        z = grid.box.reduce(np.outer(np.arange(grid.shape[2]) + 0.5, grid.steps[2]))[:, 2]
        beyond = 1e30 * (2 * np.abs(z) > model.walls.width)
        energy += np.minimum(wall_energy(model.walls, site_type, z) / kT + beyond, 1e30)
    return energy


def fraction_tree(box: Box, points: Floats) -> KDTree:
    """A periodic tree of the points, in the upright box that has this one's widths."""
    scaled = points @ np.linalg.inv(box.vectors) * box.widths
    return KDTree(scaled % box.widths % box.widths, boxsize=box.widths)


@dataclass(frozen=True)
class _ByContent:
    """A case and its resolved form each build a model, and one search should serve both."""

    content: object
    model: Model = field(compare=False)


def _content(value: object) -> object:
    """Equal for equal values, and hashable."""
    if is_dataclass(value):
        return type(value), *(_content(getattr(value, each.name)) for each in fields(value))
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, value.tobytes()
    if isinstance(value, Mapping):
        return _content(tuple(value.items()))
    return tuple(map(_content, value)) if isinstance(value, tuple | list) else value


@lru_cache(maxsize=4)
def _least_cell(forces: _ByContent, host: HostAtoms) -> UnitCell:
    model, atoms, box = forces.model, host.state(), host.box
    tree = fraction_tree(box, atoms.position)
    copies = partial(_copies, tree, atoms.kind, _ROUNDING * model.cutoff)
    repeat = [copies(shift) for shift in np.diag(box.widths)]
    if model.walls is not None:  # and no more vacuum than keeps the images apart
        repeat[2], atoms = 1, replace(atoms, position=box.reduce(atoms.position))
        box = replace(box, lz=min(box.lz, model.walls.width + model.cutoff))
    lx, ly, lz = (box.lengths / repeat).tolist()
    cell = replace(box, lx=lx, ly=ly, lz=lz)
    if max(repeat) > 1:
        atoms = atoms.select(_in_first_copy(tree.data / host.box.widths, repeat))
    return UnitCell(model, replace(atoms, box=cell), tuple(repeat))


def _copies(tree: KDTree, types: Ints, rounding: float, edge: Floats) -> int:
    """The most equal parts along this edge, each of which has the same atoms."""
    most = int(np.gcd.reduce(np.bincount(types)))

    def repeats(parts: int, rows: slice) -> bool:
        apart, twin = tree.query(tree.data[rows] + edge / parts, distance_upper_bound=rounding)
        return bool(np.isfinite(apart).all() and (types[twin] == types[rows]).all())

    divisors = (n for n in range(most, 1, -1) if most % n == 0 and edge.max() > 10 * n * rounding)
    return next((n for n in divisors if repeats(n, slice(8)) and repeats(n, slice(None))), 1)


def _in_first_copy(fractions: Floats, repeat: Sequence[int]) -> Ints:
    """Its faces go through the widest gaps, so that no rounding takes an atom across one."""
    inside = np.ones(len(fractions), dtype=bool)
    for along, copies in zip(fractions.T, repeat, strict=True):
        planes = np.sort(along * copies % 1)
        gaps = np.diff(planes, append=planes[0] + 1)
        inside &= (along * copies - planes[gaps.argmax()] - gaps.max() / 2) % copies < 1
    return np.flatnonzero(inside)
