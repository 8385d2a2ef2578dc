"""A time step for forces whose steepness only their tables show."""

from dataclasses import replace

import numpy as np

from hoomd_h4d.model import Dynamics, Model
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.protocol.defaults import rounded
from hoomd_h4d.system import Floats

_THERMAL = 3.0  # kT above the lowest energy: how far a pair commonly climbs
_STEP = 0.45  # of sqrt(m / k). It leaves the default of Lennard-Jones just untouched
_MD_STEP = 0.2  # likewise
_KEPT_DURATION = 0.7
_MOST_STRETCH = 4


def stiffness(low: float, high: float, force: Floats, kT: float) -> float:
    """The largest spring constant that thermal motion meets, in a force given from low to high."""
    from scipy.integrate import cumulative_trapezoid  # slow to import, and most runs have no table

    x = np.linspace(low, high, len(force))
    energy = cumulative_trapezoid(force[::-1], -x[::-1], initial=0.0)[::-1]
    # An attraction without a core is cut off deep inside, where no pair goes.
    floor = energy.min() if energy.argmin() else energy[-1]
    reached = np.abs(energy - floor) < _THERMAL * kT
    # Not quite the largest, since a force that jumps at its cutoff is not stiff for that.
    return float(np.quantile(np.maximum(-np.gradient(force, x)[reached], 0.0), 0.995))


def within_stiffness(
    flight: Flight, given: Flight, model: Model, kT: float, bonds: float
) -> Flight:
    """Shorten a default time step to suit the model's curves, and bonds of this spring constant."""
    springs = max(bonds, _stiffest_curve(model, kT))
    if given.dt is not None or not flight.steps or not flight.dt or springs == 0:
        return flight
    masses = flight.masses or {}
    lightest = min(masses.get(body.name, body.mass) for body in model.bodies if not body.fixed)
    dt = min(flight.dt, rounded(_STEP * np.sqrt(lightest / springs)))
    stretch = np.clip(_KEPT_DURATION * flight.dt / dt, 1, _MOST_STRETCH)
    return replace(flight, dt=dt, steps=given.steps or round(flight.steps * stretch))


def md_within_stiffness(dynamics: Dynamics, model: Model) -> Dynamics:
    """The same for MD. A soft core has no sigma and epsilon that could tell how steep it is."""
    if not (springs := _stiffest_curve(model, dynamics.kT)):
        return dynamics
    lightest = min(body.mass for body in model.bodies if not body.fixed)
    dt = min(dynamics.dt, rounded(_MD_STEP * np.sqrt(lightest / springs)))
    return replace(dynamics, dt=dt, damping=dynamics.damping * dt / dynamics.dt)


def _stiffest_curve(model: Model, kT: float) -> float:
    curves = set(model.pair_curves.values())
    return max((stiffness(c.r_min, c.r_cut, c.force, kT) for c in curves), default=0.0)
