"""The activity that an ideal system would have at the counts and the volume of each trial."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from hoomd_h4d.analysis.composition import whole_units
from hoomd_h4d.analysis.cycles import Cycles
from hoomd_h4d.analysis.spans import Rows
from hoomd_h4d.analysis.stoichiometry import Stoichiometry
from hoomd_h4d.system import Floats


def activities(rows: Rows, moves: Stoichiometry, names: list[str], whole: bool) -> Floats:
    """NaN where the counts are unknown. A measured species has that of its larger replica.

    A reaction's row has that of the partners which its trial takes. `names` are those that the
    rows' indices stand for, and `whole` says whether the log holds every move since the start.
    """
    found = np.full(len(rows), math.nan)
    for name, change in moves.changes.items():
        own, after = rows["species"] == names.index(name), moves.start.copy()
        if name not in moves.constants:
            after.update(change)
        products = _ways(rows, moves, names, whole, name, +Counter(change), after)
        found[own] = (products / rows["volume"] ** sum(change.values()))[own]
        if name in moves.reactions:
            own &= rows["inserting"]
            found[own] = _ways(rows, moves, names, whole, name, -Counter(change), moves.start)[own]
    return found


def _ways(
    rows: Rows,
    moves: Stoichiometry,
    names: list[str],
    whole: bool,
    name: str,
    taken: Mapping[str, int],
    start: Counter[str],
) -> Floats:
    """To pick the bodies that a move has `taken`, at each of its rows."""
    changes = {other: moves.changes[other] for other in moves.constants}
    sharing = [other for other, change in changes.items() if taken.keys() & change.keys()]
    if whole or not sharing:
        gains = [(changes[other], _gained(rows, names.index(other))) for other in sharing]
        return _picks(taken, start, gains, len(rows))
    # Only n tells then, and not of a body that two open moves share.
    [other, *more] = {o for o in changes for s in sharing if changes[o].keys() & changes[s].keys()}
    if more:
        return np.full(len(rows), math.nan)
    if other in moves.reactions:
        first = start[moves.forms(other)[1]] // moves.step(other)
    else:
        first = whole_units(start, changes[other])
    seen = _picks(taken, start, [(changes[other], rows["n"] - first)], len(rows))
    return (
        seen if other == name else Cycles(rows).means(rows["species"] == names.index(other), seen)
    )


def _gained(rows: Rows, species: int) -> Floats:
    moved = rows["accepted"] * (rows["species"] == species) * np.where(rows["inserting"], 1, -1)
    moved *= rows["units"]
    return np.asarray(np.cumsum(moved) - moved)


def _picks(
    taken: Mapping[str, int],
    start: Mapping[str, int],
    gains: Sequence[tuple[Mapping[str, int], Floats]],
    size: int,
) -> Floats:
    """`gains` are the changes of open moves, each with how often it has been made."""
    ways = np.ones(size)
    for body, k in taken.items():
        count = start[body] + sum(other.get(body, 0) * gained for other, gained in gains)
        for earlier in range(k):
            ways *= np.maximum(count - earlier, 0)
    return ways
