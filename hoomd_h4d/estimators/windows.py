"""beta_mu for N -> N + 1, from single flights and from leaps over a window centred on that step.

A leap gives the mean over its steps. That differs from the middle one only by the bend of the
curve, which for a dissolved salt is mostly that of its ideal part. Ions that all paired up would
halve that bend, and screening takes less off it. So half of it counts as error.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from hoomd_h4d.estimators.bennett import NotDecorrelated, bennett_at_fixed_n
from hoomd_h4d.estimators.series import Estimate, NoEstimate
from hoomd_h4d.estimators.step_fit import IdealPart
from hoomd_h4d.system import Floats, Ints, Mask

_DOUBTFUL_SHARE = 0.5
_LEAST_DOUBT = 0.005  # in strong brine the ideal part bends less than the rest


@dataclass(frozen=True)
class Route:
    """What the flights of one number of units say."""

    by_works: Estimate
    doubt: float = 0.0
    """The part of the error that no number of flights would lower."""

    @property
    def estimate(self) -> Estimate:
        return self.by_works.widened(self.doubt)


def unknown_salt(n: Ints) -> Floats:
    """An ideal part whose bend, give or take half, holds those of salts of two to four ions."""
    return 2.5 * np.log1p(n)


def by_window(beta_work: Floats, inserting: Mask, n: Ints, units: int, ideal: IdealPart) -> Route:
    """From the leaps between two counts."""
    total, steps = bennett_at_fixed_n(beta_work, inserting).estimate, n.min() + np.arange(units)
    known = ideal(steps)
    bend = float(known.mean() - known[units // 2])
    mean = Estimate(total.value / units - bend, total.error / units)
    return Route(mean, max(_DOUBTFUL_SHARE * abs(bend), _LEAST_DOUBT))


def routes(
    by_singles: Callable[[], Estimate],
    columns: tuple[Floats, Mask, Ints],
    units: Ints,
    ideal: IdealPart,
) -> dict[int, Route]:
    """By the units that flew, for those that have enough trials and overlap.

    `columns` has each leap's work, whether it was an insertion, and the count before it.
    """
    found, reasons = dict[int, Route](), list[NoEstimate]()
    for leap in sorted({1, *np.unique(units).tolist()}):
        work, inserting, n = (column[units == leap] for column in columns)
        try:
            found[leap] = (
                by_window(work, inserting, n, leap, ideal) if leap > 1 else Route(by_singles())
            )
        except NotDecorrelated:
            raise
        except NoEstimate as reason:
            reasons.append(reason)
    if not found:
        raise reasons[0]
    return found


def combined(found: dict[int, Route]) -> Estimate:
    """Their mean, by the inverse of each variance. All windows miss the same bend."""
    each = list(found.values())
    if len(each) == 1:
        return each[0].estimate
    if any(one.estimate.contradicts(each[0].estimate) for one in each):
        raise NotDecorrelated(
            "single flights and leaps disagree, so beta_mu bends sharply or something changes "
            "slowly. Measure with leap = 1, or along an n_range"
        )
    values, errors, doubts = np.transpose([(*astuple(one.by_works), one.doubt) for one in each])
    weights = 1 / np.maximum(errors**2 + doubts**2, np.finfo(float).eps)
    weights /= weights.sum()
    return Estimate(float(weights @ values), math.hypot(*(weights * errors), weights @ doubts))
