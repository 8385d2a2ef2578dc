"""Cases whose reactions change sites, groups and rigid bodies, among forces that they all feel."""

import numpy as np
from user_support import edited

from hoomd_h4d import build_case
from hoomd_h4d.run.job import Job


def site(mass, charge, sigma, epsilon):
    return {"mass": mass, "charge": charge, "sigma": sigma, "epsilon": epsilon}


LINKS = [[i, i + 1] for i in range(5)]
# Sites 1 and 5 are acids. The group has the sites 2 and 3, and its other form is a cation.
MIXTURE = {
    "temperature": 1.5,
    "seed": 2,
    "model": {
        "units": "lj",
        "cutoff": 2.5,
        "tail": True,
        "dielectric": 0.8,
        "special_bonds": {"lj": [0, 0, 1], "coulomb": [0, 0.5, 1]},
        "types": {
            "O": site(1.0, -0.4, 1.0, 1.0),
            "H": site(0.3, 0.2, 0.3, 0.1),
            "P": site(1.0, 0.3, 1.0, 0.5),
            "Q": site(1.0, -0.3, 0.9, 0.6),
            "HA": site(1.0, 0.0, 1.0, 0.8),
            "A": site(1.2, -1.0, 1.1, 0.4),
            "Na": site(1.0, 1.0, 0.8, 1.0),
            "Ca": site(2.0, 2.0, 0.9, 1.0),
            "Cl": site(1.5, -1.0, 1.2, 0.7),
        },
        "bonds": {"link": {"k": 100.0, "r0": 1.0}},
        "groups": {
            "B": {"species": "chain", "sites": [3, 2]},
            "BH": {"types": ["Q", "Q"], "charges": [0.0, 1.0]},
        },
        "species": {
            "water": {"sites": [*"OHH"], "positions": [[0, 0, 0], [0.25, 0.2, 0], [-0.25, 0.2, 0]]},
            "chain": {"sites": ["P", "HA", "Q", "P", "Q", "HA"], "bonds": {"link": LINKS}},
            "salt": {"ions": ["Na", "Cl"]},
        },
    },
    "system": {"counts": {"water": 30, "chain": 2, "salt": 4}, "box": [7.0, 7.0, 7.0]},
    "reaction": {
        "acid": {"reactants": ["HA"], "products": ["A", "Na"], "ln_k": -4.0},
        "base": {"reactants": ["B"], "products": ["BH", "Cl"], "ln_k": -4.0},
        "calcium": {"reactants": ["Na", "Na"], "products": ["Ca"], "ln_k": 4.0},
        "brine": {"reactants": ["water", "water"], "products": ["salt"], "ln_k": -2.0},
    },
    "run": {"trials": 10},
}
IN_A_PORE = {"walls": {"sigma": 1.0, "epsilon": 0.5}, "model.tail": False}


def in_a_host(folder):
    """The changes that put the mixture round a fixed charged dimer."""
    path = folder / "host.xyz"
    path.write_text('2\nLattice="7 0 0 0 7 0 0 0 7"\nX 0 0 0\nY 1.1 0 0\n')
    types = {"model.types.X": site(9.0, 0.5, 1.0, 1.0), "model.types.Y": site(9.0, -0.5, 1.0, 1.0)}
    return types | {"system.file": str(path), "system.fixed": ["X", "Y"], "system.box": None}


def prepared(changes=None, steps=0):
    """The job of the mixture, and a state in which MD has removed the overlaps."""
    flights = {f"reaction.{name}.flight": {"steps": steps} for name in MIXTURE["reaction"]}
    job = Job(build_case(edited(MIXTURE, flights | (changes or {}))))
    return job, job.engine.advance(job._relaxed_start(), 200, 1)


def reacted(job, state, rng=None):
    """After one gentle forward step of each reaction, and some MD."""
    rng = rng or np.random.default_rng(3)
    for move in job.moves:
        ends = (move.attempt(state, "insert", rng) for _ in range(20))
        state = min((end for end in ends if end.state), key=lambda end: end.beta_work).state
        state = job.engine.advance(state, 50, 2)
    return state
