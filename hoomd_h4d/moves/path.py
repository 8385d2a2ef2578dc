"""Turn a flight's settings into the points that it passes through."""

from dataclasses import dataclass, fields, replace

import numpy as np

from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.system import Floats

_APPEARING = 0.1  # the part of the scaled path over which the flyers' cores are switched on
_FIRST_STEP = 0.3  # the fraction of dt that a ramp starts from


@dataclass(frozen=True, eq=False)
class Path:
    """The potential at the points 0..K of a flight, and the K time steps between them.

    A pair's distance is R, with R^2 = r^2 + (w_i - w_j)^2, but cutoffs apply to r.
    """

    altitude: Floats
    """Shape (K + 1, flyers)."""
    pair_scale: Floats
    """Multiplies, once, every term but Coulomb's between a flyer and another body or a wall."""
    real_charge: Floats
    """Multiplies each flyer's charges in the real-space Coulomb term."""
    mesh_charge: Floats
    """Multiplies each flyer's charges in the reciprocal term."""
    mesh_scale: Floats
    """Multiplies the whole reciprocal term. It is 0 at the points that `mesh_every` skips."""
    dt: Floats

    def reversed(self) -> "Path":
        return Path(*(getattr(self, field.name)[::-1] for field in fields(self)))

    def leg(self, first: int, last: int) -> "Path":
        """From one point to another. Legs that are flown in turn make the whole flight."""
        *by_point, dt = (getattr(self, field.name) for field in fields(self))
        return Path(*(*(each[first : last + 1] for each in by_point), dt[first:last]))


def insertion_path(flight: Flight, flyers: int) -> Path:
    """The path from the top down. `flight` has at least its steps, dt and w_max."""
    assert flight.steps is not None and flight.dt is not None and flight.w_max is not None
    dt = _time_steps(flight.steps, flight.dt, flight.ramp or 0)
    elapsed = np.concatenate([[0.0], np.cumsum(dt)])
    x = elapsed / elapsed[-1] if flight.steps else np.ones(1)
    w_max = np.broadcast_to(np.asarray(flight.w_max, dtype=float), flyers)
    if flight.implied_path == "paper":
        path = _paper_path(flight, x, w_max, dt)
    else:
        path = _scaled_path(flight, progress(flight, x), w_max, dt)
    return replace(path, mesh_scale=path.mesh_scale * _impulses(dt, flight.mesh_every or 1))


def progress(flight: Flight, x: Floats) -> Floats:
    """How far along the scaled path an insertion is, at the fractions `x` of its time."""
    times = np.concatenate([[0.0], np.cumsum(flight.pace or (1.0,))])
    return np.asarray(np.interp(x, times / times[-1], np.linspace(0.0, 1.0, len(times))))


def _altitudes(flight: Flight, x: Floats, w_max: Floats) -> Floats:
    n = flight.exponent or 2.0
    shapes = {"linear": 1 - x, "concave": 1 - x**n, "convex": (1 - x) ** n}
    return np.outer(shapes[flight.schedule or "linear"], w_max)


def _paper_path(flight: Flight, x: Floats, w_max: Floats, dt: Floats) -> Path:
    altitude = _altitudes(flight, x, w_max)
    mean = altitude.mean(axis=1)
    one = np.ones_like(x)
    short_range, long_range = (
        np.exp(-(k or 0.0) * mean) for k in (flight.kappa_sr, flight.kappa_lr)
    )
    return Path(altitude, one, short_range, one, long_range, dt)


def _scaled_path(flight: Flight, s: Floats, w_max: Floats, dt: Floats) -> Path:
    """Charging in step with the descent dissipates half as much as charging after it."""
    cores = np.minimum(s / _APPEARING, 1)
    return Path(_altitudes(flight, s, w_max), cores, s, s, np.ones_like(s), dt)


def _time_steps(steps: int, dt: float, ramp: int) -> Floats:
    """Verlet conserves a shadow energy that depends on dt.

    Changing dt slowly moves between shadows without doing irreversible work, so the flight can
    cruise at a step whose sudden onset would cost several kT.
    """
    from_either_end = np.minimum(np.arange(steps), np.arange(steps)[::-1])
    if ramp == 0:
        return np.full(steps, dt)
    return dt * np.sqrt(np.interp(from_either_end, (0, ramp), (_FIRST_STEP**2, 1.0)))


def _impulses(dt: Floats, every: int) -> Floats:
    """Weights by point that make a force act at the ends and at each `every`-th point between.

    This is the multiple time step of Tuckerman, Berne and Martyna (1992): such a point's kick
    stands for half the time to the one before, and half the time to the next.
    """
    if every == 1 or len(dt) == 0:
        return np.ones(len(dt) + 1)
    starts = np.arange(0, len(dt), every)
    acting = np.append(starts, len(dt))
    weights = np.zeros(len(dt) + 1)
    weights[acting] = _kick_times(np.add.reduceat(dt, starts)) / _kick_times(dt)[acting]
    return weights


def _kick_times(dt: Floats) -> Floats:
    return np.convolve(dt, [0.5, 0.5])
