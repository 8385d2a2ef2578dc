"""Flexible molecules for the component's tests: frames as builders write them, and their forces."""

import gsd.hoomd
import numpy as np
from hoomd_support import ALL, filled, hoomd, md, simulation_of

LISTS = ("bonds", "angles", "dihedrals", "impropers", "pairs")
BOND, ANGLE = {"k": 60.0, "r0": 1.0}, {"k": 8.0, "t0": 1.9}
TORSION = {"k1": 1.4, "k2": -0.3, "k3": 3.0, "k4": 0.0}


def frame_of(types, positions, charges=None, masses=None, constraints=(), **groups):
    """One molecule. Each list has a single type, of the list's own name."""
    frame, names = gsd.hoomd.Frame(), sorted(set(types))
    frame.configuration.box = [20, 20, 20, 0, 0, 0]
    particles = frame.particles
    particles.N, particles.types = len(types), names
    particles.typeid, particles.position = [names.index(name) for name in types], positions
    particles.charge = charges or [0.0] * len(types)
    particles.mass = masses or [1.0] * len(types)
    for name, rows in groups.items():
        own = getattr(frame, name)
        own.N, own.types, own.typeid, own.group = len(rows), [name], [0] * len(rows), rows
    if constraints:
        frame.constraints.N, frame.constraints.group = len(constraints), constraints
        frame.constraints.value = [
            np.linalg.norm(positions[a] - positions[b]) for a, b in constraints
        ]
    frame.validate()
    return frame


def zigzag(size):
    k = np.arange(size)
    return np.column_stack([0.8 * k, 0.6 * (k % 2), 0 * k])


def runs(size, length):
    return [list(range(k, k + length)) for k in range(size + 1 - length)]


def butane(**more):
    groups = {"bonds": runs(4, 2), "angles": runs(4, 3), "dihedrals": runs(4, 4)}
    return frame_of(["end", "mid", "mid", "end"], zigzag(4), **groups | more)


def chain_forces():
    return [
        filled(md.bond.Harmonic(), **BOND),
        filled(md.angle.Harmonic(), **ANGLE),
        filled(md.dihedral.OPLS(), **TORSION),
    ]


def box_of(frames, edge, others=(), kinds=(), shuffle=None, communicator=None):
    """A copy of each frame and a particle of each of the `others`, on a lattice that wraps them.

    The types of the frames in `kinds` are listed too. `shuffle` seeds an order of tags and groups.
    """
    rng, snapshot = np.random.default_rng(shuffle), hoomd.Snapshot(communicator)
    edges = np.broadcast_to(edge, 3)
    snapshot.configuration.box = [*edges, 0, 0, 0]
    if snapshot.communicator.rank:
        return snapshot
    frames = [*frames, *(frame_of([name], np.zeros((1, 3))) for name in others)]
    types = sorted({name for frame in (*frames, *kinds) for name in frame.particles.types})
    starts = np.cumsum([0, *(frame.particles.N for frame in frames)])
    tag = np.arange(starts[-1]) if shuffle is None else rng.permutation(starts[-1])
    side = int(np.ceil(max(len(frames), 1) ** (1 / 3) - 1e-9))
    places = (np.indices((side,) * 3).reshape(3, -1).T + 0.9) * edges / side
    particles = snapshot.particles
    particles.N, particles.types = len(tag), types
    for frame, start, place in zip(frames, starts, places, strict=False):
        own, tags = frame.particles, tag[start : start + frame.particles.N]
        particles.typeid[tags] = [types.index(own.types[index]) for index in own.typeid]
        particles.position[tags] = (own.position + place) % edges - edges / 2
        particles.image[tags] = (own.position + place) // edges
        particles.charge[tags], particles.mass[tags] = own.charge, own.mass
    for name in (*LISTS, "constraints"):
        target, parts = getattr(snapshot, name), [getattr(frame, name) for frame in frames]
        if name in LISTS and any(getattr(frame, name).N for frame in (*frames, *kinds)):
            target.types = [name]
        if rows := [tag[p.group + start] for p, start in zip(parts, starts, strict=False) if p.N]:
            target.N = sum(map(len, rows))
            order = np.arange(target.N) if shuffle is None else rng.permutation(target.N)
            backwards = shuffle is not None and name != "impropers"
            target.group[:] = np.vstack(rows)[order, :: -1 if backwards else 1]
            if name == "constraints":
                target.value[:] = np.concatenate([p.value for p in parts if p.N])[order]
    return snapshot


def stirred(device, snapshot, forces, dt=0.005, **integrator):
    return simulation_of(device, snapshot, forces, md.methods.Langevin(ALL, 1.0), dt, **integrator)


def internal_coordinates(snapshot):
    """The lengths, the angles and the dihedrals, from the snapshot's own lists."""
    position, edges = snapshot.particles.position, np.array(snapshot.configuration.box[:3])

    def arms(groups, size):
        steps = np.diff(position[np.reshape(groups.group, (-1, size)).astype(int)], axis=1)
        return np.moveaxis(steps - np.rint(steps / edges) * edges, 1, 0)

    def between(a, b):
        return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.sum(a * b, axis=1))

    (bond,), (a, b), (u, v, w) = map(
        arms, (snapshot.bonds, snapshot.angles, snapshot.dihedrals), (2, 3, 4)
    )
    return np.linalg.norm(bond, axis=1), between(-a, b), between(np.cross(u, v), np.cross(v, w))
