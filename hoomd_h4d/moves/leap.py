"""An open species whose trials fly one unit, or several together.

Where N is small its distribution is narrow, and a leap would seldom be accepted. Single trials are
made there in its place. What decides is the smaller count of a trial, which its reverse shares, so
the two are proposed equally often.
"""

import numpy as np

from hoomd_h4d.moves.move import Move
from hoomd_h4d.moves.reaction import Protocol
from hoomd_h4d.moves.trial import Attempt, Direction, Trial
from hoomd_h4d.system import Mask, State

LEAPING_SHARE = 2 / 3


def least_count(units: int) -> int:
    """From which a leap of so many starts. Below it, ln Pi bends by more than 3 within one."""
    return units**2 // 3


class LeapingMove(Move):
    """The `single` move, with the flights of a `leap` among its trials."""

    def __init__(self, single: Move, leap: Protocol, energies: bool) -> None:
        super().__init__(single.engine, single.reaction, single.kT, energies)
        self._leap, self._units = Move(single.engine, leap, single.kT, energies), leap.units

    def trial(
        self,
        number: int,
        state: State,
        direction: Direction,
        ln_k: float,
        rng: np.random.Generator,
        abandoned: Mask | None = None,
    ) -> tuple[Trial, State]:
        room = self.reaction.count(state) - least_count(self._units)
        deleting = direction == "delete"
        if rng.random() >= LEAPING_SHARE or room < deleting:
            return super().trial(number, state, direction, ln_k, rng, abandoned)
        if room < deleting * self._units:
            return self._leap.record(number, state, direction, Attempt("excluded")), state
        return self._leap.trial(number, state, direction, self._units * ln_k, rng, abandoned)
