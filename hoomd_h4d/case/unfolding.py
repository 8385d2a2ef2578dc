"""Put flexible molecules into a rough packing without threading one through another.

Each starts shrunk round its anchor, and grows to its size while it is nudged and turned, as a
rigid body, away from whatever it touches.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.model import Model
from hoomd_h4d.system import Floats, Ints, State
from hoomd_h4d.system.bodies import first_rows, member_kinds

_SIZES = np.append(np.linspace(0.2, 1, 60), np.ones(20))
_CONTACT = 0.85  # of sigma
_NEIGHBOURS = 24


def unfolded(model: Model, anchors: State, kT: float, rng: np.random.Generator) -> State:
    """`anchors`, with a whole molecule in place of each body that is a flexible one's anchor."""
    kinds = [member_kinds(model.bodies, kind) for kind in anchors.kind]
    owner = np.repeat(np.arange(len(anchors)), [len(member) for member in kinds])
    if len(owner) == len(anchors):
        return anchors
    state = replace(anchors.select(owner), kind=np.concatenate(kinds))
    arms = np.zeros((len(owner), 3))
    for first, molecule in model.molecules.items():
        if count := int(np.count_nonzero(state.kind == first)):
            rows = (state.kind >= first) & (state.kind < first + len(molecule))
            arms[rows] = lone_molecule(molecule, kT).rough(rng, count).reshape(-1, 3)
    free, centres = ~model.fixed[anchors.kind, None], anchors.position
    for size in _SIZES:
        state = replace(state, position=centres[owner] + size * arms)
        push = _pushes(model, state)
        lever = size**2 * _summed(owner, arms**2).sum(axis=1, keepdims=True)
        twist = _summed(owner, np.cross(size * arms, push)) / np.maximum(lever, 1e-12)
        twist /= np.hypot(1, 5 * np.linalg.norm(twist, axis=1, keepdims=True))
        arms = Rotation.from_rotvec(twist[owner]).apply(arms)
        centres = centres + free * _summed(owner, push) / np.bincount(owner)[:, None]
        if model.walls is not None:
            centres[:, 2] = anchors.position[:, 2]
    position = centres[owner] + arms
    if model.walls is not None:
        position[:, 2] = _between_walls(model, state.kind, position[:, 2], owner, kT)
    return replace(state, position=position)


def _pushes(model: Model, state: State) -> Floats:
    """By body: half of each overlap with another molecule, outwards."""
    row, site_type, position = state.sites(model.bodies)
    molecule = first_rows(model.bodies, state.kind)[row]
    contact = _CONTACT * model.sigma * (model.epsilon > 0)
    inverse = np.linalg.inv(state.box.vectors)
    fractions = position @ inverse % 1.0 % 1.0 * state.box.widths
    tree = KDTree(fractions % state.box.widths, boxsize=state.box.widths)
    near = tree.query(tree.data, k=_NEIGHBOURS, distance_upper_bound=contact.max())[1]
    i, slot = np.nonzero(near < len(row))
    j = near[i, slot]
    i, j = (sites[molecule[i] != molecule[j]] for sites in (i, j))
    apart = state.box.reduce(position[i] - position[j])
    distance = np.linalg.norm(apart, axis=1) + 1e-12
    overlap = np.maximum(contact[site_type[i], site_type[j]] - distance, 0)
    return _summed(row[i], apart * (overlap / distance / 2)[:, None], len(state))


def _summed(labels: Ints, vectors: Floats, count: int = 0) -> Floats:
    return np.transpose([np.bincount(labels, component, count) for component in vectors.T])


def _between_walls(model: Model, kinds: Ints, z: Floats, owner: Ints, kT: float) -> Floats:
    """Shift each flexible molecule into the pore, and flatten one that is taller than it."""
    assert model.walls is not None
    z = z.copy()
    for rows in (np.flatnonzero(owner == one) for one in np.flatnonzero(np.bincount(owner) > 1)):
        types = (model.bodies[kind].site_types[0] for kind in kinds[rows])
        half = model.walls.width / 2 - max(model.walls.closest_approach(t, kT) for t in types)
        height, middle = np.ptp(z[rows]) / 2, (z[rows].max() + z[rows].min()) / 2
        room = max(half - height, 0.0)
        z[rows] = np.clip(middle, -room, room) + (z[rows] - middle) * half / max(height, half)
    return z
