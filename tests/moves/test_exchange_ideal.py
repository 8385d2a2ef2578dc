"""Ideal systems, whose P(N) is known exactly whatever the flight and the bias."""

import numpy as np
import pytest
import systems
from sampling import (
    SIGMAS,
    counts_of,
    deviation,
    distribution_deviation,
    ideal_distribution,
    protocol,
    run_chain,
)
from scipy.special import gammaln, softmax
from systems import lattice, make_engine

from hoomd_h4d import Bias, Flight
from hoomd_h4d.moves import move, proposal
from hoomd_h4d.moves.acceptance import acceptance_probability
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system.bodies import Inertia, Unit

SALT = Unit("salt", (0, 1))
BIMODAL = Bias(alpha=0.5, x=0.8)
SHORT_RANGED = Bias(r_min=0.5, decay=0.8)  # its uniform share falls from 31% to 8% as N grows to 4


def sample(model, unit, beta_mu, bias=None, trials=2000, length=6.0, **flight):
    state = lattice(model, [0] * len(model.bodies), length)
    engine = make_engine(model, state, dt=0.5, damping=5.0)
    flight = Flight(**{"steps": 4, "dt": 0.25, "w_max": 1.0, "frozen": True, **flight})
    exchange = protocol(unit, flight, bias)
    return run_chain(engine, state, [exchange], {unit.name: beta_mu}, trials, md_steps=20)


def salt_deviation(bias=None, **settings):
    counts = counts_of(sample(systems.ideal(), SALT, -9.5, bias, **settings))
    return distribution_deviation(counts, ideal_distribution(-9.5, 216.0, (1, 1)))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"steps": 0},
        {"bias": BIMODAL},
        {"bias": BIMODAL, "frozen": False},
        {"bias": Bias(r_min=0.5, decay=3.0)},
        {"bias": SHORT_RANGED, "steps": 0},
        {"bias": Bias(alpha=5.0, x=0.2), "steps": 0},
        {"bias": Bias(alpha=0.5, x=0.8, excluded_volume=27.0), "frozen": False},
        {"masses": {"A": 9.0, "B": 0.2}, "frozen": False},
        {"region": 2.5, "region_edge": 0.8, "dt": 0.1},
        {"region": 2.5, "region_edge": 1.5, "frozen": False},
    ],
    ids=str,
)
def test_an_ideal_salt_has_its_exact_distribution(settings):
    assert salt_deviation(**settings) < SIGMAS


@pytest.mark.parametrize("bias", [None, BIMODAL])
def test_a_rule_that_is_off_by_a_fifth_of_kt_is_caught(monkeypatch, bias):
    def wrong(direction, beta_work, beta_mu):
        return acceptance_probability(direction, beta_work + 0.2, beta_mu)

    monkeypatch.setattr(move, "acceptance_probability", wrong)
    assert salt_deviation(bias, trials=7000, steps=0) > SIGMAS


def test_a_placement_that_forgets_the_other_ions_is_caught(monkeypatch):
    real = proposal.Proposal.place
    monkeypatch.setattr(proposal.Proposal, "place", lambda self, box, rng, _: real(self, box, rng))
    assert salt_deviation(SHORT_RANGED, trials=5000, steps=0) > SIGMAS


def test_early_rejection_of_insertions_alone_is_caught(monkeypatch):
    real_attempt, real_excluded = move.Move.attempt, proposal.excluded

    def attempt(self, state, direction, *rest):
        monkeypatch.setattr(
            proposal, "excluded", real_excluded if direction == "insert" else lambda *_: False
        )
        return real_attempt(self, state, direction, *rest)

    monkeypatch.setattr(move.Move, "attempt", attempt)
    bias = Bias(alpha=0.5, x=0.8, excluded_volume=27.0)
    assert salt_deviation(bias, trials=7000, steps=0) > SIGMAS


