"""An unshifted cutoff in a system that is too large for a Metropolis test on its step."""

import math

import numpy as np
import pytest
import systems
from cutoff_step_support import density_deviation
from sampling import SIGMAS, deviation
from scipy.integrate import quad

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.model import cutoff_step


@pytest.fixture
def always_switched(monkeypatch):
    monkeypatch.setattr(cutoff_step, "_MOST_VARIANCE", 0.0)


def test_the_switched_potential_has_the_second_virial_coefficient_of_the_unshifted_one():
    [curve] = cutoff_step.switched(systems.lennard_jones(shift=False)).pair_curves.values()

    def virial(energy, end):
        return quad(lambda r: -2 * np.pi * r**2 * math.expm1(-energy(r)), 0.6, end, limit=200)[0]

    step = 4 * (2.5**-12 - 2.5**-6)
    exact, shifted = (virial(lambda r, s=s: 4 * (r**-12 - r**-6) - s, 2.5) for s in (0, step))
    assert abs(virial(curve.energy_at, curve.r_cut) - exact) < 1e-3 * abs(shifted - exact)


@pytest.mark.usefixtures("always_switched")
def test_switched_md_samples_the_step():
    cutoff, length = 1.3, 2.7

    def inside(shift):
        weight = quad(lambda r: r * r * np.exp(4 * (r**-6 - r**-12) + shift), 0.6, 1.25)[0]
        shell = quad(lambda r: r * r * np.exp(4 * (r**-6 - r**-12) + shift), 1.25, cutoff)[0]
        return weight / (weight + shell + length**3 / (4 * np.pi) - cutoff**3 / 3)

    model = systems.lennard_jones(cutoff=cutoff, shift=False)
    state = systems.lattice(model, (2,), length)
    engine, near = systems.make_engine(model, state, damping=2.0), []
    for seed in range(3000):
        state = engine.advance(state, 200, seed)
        near.append(np.linalg.norm(state.box.reduce(state.position[0] - state.position[1])) < 1.25)
    assert deviation(near, inside(0.0)) < SIGMAS
    assert deviation(near, inside(4 * (cutoff**-12 - cutoff**-6))) > SIGMAS


@pytest.mark.usefixtures("always_switched")
def test_switched_md_has_nists_density():
    assert density_deviation(BuiltinEngine) < SIGMAS
    assert density_deviation(BuiltinEngine, tail=False) > SIGMAS


@pytest.mark.parametrize(
    ("most_variance", "moves"), [(cutoff_step._MOST_VARIANCE, True), (1e9, False)]
)
def test_a_large_box_moves(monkeypatch, most_variance, moves):
    monkeypatch.setattr(cutoff_step, "_MOST_VARIANCE", most_variance)
    model = systems.lennard_jones(cutoff=2.0, shift=False, tail=True)
    state = systems.lattice(model, (27_000,), 32.0, jitter=0.0)
    end = systems.make_engine(model, state).advance(state, 40, 1)
    assert np.array_equal(end.position, state.position) != moves
