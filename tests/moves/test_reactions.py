"""Moves that remove, add and change units, against the law of mass action."""

import math

import numpy as np
import pytest
from sampling import SIGMAS, deviation, protocol
from scipy.integrate import quad
from scipy.special import gammaln, softmax
from systems import ideal, lattice, make_engine, make_model

from hoomd_h4d import Flight
from hoomd_h4d.moves import change
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.reaction import Reaction
from hoomd_h4d.system import Unit

LENGTH = 5.0
VOLUME = LENGTH**3


def flying(*kinds, steps=0):
    return (protocol(Unit("unit", kinds), Flight(steps=steps, dt=0.005, w_max=1.0)),)


def extents(model, counts, reaction, ln_k, trials=3000):
    """How many of the first product there are before each trial."""
    state, rng = lattice(model, counts, LENGTH), np.random.default_rng(1)
    move, seen = Move(make_engine(model, state), reaction, 1.0), []
    for number in range(trials):
        trial, state = move.trial(number, state, rng.choice(["insert", "delete"]), ln_k, rng)
        seen.append(trial.n)
    return seen[100:]


def mass_action(counts, changes, ln_k):
    """The mean extent in an ideal mixture, which starts without products."""
    n = np.arange(1 + min(c // -nu for c, nu in zip(counts, changes, strict=True) if nu < 0))
    log_p = n * (ln_k + sum(changes) * math.log(VOLUME))
    return n @ softmax(log_p - gammaln(np.add(counts, np.outer(n, changes)) + 1).sum(axis=1))


REACTIONS = {
    "A = B": ({"changes": ((0, 1),)}, (-1, 1, 0), 0.7),
    "A = B + C, in place": ({"changes": ((0, 1),), "adds": flying(2)}, (-1, 1, 1), -4.5),
    "A = B + C": ({"removes": flying(0), "adds": flying(1, 2)}, (-1, 1, 1), -4.5),
    "2 A = B": ({"removes": flying(0, 0, steps=3), "adds": flying(1, steps=2)}, (-2, 1, 0), 3.0),
}


def ideal_deviation(name):
    parts, changes, ln_k = REACTIONS[name]
    seen = extents(ideal("ABC"), (6, 0, 0), Reaction(name, **parts), ln_k, 1500)
    return deviation(seen, mass_action((6, 0, 0), changes, ln_k))


@pytest.mark.parametrize("name", REACTIONS)
def test_an_ideal_mixture_obeys_mass_action(name):
    assert ideal_deviation(name) < SIGMAS


def test_a_dropped_counting_factor_is_caught(monkeypatch):
    monkeypatch.setattr(change, "beta_work", lambda energy, kT, *_: energy / kT)
    assert ideal_deviation("A = B") > SIGMAS
    monkeypatch.setattr(Proposal, "log_picking", lambda *_: 0.0)
    assert ideal_deviation("2 A = B") > SIGMAS


def test_a_change_in_place_feels_its_neighbour():
    """B has a well round the one C, and A has none. The removal and addition move it about."""
    model = make_model({"A": (1, 0, 1, 0), "B": (5, 0, 1, 3.0), "C": (1, 0, 1, 3.0)})

    def mayer(r):
        return 4 * np.pi * r**2 * np.expm1(-12 * (r**-12 - r**-6 - 2.5**-12 + 2.5**-6))

    odds = 1 + quad(mayer, 1e-3, 2.5, points=[1.0])[0] / VOLUME
    state, rng = lattice(model, (1, 0, 1), LENGTH), np.random.default_rng(2)
    engine, seen = make_engine(model, state), []
    turn = Move(engine, Reaction("turn", changes=((0, 1),)), 1.0)
    jump = Move(engine, Reaction("jump", removes=flying(0), adds=flying(0)), 1.0)
    for number in range(3000):
        state = jump.trial(number, state, "insert", 0.0, rng)[1]
        trial, state = turn.trial(number, state, rng.choice(["insert", "delete"]), 0.0, rng)
        seen.append(trial.n)
    assert deviation(seen, odds / (1 + odds)) < SIGMAS < deviation(seen, 0.5)
