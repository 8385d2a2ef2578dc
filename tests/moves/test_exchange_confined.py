"""Ideal systems between walls, or exchanged in a region, against quadratures and exact P(N)."""

import numpy as np
import pores
import pytest
import systems
from pores import IDEAL, SIDE, WIDTH, boltzmann_volume, nine_three, pore_model
from sampling import (
    SIGMAS,
    counts_of,
    deviation,
    distribution_deviation,
    ideal_distribution,
    run_chain,
)
from systems import lattice, make_engine

from hoomd_h4d import Bias, Flight, Slab, Sphere
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.system.bodies import Unit
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import RunError

GAS = Unit("gas", (0,))
PLAIN = Flight(steps=0, dt=0.1, w_max=1.0)
MOVING = Flight(steps=4, dt=0.15, w_max=1.0, frozen=False)
ON_A_FACE = Sphere(2.5, (3.0, 1.0, -2.0))


def between_walls(model, flight, within=None, trials=900):
    state = pores.empty(model)
    engine = make_engine(model, state, dt=0.02, damping=1.0)
    protocol = complete_protocol(model, GAS, 1.0, flight, None, within)
    return run_chain(engine, state, [protocol], {"gas": -5.5}, trials, md_steps=40)


@pytest.mark.parametrize(
    ("flight", "within"),
    [
        (Flight(steps=10, dt=0.02, ramp=0), None),
        (Flight(steps=30, dt=0.02, frozen=False, path="paper"), None),
        (Flight(steps=0), Sphere(2.9, (0.0, 0.0, 2.0))),  # half of it is behind a wall
    ],
    ids=["frozen", "moving", "sphere"],
)
def test_an_ideal_gas_between_walls_has_the_mean_of_a_quadrature(flight, within):
    steps = between_walls(pore_model(IDEAL, epsilon=2.0), flight, within, trials=2700)
    counts, volume = counts_of(steps), boltzmann_volume(epsilon=2.0)
    assert distribution_deviation(counts, ideal_distribution(-5.5, volume, (1,))) < SIGMAS
    assert deviation(counts, np.exp(-5.5) * SIDE**2 * WIDTH) > SIGMAS  # as if they were hard
    assert {trial.volume for trial, _ in steps} == {SIDE**2 * WIDTH}
    assert "blown" not in {trial.outcome for trial, _ in steps}


def test_rigid_rods_between_walls_have_the_mean_of_a_quadrature():
    rod = {"sites": ["A", "A"], "positions": [[0, 0, 0], [1.2, 0, 0]]}
    model = pore_model({**IDEAL, "species": {"gas": rod}})
    counts = counts_of(between_walls(model, Flight(steps=5, dt=0.005, ramp=0)))
    z, rise = np.meshgrid(np.linspace(-WIDTH / 2, WIDTH / 2, 400), np.linspace(0.003, 0.597, 100))
    inside = np.abs(z) + rise < WIDTH / 2 - 0.1
    weight = np.exp(-nine_three((z + rise)[inside]) - nine_three((z - rise)[inside]))
    assert deviation(counts, np.exp(-5.5) * SIDE**2 * WIDTH * weight.sum() / z.size) < SIGMAS


def in_region(unit, beta_mu, within, flight=PLAIN, bias=None, trials=1000):
    model = systems.ideal()
    state = lattice(model, (0, 0), 6.0)
    engine = make_engine(model, state, dt=0.5, damping=5.0)
    protocol = Protocol(unit, flight, bias or Bias(), within)
    return run_chain(engine, state, [protocol], {unit.name: beta_mu}, trials, md_steps=10)


def gas_deviation(within, flight=PLAIN, trials=1000):
    counts = counts_of(in_region(GAS, -5.4, within, flight, trials=trials))
    return distribution_deviation(counts, ideal_distribution(-5.4, 216.0, (1,)))


@pytest.mark.parametrize(("within", "flight"), [(Slab(-0.5, 2.5), MOVING), (ON_A_FACE, PLAIN)])
def test_a_gas_exchanged_in_a_region_fills_the_whole_box(within, flight):
    assert gas_deviation(within, flight) < SIGMAS


def test_the_volume_of_the_box_in_place_of_the_regions_is_caught(monkeypatch):
    monkeypatch.setattr(Slab, "volume", lambda self, box: box.volume)
    assert gas_deviation(Slab(-0.5, 2.5), trials=600) > SIGMAS


