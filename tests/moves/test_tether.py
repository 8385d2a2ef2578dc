"""A flyer on a tether: closed forms, detailed balance, and the defaults that choose one."""

import numpy as np
import pytest
import systems
from chains import ETHANOL, case_of
from peer import real_model
from sampling import (
    SIGMAS,
    counts_of,
    deviation,
    distribution_deviation,
    ideal_distribution,
    protocol,
    run_chain,
)
from scipy.spatial.transform import Rotation
from systems import lattice, make_engine

from hoomd_h4d import Flight
from hoomd_h4d.estimators.bennett import bennett_of_trials
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.region import Region
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.protocol.local_flights import with_local_settings
from hoomd_h4d.run.job import Job
from hoomd_h4d.system import Box, InputError, Unit

A, KT = Unit("A", (0,)), 0.5925
FAULTS = {
    "the tether's factor": ("_log_tether", lambda *_: 0.0),
    "the draw of the centre": (
        "drawn_round",
        lambda self, flyers, _: Region(self.radius, self.edge, self.kT, self.tether, flyers),
    ),
}


def ideal_gas_deviations():
    """Of P(N), and of the flyers' heat as they land, after a quarter of the spring's period."""
    model = systems.ideal()
    state = lattice(model, (0, 0), 6.0)
    flight = Flight(steps=4, dt=np.pi / 16, w_max=1.0, region=2.0, tether=0.5, all_pairs=True)
    engine = make_engine(model, state, dt=0.5, damping=5.0)
    steps = run_chain(engine, state, [protocol(A, flight)], {"A": -4.5}, 1500, md_steps=20)
    landed = [w.states[0].momentum[-1] for t, w in steps if t.accepted and t.direction == "insert"]
    counts = distribution_deviation(counts_of(steps), ideal_distribution(-4.5, 216.0, (1,)))
    return counts, deviation(np.square(landed).mean(axis=1), 1.0)


def test_an_ideal_gas_is_poisson_distributed_and_lands_at_kt():
    assert max(ideal_gas_deviations()) < SIGMAS


@pytest.mark.parametrize("fault", FAULTS)
def test_a_rule_that_lacks_a_part_is_caught(monkeypatch, fault):
    monkeypatch.setattr(Region, *FAULTS[fault])
    assert max(ideal_gas_deviations()) > SIGMAS


@pytest.mark.parametrize("factor", ["_log_tether", "log_ratio"])
def test_the_forces_of_tether_and_edge_pay_exactly_for_their_factors(monkeypatch, factor):
    model = systems.ideal()
    state = lattice(model, (149, 150), 6.0)
    flight = Flight(steps=400, dt=0.005, w_max=1.0, region=2.0, region_edge=0.4, tether=0.5)
    move = Move(make_engine(model, state), protocol(A, flight), 1.0)

    def excess_work():
        trials = [("insert", 150), ("delete", 149)] * 3
        rngs = map(np.random.default_rng, range(len(trials)))
        return max(
            abs(move.attempt(state, direction, rng).beta_work + np.log(216 / n))
            for (direction, n), rng in zip(trials, rngs, strict=True)
        )

    assert excess_work() < 0.02
    monkeypatch.setattr(Region, factor, lambda *_: 0.0)
    assert excess_work() > 1


def test_two_dipoles_have_the_beta_mu_of_their_integral():
    """The integral is over the model's whole energy, which neither the flight nor its ends use."""
    model, length, draws = systems.polar(cutoff=2.0, coulomb_cutoff=2.0, accuracy=1e-3), 4.0, 3000
    pair = lattice(model, (2, 0, 0), length)
    engine, rng = make_engine(model, pair, dt=0.01, damping=1.0), np.random.default_rng(2)
    factors = []
    for _ in range(draws):
        turned = Rotation.random(2, rng).as_quat()
        two = pair.at_rest(pair.box, pair.kind, rng.uniform(0, length, (2, 3)), turned)
        factors.append(np.exp(engine.energy(two.select(np.array([0]))) - engine.energy(two)))
    exact = np.log(2 / length**3 / np.mean(factors))
    error = np.std(factors) / np.mean(factors) / np.sqrt(draws)

    local = {"region": 1.2, "tether": 0.3, "all_pairs": True, "coulomb_cutoff": 0.8}
    flight = Flight(steps=40, dt=0.01, w_max=1.0, far_cutoff=3.5, **local)
    steps = run_chain(engine, pair.select(np.array([0])), [protocol(A, flight)], {}, 1000, 40)
    found = bennett_of_trials(trial for trial, _ in steps)
    assert (
        abs(found.value - exact)
        < SIGMAS * np.hypot(found.error, error)
        < abs(exact - np.log(2 / length**3))
    )


