"""What the built-in engine's tests share."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d import Flight
from hoomd_h4d.model.tabulated import PairCurve
from hoomd_h4d.moves.interface import Switch
from hoomd_h4d.moves.path import insertion_path
from hoomd_h4d.system.bodies import Inertia


def assert_forces(found, expected, state):
    force, torque = found
    torque = Rotation.from_quat(state.orientation, scalar_first=True).apply(torque)
    tolerance = 3e-5 * np.abs(expected[0]).max()
    np.testing.assert_allclose([force, torque], expected, atol=tolerance, rtol=0)


def plan_for(model, state, **flight):
    flight = Flight(steps=10, dt=0.005, w_max=(0.9, 1.3), **flight)
    flyers = np.array([len(state) - 1, 0])
    return Switch(flyers, insertion_path(flight, 2), Inertia.of(model.bodies), flight)


def bonded(model, topology):
    """With a topology whose sites are numbered as in `State.sites`."""
    return replace(model, topology=topology, bonded_kinds=tuple(range(len(model.bodies))))


def reverse(state):
    return replace(state, momentum=-state.momentum, angular_momentum=-state.angular_momentum)


def pair_curve(force, r_min, r_cut, points=1024):
    return PairCurve(r_min, r_cut, force(np.linspace(r_min, r_cut, points)))


def as_curves(model):
    """The same model, with its Lennard-Jones terms as curves."""
    curves = {}
    for a, b in zip(*np.nonzero(np.triu(model.epsilon)), strict=True):
        sigma, epsilon = model.sigma[a, b], model.epsilon[a, b]
        curves[model.type_names[a], model.type_names[b]] = pair_curve(
            lambda r, s=sigma, e=epsilon: 24 * e * (2 * (s / r) ** 12 - (s / r) ** 6) / r,
            0.3 * sigma,
            model.cutoff,
            2048,
        )
    return replace(model, pair_curves=curves, epsilon=0 * model.epsilon)
