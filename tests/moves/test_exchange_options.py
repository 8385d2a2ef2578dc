"""Each option of a flight leaves the chemical potential as a quadrature has it.

The box holds no ion pair or one, so beta_mu is an integral over one separation. The pair attracts
strongly, and its energy differs from that of every flight below.
"""

import numpy as np
import pytest
import systems
from ion_pair import pair_beta_mu
from sampling import SIGMAS, protocol, run_chain
from systems import lattice, make_engine, make_model

from hoomd_h4d import Bias, Flight
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.system.bodies import Unit

LENGTH, BJERRUM = 4.0, 3.0
MODEL = make_model(
    {"A": (1, 1, 1, 1), "B": (2, -1, 1, 1)},
    cutoff=2.0,
    coulomb_cutoff=2.0,
    coulomb_constant=BJERRUM,
    accuracy=1e-3,
)
SALT = Unit("salt", (0, 1))


def deviation_of_beta_mu(bias=None, **flight):
    state = lattice(MODEL, (0, 0), LENGTH)
    engine = make_engine(MODEL, state, dt=0.015, damping=2.0)
    flight = Flight(**{"steps": 20, "dt": 0.02, "w_max": 1.0, **flight})
    steps = run_chain(engine, state, [protocol(SALT, flight, bias)], {}, 700, md_steps=80)
    assert not any(trial.accepted for trial, _ in steps)
    estimate = bennett_of_trials(trial for trial, _ in steps)
    return abs(estimate.value - pair_beta_mu(LENGTH, BJERRUM, 2.0)) / min(estimate.error, 0.12)


@pytest.mark.parametrize(
    "options",
    [
        {"steps": 0},
        {"schedule": "linear", "w_max": (0.5, 1.5)},
        {"schedule": "concave", "exponent": 3.0, "w_max": (0.5, 1.5)},
        {"schedule": "convex", "w_max": (1.5, 0.5)},
        {"path": "paper", "frozen": True},
        {"kappa_sr": 2.0},
        {"kappa_lr": 2.0},
        {"kappa_sr": 1.0, "cutoff": 3.0},
        {"kappa_lr": 1.0, "electrostatics": "ewald"},
        {"path": "paper", "electrostatics": "wolf"},
        {"path": "paper", "bias": Bias(alpha=1.0, x=0.8)},
        {"path": "paper", "bias": Bias(alpha=1.0, x=0.8, excluded_volume=10.0)},
        {"pace": (1.0, 3.0), "ramp": 5, "masses": {"A": 3.0, "B": 0.7}},
        {"mesh_every": 3, "ramp": 5},
        {"bias": Bias(r_min=0.9, decay=1.0), "frozen": True},
        {"bias": Bias(r_min=0.9, decay=1.0), "region": 1.0, "tether": 0.3},
        {"region": 1.0, "tether": 0.3, "all_pairs": True, "electrostatics": "wolf"},
    ],
    ids=str,
)
def test_an_option_leaves_beta_mu_unchanged(options):
    assert deviation_of_beta_mu(**options) < SIGMAS


def test_a_rule_that_forgets_the_bias_is_caught(monkeypatch):
    monkeypatch.setattr(Proposal, "log_placing", lambda *_: -2 * np.log(LENGTH**3))
    assert deviation_of_beta_mu(Bias(alpha=6.0, x=0.7), steps=0) > SIGMAS


def test_a_relaxed_region_gives_the_beta_mu_of_plain_insertion():
    model = systems.lennard_jones(cutoff=2.0, tail=True)
    state = lattice(model, (110,), 7.0, kT=1.5)
    engine = make_engine(model, state, kT=1.5)

    def measure(trials, **flight):
        exchange = protocol(Unit("solvent", (0,)), Flight(dt=0.008, w_max=1.0, **flight))
        steps = run_chain(engine, state, [exchange], {}, trials, md_steps=20)
        return bennett_of_trials(trial for trial, _ in steps)

    plain = measure(2000, steps=0)
    local = measure(700, steps=60, region=1.4, region_edge=0.2, frozen=True)
    assert abs(local.value - plain.value) < SIGMAS * np.hypot(local.error, plain.error) < 0.6
