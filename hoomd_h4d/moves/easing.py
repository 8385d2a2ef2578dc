"""Make room for a leap's units as they come down.

A flight keeps its volume and its entropy, so it ends at another pressure and temperature than the
replica that it should match. That wastes work in proportion to the square of the units. Scaling the
box and the momenta on the way avoids it, and is exact once the work has the Jacobian.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hoomd_h4d.moves.interface import Engine, Switch
from hoomd_h4d.system import Floats, State

_PARTS = 32  # each is sudden, and what they waste together falls as one over their number
_CLEAR = 3.0  # standard errors
_MANY = 16  # samples at each count, whose noise wastes less than kT over their number


@dataclass(frozen=True)
class Easing:
    """What an insertion adds to the box. Any values are exact, and the true ones waste least."""

    volume: float
    entropy: float
    """Over k. It is also ln of the Jacobian of all the scalings together."""
    beta_pressure: float
    along_z: bool = False
    """Whether the box keeps its area."""

    @classmethod
    def fitted(
        cls,
        counts: Sequence[int],
        volumes: Sequence[float],
        beta_energies: Sequence[float],
        excess_beta_mu: Sequence[float],
        beta_pressure: float,
    ) -> "Easing":
        """For one unit, from samples at these counts, and some rough guesses that may be NaN."""
        volume = _clear_slope(counts, np.array(volumes))
        if not (known := [each for each in excess_beta_mu if math.isfinite(each)]):
            return cls(0.0, 0.0, beta_pressure)
        slope = beta_pressure * volume - np.median(known)
        entropy = _clear_slope(counts, beta_energies + slope * np.array(counts))
        return cls(volume, entropy, beta_pressure)

    @property
    def beta_work(self) -> float:
        """What it adds to that of an insertion."""
        return self.beta_pressure * self.volume - self.entropy

    def times(self, units: int) -> "Easing":
        return replace(self, volume=units * self.volume, entropy=units * self.entropy)

    def fly(self, engine: Engine, state: State, switch: Switch, inserting: bool) -> State | None:
        """As `Engine.fly`. A deletion undoes each scaling where an insertion makes it."""
        steps, part = len(switch.path.dt), (1 if inserting else -1) / _PARTS
        cuts = np.linspace(0, steps, _PARTS + 2).astype(int)
        freedom = switch.inertia.degrees_of_freedom.take(state.kind).sum()
        legs = itertools.pairwise(cuts if inserting else steps - cuts[::-1])
        for index, (first, last) in enumerate(legs):
            if index:
                if (growth := 1 + part * self.volume / state.box.volume) <= 0:
                    return None
                rest = part * self.entropy - len(state) * math.log(growth)
                lengths = [1, 1, growth] if self.along_z else [growth ** (1 / 3)] * 3
                state = _scaled(state, np.array(lengths), math.exp(rest / freedom))
            if first == last:  # a short flight has fewer steps than legs
                continue
            leg = replace(switch, path=switch.path.leg(first, last))
            if (end := engine.fly(state, leg)) is None:
                return None
            state = end
        return state


def _clear_slope(counts: Sequence[int], values: Floats) -> float:
    """0 if it may be noise, which would waste more than it saves."""
    (slope, _), covariance = np.polyfit(counts, values - values[0], 1, cov=True)
    errors = 1.0 if len(counts) >= _MANY * len(set(counts)) else _CLEAR
    return float(slope) if slope**2 > errors**2 * covariance[0, 0] else 0.0


def _scaled(state: State, lengths: Floats, momenta: float) -> State:
    return replace(
        state,
        box=state.box.stretched(lengths),
        position=lengths * state.position,
        momentum=momenta * state.momentum,
        angular_momentum=momenta * state.angular_momentum,
    )
