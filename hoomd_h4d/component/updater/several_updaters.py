"""What several updaters in one simulation must agree on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from hoomd_h4d.component.updater.reading import Reading
from hoomd_h4d.ensembles.reservoirs import Exchanged, check_reservoirs, require_fixed_size
from hoomd_h4d.moves.within import Within
from hoomd_h4d.system import InputError
from hoomd_h4d.system.bodies import member_kinds


@dataclass(frozen=True)
class Opening:
    """One species of one updater. Its kinds go by label."""

    reservoir: Exchanged
    within: Within | None
    updater: int


def check_together(openings: Sequence[Opening], reading: Reading, running: bool) -> Iterator[str]:
    """Refuse reservoirs that contradict each other. Yield a warning where that may be meant.

    Until the simulation is `running`, one updater may be about to replace another.
    """
    opened = [opening for opening in openings if opening.reservoir.beta_mu is not None]
    if 0 < len(opened) < len(openings) and len({opening.updater for opening in openings}) > 1:
        raise InputError(
            "an updater that measures works on replicas, which no other updater opens: give one "
            "Exchange all the species, with a beta_mu of None for those to measure"
        )
    if reading.bath.barostat is not None:
        labels = {label for opening in opened for label in opening.reservoir.kinds}
        layout = reading.census.layout
        anchors = (k for k, kind in enumerate(layout.kinds) if kind.label in labels)
        kinds = [kind for anchor in anchors for kind in member_kinds(layout.bodies, anchor)]
        require_fixed_size(kinds, reading.census.state.kind)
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
