"""The walls and the slab correction of the built-in engine, against direct sums."""

from dataclasses import replace

import numpy as np
import pores
import pytest
import systems
from pores import CHARGED_PORES, IDEAL, IONS, layered, nine_three, pore_model, two_dimensional_sum
from scipy.spatial.transform import Rotation
from systems import make_engine

from hoomd_h4d import Flight
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.system.bodies import Inertia
from hoomd_h4d.system.errors import RunError
from hoomd_h4d.system.state import random_orientations

POLAR = {
    **IONS,
    "accuracy": 1e-6,
    "types": {
        **IONS["types"],
        "O": {"mass": 1.0, "charge": -0.8, "sigma": 0.6, "epsilon": 1.0},
        "H": {"mass": 0.3, "charge": 0.4},
    },
    "species": {
        **IONS["species"],
        "water": {"sites": ["O", "H", "H"], "positions": systems.BENT.tolist()},
    },
}


def polar_pore(**walls):
    model = pore_model(POLAR, surface_charge=[3 / 36, -5 / 36], **walls)
    state = layered(model, (3, 4, 6))
    return model, replace(state, orientation=random_orientations(13, np.random.default_rng(0)))


@pytest.mark.parametrize(("anions", "surface_charge"), CHARGED_PORES)
@pytest.mark.parametrize("padding", [{}, {"padding": 25.0}, {"padding": 40.0}], ids=str)
def test_the_slab_energy_is_the_two_dimensional_sum(anions, surface_charge, padding):
    model = pore_model(IONS, surface_charge=surface_charge, **padding)
    state = layered(model, (3, anions))
    exact = 2 * two_dimensional_sum(model.charges_in(state), state.position, surface_charge)
    assert make_engine(model, state).energies(state).coulomb == pytest.approx(exact, abs=2e-5)
    periodic = make_engine(replace(model, walls=None), state)
    assert abs(periodic.energies(state).coulomb - exact) > 1e-2


def test_the_energy_of_molecules_does_not_depend_on_the_padding():
    systems_ = [polar_pore(padding=padding) for padding in (15.0, 33.0)]
    near, far = (make_engine(model, state).energy(state) for model, state in systems_)
    assert near == pytest.approx(far, abs=1e-4)


def test_each_type_feels_its_own_wall_and_a_coreless_site_none():
    own = {"M": {"sigma": 0.7}, "X": {"epsilon": 2.0, "cutoff": 1.2}}
    model, state = polar_pore(types=own)
    _, site_type, position = state.sites(model.bodies)
    z = {name: position[site_type == i, 2] for i, name in enumerate(model.type_names)}
    exact = nine_three(z["M"], sigma=0.7).sum() + nine_three(z["O"]).sum()
    exact += nine_three(z["X"], epsilon=2.0, cutoff=1.2).sum()
    walled, bare = (make_engine(m, state) for m in (model, replace(model, walls=None)))
    assert walled.energies(state).lj - bare.energies(state).lj == pytest.approx(exact, rel=1e-10)


def plan_for(model, flyers, **flight):
    flight = Flight(steps=40, dt=0.005, w_max=(0.9, 1.3)[: len(flyers)], **flight)
    path = insertion_path(flight, len(flyers))
    return Switch(np.array(flyers), path, Inertia.of(model.bodies), flight)


@pytest.mark.parametrize("point", [0, 2, 25, 40])
def test_a_flyer_feels_the_walls_through_its_altitude(point):
    model = pore_model(IDEAL)
    state, switch = layered(model, (2,)), plan_for(model, [1])
    grounded, flyer = state.position[:, 2]
    lifted = nine_three(flyer, altitude=switch.path.altitude[point, 0])
    exact = nine_three(grounded) + switch.path.pair_scale[point] * lifted
    system = make_engine(model, state).flight_system(state, switch)
    assert system.energy(switch.path, point)[0] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("flight", [{}, {"kappa_sr": 0.5, "kappa_lr": 1.0}], ids=str)
@pytest.mark.parametrize("point", [2, 25, 40])
def test_forces_in_a_charged_pore_are_the_energy_gradient(flight, point):
    model, state = polar_pore(types={"H": {"sigma": 0.4}})
    engine, switch = make_engine(model, state), plan_for(model, [0, 12], **flight)
    force, torque = engine.flight_system(state, switch).forces(switch.path, point)
    direction, step = np.array([0.36, -0.48, 0.8]), 1e-6

    def energy(row, shift, turn):
        turned = Rotation.from_quat(state.orientation[[row]], scalar_first=True)
        moved = replace(
            state.select(np.array([row])),
            position=state.position[[row]] + shift * direction,
            orientation=(turned * Rotation.from_rotvec(turn * direction)).as_quat(
                scalar_first=True
            ),
        )
        system = engine.flight_system(state.updated(np.array([row]), moved), switch)
        lj, _, coulomb = system.energy(switch.path, point)
        return lj + coulomb

    for row in (0, 5, 8, 12):
        pushed = (energy(row, -step, 0) - energy(row, step, 0)) / (2 * step)
        twisted = (energy(row, 0, -step) - energy(row, 0, step)) / (2 * step)
        found = force[row] @ direction, torque[row] @ direction
        assert found == pytest.approx((pushed, twisted), abs=1e-3, rel=3e-5)


def test_a_local_energy_difference_in_a_charged_pore_is_the_whole_one():
    model, state = polar_pore()
    engine, unit = make_engine(model, state), np.array([0, 3, 4])
    moving = np.isin(np.arange(len(state)), [*unit, 9])
    local = engine.energy(state, moving)
    local -= engine.energy(state.without(unit), np.delete(moving, unit))
    assert local == pytest.approx(engine.energy(state) - engine.energy(state.without(unit)))


def test_nothing_may_be_behind_a_wall():
    model = pore_model(IDEAL)
    state = layered(model, (1,))
    engine = make_engine(model, state, dt=0.1, damping=1e9)
    assert engine.energy(replace(state, position=np.array([[0, 0, pores.WIDTH]]))) == np.inf
    bullet = replace(state, position=np.zeros((1, 3)), momentum=np.array([[0, 0, 30.0]]))
    with pytest.raises(RunError, match="went through a wall"):
        engine.advance(bullet, 5, seed=0)
