"""Small flexible molecules, and what a quadrature says of their shapes."""

import tomllib

import numpy as np
from user_support import ROOT, edited

from hoomd_h4d import build_case

ETHANOL = tomllib.loads((ROOT / "hoomd_h4d/examples/ethanol.toml").read_text())

# Four sites that feel nothing but their own terms. The torsion has two unequal wells, with no
# mirror symmetry, between barriers of over 12 kT.
IDEAL_CHAINS = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "types": {"A": {"mass": 1.0}, "B": {"mass": 2.0}},
        "bonds": {"b": {"k": 60.0, "r0": 1.0}},
        "angles": {"a": {"k": 25.0, "degrees": 110.0}},
        "dihedrals": {
            "d": {
                "periodic": [
                    {"k": 14.0, "n": 2, "degrees": 40.0},
                    {"k": 1.5, "n": 1, "degrees": 70.0},
                ]
            }
        },
        "species": {
            "chain": {
                "sites": ["A", "B", "B", "A"],
                "bonds": {"b": [[0, 1], [1, 2], [2, 3]]},
                "angles": {"a": [[0, 1, 2], [1, 2, 3]]},
                "dihedrals": {"d": [[0, 1, 2, 3]]},
            }
        },
    },
    "system": {"counts": {"chain": 2}, "box": [6.0, 6.0, 6.0]},
    "md": {"dt": 0.02, "damping": 1.0, "equilibrate": 100, "steps": 20},
    "exchange": {"chain": {"beta_mu": -4.2, "flight": {"steps": 5, "dt": 0.04}}},
    "run": {"trials": 30, "trials_per_frame": 3},
}


def case_of(document, changes=None):
    return build_case(edited(document, changes or {}))


def molecule_of(species, **model):
    """One species beside the types and terms of IDEAL_CHAINS, which `model` adds to."""
    changes = {f"model.{key}": value for key, value in model.items()}
    changes |= {"model.species.chain": species, "system.counts.chain": 0, "exchange": {}}
    return case_of(IDEAL_CHAINS, changes).model.molecules[0]


def length(x, a, b):
    return np.linalg.norm(x[..., a, :] - x[..., b, :], axis=-1)


def angle(x, a, b, c):
    dot = ((x[..., a, :] - x[..., b, :]) * (x[..., c, :] - x[..., b, :])).sum(axis=-1)
    return np.arccos(dot / length(x, a, b) / length(x, c, b))


def torsion(x, a, b, c, d):
    """With the IUPAC sign."""
    one, two, three = (x[..., j, :] - x[..., i, :] for i, j in ((a, b), (b, c), (c, d)))
    front, back = np.cross(one, two), np.cross(two, three)
    return np.arctan2(length(x, b, c) * (one * back).sum(axis=-1), (front * back).sum(axis=-1))


def _features(r, theta, phi):
    return [
        [r, (r - 1) ** 2, r > 1.15],
        [theta, (theta - 1.9) ** 2, theta < 1.7],
        [np.cos(phi), np.sin(phi), np.sin(2 * phi), phi > 0],
    ]


def shape_features(x):
    """Moments and tails of a bond, an angle and the torsion of the four-site chains `x`."""
    found = _features(length(x, 2, 3), angle(x, 0, 1, 2), torsion(x, 0, 1, 2, 3))
    return np.column_stack([feature for group in found for feature in group])


def exact_shape_features():
    """Their means in the ideal gas of IDEAL_CHAINS."""
    grid = (np.arange(200_000) + 0.5) / 200_000
    r, theta, phi = 3 * grid, np.pi * grid, np.pi * (2 * grid - 1)
    twist = 7 * np.cos(2 * phi - np.radians(40)) + 0.75 * np.cos(phi - np.radians(70))
    weights = (
        r**2 * np.exp(-30 * (r - 1) ** 2),
        np.sin(theta) * np.exp(-12.5 * (theta - np.radians(110)) ** 2),
        np.exp(-twist),
    )
    groups = zip(_features(r, theta, phi), weights, strict=True)
    return np.array([np.average(f, weights=weight) for group, weight in groups for f in group])
