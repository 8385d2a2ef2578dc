"""A Monte Carlo move of the volume, like that in src/engine/integrate/dynamics.cc.

HOOMD-blue's piston starts anew with each run of MD. Runs of ten steps would then take thousands of
trials to change the volume of a gas.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.model import Dynamics
from hoomd_h4d.system import Body, State
from hoomd_h4d.system.bodies import first_rows

_SHARES = {  # of a step, for x, y and z
    "isotropic": [[1 / 3] * 3],
    "semi-isotropic": [[0.0, 0.0, 1.0], [0.5, 0.5, 0.0]],
    "z": [[0.0, 0.0, 1.0]],
}


def after_volume_move(
    state: State,
    bodies: Sequence[Body],
    dynamics: Dynamics,
    energy: Callable[[State], float],
    rng: np.random.Generator,
) -> State:
    """`energy` is NaN in a box that it cannot take, and no move goes to such a box or from it."""
    assert dynamics.pressure is not None
    firsts, molecule = np.unique(first_rows(bodies, state.kind), return_inverse=True)
    count = len(firsts) + 1
    step = 0.1 * 20 ** rng.random() / math.sqrt(count) * rng.uniform(-1, 1)
    factors = np.exp(step * rng.choice(_SHARES[dynamics.pressure_coupling]))
    centres = np.add.reduceat(state.position, firsts) / np.bincount(molecule)[:, None]
    position = state.position + (factors - 1) * centres[molecule]
    moved = replace(state, box=state.box.stretched(factors), position=position)
    before, after = (energy(s) + dynamics.pressure * s.box.volume for s in (state, moved))
    return moved if (after - before) / dynamics.kT - count * step < rng.exponential() else state
