"""The activity that an ideal system would have at the counts and the volume of each trial."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from hoomd_h4d.analysis.composition import whole_units
from hoomd_h4d.analysis.cycles import Cycles
from hoomd_h4d.analysis.spans import Rows
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Floats


def activities(rows: Rows, stored: Record, whole: bool) -> Floats:
    """NaN where the counts are unknown. A measured species has that of its larger replica.

    `whole` says whether the log holds every exchange since the start.
    """
    units = {name: Counter(bodies) for name, bodies in stored.species.items()}
    index, found = {name: i for i, name in enumerate(units)}, np.full(len(rows), math.nan)
    for name, unit in units.items():
        own, start = rows["species"] == index[name], Counter(stored.counts)
        sharing = [other for other in stored.opened if unit.keys() & units[other].keys()]
        if name in stored.measured:
            start.update(unit)
        if whole or not sharing:
            gains = [(units[other], _gained(rows, index[other])) for other in sharing]
            found[own] = _activity(unit, start, gains, rows["volume"])[own]
            continue
        # Only n tells then, and not of a body that two open species share.
        [other, *more] = {o for o in stored.opened for s in sharing if units[o] & units[s]}
        if more:
            continue
        gained = rows["n"] - whole_units(start, units[other])
        seen = _activity(unit, start, [(units[other], gained)], rows["volume"])
        if other != name:
            seen = Cycles(rows).means(rows["species"] == index[other], seen)
        found[own] = seen[own]
    return found


def _gained(rows: Rows, species: int) -> Floats:
    moved = rows["accepted"] * (rows["species"] == species) * np.where(rows["inserting"], 1, -1)
    moved *= rows["units"]
    return np.asarray(np.cumsum(moved) - moved)


def _activity(
    unit: Counter[str],
    start: Mapping[str, int],
    gains: list[tuple[Counter[str], Floats]],
    volume: Floats,
) -> Floats:
    """`gains` are units of the open species, each with how many of them have entered."""
    ways = np.ones(len(volume))
    for body, k in unit.items():
        count = start[body] + sum(other[body] * gained for other, gained in gains)
        for taken in range(k):
            ways *= np.maximum(count - taken, 0) / volume
    return ways
