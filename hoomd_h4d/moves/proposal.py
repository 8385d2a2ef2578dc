"""Placing a unit for an insertion, picking one for a deletion, and the odds of each."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import softmax

from hoomd_h4d.moves.bias import Bias, draw_separation, excluded, is_uniform, log_density
from hoomd_h4d.moves.free_volume import Aim
from hoomd_h4d.moves.spaces import Blocked
from hoomd_h4d.moves.within import Following, Within, inside
from hoomd_h4d.system import Box, Floats, Ints, Mask, State, Unit
from hoomd_h4d.system.state import random_orientations


@dataclass(frozen=True)
class Proposal:
    """Only bodies whose centres lie `within` take part."""

    unit: Unit
    bias: Bias
    within: Within | None = None
    aims: Mapping[int, Aim] = field(default_factory=dict)
    """By kind, in a host and without `within`: what takes the place of a uniform density."""
    blocked: Mapping[int, tuple[Blocked, ...]] = field(default_factory=dict)
    """By kind: what keeps units out of a host's sealed cages."""

    def at(self, state: State) -> "Proposal":
        """With a region that follows a molecule fixed where it is in `state`, as `place` needs."""
        if not isinstance(self.within, Following):
            return self
        return replace(self, within=self.within.at(state))

    def place(
        self, box: Box, rng: np.random.Generator, present: Ints | None = None
    ) -> State | None:
        """A new unit at rest: the first body anywhere, the others round it, all turned at random.

        `present` holds the kinds of the bodies in the box. None if the draw missed the box.
        """
        assert not isinstance(self.within, Following)
        kinds, points = np.array(self.unit.kinds, dtype=np.int64), list[Floats]()
        crowding = self._crowding(box, kinds if present is None else np.append(present, kinds))
        turned = random_orientations(len(kinds), rng) if self.aims else None
        for kind in kinds:
            if points and not self._spreads_evenly(box):
                points.append(points[0] + draw_separation(self.bias, box, rng, crowding))
            elif turned is not None:
                points.append(self.aims[kind].draw(turned[len(points)], rng))
            elif self.within is None:
                points.append(box.random_point(rng))
            elif (point := self.within.draw(box, rng)) is not None:
                points.append(point)
            else:
                return None
        orientation = random_orientations(len(points), rng) if turned is None else turned
        return State.at_rest(box, kinds, box.wrap(np.reshape(points, (-1, 3))), orientation)

    def log_placing(self, state: State, flyers: Ints) -> float:
        """ln of the density with which `place` puts the flyers where they are in `state`."""
        if len(flyers) <= 1 or self._spreads_evenly(state.box):
            return sum(self._log_landing(state, flyer) for flyer in flyers)
        others = self._log_bias(state, flyers[0], flyers[1:]).sum()
        return float(others + self._log_landing(state, flyers[0]))

    def pick(self, state: State, rng: np.random.Generator) -> Ints | None:
        """The rows of a unit: the first body uniformly, each further one with probability b / S.

        None if there is no whole unit to pick.
        """
        kinds = self._kinds_inside(state)
        if self.unit.kinds and self.unit.count(kinds) == 0:
            return None
        picked = np.zeros(0, dtype=np.int64)
        for kind in self.unit.kinds:
            rows, log_weights = self._candidates(state, kinds == kind, picked)
            picked = np.append(picked, rng.choice(rows, p=softmax(log_weights)))
        return picked

    def log_picking(self, state: State, flyers: Ints) -> float:
        """ln of the probability that `pick` returns `flyers`."""
        if not len(flyers):
            return 0.0
        kinds = self._kinds_inside(state)
        total = -np.log(np.count_nonzero(kinds == state.kind[flyers[0]]))
        for place_in_unit, flyer in enumerate(flyers[1:], 1):
            alike = kinds == state.kind[flyer]
            rows, log_weights = self._candidates(state, alike, flyers[:place_in_unit])
            total += log_weights[np.searchsorted(rows, flyer)] - np.logaddexp.reduce(log_weights)
        return float(total)

    def excludes(self, state: State, flyers: Ints) -> bool:
        """Whether the flyers lie where no trial may start or end."""
        box, points = state.box, state.position[flyers]
        outside = self.within is not None and not self.within.at(state).contains(box, points).all()
        return outside or excluded(self.bias, box, points)

    def blocks(self, bottom: State, flyers: Ints) -> bool:
        """Whether a flyer is in a cage at the lower end, which a trial and its reverse share."""
        return any(
            one.holds(bottom, flyers[bottom.kind[flyers] == kind]).any()
            for kind, blocked in self.blocked.items()
            for one in blocked
        )

    def _spreads_evenly(self, box: Box) -> bool:
        """With no bias, further ions are drawn like the first, so that none misses its space."""
        return (self.within is not None or bool(self.aims)) and is_uniform(self.bias, box)

    def _log_landing(self, state: State, row: int) -> float:
        if self.aims:
            return self.aims[int(state.kind[row])].log_density(state, row)
        return -float(np.log(self._volume(state.box)))

    def _kinds_inside(self, state: State) -> Ints:
        """Each body's kind, or -1 outside `within`."""
        if self.within is None:
            return state.kind
        return np.where(inside(self.within, state), state.kind, -1)

    def _candidates(self, state: State, available: Mask, picked: Ints) -> tuple[Ints, Floats]:
        available[picked] = False
        rows = np.flatnonzero(available)
        if len(picked) == 0:
            return rows, np.zeros(len(rows))
        return rows, self._log_bias(state, picked[0], rows)

    def _log_bias(self, state: State, first: int, rows: Ints) -> Floats:
        separations = state.position[rows] - state.position[first]
        return log_density(self.bias, state.box, separations, self._crowding(state.box, state.kind))

    def _crowding(self, box: Box, kinds: Ints) -> float:
        """Of the state with the flyers. No flight changes it, so a trial and its reverse agree."""
        last = self.unit.kinds[-1] if self.unit.kinds else -1
        return np.count_nonzero(kinds == last) / self._volume(box)

    def _volume(self, box: Box) -> float:
        return box.volume if self.within is None else self.within.volume(box)
