"""Moves that remove, add and change partners, against the law of mass action."""

import math
from dataclasses import replace

import numpy as np
import pytest
from sampling import SIGMAS, deviation
from scipy.integrate import dblquad, quad
from scipy.special import gammaln, softmax
from systems import LINEAR, ideal, lattice, make_engine, make_model

from hoomd_h4d import Flight
from hoomd_h4d.moves.change import Changes
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.plan.reactions import ReactionRequest
from hoomd_h4d.system.bodies import rotate

LENGTH = 5.0
VOLUME = LENGTH**3


def move_of(model, state, reactants, products, steps=0, dt=0.005):
    sides = (tuple(Partner.free(str(k), k) for k in side) for side in (reactants, products))
    one = ReactionRequest("r", *sides, 0.0, Flight(steps=steps, dt=dt, w_max=1.0))
    return Move(make_engine(model, state), one.protocol(model, 1.0), 1.0)


def mass_action(counts, changes, ln_k):
    """The mean extent in an ideal mixture, which starts without products."""
    n = np.arange(1 + min(c // -nu for c, nu in zip(counts, changes, strict=True) if nu < 0))
    log_p = n * (ln_k + sum(changes) * math.log(VOLUME))
    return n @ softmax(log_p - gammaln(np.add(counts, np.outer(n, changes)) + 1).sum(axis=1))


REACTIONS = {
    "A = B": ((0,), (1,), 0, 0.7),
    "A = B + C": ((0,), (1, 2), 0, -4.5),
    "A = B + C, flown": ((0,), (1, 2), 3, -4.5),
    "2 A = B, flown": ((0, 0), (1,), 3, 3.0),
    "2 A = B + C": ((0, 0), (1, 2), 0, -0.5),
    "3 A = C": ((0, 0, 0), (2,), 0, 6.0),
}


def ideal_deviation(name, trials=1500):
    reactants, products, steps, ln_k = REACTIONS[name]
    model, counts, rng, seen = ideal("ABC"), (6, 0, 0), np.random.default_rng(1), []
    move = move_of(model, state := lattice(model, counts, LENGTH), reactants, products, steps)
    for number in range(trials):
        trial, state = move.trial(number, state, rng.choice(["insert", "delete"]), ln_k, rng)
        seen.append(trial.n)
    changes = [products.count(kind) - reactants.count(kind) for kind in range(3)]
    return deviation(seen[100:], mass_action(counts, changes, ln_k))


@pytest.mark.parametrize("name", REACTIONS)
def test_an_ideal_mixture_obeys_mass_action(name):
    assert ideal_deviation(name) < SIGMAS


@pytest.mark.parametrize(
    ("name", "picker"), [("A = B", Changes), ("2 A = B + C", Changes), ("3 A = C", Proposal)]
)
def test_a_dropped_counting_factor_is_caught(monkeypatch, name, picker):
    monkeypatch.setattr(picker, "log_picking", lambda *_: 0.0)
    assert ideal_deviation(name) > SIGMAS


def well(r, epsilon=3.0):
    return 4 * epsilon * (r**-12 - r**-6 - 2.5**-12 + 2.5**-6) * (r < 2.5)


def share_beside_a_neighbour(model, counts, kinds, steps, length, trials=6000):
    """Of the second kind. MD of so few bodies would never take them apart, so the first jumps."""
    state, rng, seen = lattice(model, counts, length), np.random.default_rng(2), []
    turn = move_of(model, state, kinds[:1], kinds[1:], steps, dt=0.002)
    for number in range(trials):
        if (free := np.flatnonzero(state.kind == kinds[0])).size:
            moved = lattice(model, [0] * kinds[0] + [1], length, number)
            moved.position[:] = state.box.random_point(rng)
            moved.orientation[:] = [1, 0, 0, 0]  # as MD leaves a point
            state = state.updated(free, moved)
        trial, state = turn.trial(number, state, rng.choice(["insert", "delete"]), 0.0, rng)
        state = state.thermalized(turn.stages[0][0]._inertia, 1.0, rng)
        seen.append(trial.n)
    return seen


@pytest.mark.parametrize("steps", [0, 30])
def test_a_change_in_place_feels_its_neighbour(steps):
    """B has a well round the one C, and A has none."""
    model = make_model({"A": (1, 0, 1, 0), "B": (5, 0, 1, 3.0), "C": (1, 0, 1, 3.0)})
    mayer = quad(lambda r: 4 * np.pi * r**2 * np.expm1(-well(r)), 1e-3, 2.5, points=[1.0])[0]
    odds, seen = 1 + mayer / VOLUME, share_beside_a_neighbour(model, (1, 0, 1), (0, 1), steps, 5.0)
    assert deviation(seen, odds / (1 + odds)) < SIGMAS < deviation(seen, 0.5)


def test_a_point_becomes_a_rod_that_is_turned_at_random_and_flies_with_the_sites_of_both():
    types = {"B": (1, 0, 1, 1.0), "A": (3, 0, 1, 0), "C": (1, 0, 1, 1.0)}
    model = make_model(types, {"rod": ("BBB", LINEAR)})

    def mayer(cosine, r):
        ends = (np.sqrt(r**2 + x**2 + 2 * r * x * cosine) + 1e-3 * (r < 0.5) for x in LINEAR[:, 0])
        return 2 * np.pi * r**2 * np.expm1(-sum(well(end, 1.0) for end in ends))

    odds = 1 + dblquad(mayer, 1e-3, 2.8, -1, 1, epsabs=0.05)[0] / 5.7**3
    seen = share_beside_a_neighbour(model, (0, 1, 1), (1, 0), 30, 5.7, 8000)
    assert deviation(seen, odds / (1 + odds)) < SIGMAS < deviation(seen, 0.5)


@pytest.mark.parametrize(("direction", "kind", "axis"), [("insert", 0, 0), ("delete", 1, 2)])
def test_a_rod_is_turned_about_its_axis_before_a_flight_and_never_after(direction, kind, axis):
    """A script may lay its rods along any axes. The reverse flight would lack a turn at the end."""
    model = ideal("AB", {"along x": ("AAA", LINEAR), "along z": ("BBB", LINEAR)})
    x, z = model.bodies
    z = replace(z, offsets=z.offsets[:, ::-1].copy(), inertia=z.inertia[::-1].copy())
    model = replace(model, bodies=(x, z))
    state, flights = lattice(model, (1 - kind, kind), LENGTH), []
    move = move_of(model, state, (0,), (1,), steps=3)

    def recorded(start, switch, fly=move.engine.fly):
        flights.extend([start, fly(start, switch)])
        return flights[-1]

    move.engine.fly = recorded
    end = move.attempt(state, direction, np.random.default_rng(0)).state
    assert end.kind.tolist() == [1 - kind]
    assert np.array_equal(end.orientation, flights[1].orientation)
    before, after = (rotate(one.orientation, np.eye(3))[0] for one in (state, flights[0]))
    assert np.allclose(before[axis], after[axis]) and not np.allclose(before, after)