def test_the_regions_potential_pays_exactly_for_its_factor(monkeypatch):
    model = systems.ideal()
    state = lattice(model, (150, 149), 6.0)
    flight = Flight(steps=400, dt=0.005, w_max=1.0, frozen=True, region=2.0, region_edge=0.4)
    insertion = move.Move(make_engine(model, state), protocol(Unit("B", (1,)), flight), 1.0)

    def excess_work():
        rngs = map(np.random.default_rng, range(5))
        works = [insertion.attempt(state, "insert", rng).beta_work for rng in rngs]
        return np.abs(np.array(works) + np.log(216 / 150)).max()

    assert excess_work() < 0.01
    monkeypatch.setattr(Region, "log_ratio", lambda *_: 0.0)
    assert excess_work() > 1


@pytest.mark.parametrize("shape", [systems.BENT, systems.LINEAR], ids=["bent", "linear"])
def test_free_rotors_are_poisson_distributed_and_arrive_at_kt(shape):
    model = systems.ideal("AB", {"rotor": ("ABB", shape)})
    steps = sample(model, Unit("rotor", (0,)), -4.5, dt=0.02, inertia={"rotor": 0.5}, frozen=False)
    assert distribution_deviation(counts_of(steps), ideal_distribution(-4.5, 216.0, (1,))) < SIGMAS

    inertia = Inertia.of(model.bodies)
    turns = inertia.moments[0] > 0
    landed = [w.states[0] for t, w in steps if t.accepted and t.direction == "insert"]
    linear = np.array([s.momentum[-1] ** 2 * inertia.inverse_mass[0] for s in landed])
    angular = np.array([s.angular_momentum[-1] ** 2 * inertia.inverse_moments[0] for s in landed])
    assert deviation(np.hstack([linear, angular[:, turns]]), 1.0) < SIGMAS
    assert not angular[:, ~turns].any()


def test_a_two_to_one_salt_has_its_exact_distribution():
    steps = sample(systems.ideal(), Unit("salt", (0, 1, 1)), -12.5, BIMODAL, steps=0, trials=3000)
    exact = ideal_distribution(-12.5, 216.0, (1, 2))
    assert distribution_deviation(counts_of(steps), exact) < SIGMAS


def test_salts_that_share_an_ion_count_it_by_type():
    model = systems.ideal("ABC")
    state = lattice(model, (0, 0, 0), 6.0)
    engine, flight = make_engine(model, state, dt=0.5), Flight(steps=0, dt=0.1, w_max=1.0)
    salts = [protocol(Unit(name, (k, 2)), flight, BIMODAL) for k, name in enumerate("ab")]
    steps = run_chain(engine, state, salts, {"a": -9.0, "b": -10.0}, 3000, md_steps=20)
    a, b = np.indices((30, 30))
    log_p = -9.0 * a - 10.0 * b + 2 * (a + b) * np.log(216.0)
    exact = softmax(log_p - gammaln(a + 1) - gammaln(b + 1) - gammaln(a + b + 1))
    counts = [np.bincount(walk.states[0].kind, minlength=3)[:2] for _, walk in steps]
    assert deviation(counts, [(exact * a).sum(), (exact * b).sum()]) < SIGMAS


def test_an_open_solute_at_constant_pressure():
    # With M closed particles, P(N) is negative binomial, with mean (M + 1) z / (1 - z).
    model, closed, z = systems.ideal(), 2, 0.2
    state = lattice(model, (closed, 0), 2.0)
    engine = make_engine(model, state, pressure=1.0)
    solute = protocol(Unit("B", (1,)), Flight(steps=0, dt=0.1, w_max=1.0))
    counts = counts_of(run_chain(engine, state, [solute], {"B": np.log(z)}, 12000, md_steps=80))
    assert deviation(counts, (closed + 1) * z / (1 - z)) < SIGMAS
    assert deviation(counts, closed * z / (1 - z)) > SIGMAS
