"""The pieces of the move, one by one."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import SIGMAS, deviation, protocol, run_chain
from scipy.integrate import trapezoid
from systems import lattice, make_engine

from hoomd_h4d import Bias, Flight
from hoomd_h4d.ensembles.reservoirs import require_fixed_size
from hoomd_h4d.moves.bias import draw_separation, log_density
from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.protocol.defaults import complete_protocol
from hoomd_h4d.system.bodies import Unit
from hoomd_h4d.system.box import Box
from hoomd_h4d.system.errors import InputError, RunError
from hoomd_h4d.system.state import COLUMNS

SOLVENT, SALT = Unit("solvent", (0,)), Unit("salt", (1, 2))


def same(one, other):
    columns = (np.array_equal(getattr(one, name), getattr(other, name)) for name in COLUMNS)
    return one.box == other.box and all(columns)


@pytest.mark.parametrize("box", [Box(3, 4, 5), Box(3, 4, 5, 0.4, -0.3, 0.2)])
@pytest.mark.parametrize("bias", [Bias(), Bias(alpha=0.6, x=1.1), Bias(r_min=0.5, decay=0.7)])
def test_a_bias_is_a_density_on_the_box_and_draws_from_it(box, bias):
    rng = np.random.default_rng(1)
    uniform = (rng.random((200_000, 3)) + 2) @ box.vectors
    weight = np.exp(log_density(bias, box, uniform)) * box.volume
    assert weight.mean() == pytest.approx(1, abs=SIGMAS * weight.std() / 447 + 1e-12)

    def features(d):
        return np.column_stack([d > 0, np.abs(d), np.linalg.norm(d, axis=1) < 1])

    drawn = np.array([draw_separation(bias, box, rng) for _ in range(3000)])
    expected = np.average(features(box.reduce(uniform)), axis=0, weights=weight)
    assert deviation(features(drawn), expected) < SIGMAS


def test_a_schedule_bends_only_the_altitudes_of_the_scaled_path():
    flight = Flight(path="scaled", steps=4, dt=0.1, w_max=(1, 3), schedule="convex", exponent=3.0)
    path = insertion_path(flight, 2)
    np.testing.assert_allclose(path.altitude[::2], np.outer([1, 0.125, 0], [1, 3]), atol=1e-12)
    np.testing.assert_allclose([path.real_charge, path.mesh_charge], [np.linspace(0, 1, 5)] * 2)


@pytest.mark.parametrize(
    ("schedule", "halfway"), [("linear", 0.5), ("concave", 0.875), ("convex", 0.125)]
)
def test_the_papers_path(schedule, halfway):
    curve = {} if schedule == "linear" else {"exponent": 3.0}
    flight = Flight(
        steps=4, dt=0.1, w_max=(1, 3), schedule=schedule, kappa_sr=2, kappa_lr=3, **curve
    )
    path = insertion_path(flight, 2)
    np.testing.assert_allclose(path.altitude[::2], np.outer([1, halfway, 0], [1, 3]), atol=1e-12)
    assert path.real_charge[2] == pytest.approx(np.exp(-2 * 2 * halfway))
    assert path.mesh_scale[2] == pytest.approx(np.exp(-3 * 2 * halfway))
    assert (path.pair_scale == 1).all() and (path.mesh_charge == 1).all()


def test_the_scaled_path_runs_from_nothing_to_everything():
    path = insertion_path(Flight(steps=50, dt=0.1, w_max=2, ramp=8, pace=(1, 4, 2)), 1)
    for scale in (path.pair_scale, path.real_charge, path.mesh_charge):
        assert (scale[0], scale[-1]) == (0, 1)
    assert (path.altitude[0], path.altitude[-1]) == (2, 0)
    assert (path.mesh_scale == 1).all()
    assert path.dt[0] < path.dt[7] < path.dt[8] == 0.1 and np.array_equal(path.dt, path.dt[::-1])


def test_a_mesh_that_skips_steps_kicks_for_the_time_it_skipped():
    flight = Flight(steps=7, dt=0.1, w_max=1, mesh_every=3)
    np.testing.assert_allclose(insertion_path(flight, 1).mesh_scale, [3, 0, 0, 3, 0, 0, 2, 1])
    ramped = insertion_path(replace(flight, steps=20, ramp=6), 1)
    steady_force = trapezoid(ramped.mesh_scale, np.append(0, np.cumsum(ramped.dt)))
    assert steady_force == pytest.approx(ramped.dt.sum())


@pytest.mark.parametrize(
    ("given", "every"),
    [({}, 2), ({"steps": 9}, 2), ({"dt": 0.1}, None), ({"electrostatics": "wolf"}, None)],
)
def test_the_mesh_skips_steps_by_default_only_at_the_default_step(given, every):
    completed = complete_protocol(systems.polar(), SALT, 1.0, Flight(**given), None)
    assert completed.flight.mesh_every == every


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Flight(steps=-1), "steps"),
        (lambda: Flight(steps=1.5), "steps"),
        (lambda: Flight(dt=float("nan")), "dt"),
        (lambda: Flight(w_max=[1, 0]), "w_max"),
        (lambda: Flight(w_max=[]), "w_max"),
        (lambda: Flight(frozen=1), "frozen"),
        (lambda: Flight(path="fast"), "'scaled', 'paper'"),
        (lambda: Flight(path="scaled", kappa_sr=1), "kappa_sr has no meaning"),
        (lambda: Flight(path="paper", pace=[1, 2]), "pace has no meaning"),
        (lambda: Flight(exponent=2), "curved schedule"),
        (lambda: Flight(masses={"A": 0}), "masses.A"),
        (lambda: Flight(mesh_every=0), "mesh_every"),
        (lambda: Flight(mesh_every=2, electrostatics="wolf"), "no reciprocal term"),
        (lambda: Bias(alpha=-1), "alpha"),
        (lambda: Bias(alpha=1, decay=1), "either"),
    ],
)
def test_an_impossible_setting_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"w_max": (1, 1, 1)}, "3 altitudes"),
        ({"masses": {"Na": 1}}, "'Na'"),
        ({"inertia": {"anion": 1}}, "'anion'"),
    ],
)
def test_a_flight_must_fit_its_model(setting, cause):
    engine = make_engine(systems.electrolyte(), lattice(systems.electrolyte(), (0, 0, 0), 6))
    flight = Flight(**{"steps": 1, "dt": 0.1, "w_max": 1, **setting})
    with pytest.raises(InputError, match=cause):
        Move(engine, protocol(SALT, flight), 1.0)


def test_everything_open_at_constant_pressure_is_refused():
    state = lattice(systems.electrolyte(), (8, 1, 1), 6)
    with pytest.raises(InputError, match="no equilibrium"):
        require_fixed_size([*SOLVENT.kinds, *SALT.kinds], state.kind)
    require_fixed_size([], state.kind)
    require_fixed_size(SALT.kinds, state.kind)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(counts=st.tuples(*[st.integers(0, 6)] * 3), data=st.data())
def test_removing_and_restoring_bodies_loses_nothing(counts, data):
    state = lattice(systems.polar(), counts, 6.0)
    chosen = np.array([data.draw(st.booleans()) for _ in range(len(state))], dtype=bool)
    rows = np.flatnonzero(chosen)
    rejoined = state.without(rows).extended(state.select(chosen))
    assert same(rejoined.select(np.argsort(np.argsort(chosen, kind="stable"))), state)
    other = lattice(systems.polar(), counts, 6.0, seed=1).select(rows)
    assert same(state.updated(rows, other).updated(rows, state.select(rows)), state)


@pytest.mark.parametrize(
    "beta_mu", [{"salt": -6.0, "solvent": -2.0}, {}], ids=["open", "measuring"]
)
def test_flying_ahead_on_more_cores_gives_the_same_chain(beta_mu):
    model = systems.electrolyte(coulomb_constant=1.0)
    state = lattice(model, (20, 3, 3), 5.5)

    def chain(threads):
        engine, flight = make_engine(model, state, threads), Flight(steps=30, dt=0.005, w_max=1)
        protocols = [protocol(unit, flight) for unit in (SOLVENT, SALT)]
        return run_chain(engine, state, protocols, beta_mu, 60, md_steps=10)

    one, three = chain(1), chain(3)
    assert [trial for trial, _ in one] == [trial for trial, _ in three]
    assert all(map(same, one[-1][1].states, three[-1][1].states))
    assert (sum(trial.accepted for trial, _ in one) > 5) == bool(beta_mu)


def test_an_empty_box_or_a_blown_flight_is_a_rejection_that_changes_nothing():
    state = lattice(systems.electrolyte(), (100, 0, 0), 5.3)
    engine, rng = make_engine(systems.electrolyte(), state), np.random.default_rng(1)
    move = Move(engine, protocol(SALT, Flight(steps=100, dt=0.2, w_max=1)), 1.0)
    for direction, outcome in [("delete", "empty"), ("insert", "blown")]:
        trial, after = move.trial(0, state, direction, 1e9, rng)
        assert (trial.outcome, trial.beta_work, trial.accepted) == (outcome, None, False)
        assert after is state


def test_md_that_fails_on_another_core_stops_the_chain_with_its_cause():
    state = lattice(systems.lennard_jones(), (100,), 5.2)
    engine = make_engine(systems.lennard_jones(), state, threads=3, dt=0.2)
    exchange = protocol(SOLVENT, Flight(steps=100, dt=0.005, w_max=1))
    with pytest.raises(RunError, match="blew up"):
        run_chain(engine, state, [exchange], {"solvent": 0.0}, 5, md_steps=100)
