"""Steepest descent with short steps, which pushes a rough packing's overlaps apart."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.model import Model
from hoomd_h4d.system import Floats, State

_MOST_STEPS = 400
_STRIDE = 0.02  # the longest move, in diameters
_TURN = 0.05  # the largest turn, in radians
_GENTLE = 150.0  # a force that MD takes in its stride, in kT per diameter


def remove_overlaps(
    forces: Callable[[State], tuple[Floats, Floats]],
    state: State,
    model: Model,
    kT: float,
    constrain: Callable[[State], State] = lambda state: state,
) -> State:
    """Move and turn the bodies until MD could bear every force."""
    free = ~model.fixed[state.kind, None]
    if not free.any():
        return state
    diameter = min(map(model.diameter, np.unique(state.kind).tolist()))
    if model.walls is not None:
        diameter = model.walls.sigma.min(where=model.walls.epsilon > 0, initial=diameter)
    for _ in range(_MOST_STEPS):
        force, torque = (free * np.nan_to_num(f, posinf=1e30, neginf=-1e30) for f in forces(state))
        push, twist = force * diameter / (_GENTLE * kT), torque / (_GENTLE * kT)
        if np.abs(push).max() < 1:
            break
        turned = Rotation.from_quat(state.orientation, scalar_first=True)
        turned *= Rotation.from_rotvec(_TURN * _at_most_one(twist))
        state = replace(
            state,
            position=state.position + _STRIDE * diameter * _at_most_one(push),
            orientation=turned.as_quat(scalar_first=True),
        )
        state = constrain(state)
    return state


def _at_most_one(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.hypot(1, np.linalg.norm(vectors, axis=1, keepdims=True)))
