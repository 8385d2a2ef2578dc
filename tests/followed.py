"""An ideal gas beside a light, flexible molecule, whose first site alone attracts it."""

import numpy as np
from scipy.integrate import quad

SIDE, RADIUS, EPSILON, CUTOFF, BETA_MU = 3.8, 1.35, 1.0, 1.85, -1.5
SIGMA, SPRING = 1.25, 4.0
CASE = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": CUTOFF,
        "shift": True,
        "types": {"G": {"mass": 1.0}, "A": {"mass": 0.3}, "B": {"mass": 0.3}},
        "pairs": {"G": {"A": {"sigma": SIGMA, "epsilon": EPSILON}}},
        "bonds": {"spring": {"k": SPRING, "r0": 1.0}},
        "species": {
            "gas": {"sites": ["G"]},
            "solute": {
                "sites": ["A", "B"],
                "bonds": {"spring": [[0, 1]]},
                "labels": ["TYR 10 CA", "ASN 43 CB"],
            },
        },
    },
    "system": {"counts": {"solute": 1, "gas": 8}, "box": [SIDE] * 3},
    "md": {"dt": 0.003, "damping": 2.0, "equilibrate": 200, "steps": 100},
    "exchange": {
        "gas": {
            "beta_mu": BETA_MU,
            "within": {"radius": RADIUS, "atoms": "name CA and resid 10"},
            "flight": {"steps": 0},
        }
    },
    "run": {"trials": 20},
}


def boltzmann(r):
    """Of a gas particle at this distance from the first site."""
    near, far = (SIGMA / np.minimum(r, CUTOFF)) ** 6, (SIGMA / CUTOFF) ** 6
    return np.exp(-4 * EPSILON * (near**2 - near - far**2 + far))


def mean_within(radius):
    """The counts have Poisson's distribution."""
    return np.exp(BETA_MU) * quad(lambda r: 4 * np.pi * r**2 * boltzmann(r), 0.5, radius)[0]


MEAN_INSIDE = mean_within(RADIUS)
MEAN_IN_BOX = mean_within(CUTOFF) + np.exp(BETA_MU) * (SIDE**3 - 4 / 3 * np.pi * CUTOFF**3)


def exact_positions(rng):
    """Of the two sites and then the gas, drawn from the grand-canonical ensemble itself."""
    lengths = np.linspace(0, 4, 400)
    weights = lengths**2 * np.exp(-SPRING / 2 * (lengths - 1) ** 2)
    first, bond = rng.uniform(-SIDE / 2, SIDE / 2, 3), rng.standard_normal(3)
    bond *= rng.choice(lengths, p=weights / weights.sum()) / np.linalg.norm(bond)
    most = np.exp(EPSILON)
    arms = rng.uniform(-SIDE / 2, SIDE / 2, (rng.poisson(most * np.exp(BETA_MU) * SIDE**3), 3))
    kept = most * rng.random(len(arms)) < boltzmann(np.linalg.norm(arms, axis=1))
    return first + np.vstack([np.zeros(3), bond, arms[kept]])
