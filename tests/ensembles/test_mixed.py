"""Open species beside measured ones, where each one's works depend on the other's count."""

import math

import numpy as np
import pytest
from sampling import SIGMAS, deviation
from scipy.integrate import quad
from scipy.special import expit, gammaln, logsumexp
from user_support import IDEAL_SALT, edited, outputs

from hoomd_h4d import InputError
from hoomd_h4d.ensembles.open import Open
from hoomd_h4d.formats.trial_log import read_trials
from hoomd_h4d.stages import run_in_folder

LENGTH, DEPTH, ACTIVITY = 4.5, 1.5, 0.04
VOLUME = LENGTH**3
FLIGHT = {"steps": 3, "dt": 0.004, "w_max": 1.0}
# A solute that attracts an ideal gas, and so has ln Xi = z (V + the integral of Mayer's function).
SOLUTE = {
    "temperature": 1.0,
    "seed": 1,
    "model": {
        "units": "lj",
        "cutoff": 2.0,
        "types": {"S": {"mass": 1.0}, "G": {"mass": 1.0}},
        "pairs": {"S": {"G": {"sigma": 1.0, "epsilon": DEPTH}}},
        "species": {"solute": {"sites": ["S"]}, "gas": {"sites": ["G"]}},
    },
    "system": {"counts": {"gas": 0}, "box": [LENGTH] * 3},
    "md": {"dt": 0.004, "equilibrate": 0, "steps": 20},
    "exchange": {
        "solute": {"flight": {"steps": 0}},
        "gas": {"beta_mu": math.log(ACTIVITY), "flight": {"steps": 0}},
    },
    "run": {"trials": 800},
}


def mayer(r):
    return 4 * np.pi * r**2 * np.expm1(-4 * DEPTH * (r**-12 - r**-6 - 2.0**-12 + 2.0**-6))


EXCESS = ACTIVITY * quad(mayer, 1e-3, 2.0, points=[1.0])[0]


def logged(tmp_path, case, changes):
    run_in_folder(edited(case, changes), tmp_path / "out")
    return list(read_trials(tmp_path / "out/trials.csv"))


def imbalance(trials, name, beta_mu):
    """Bennett's two sums are equal at the true beta_mu of each step."""
    own = [t for t in trials if t.species == name]
    odds = [
        0.0 if t.beta_work is None else expit(sign * (beta_mu(t.n - (sign < 0)) - t.beta_work))
        for t, sign in zip(own, [-1, 1] * len(own), strict=False)
    ]
    return deviation(np.subtract(odds[1::2], odds[::2]), 0.0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"exchange.solute.flight": FLIGHT, "run.trials": 1200},
        {"exchange.gas.flight": FLIGHT, "run.open_trials": 2, "run.trials": 1500},
        {"exchange.solute.n_range": [0, 1]},
        {"exchange.solute.n_range": [0, 1], "exchange.solute.ghosts": True},
    ],
)
def test_a_solute_in_an_open_gas_has_its_exact_beta_mu_and_excess(tmp_path, monkeypatch, changes):
    monkeypatch.setattr("hoomd_h4d.builtin.trials.widom._PAIRS_PER_TRIAL", 30_000)
    trials = logged(tmp_path, SOLUTE, changes)
    assert imbalance(trials, "solute", lambda _: -math.log(VOLUME) - EXCESS) < SIGMAS
    assert imbalance(trials, "solute", lambda _: -math.log(VOLUME)) > SIGMAS
    for replica in (0, 1):
        counts = [t.n for t in trials if t.replica == replica]
        assert deviation(counts, ACTIVITY * VOLUME + replica * EXCESS) < SIGMAS


def test_replicas_that_were_not_open_would_be_caught(tmp_path, monkeypatch):
    real = Open.attempt
    monkeypatch.setattr(Open, "attempt", lambda *given: (real(*given[:3])[0], given[2]))
    trials = logged(tmp_path, SOLUTE, {"system.counts.gas": 1, "run.trials": 400})
    assert imbalance(trials, "solute", lambda _: -math.log(VOLUME) - EXCESS) > SIGMAS


SALTS = edited(
    IDEAL_SALT,
    {
        "model.types.K": {"mass": 1.0},
        "model.species.other": {"ions": ["K", "B"]},
        "exchange.salt.beta_mu": -9.5,
        "exchange.other": {"n_range": [0, 3], "flight": {"steps": 0}, "bias": {"alpha": 0.0}},
        "md.steps": 1,
        "run.trials": 800,
    },
)


def test_a_range_of_salt_feels_the_common_ion_of_an_open_one(tmp_path):
    def log_z(k):
        m = np.arange(40)
        free = m * (-9.5 + 2 * math.log(216)) - gammaln(m + 1) - gammaln(m + k + 1)
        return 2 * k * math.log(216) - gammaln(k + 1) + logsumexp(free)

    trials = logged(tmp_path, SALTS, {})
    assert imbalance(trials, "other", lambda k: log_z(k) - log_z(k + 1)) < SIGMAS
    assert imbalance(trials, "other", lambda k: 2 * math.log((k + 1) / 216)) > SIGMAS


@pytest.mark.parametrize(
    "changes", [{"exchange.other.n_range": [0, 5]}, {"exchange.other.n_range": None}]
)
def test_the_chain_depends_on_neither_the_threads_nor_where_it_stopped(tmp_path, changes):
    case = edited(SALTS, changes | {"run.trials": 220, "run.trials_per_frame": 40})
    run_in_folder(case, tmp_path / "whole", threads=2)
    for trials in (3, 42, 201, 220):
        run_in_folder(edited(case, {"run.trials": trials}), tmp_path / "cut")
    assert outputs(tmp_path / "cut") == outputs(tmp_path / "whole")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exchange.salt.beta_mu": None}, "salt needs a beta_mu or a fugacity"),
        ({"exchange.other.n_range": None, "md.every": 5}, "both open and measured"),
        ({"exchange.other": None, "run.open_trials": 5}, "open_trials needs an open species"),
        (
            {"model.types.X": {"mass": 1.0}, "model.species.third": {"ions": ["K", "X"]}}
            | {"exchange.third": {"beta_mu": -9.0}},
            "other cannot be measured, since open species change the count of each",
        ),
    ],
)
def test_mixtures_that_mean_nothing_are_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        run_in_folder(edited(SALTS, changes), tmp_path / "out")
