"""A proton without its charge, whose torsion has two wells that no MD here could cross."""

import math

import numpy as np
import pytest
from sampling import SIGMAS, deviation
from scipy.integrate import quad

from hoomd_h4d import build_case
from hoomd_h4d.moves import transfer
from hoomd_h4d.run.job import Job

# Syn is 2 kT above anti, behind 16 kT. Only with its charge does the proton feel the first site.
TORSION, ATTRACTION = [2.0, 16.0, 0.0], 6.0
BENT = {
    "temperature": 1.0,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "dielectric": 1e6,
        "types": {"C": {"mass": 1.0}},
        "bonds": {"rod": {"length": 1.0}},
        "angles": {"square": {"k": 400.0, "degrees": 90.0}},
        "dihedrals": {"hindered": {"opls": TORSION}},
        "special_pairs": {"ends": {"coulomb": 1e6 * ATTRACTION}},
        "isomer_barrier": 1e9,
        "groups": {
            "OH": {"species": "acid", "sites": [2, 3]},
            "O": {"charges": [1.0, 0.0]},
        },
        "species": {
            "acid": {
                "sites": ["C"] * 4,
                "charges": [-1.0, 0.0, 0.0, 1.0],
                "positions": [[1, 0, 0], [0, 0, 0], [0, 0, 1], [1, 0, 1]],
                "bonds": {"rod": [[0, 1], [1, 2], [2, 3]]},
                "angles": {"square": [[0, 1, 2], [1, 2, 3]]},
                "dihedrals": {"hindered": [[0, 1, 2, 3]]},
                "special_pairs": {"ends": [[0, 3]]},
            }
        },
    },
    "system": {"counts": {"acid": 1}, "box": [12.0] * 3},
    "reaction": {"shift": {"reactants": ["OH"], "products": ["O"], "ln_k": 4.0}},
    "run": {"trials": 1},
}


def partition(attraction):
    def weight(phi):
        torsion = TORSION[0] / 2 * (1 + math.cos(phi)) + TORSION[1] / 2 * (1 - math.cos(2 * phi))
        return math.exp(attraction / math.sqrt(3 - 2 * math.cos(phi)) - torsion)

    return quad(weight, 0, math.pi)[0]


def deviation_of(steps):
    """Of the share of the form without the proton. The stiff angles change it by under 0.01."""
    job = Job(
        build_case(
            BENT
            | {
                "reaction": {
                    "shift": BENT["reaction"]["shift"] | {"flight": {"steps": steps, "dt": 0.005}}
                }
            }
        )
    )
    state, rng, seen = job.start, np.random.default_rng(1), []
    for number in range(700):
        state = job.engine.advance(state, 40, number)
        trial, state = job.moves[0].trial(number, state, rng.choice(["insert", "delete"]), 4.0, rng)
        seen.append(trial.n)
    return deviation(seen, 1 / (1 + partition(ATTRACTION) / partition(0.0) / math.exp(4.0)))


@pytest.mark.parametrize("steps", [0, 10])
def test_trials_take_it_to_both_wells(steps):
    assert deviation_of(steps) < SIGMAS


def test_without_the_turn_it_keeps_to_one_and_the_degree_is_wrong(monkeypatch):
    monkeypatch.setattr(transfer, "flipped", lambda state, *_: state)
    assert deviation_of(0) > SIGMAS
