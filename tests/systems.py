"""Small models and states for the tests of the method and the built-in engine."""

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.model import Dynamics, Model
from hoomd_h4d.system.bodies import Body, Inertia
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.state import State, random_orientations

BENT = np.array([[0.0, 0.0, 0.0], [0.25, 0.18, 0.0], [-0.25, 0.18, 0.0]])
LINEAR = np.array([[0.0, 0.0, 0.0], [0.3, 0.0, 0.0], [-0.3, 0.0, 0.0]])


def make_model(types, molecules=None, **settings):
    """`types` maps a name to (mass, charge, sigma, epsilon), `molecules` one to (sites, positions).

    Kinds are the molecules, then each type that is in none of them.
    """
    names = list(types)
    mass, charge, sigma, epsilon = np.array(list(types.values()), dtype=float).T
    bodies, bound = [], set()
    for name, (sites, positions) in (molecules or {}).items():
        index = [names.index(site) for site in sites]
        bodies.append(Body.from_sites(name, index, mass[index], np.array(positions)))
        bound.update(sites)
    bodies += [Body(name, mass[i], (i,)) for i, name in enumerate(names) if name not in bound]
    return Model(
        type_names=tuple(names),
        sigma=(sigma[:, None] + sigma) / 2,
        epsilon=np.sqrt(np.outer(epsilon, epsilon)),
        bodies=tuple(bodies),
        **{"cutoff": 2.5, "coulomb_cutoff": 2.5, **settings},
    ).with_charges(charge)


def ideal(names="AB", molecules=None):
    return make_model({name: (1 + i, 0, 1, 0) for i, name in enumerate(names)}, molecules)


def lennard_jones(**settings):
    return make_model({"solvent": (1, 0, 1, 1)}, **settings)


def electrolyte(**settings):
    types = {"solvent": (1, 0, 1, 1), "cation": (1, 1, 1, 1), "anion": (1, -1, 1, 1)}
    return make_model(types, **{"coulomb_constant": 5.0, **settings})


def polar(**settings):
    """A water-like solvent and two unlike ions."""
    types = {
        "O": (1, -0.8, 1, 1),
        "H": (0.3, 0.4, 0, 0),
        "M": (2, 1, 0.8, 2),
        "X": (3, -1, 1.2, 0.5),
    }
    return make_model(types, {"water": ("OHH", BENT)}, **{"coulomb_constant": 8.0, **settings})


def mixture(**settings):
    """Linear and five-site molecules, with more Lennard-Jones classes than a vector has lanes."""
    types = {f"T{i}": (1 + i / 9, 0.3 * (-1) ** i, 0.6 + i / 60, 0.3 + i / 30) for i in range(18)}
    five = np.vstack([BENT, [[0, -0.2, 0.2], [0, -0.2, -0.2]]])
    molecules = {
        "rod": (["T0", "T1", "T2"], LINEAR),
        "star": ([f"T{i}" for i in range(3, 8)], five),
    }
    return make_model(types, molecules, **settings)


def lattice(model, counts, lengths, seed=0, jitter=0.05, kT=1.0):
    """Bodies on a shuffled, jittered lattice, some of them whole boxes away."""
    rng = np.random.default_rng(seed)
    kind = np.repeat(np.arange(len(counts)), counts)
    lengths = np.broadcast_to(np.asarray(lengths, dtype=float), 3)
    cells = max(int(np.ceil(len(kind) ** (1 / 3) - 1e-9)), 1)
    grid = rng.permutation(np.indices((cells,) * 3).reshape(3, -1).T)[: len(kind)]
    position = (grid / cells + rng.integers(-2, 3, grid.shape)) * lengths
    position += rng.uniform(-jitter, jitter, grid.shape)
    state = State.at_rest(Box(*lengths), kind, position, random_orientations(len(kind), rng))
    return state.thermalized(Inertia.of(model.bodies), kT, rng)


def make_engine(model, state, threads=1, **dynamics):
    settings = {"kT": 1.0, "dt": 0.005, "damping": 0.5, **dynamics}
    return BuiltinEngine(model, Dynamics(**settings), state.box, threads)


def points(count):
    """A start of which only the number of bodies matters."""
    return State.at_rest(Box(9.0, 9.0, 9.0), np.zeros(count, int), np.zeros((count, 3)))
