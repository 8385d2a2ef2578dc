"""Logs whose rows stand for more and more trials, as `hoomd_h4d.ensembles.schedule` makes them."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.estimators import series
from hoomd_h4d.estimators.bennett import BennettRoot, bennett_at_fixed_n
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.system import Ints

_MEANS = ("acceptance", "mean_n", "mean_n2")
_LEAST_SHARE = 0.02  # of the trials, for the rows of a span to count
_BLOCKS = 200

Rows = NDArray[np.void]


def evenly_spaced(rows: Rows, widest: int) -> Rows:
    """Of an open run: join the rows that begin within each `widest` span."""
    if (rows["span"][:-1] == widest).all():
        return rows
    _, first, block = np.unique(rows["trial"] // widest, return_index=True, return_inverse=True)
    joined = rows[first]
    weight = rows["span"] * (rows["species"] == joined["species"][block])
    for name in _MEANS:
        joined[name] = np.bincount(block, weight * rows[name]) / np.bincount(block, weight)
    joined["span"] = np.bincount(block, rows["span"])
    return joined


def run_numbers(rows: Rows) -> Ints:
    """For each row: which of several pooled runs it belongs to."""
    return np.cumsum(np.diff(rows["trial"], prepend=0) < 0)


def by_span(rows: Rows) -> list[Rows]:
    """Of a measurement, whose works scatter less the more they pool. The most trials come first."""
    alike = [rows[rows["span"] == span] for span in np.unique(rows["span"])]
    return sorted(alike, key=_trials, reverse=True) or [rows]


def measured_beta_mu(rows: Rows) -> Estimate:
    """The mean over the spans, by their trials.

    The span with the most must give a number. Another may be too short to show its error.
    """
    main, *others = by_span(rows)
    found = [(main, _root(main))]
    for part in (part for part in others if _trials(part) > _LEAST_SHARE * _trials(rows)):
        with suppress(NoEstimate):
            found.append((part, _root(part)))
    total, pulls = sum(_trials(part) for part, _ in found), np.zeros(len(rows))
    value, errors = 0.0, []
    for part, root in found:
        share = _trials(part) / total
        value += share * root.beta_mu
        errors.append(share * root.estimate.error)
        pulls[rows["span"] == part["span"][0]] = share * root.pulls
    error = math.hypot(*errors)
    if np.any((np.diff(rows["span"]) < 0) & (np.diff(rows["trial"]) > 0)):
        # The spans of a script take turns, and so share whatever changes slowly.
        block = (np.cumsum(rows["span"]) - 1) * _BLOCKS // _trials(rows)
        error = max(error, series.mean(np.bincount(block, pulls)).error * _BLOCKS)
    return Estimate(value, error)


def _root(rows: Rows) -> BennettRoot:
    return bennett_at_fixed_n(rows["beta_work"], rows["inserting"])


def _trials(rows: Rows) -> int:
    return int(rows["span"].sum())
