"""Whether the region in which a unit is exchanged has any room for it."""

import numpy as np
from scipy.spatial import KDTree

from hoomd_h4d.model.force_field import Model, SlitWalls
from hoomd_h4d.model.forms import lennard_jones
from hoomd_h4d.moves.spaces import FORBIDDEN
from hoomd_h4d.moves.within import Within, sample_of
from hoomd_h4d.system import Floats, InputError, Ints, State, Unit
from hoomd_h4d.system.state import random_orientations

_PROBES = 4000
_REACH = 1.2  # of sigma. Only the repulsion matters here.


def require_room(model: Model, unit: Unit, within: Within, state: State, kT: float) -> None:
    """Refuse a region of a pore that lies inside a wall or inside fixed atoms."""
    if (walls := model.walls) is None or state.box.triclinic:
        return
    rng = np.random.default_rng(0)
    points = sample_of(within, state, _PROBES, rng)
    for kind in dict.fromkeys(unit.kinds):
        turned = random_orientations(len(points), rng)
        probes = State.at_rest(state.box, np.full(len(points), kind), points, turned)
        row, site_type, position = probes.sites(model.bodies)
        energy, z = np.zeros(len(row)), state.box.reduce(position)[:, 2]
        for one in np.unique(site_type).tolist():
            energy[site_type == one] = wall_energy(walls, one, z[site_type == one])
        of_atoms = _energy_with_atoms(model, state, site_type, position)
        for obstacle, total in (("a wall", energy), ("the fixed atoms", energy + of_atoms)):
            if np.bincount(row, total).min() > FORBIDDEN * kT:
                raise InputError(
                    f"the region lies inside {obstacle}, where {model.bodies[kind].name} has an "
                    f"energy of over {FORBIDDEN:g} kT. Move or widen it: z = 0 is the middle of "
                    f"the pore, and the walls stand at z = ±{walls.width / 2:g}"
                )


def wall_energy(walls: SlitWalls, site_type: int, heights: Floats) -> Floats:
    """Of one site with both walls. It is huge behind one."""
    if not walls.epsilon[site_type]:
        return np.zeros_like(heights)
    sigma, cutoff = walls.sigma[site_type], walls.cutoff[site_type]
    depth = (walls.width / 2 + np.array([heights, -heights])).clip(1e-6 * sigma, cutoff)
    near, far = (2 / 15 * (sigma / d) ** 9 - (sigma / d) ** 3 for d in (depth, cutoff))
    return np.asarray(walls.epsilon[site_type] * (near - far).sum(axis=0))


def _energy_with_atoms(model: Model, state: State, site_type: Ints, position: Floats) -> Floats:
    _, atom_type, atoms = state.select(model.fixed[state.kind]).sites(model.bodies)
    lengths = state.box.lengths
    sites, others = (KDTree(x % lengths % lengths, boxsize=lengths) for x in (position, atoms))
    reach = min(_REACH * model.sigma.max(), model.cutoff)
    near = sites.sparse_distance_matrix(others, reach, output_type="ndarray")
    pair = site_type[near["i"]], atom_type[near["j"]]
    energy = lennard_jones(near["v"].clip(1e-3 * reach), model.epsilon[pair], model.sigma[pair])
    return np.bincount(near["i"], energy, len(position))