def default_flight(model, name, width, given=None, kT=KT):
    unit, box = model.species[name], width and Box(width, width, width)
    local = with_local_settings(model, unit, kT, given or Flight(), box)
    return complete_protocol(model, unit, kT, local, None).flight


@pytest.mark.parametrize(
    ("preset", "name", "width", "given", "tethered"),
    [
        ("spce-nacl", "water", 25.0, {}, True),
        ("spce-nacl", "water", 18.0, {}, False),
        ("spce-nacl", "water", None, {}, False),
        ("spce-nacl", "water", 25.0, {"steps": 400}, False),
        ("spce-nacl", "water", None, {"tether": 0.7}, True),
        ("spce-nacl", "water", 25.0, {"tether": 0.7, "electrostatics": "wolf"}, True),
        ("spce-nacl", "salt", 50.0, {}, False),
        ("lj-electrolyte", "salt", 19.0, {}, True),
        ("lj-electrolyte", "salt", 19.0, {"frozen": True}, False),
        ("lj-electrolyte", "salt", 12.0, {}, False),
        ("lj-electrolyte", "solvent", 50.0, {"region": 6.0}, False),
        ("lj-electrolyte", "salt", 12.0, {"tether": 0.2}, True),
        ("lj-electrolyte", "solvent", 12.0, {}, True),
    ],
)
def test_the_default_takes_a_tether_only_where_it_fits(preset, name, width, given, tethered):
    model, kT = real_model(name=preset), KT if "spce" in preset else 1.0
    flight = default_flight(model, name, width, Flight(**given), kT)
    assert bool(flight.tether) == tethered
    flight.require_region(len(model.species[name].kinds))
    # A stored run's flight is complete, and must not change with the box or the defaults.
    assert default_flight(model, name, 100.0, flight, kT) == flight


def job_in_water(name, flight, **keys):
    exchange = {name: {"beta_mu": -14.0, "flight": flight, **keys}}
    document = {"temperature": 298.15, "model": {"name": "spce-nacl"}, "exchange": exchange}
    return Job(case_of(document, {"system.counts.water": 250}))


def test_a_leap_in_water_keeps_its_ewald_sum_beside_a_tether():
    [protocol] = job_in_water("water", {"tether": 0.9}, leap=2).settings.protocols
    assert protocol.flight.tether and not (protocol.flight.all_pairs or protocol.flight.far_cutoff)


@pytest.mark.parametrize(
    ("name", "flight", "leap", "message"),
    [
        ("salt", {}, 1, "round one centre"),
        ("water", {}, 2, "round one centre"),
        ("water", {"far_cutoff": 7.0}, 1, "far_cutoff must exceed"),
    ],
)
def test_all_pairs_that_could_not_fly_is_refused_before_the_run(name, flight, leap, message):
    with pytest.raises(InputError, match=message):
        job_in_water(name, {"tether": 0.9, "all_pairs": True, **flight}, leap=leap)


def test_a_larger_solute_takes_a_larger_region_and_needs_a_wider_box():
    model = case_of(ETHANOL).model
    water, ethanol = (default_flight(model, name, 25.0) for name in ("water", "ethanol"))
    assert ethanol.region > water.region + 1
    assert not default_flight(model, "ethanol", 19.0).local


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tether": -1.0}, "tether"),
        ({"tether": 1.0, "frozen": True}, "no meaning for frozen"),
        ({"tether": 1.0, "region": np.inf}, "tether needs a finite region"),
        ({"all_pairs": 1.5}, "all_pairs"),
        ({"all_pairs": True, "region": 2.0}, "frozen flyers or a tether"),
        ({"far_cutoff": 9.0, "region": 2.0, "tether": 1.0}, "needs all_pairs"),
        ({"far_cutoff": 9.0, "mesh_every": 2}, "leaves no use"),
        ({"far_cutoff": 9.0, "path": "paper"}, "no meaning on the 'paper' path"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Flight(**settings).require_region(1)
