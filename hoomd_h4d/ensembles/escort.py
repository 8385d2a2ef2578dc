"""Pilots that find what a unit adds to the box, for the escorted flights of a leap."""

import itertools
from collections.abc import Sequence

import numpy as np

from hoomd_h4d.ensembles.ensemble import States, Task
from hoomd_h4d.ensembles.measured import Measured
from hoomd_h4d.ensembles.replicas import with_one_more
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.system import State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_ROUNDS, _TRIALS = 3, 10**13  # they draw as trials that no run reaches
_SAMPLES, _SETTLING = 32, 4
PILOT_FLIGHTS = 2 * _ROUNDS


def easing_along(hasty: Measured, states: States, beta_pressure: float) -> Easing:
    """From replicas at consecutive counts. `hasty` has the flight of one unit."""
    return _fitted(hasty, states, list(enumerate(states)), beta_pressure)


def easing_from(
    hasty: Measured, state: State, units: int, md_steps: int, beta_pressure: float
) -> Easing:
    """From so many steps of MD of this state, and of one that has so many more units."""
    rng, states = stream(hasty.seed, Purpose.REPLICA, _TRIALS), [state]
    spacing, samples = max(md_steps // _SAMPLES, 1), list[tuple[int, State]]()
    for _ in range(units):
        states.append(with_one_more(hasty.moves[0], states[-1], spacing, rng, hurried=True))
    for count, index in itertools.product((0, units), range(-_SETTLING, _SAMPLES)):
        states[count] = hasty.engine.advance(states[count], spacing, draw_seed(rng))
        samples += [(count, states[count])] * (index >= 0)
    return _fitted(hasty, tuple(states), samples, beta_pressure)


def _fitted(
    hasty: Measured, states: States, samples: Sequence[tuple[int, State]], beta_pressure: float
) -> Easing:
    """A few rounds among the `states` give the excess beta_mu, and leave them as they are."""
    excesses, kinds = list[float](), hasty.species[0].unit.kinds
    for step in np.linspace(0, len(states) - 2, _ROUNDS).astype(int):
        task, pair = Task(hasty.numbers(_TRIALS + 2 * len(excesses)), (0, 1), 0), states[step:][:2]
        works = [trial.beta_work for trial in hasty.attempt(task, pair)[0]]
        densities = np.bincount(pair[1].kind).take(kinds) / pair[1].box.volume
        excesses.append(np.array(works, dtype=float).mean() - np.log(densities).sum())
    volumes = [state.box.volume for _, state in samples]
    energies = [hasty.engine.energy(state) / hasty.kT for _, state in samples]
    return Easing.fitted([n for n, _ in samples], volumes, energies, excesses, beta_pressure)
