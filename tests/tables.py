"""A case with tables beside Lennard-Jones pairs, and its energy as a plain sum over sites."""

import numpy as np
from user_support import edited

from hoomd_h4d import build_case
from hoomd_h4d.system import Box, State
from hoomd_h4d.system.state import random_orientations


def lennard_jones(r, sigma=1.0, epsilon=1.0):
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def morse(r):
    """Brought to zero at 2.2."""
    return (np.expm1(-4 * (r - 1.1)) ** 2 - 1) * (1 - (r / 2.2) ** 2) ** 2 * (r < 2.2)


def soft(r):
    return 3 * (1 - r / 1.5) ** 2 * (r < 1.5)


def table(energy, first, last, rows=600):
    r = np.linspace(first, last, rows)
    return {"r": r.tolist(), "U": energy(r).tolist()}


def one_type(columns, **model):
    types, species = {"A": {"mass": 1.0}}, {"fluid": {"sites": ["A"]}}
    pairs = {"A": {"A": {"table": columns}}}
    return {
        "temperature": 1.5,
        "model": {"units": "lj", "cutoff": 2.5, "types": types, "species": species, "pairs": pairs}
        | model,
        "system": {"counts": {"fluid": 0}, "box": [5.0] * 3},
    }


MIXTURE = {
    "temperature": 1.5,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "coulomb_cutoff": 2.8,
        "dielectric": 2.0,
        "reaction_field": 15.0,
        "types": {
            "A": {"mass": 1.0, "sigma": 1.0, "epsilon": 0.7},
            "P": {"mass": 1.0, "sigma": 0.8, "epsilon": 0.7, "charge": 0.5},
            "N": {"mass": 1.0, "sigma": 0.9, "epsilon": 0.7, "charge": -0.5},
        },
        "pairs": {
            "A": {"P": {"table": table(soft, 0.0, 1.5)}},
            "P": {"N": {"table": table(morse, 0.2, 2.2)}},
        },
        "bonds": {"b": {"k": 100.0, "r0": 0.7}},
        "special_bonds": {"lj": [0, 0.5, 1], "coulomb": [0, 0.25, 1]},
        "species": {
            "atom": {"sites": ["A"]},
            "dipole": {"sites": ["P", "N"], "positions": [[0, 0, 0], [0.3, 0, 0]]},
            "chain": {"sites": ["P", "P", "N", "N"], "bonds": {"b": [[0, 1], [1, 2], [2, 3]]}},
        },
    },
    "system": {"counts": {}, "box": [7.0] * 3},
}
ENDINGS = {
    "shifted": {},
    "tail": {"model.tail": True},
    "conducting": {"model.reaction_field": float("inf"), "model.shift": False},
}


def mixture(changes):
    """Its case, and a state of atoms and dipoles round one chain."""
    case, rng = build_case(edited(MIXTURE, changes)), np.random.default_rng(0)
    chain = np.array([[0, 0, 0], [0.7, 0, 0], [1.0, 0.65, 0], [1.2, 0.8, 0.7]])
    grid = np.indices((5, 5, 5)).reshape(3, -1).T * 1.4 + rng.uniform(-0.1, 0.1, (125, 3))
    clear = np.linalg.norm(grid[:, None] - chain, axis=2).min(axis=1) > 1.1
    others = rng.permutation(grid[clear])[:70]
    kind, position = [0] * 40 + [1] * 30 + [2, 3, 4, 5], np.vstack([others, chain])
    turned = np.vstack([np.eye(4)[[0] * 40], random_orientations(30, rng), np.eye(4)[[0] * 4]])
    return case, State.at_rest(Box(7.0, 7.0, 7.0), kind, position, turned)


def direct_sum(case, state):
    """The pair energy, the tail and the Coulomb energy, as the manual states them."""
    model = case.table.model
    row, site, position = state.sites(case.model.bodies)
    i, j = np.triu_indices(len(row), 1)
    r = np.linalg.norm(state.box.reduce(position[i] - position[j]), axis=1)
    sizes, charge = np.array([1.0, 0.8, 0.9]), np.array([0, 0.5, -0.5])
    sigma, pair = (sizes[site[i]] + sizes[site[j]]) / 2, 2 ** site[i] + 2 ** site[j]
    u = (lennard_jones(r, sigma, 0.7) - model.shift * lennard_jones(2.5, sigma, 0.7)) * (r < 2.5)
    u = np.select([pair == 3, pair == 6], [soft(r), morse(r)], u)
    outside, inside, cutoff = model.reaction_field, 2.0, 2.8
    k = (0.5 if np.isinf(outside) else (outside - inside) / (2 * outside + inside)) / cutoff**3
    field = (1 / r + k * r**2 - 1 / cutoff - k * cutoff**2) * (r < cutoff)
    bonds = np.where(state.kind[row[i]] >= 2, row[j] - row[i], 9) * (row[i] != row[j])
    u = np.select([bonds < 2, bonds == 2], [0.0, 0.5 * u], u)
    field = np.select([bonds < 2, bonds == 2], [0.0, 0.25 / r], field)
    n, mean = np.bincount(site), np.add.outer(sizes, sizes) / 2
    beyond = 8 * np.pi / 3 * 0.7 * mean**3 * ((mean / 2.5) ** 9 / 3 - (mean / 2.5) ** 3)
    beyond *= [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    tail = model.tail * n @ beyond @ n / state.box.volume
    return u.sum(), tail, charge[site[i]] * charge[site[j]] @ field / inside
