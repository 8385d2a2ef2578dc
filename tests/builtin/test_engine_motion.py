"""The built-in engine's integrator, thermostat and barostat."""

from dataclasses import replace

import numpy as np
import pytest
import systems
from builtin_support import reverse
from sampling import SIGMAS, deviation
from scipy.integrate import quad, solve_ivp
from scipy.spatial.transform import Rotation
from systems import lattice, make_engine, make_model

from hoomd_h4d import Flight
from hoomd_h4d.builtin.part import Part
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import Path, insertion_path
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system.bodies import Inertia
from hoomd_h4d.system.errors import RunError
from hoomd_h4d.system.state import COLUMNS


def liquid(model, counts, length, **dynamics):
    state = lattice(model, counts, length)
    engine = make_engine(model, state, **dynamics)
    return engine, engine.relax(state, 1)


def coast(engine, state, steps, dt):
    """Plain MD, as a flight in which nothing changes."""
    one = np.ones(steps + 1)
    path = Path(0 * one[:, None], one, one, one, one, np.full(steps, dt))
    return engine.fly(state, Switch(np.array([0]), path, Inertia.of(engine.bodies), Flight()))


def samples(engine, state, count, steps):
    states = [state]
    for seed in range(count + count // 10):
        states.append(engine.advance(states[-1], steps, seed))
    return states[-count:]


@pytest.mark.parametrize(
    "settings",
    [
        {"kappa_sr": 1.0, "kappa_lr": 0.5, "frozen": True},
        {"ramp": 10, "pace": (1.0, 3.0), "electrostatics": "wolf", "frozen": True, "region": 1.8},
        {"region": 1.8},
        {"ramp": 10, "mesh_every": 7},
    ],
)
def test_a_flight_reversed_retraces_itself(settings):
    engine, start = liquid(systems.polar(), (200, 8, 8), 7.0)
    flight = Flight(steps=60, dt=0.004, w_max=(1.0, 1.2), **settings)
    flyers, path = np.array([200, 215]), insertion_path(flight, 2)
    region = flight.region and Region(flight.region, 0.3, 1.0)
    moving = region and region.select(start, flyers, np.random.default_rng(0))
    switch = Switch(flyers, path.reversed(), Inertia.of(engine.bodies), flight, moving, region)
    top = engine.fly(start, switch)
    back = reverse(engine.fly(reverse(top), replace(switch, path=path)))
    assert np.abs(top.position - start.position).max() > 0.2
    for name in COLUMNS:
        np.testing.assert_allclose(getattr(back, name), getattr(start, name), atol=2e-3)
    if region:
        assert np.array_equal(top.momentum[~moving], start.momentum[~moving])
        assert np.array_equal(top.position[~moving], start.position[~moving])


@pytest.mark.parametrize(
    ("model", "counts", "length"),
    [(systems.polar(), (100, 5, 5), 5.6), (systems.mixture(), (20, 20, *[2] * 10), 5.2)],
)
def test_energy_is_conserved_to_second_order_in_the_step(model, counts, length):
    engine, state = liquid(model, counts, length)
    inertia = Inertia.of(model.bodies)

    def error(dt):
        states = [state]
        for _ in range(40):
            states.append(coast(engine, states[-1], round(0.04 / dt), dt))
        return np.std([engine.energy(s) + s.kinetic_energy(inertia) for s in states])

    coarse, fine = error(0.004), error(0.001)
    assert coarse < 0.2 and fine < coarse / 6


@pytest.mark.parametrize("shape", [systems.BENT, systems.LINEAR])
def test_a_free_rotor_follows_eulers_equations(shape):
    model = systems.ideal("AB", {"rotor": ("ABB", shape)})
    state, inverse = lattice(model, (1,), 6.0), Inertia.of(model.bodies).inverse_moments[0]

    def rates(_, y):
        momentum, axes = y[:3], y[3:].reshape(3, 3)
        spin = momentum * inverse
        return np.append(np.cross(momentum, spin), np.cross(axes, spin))

    def unpack(s):
        axes = Rotation.from_quat(s.orientation[0], scalar_first=True).as_matrix()
        return np.append(s.angular_momentum[0], axes)

    exact = solve_ivp(rates, (0, 2), unpack(state), rtol=1e-10, atol=1e-12).y[:, -1]
    end = coast(make_engine(model, state), state, 2000, 0.001)
    np.testing.assert_allclose(unpack(end), exact, atol=1e-4)
    assert not end.angular_momentum[0, inverse == 0].any()


def test_every_momentum_is_at_the_temperature():
    engine, state = liquid(systems.polar(), (24, 2, 2), 3.8, kT=1.3, dt=0.003, damping=0.2)
    inertia = Inertia.of(engine.bodies)
    total_mass = inertia.mass[state.kind].sum()

    def temperatures(s):
        translation = (s.momentum**2 * inertia.inverse_mass[s.kind, None]).mean()
        rotation = (s.angular_momentum[:24] ** 2 * inertia.inverse_moments[0]).mean(axis=0)
        return translation, *rotation, (s.momentum.sum(axis=0) ** 2).mean() / total_mass

    series = [temperatures(s) for s in samples(engine, state, 600, 40)]
    assert deviation(series, 1.3) < SIGMAS < deviation(series, 1.3 * 1.05)


@pytest.mark.parametrize("count", [0, 3])
def test_an_ideal_gas_of_molecules_has_the_exact_volume_distribution(count):
    model = systems.ideal("AB", {"rotor": ("ABB", systems.BENT)})
    state = lattice(model, (count,), 2.0)
    volumes = np.array(
        [s.box.volume for s in samples(make_engine(model, state, pressure=0.5), state, 2000, 400)]
    )
    moments = np.column_stack([volumes, volumes**2])

    def gamma_moments(shape):
        return 2 * shape, 4 * shape * (shape + 1)

    assert deviation(moments, gamma_moments(count + 1)) < SIGMAS
    assert deviation(moments, gamma_moments(count + 2)) > SIGMAS


def test_md_samples_the_step_of_an_unshifted_potential():
    cutoff, length = 1.3, 2.7

    def fraction_inside(shift):
        weight = quad(
            lambda r: 4 * np.pi * r * r * np.exp(4 * (r**-6 - r**-12) + shift), 0.6, cutoff
        )
        return weight[0] / (weight[0] + length**3 - 4 / 3 * np.pi * cutoff**3)

    model = systems.lennard_jones(cutoff=cutoff, shift=False)
    state = lattice(model, (2,), length)
    states = samples(make_engine(model, state, damping=2.0), state, 3000, 200)
    inside = [np.linalg.norm(s.box.reduce(s.position[0] - s.position[1])) < cutoff for s in states]
    assert deviation(inside, fraction_inside(0.0)) < SIGMAS
    assert deviation(inside, fraction_inside(4 * (cutoff**-12 - cutoff**-6))) > SIGMAS


def test_the_barostat_feels_the_tail_correction():
    # Particles this small never meet, so the tail is all that is left of their potential.
    model = make_model({"A": (1, 0, 5e-5, 3e11)}, cutoff=3.5e-5, tail=True)
    strength = 25 * model.tail_coefficients()[0, 0]

    def moment(power):
        return quad(lambda v: v ** (5 + power) * np.exp(-0.5 * v - strength / v), 0.5, 200)[0]

    state = lattice(model, (5,), 2.3)
    states = samples(make_engine(model, state, pressure=0.5, dt=1e-12), state, 1000, 200)
    volumes = [s.box.volume for s in states]
    assert deviation(volumes, moment(1) / moment(0)) < SIGMAS < deviation(volumes, 12.0)


def test_threads_change_no_bit():
    model = systems.electrolyte()
    state = lattice(model, (1300, 14, 14), 12.5)
    one, two = (make_engine(model, state, n, pressure=1.0).advance(state, 60, 1) for n in (1, 2))
    assert one.box == two.box
    assert all(np.array_equal(getattr(one, name), getattr(two, name)) for name in COLUMNS)


def test_lists_kept_across_steps_and_volume_changes_miss_nothing():
    engine, state = liquid(systems.polar(), (200, 8, 8), 7.0, pressure=3.0)
    potential, part = engine._potentials(state.box).for_energy, Part(state)
    system = engine._system(potential, part, engine._motion(part, engine._inertia), 0.005)
    for seed in range(20):
        system.advance(engine.dynamics, True, 0.0, 7, seed)
        lengths, position, orientation, _, _ = system.result()
        now = replace(
            state, box=type(state.box)(*lengths), position=position, orientation=orientation
        )
        assert system.energy()[0] == pytest.approx(engine.energies(now).lj, abs=1e-9)


def test_a_box_that_a_barostat_has_doubled_keeps_the_accuracy_of_its_mesh():
    model = systems.electrolyte()
    small = lattice(model, (0, 32, 32), 6.0, jitter=0.3)
    large = replace(small, box=small.box.scaled(2), position=2 * small.position)
    exact = make_engine(model, large).energy(large)
    assert make_engine(model, small, pressure=0.1).energy(large) == pytest.approx(exact, abs=0.01)
    assert make_engine(model, small).energy(large) != pytest.approx(exact, abs=0.1)


def test_a_flight_that_blows_up_lands_nowhere_and_md_that_does_says_so():
    engine, state = liquid(systems.electrolyte(), (100, 4, 4), 5.2, dt=0.005)
    assert coast(engine, state, 200, 0.1) is None
    with pytest.raises(RunError, match="blew up"):
        make_engine(engine.model, state, dt=0.1).advance(state, 200, 1)


def test_a_body_that_has_diffused_far_does_not_make_the_barostat_look_like_a_blow_up():
    model = systems.ideal()
    state = lattice(model, (2, 0), 2.0)
    far = replace(state, position=state.position + 1000 * 2.0)
    near, away = (make_engine(model, s, pressure=0.4).advance(s, 400, 1) for s in (state, far))
    assert away.box.volume == pytest.approx(near.box.volume) and near.box != state.box