def test_the_count_of_the_box_in_place_of_the_regions_is_caught(monkeypatch):
    monkeypatch.setattr(Proposal, "log_picking", lambda self, state, _: -np.log(len(state)))
    counts = counts_of(in_region(GAS, -4.0, Slab(-0.5, 2.5), trials=600))
    assert deviation(counts, 216 * np.exp(-4.0)) > SIGMAS


def test_a_work_holds_the_walls_energy_and_the_regions_volume_and_count():
    model = pore_model(IDEAL)
    state = pores.layered(model, (8,))
    move = Move(make_engine(model, state), Protocol(GAS, PLAIN, Bias(), Slab(0.2, 1.9)), 1.0)
    inside = np.count_nonzero(state.position[:, 2] > 0.2)
    attempt = move.attempt(state, "insert", np.random.default_rng(0))
    energy = nine_three(attempt.state.position[-1, 2])
    assert attempt.beta_work == pytest.approx(energy - np.log(SIDE**2 * 1.7 / (inside + 1)))


@pytest.mark.parametrize("bias", [None, Bias(alpha=0.5, x=0.5)], ids=["even", "biased"])
def test_a_two_to_one_salt_exchanged_in_a_region_has_its_exact_distribution(bias):
    steps = in_region(Unit("salt", (0, 1, 1)), -14.5, Slab(-2.0, 2.5), bias=bias)
    exact = ideal_distribution(-14.5, 216.0, (1, 2))
    assert distribution_deviation(counts_of(steps), exact) < SIGMAS


def test_units_come_and_go_only_in_the_region():
    steps = in_region(Unit("salt", (0, 1)), -8.0, ON_A_FACE, MOVING, Bias(alpha=0.5), trials=300)
    new = [w.states[0].position[-2:] for t, w in steps if t.accepted and t.direction == "insert"]
    arms = (np.concatenate(new) - ON_A_FACE.center + 3) % 6 - 3
    assert len(new) > 10 and np.linalg.norm(arms, axis=1).max() < 2.5
    assert any(trial.outcome == "empty" and trial.n > 0 for trial, _ in steps)


def test_a_region_stays_exact_when_the_box_shrinks_past_it():
    # As without a region, P(N) is negative binomial. The box's edge is often below 1.8.
    model, closed, z = systems.ideal(), 2, 0.3
    state = lattice(model, (closed, 0), 2.0)
    engine = make_engine(model, state, pressure=1.0, dt=0.05)
    solute = Protocol(Unit("B", (1,)), PLAIN, Bias(), Sphere(0.9))
    steps = run_chain(engine, state, [solute], {"B": np.log(z)}, 1000, md_steps=200)
    assert deviation(counts_of(steps), (closed + 1) * z / (1 - z)) < SIGMAS
    assert sum(trial.outcome == "excluded" for trial, _ in steps) > 20
    assert any(
        Slab(-0.3, 0.9).draw(Box(2, 2, 1), np.random.default_rng(n)) is None for n in range(20)
    )


@pytest.mark.parametrize("zone", [Slab(-1.0, 2.0), ON_A_FACE], ids=["slab", "sphere"])
def test_a_region_draws_evenly_from_what_it_contains_in_a_tilted_box(zone):
    box, rng = Box(6.0, 7.0, 8.0, 0.4, -0.3, 0.2), np.random.default_rng(0)
    anywhere = (rng.random((20_000, 3)) - 0.5) @ box.vectors
    inside = zone.contains(box, anywhere)
    assert deviation(inside, zone.volume(box) / box.volume) < SIGMAS
    drawn = box.wrap(np.array([zone.draw(box, rng) for _ in range(inside.sum())]))
    assert zone.contains(box, drawn).all()
    assert (
        deviation(np.hstack([drawn - anywhere[inside], drawn**2 - anywhere[inside] ** 2]), 0)
        < SIGMAS
    )


def test_a_region_that_no_unit_fits_gives_rejections_or_an_error():
    salt, apart = Unit("salt", (0, 1)), Bias(excluded_volume=8.0)
    steps = in_region(salt, 5.0, Sphere(0.4), bias=apart, trials=30)
    assert {trial.outcome for trial, _ in steps} == {"excluded", "empty"}
    model = systems.ideal()
    state = lattice(model, (0, 0), 6.0)
    with pytest.raises(RunError, match="the region that it is exchanged within has no room"):
        run_chain(
            make_engine(model, state), state, [Protocol(salt, PLAIN, apart, Sphere(0.4))], {}, 1, 1
        )
