"""What several updaters in one simulation must agree on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hoomd_h4d.component.updater.reading import Reading
from hoomd_h4d.ensembles.reservoirs import Reservoir, check_ensemble, check_reservoirs
from hoomd_h4d.moves.move import Protocol
from hoomd_h4d.moves.within import Within
from hoomd_h4d.system import InputError


@dataclass(frozen=True)
class Opening:
    """One species of one updater. Its kinds go by name."""

    reservoir: Reservoir
    within: Within | None
    updater: int


def check_together(
    openings: Sequence[Opening], protocols: Sequence[Protocol], reading: Reading, running: bool
) -> Iterator[str]:
    """Refuse reservoirs that contradict each other. Yield a warning where that may be meant.

    Until the simulation is `running`, one updater may be about to replace another.
    """
    names = {name for opening in openings for name in opening.reservoir.kinds}
    closed = np.array([kind.name not in names for kind in reading.census.layout.kinds])
    state, opened = reading.census.state, [o.reservoir.beta_mu is not None for o in openings]
    isobaric = reading.bath.barostat is not None
    check_ensemble(protocols, opened, state.select(closed[state.kind]), isobaric)
    distinct = list(openings)
    for one, other in combinations(openings, 2):
        first, second = one.reservoir, other.reservoir
        if one.updater == other.updater or Counter(first.kinds) != Counter(second.kinds):
            continue
        distinct = [opening for opening in distinct if opening is not other]
        if first.beta_mu == second.beta_mu or not running:
            continue
        problem = (
            f"two updaters exchange {first.name}, with beta_mu = {first.beta_mu:g} and "
            f"{second.beta_mu:g}, so it flows from one reservoir to the other"
        )
        if one.within is None or other.within is None or one.within == other.within:
            raise InputError(
                f"{problem}. Remove one of them: to change beta_mu, set that attribute"
            )
        yield (
            f"{problem}. That is a steady state, and not an equilibrium: measured_beta_mu stays "
            "NaN, and `hoomd-h4d analyze` refuses the trial_log"
        )
    check_reservoirs([opening.reservoir for opening in distinct])
