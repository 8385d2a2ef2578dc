"""The region round the flyers that relaxes while the rest of the box stands still."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_expit

from hoomd_h4d.system import Box, Floats, Ints, Mask, State

_WORTH_A_SLICE = 1500  # bodies


@dataclass(frozen=True)
class Region:
    """Selects a body with probability p = [1 - tanh((d - radius) / edge)] / 2.

    d is the distance from its centre to that of the nearest flyer. In flight each selected body
    feels the potential -kT ln p. Its work cancels the selection's factor in the acceptance rule,
    which would otherwise cost many kT as bodies diffuse across the edge.

    With a `tether`, d is measured from `centres` that stay put. Each is drawn round its flyer from
    a Gaussian g of that width, and the flyer feels -kT ln g, for the same reason.
    """

    radius: float
    edge: float
    kT: float
    tether: float = 0.0
    centres: Floats = field(default_factory=lambda: np.zeros((0, 3)), compare=False)
    """By flyer, in the image where it starts. With none, the region follows the flyers."""

    def drawn_round(self, flyers: Floats, rng: np.random.Generator) -> "Region":
        """The region of one trial, whose flyers start at these points."""
        return replace(self, centres=rng.normal(flyers, self.tether)) if self.tether else self

    def centres_in(self, state: State, flyers: Ints) -> Floats:
        return self.centres if self.tether else state.position[flyers]

    def select(self, state: State, flyers: Ints, rng: np.random.Generator) -> Mask:
        """The bodies that will move, flyers included."""
        rows = rows_within(state, centres := self.centres_in(state, flyers), self._reach)
        log_odds = self._log_odds(state.box, state.position[rows], centres)
        selected = np.zeros(len(state), dtype=bool)
        selected[rows] = rng.logistic(size=len(rows)) < log_odds
        selected[flyers] = True
        return selected

    def log_ratio(
        self, start: State, end: State, flyers: Ints, selected: Mask, certain: Ints | None = None
    ) -> float:
        """ln of the odds of drawing this region and selection at the end rather than at the start.

        The bodies in `certain` are selected wherever they lie.
        """
        still = np.array_equal(self.centres_in(start, flyers), self.centres_in(end, flyers))
        drawn = selected.copy() if still else np.ones(len(start), dtype=bool)
        drawn[flyers if certain is None else certain] = False
        rows = np.flatnonzero(drawn)
        sign = np.where(selected[rows], 1.0, -1.0)

        def log_chance(state: State) -> float:
            odds = self._log_odds(state.box, state.position[rows], self.centres_in(state, flyers))
            return float(log_expit(sign * odds).sum()) + self._log_tether(state.position[flyers])

        return log_chance(end) - log_chance(start)

    @property
    def outskirts(self) -> float:
        """In a liquid, a moving body starts or ends beyond this in one flight of some hundreds."""
        return self.radius + 5 * self.edge

    @property
    def _reach(self) -> float:
        """Beyond this p is 0 and not 2e-9, so that a large box need not be looked at."""
        return self.radius + 10 * self.edge

    def _log_tether(self, flyers: Floats) -> float:
        """ln g, but for a constant. An engine that takes a tether never wraps a position."""
        return (
            -float(np.sum(((flyers - self.centres) / self.tether) ** 2)) / 2 if self.tether else 0
        )

    def _log_odds(self, box: Box, points: Floats, centres: Floats) -> Floats:
        distance = distance_to_nearest(box, points, centres)
        return np.where(distance < self._reach, 2 * (self.radius - distance) / self.edge, -np.inf)


def distance_to_nearest(box: Box, points: Floats, centres: Floats) -> Floats:
    """From each point to the nearest periodic image of any centre."""
    # NumPy is several times slower along rows of three, so the axes come first in memory.
    apart = np.subtract(points.T[:, None], centres.T[:, :, None], order="C")
    x, y, z = box.reduce(apart.T).T
    return np.asarray(np.sqrt((x * x + y * y + z * z).min(axis=0, initial=np.inf)))


def rows_within(state: State, centres: Floats, radius: float) -> Ints:
    """The bodies closer than `radius` to any of `centres`."""
    box = state.box
    if len(state) < _WORTH_A_SLICE:
        return np.flatnonzero(distance_to_nearest(box, state.position, centres) < radius)
    reach = radius + np.abs(box.reduce(centres - centres[0])[:, 2]).max()
    # Most bodies of a large box fail a cheap test along z, which is periodic even if it is tilted.
    gap = (state.position[:, 2] - centres[0, 2]) / box.lz
    rows = np.flatnonzero(np.abs(gap - np.rint(gap)) <= reach / box.lz)
    return rows[distance_to_nearest(box, state.position.take(rows, axis=0), centres) < radius]
