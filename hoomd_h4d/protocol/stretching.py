"""The default stretches of trials without a flight, and whether such trials will do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from hoomd_h4d.estimators.works import acceptance_odds
from hoomd_h4d.method.stretches import Stretch
from hoomd_h4d.method.trial import Trial

_MD_STEPS = 40
_TRIALS_PER_BODY = 8  # they take about as long as that MD
_SHORTEST, _LONGEST = 50, 100_000  # trials
_WORTH_A_CALL = 2000  # a call from Python costs as much as a thousand trials
_IN_PYTHON = 20
_SHORT_RUN = 5000
_FEWEST_STRETCHES = 1000  # so that a short run sees many arrangements too
_MOST_ROWS = 200_000
_TRIALS_PER_MINUTE = 3e7
_FRAMES, _STRETCHES_PER_FRAME = 200, (2, 100)
_ROUND_NUMBERS = [digit * 10**power for power in range(6) for digit in (1, 2, 5)]
# A flight costs as much as some thousands of these trials. The margin is for those that only undo
# each other, since the same few holes are filled and emptied until MD makes new ones.
_LEAST_ACCEPTANCE = 2e-3


@dataclass(frozen=True)
class Stretching:
    """The settings that go together."""

    stretch: Stretch
    md_steps: int
    trials_per_frame: int


def is_short(trials: int | None) -> bool:
    """Whether a run needs MD before every trial to see enough arrangements. It takes seconds."""
    return trials is not None and trials <= _SHORT_RUN


def default_stretching(
    bodies: int | None,
    trials: int | None,
    minutes: float | None,
    every: int | None = None,
    span: int | None = None,
    trials_per_frame: int | None = None,
) -> Stretching:
    """For so many bodies that move, in a run with these limits, and round what the user gave.

    `bodies` is None where the trials run in Python.
    """
    length = min(trials or math.inf, (minutes or math.inf) * _TRIALS_PER_MINUTE)
    steps, least_span = _MD_STEPS, 0.0 if length == math.inf else length / _MOST_ROWS
    if every is None:
        wanted = _IN_PYTHON if bodies is None else max(_WORTH_A_CALL, _TRIALS_PER_BODY * bodies)
        every = _round_down(min(wanted, max((trials or math.inf) / _FEWEST_STRETCHES, _SHORTEST)))
        if span is None:  # a stretch has at least the two rows of a round
            times = _round_down(min(2 * least_span, _LONGEST) / every)
            every, steps = every * times, steps * times
        unit = 2 * (span or 1)
        lengths = range(max(every // unit, 1) * unit, 0, -unit)
        every = next((n for n in lengths if (trials_per_frame or n) % n == 0), 1)
    if span is None:
        spans = [n for n in _ROUND_NUMBERS if every % (2 * n) == 0] or [1]
        spans += [every // 2] if every % 2 == 0 else []
        # A short run by the clock may be extended, and must not then fill the disk.
        span = next((n for n in spans if n >= (trials or math.inf) / _MOST_ROWS), spans[-1])
    per_frame = np.clip((trials or math.inf) / (_FRAMES * every), *_STRETCHES_PER_FRAME)
    return Stretching(Stretch(every, span), steps, trials_per_frame or every * int(per_frame))


def beat_flights(trials: Sequence[Trial]) -> bool:
    """Whether these trials of one species are accepted often enough, at its own beta_mu."""
    work = np.array([math.nan if t.beta_work is None else t.beta_work for t in trials])
    inserting = np.array([trial.direction == "insert" for trial in trials], dtype=bool)
    if not (flown := np.isfinite(work))[inserting].any():
        return False
    beta_mu = math.log(inserting.sum()) - float(logsumexp(-work[inserting & flown]))
    odds = acceptance_odds(work, 2 * inserting - 1, beta_mu)
    # Deletions show a favourable place that is too rare for these insertions to have found.
    sides = [side for side in (inserting, ~inserting & flown) if side.any()]
    return all(odds[side].mean() > _LEAST_ACCEPTANCE for side in sides)


def _round_down(value: float) -> int:
    return max((n for n in _ROUND_NUMBERS if n <= value), default=1)
