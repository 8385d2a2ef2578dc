"""CMAP, for which HOOMD-blue has no force."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.model.tabulated import TorsionMap
from hoomd_h4d.system import Box, Floats, InputError, Ints

_PAIRS_OF_AXES = np.triu_indices(3)
_POWERS = np.arange(4)


def types_of(name: str) -> tuple[str, str]:
    """The types of the two dihedrals that mark a map's five particles."""
    return f"{name} phi", f"{name} psi"


def map_rows(names: Sequence[str], types: Sequence[str], typeid: Ints, tags: Ints) -> Ints:
    """Among these dihedrals: five tags in a row, and the index of their map in `names`."""
    found = [np.zeros((0, 6), dtype=np.int64)]
    for index, name in enumerate(names):
        phi, psi = (tags[typeid == types.index(own)] for own in types_of(name))
        phi, psi = phi[np.lexsort(phi.T[1:])], psi[np.lexsort(psi.T[:3])]
        if not np.array_equal(phi[:, 1:], psi[:, :3]):
            raise InputError(f"each dihedral of type {name} phi must be continued by one of psi")
        found.append(np.column_stack([phi, psi[:, 3], np.full(len(phi), index)]))
    return np.vstack(found)


class TorsionMaps(hoomd.md.force.Custom):
    """It finds its particles by the types of the state's dihedrals, so their tags may change."""

    def __init__(self, maps: Mapping[str, Sequence[Sequence[float]]]) -> None:
        super().__init__()
        self.maps = dict(maps)
        self._patches = [TorsionMap(np.array(grid)).patches for grid in maps.values()]

    def _attach_hook(self) -> None:
        if self._simulation.device.communicator.num_ranks > 1:
            raise InputError(
                "CMAP terms are computed in Python, and need all five of their particles on one "
                "MPI rank: give each simulation a single rank"
            )
        super()._attach_hook()

    def set_forces(self, timestep: int) -> None:
        state = self._state
        with state.cpu_local_snapshot as snapshot:
            groups, particles = snapshot.dihedrals, snapshot.particles
            lists = np.array(groups.typeid), np.array(groups.group).reshape(-1, 4)
            rows = map_rows(list(self.maps), state.dihedral_types, *lists)
            index = np.array(particles.rtag)[rows[:, :5]]
            position = np.array(particles.position)[index]
        arms = Box(*state.box.L, *state.box.tilts).reduce(np.diff(position, axis=1))
        (phi, by_phi), (psi, by_psi) = _torsion(arms[:, :3]), _torsion(arms[:, 1:])
        energy, slopes = np.zeros(len(rows)), np.zeros((2, len(rows), 1, 1))
        for number, patches in enumerate(self._patches):
            own = rows[:, 5] == number
            energy[own], slopes[0, own, 0, 0], slopes[1, own, 0, 0] = _at(
                patches, phi[own], psi[own]
            )
        force = np.zeros(position.shape)
        force[:, :4] -= slopes[0] * by_phi
        force[:, 1:] -= slopes[1] * by_psi
        virial = np.einsum("nsi,nsj->nij", arms.cumsum(axis=1), force[:, 1:])
        middle = index[:, 2]
        with self.cpu_local_force_arrays as arrays:
            for target, where, values in (
                (arrays.force, index, force),
                (arrays.potential_energy, middle, energy),
                (arrays.virial, middle, virial[:, *_PAIRS_OF_AXES]),
            ):
                _set_sums(target, where, values)


def _set_sums(target: Any, index: Ints, values: Floats) -> None:
    total = np.zeros(target.shape)
    np.add.at(total, index, values)
    target[:] = total


def _at(patches: Floats, *angles: Floats) -> tuple[Floats, Floats, Floats]:
    """The energy, and its slope along each of the two torsions."""
    density = len(patches) / (2 * np.pi)
    cells, way = np.divmod((np.array(angles) + np.pi) * density, 1.0)
    own, powers = patches[*cells.astype(int) % len(patches)], way[..., None] ** _POWERS
    (u, v), (du, dv) = powers, density * _POWERS * np.roll(powers, 1, axis=-1)
    energy, *slopes = (np.einsum("ni,nij,nj->n", a, own, b) for a, b in ((u, v), (du, v), (u, dv)))
    return energy, slopes[0], slopes[1]


def _torsion(arms: Floats) -> tuple[Floats, Floats]:
    """With IUPAC's sign, and its gradient by site (Blondel and Karplus, 1996)."""
    a, b, c = np.moveaxis(arms, 1, 0)
    front, back, axis = np.cross(a, b), np.cross(b, c), _dot(b, b)
    angle = np.arctan2(np.sqrt(axis) * _dot(a, back), _dot(front, back))[:, 0]
    first, last = (np.sqrt(axis) * normal / _dot(normal, normal) for normal in (-front, back))
    shared = (_dot(c, b) * last - _dot(a, b) * first) / axis
    return angle, np.stack([first, shared - first, -shared - last, last], axis=1)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.sum(a * b, axis=1, keepdims=True))
