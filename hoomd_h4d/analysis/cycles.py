"""Logs in which each round of a measurement is followed by open trials on its two replicas."""

import math
from collections.abc import Sequence

import numpy as np

from hoomd_h4d.analysis.spans import Rows, run_numbers
from hoomd_h4d.estimators.open_counts import OpenCount
from hoomd_h4d.estimators.range_fit import rounds_of
from hoomd_h4d.estimators.series import equilibration
from hoomd_h4d.system import Floats, Ints, Mask


class Cycles:
    """Ties each open trial of one run to the row of its round that saw the same replica."""

    def __init__(self, rows: Rows) -> None:
        self._rows, index, opened = rows, np.arange(len(rows)), rows["replica"] >= 0
        last = np.maximum.accumulate(np.where(opened, 0, index))  # the insertion of the round
        follows = (rows["trial"] - rows["trial"][last] == index - last) & rows["inserting"][last]
        self._open = np.flatnonzero(opened & follows & (last > 0))
        insertion, replica = last[self._open], rows["replica"][self._open]
        self._owner = insertion - (replica != rows["replica"][insertion + 1])

    def means(self, chosen: Mask, values: Floats) -> Floats:
        """For each row of a round: over the `chosen` trials that follow on its replica, or NaN."""
        owner, size = self._owner[chosen[self._open]], len(self._rows)
        sums = np.bincount(owner, values[self._open][chosen[self._open]], size)
        trials = np.bincount(owner, minlength=size)
        return np.where(trials, sums / np.maximum(trials, 1), math.nan)

    def add_counts(self, opened: Sequence[int]) -> None:
        """Fill in `open_n` and `open_change`, for the species with these indices."""
        rows, (visits, first) = self._rows, np.unique(self._owner, return_index=True)
        rows["open_change"], replica = math.nan, rows["replica"][self._open[first]]
        for k, species in enumerate(opened):
            rows["open_n"][:, k] = self.means(rows["species"] == species, rows["n"])
            rows["open_change"][visits, k] = _changes(rows["open_n"][visits, k], replica)


def start_of_equilibrium(rows: Rows) -> int:
    """Of one open species' trials, by its total in all replicas, which no swap changes."""
    return equilibration(np.nancumsum(_changes(rows["n"], rows["replica"])))


def open_counts(rows: Rows, names: Sequence[str]) -> list[OpenCount]:
    """Beside the rounds of one measured species. Raises NoEstimate unless all have mixed."""
    if not names:
        return []
    pairs = np.add.outer(rounds_of(rows["inserting"], rows["n"])[0], [0, 1])
    run = run_numbers(rows)[pairs]
    n, counts, changes = (rows[key][pairs] for key in ("n", "open_n", "open_change"))
    return [
        OpenCount(name, n, run, counts[..., k], changes[..., k]) for k, name in enumerate(names)
    ]


def _changes(values: Floats, replica: Ints) -> Floats:
    """Since the last value of the same replica. NaN for its first."""
    order, changes = np.argsort(replica, kind="stable"), np.full(len(values), math.nan)
    changes[order[1:]] = np.where(np.diff(replica[order]), math.nan, np.diff(values[order]))
    return changes
