"""Say how long the answer will take. It only reads the log, so no trial depends on it."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from hoomd_h4d.case.settings import Settings
from hoomd_h4d.ensembles.windows import LEAPING_ROUNDS
from hoomd_h4d.estimators.outlook import LEAP_POWER, Outlook
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.run.precision import AGREEING_LOOKS
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.system import Floats, InputError

FIRST_SECONDS, FIRST_TRIALS = 4.0, 8
"""Of sampling. The works of fewer trials say little, and a shorter run needs no forecast."""
LATER = 4  # times the seconds, at which it looks again
_NEWS = 1.5  # the factor by which a forecast must change to be said again
_OVERSHOOT, _AGREEMENT = 1.25, 1.44  # three looks, a fifth apart, must meet `until`
_UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "month": 2.63e6, "year": 3.156e7}

Seen = Sequence[tuple[str, str, Outlook]]
"""The key, the label and the outlook of each quantity that the run is for."""


def duration(seconds: float) -> str:
    """With two digits, in the largest unit of which it has two."""
    unit = next((u for u in reversed(_UNITS) if seconds >= 2 * _UNITS[u]), "second")
    count = _two_digits(max(round(seconds / _UNITS[unit], 1), 0.1))
    return f"{count} {unit}{'s' * (count != '1')}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"


class SetUp:
    """Tells once how long a set-up will take, if that is long. It `began` so, by the clock."""

    def __init__(self, progress: Progress, began: float) -> None:
        self._progress, self._began, self._told = progress, began, False
        self._first: tuple[float, float] | None = None

    def note(self, done: float, total: float) -> None:
        """Of its work, in any unit."""
        now = time.monotonic()
        since, done_then = self._first = self._first or (now, done)
        if self._told or now - since < FIRST_SECONDS / 2 or done <= done_then:
            return
        self._told, left = True, (now - since) * (total - done) / (done - done_then)
        if left > 2 * FIRST_SECONDS:
            self._progress.say(
                f"forecast: the set-up ends in about {duration(left)}, "
                f"after {duration(now - self._began + left)} in all"
            )


class Growth:
    """How the cost of a run, and what it knows, grow with its trials.

    Neither goes as their number while stretches lengthen, or once a measurement starts to leap.
    """

    def __init__(self, settings: Settings) -> None:
        stretches = settings.stretches
        self._trials = np.unique(np.geomspace(1, 1e16, 400).round())
        lengths = (rows.stop - rows.start for rows in map(stretches.rows, map(int, self._trials)))
        # The trials of the last stretch take about as long as its MD.
        each = np.array([stretches.md_times(n) / n + 1 / stretches.last.trials for n in lengths])
        leaps = np.array([r.leap or 1 for r in settings.requests if not (r.open or r.n_range)] or 1)
        rounds, leaping = self._trials / 2, LEAPING_ROUNDS
        share = ((rounds > leaping.start) & (rounds <= leaping.stop)) / leaping.step
        cost, worth = (1 + share * (np.mean(leaps**power) - 1) for power in (1, LEAP_POWER))
        self._cost, self._worth = (
            np.cumsum(each * factor * np.diff(self._trials, prepend=0)) for factor in (cost, worth)
        )

    def cost(self, trials: float) -> float:
        return _along(trials, self._trials, self._cost)

    def worth(self, trials: float) -> float:
        """The variance of an answer falls as one over this."""
        return _along(trials, self._trials, self._worth)

    def costing(self, cost: float) -> float:
        return _along(cost, self._cost, self._trials)

    def worthy(self, worth: float) -> float:
        return _along(worth, self._worth, self._trials)


def _along(x: float, known: Floats, values: Floats) -> float:
    return math.inf if x == math.inf else float(np.interp(x, known, values))


@dataclass(frozen=True)
class Forecast:
    """From so many `trials` of each walker, which took it so many `seconds`."""

    growth: Growth
    trials: int
    seconds: float
    seen: Seen

    @property
    def first_answer(self) -> float:
        """The trials at which every quantity has a number."""
        return self.trials * max(one.first for _, _, one in self.seen)

    def to_reach(self, wanted: Mapping[str, float]) -> float:
        """The trials at which `until` stops."""
        worst = max(one.error / wanted[key] for key, _, one in self.seen)
        needed = self.growth.worthy(self.growth.worth(self.trials) * worst**2)
        return max(_OVERSHOOT * needed, _AGREEMENT * self.first_answer)

    def errors_at(self, trials: float) -> dict[str, float]:
        fall = math.sqrt(self.growth.worth(self.trials) / self.growth.worth(trials))
        return {label: one.error * fall for _, label, one in self.seen}

    def seconds_at(self, trials: float) -> float:
        return self.seconds * self.growth.cost(trials) / self.growth.cost(self.trials)

    def trials_at(self, seconds: float) -> float:
        return self.growth.costing(self.growth.cost(self.trials) * seconds / self.seconds)


class Forecaster:
    """Tells of one run's sampling: early on, and again whenever it knows better.

    `look` is a `Watch` of its folder. A second of a walker takes `crowding` on the clock, which
    was at `began` before the set-up. So many runs alike are `following`.
    """

    def __init__(
        self,
        settings: Settings,
        look: Callable[[int, Collection[str]], Iterable[tuple[str, str, Outlook]]],
        began: float,
        crowding: float = 1.0,
        following: int = 0,
    ) -> None:
        self._settings, self._look, self._limits = settings, look, settings.case.table.run
        self._began, self._crowding, self._following = began, crowding, following
        self._until = self._limits.until.document() if self._limits.until else {}
        self._due, self._told = (FIRST_SECONDS, 2), list[float]()

    def news(self, latest: Checkpoint) -> str | None:
        """What there is to say now, if anything."""
        trials, seconds = latest.walk.trial, latest.seconds
        if seconds < self._due[0] or trials < self._due[1]:
            return None
        self._due = (LATER * seconds, trials + 1)
        now = Forecast(self._growth, trials, seconds, ())
        if self._cap(now) < now.trials_at(2 * seconds) and (self._told or not self._until):
            return None  # it is about to end
        if trials < FIRST_TRIALS:
            self._due = (0.0, FIRST_TRIALS)
            soon = self._left(now, FIRST_TRIALS)
            return f"forecast: a trial takes {duration(seconds / trials)}. More in {soon}"
        with suppress(InputError):  # the run can go on with a log that someone has spoilt
            return self._if_changed(self.forecast(latest))
        return None

    def forecast(self, latest: Checkpoint) -> Forecast:
        trials = latest.walk.trial
        return Forecast(self._growth, trials, latest.seconds, list(self._look(trials, self._until)))

    def goal(self, found: Forecast) -> float:
        """The trials at which `until` is met. Infinite if there is none, or no telling."""
        if not self._until:
            return math.inf
        stretches = self._settings.stretches
        *_, third = islice(stretches.looks(), AGREEING_LOOKS)
        return max(found.to_reach(self._until), third, stretches.look_after(found.trials))

    def what_is_left(self, latest: Checkpoint) -> str:
        """For a run that has ended before `until` was met."""
        found = self.forecast(latest)
        if (goal := self.goal(found)) < math.inf:
            return f"about {self._left(found, goal)} more ({self._count(goal)})"
        return f"at least {self._left(found, found.first_answer)} more"

    @cached_property
    def _growth(self) -> Growth:
        return Growth(self._settings)

    def _cap(self, found: Forecast) -> float:
        minutes = self._limits.minutes or math.inf
        return min(self._limits.trials or math.inf, found.trials_at(60 * minutes))

    def _if_changed(self, found: Forecast) -> str | None:
        goal, first = self.goal(found), found.first_answer
        end = min(goal, self._cap(found))
        errors = found.errors_at(end if end < math.inf else found.trials)
        times = [found.seconds_at(min(t, 1e16)) for t in (end, goal, first * (first > end))]
        figures = [*times, *(error**2 for error in errors.values())]
        pairs = zip(figures, self._told, strict=False)
        if self._told and all(a <= _NEWS * b and b <= _NEWS * a for a, b in pairs):
            return None
        self._told = figures
        return "forecast: " + ". ".join(self._sentences(found, goal, end, errors))

    def _sentences(
        self, found: Forecast, goal: float, end: float, errors: Mapping[str, float]
    ) -> list[str]:
        first = found.first_answer
        if end == math.inf:
            return [f"no answer for at least {self._left(found, first)}"]
        whole = time.monotonic() - self._began + self._seconds_left(found, end)
        what = "run.until will be met" if end == goal else "the run ends"
        said = [
            f"{what} in about {self._left(found, end)} ({self._count(end)}), "
            f"after {duration(whole)} in all"
        ]
        if first > end:
            said += [f"That is too soon: a first answer takes about {self._left(found, first)}"]
        elif first:
            said += [f"A first answer takes about {self._left(found, first)}"]
        known = [f"{_two_digits(e)} ({label})" for label, e in errors.items() if e < math.inf]
        if first <= end < goal and known:
            said += ["It should reach an error of " + ", and ".join(known)]
        if end < goal < math.inf:
            said += [f"Meeting run.until would take about {self._left(found, goal)}"]
        if more := self._following:
            rest = "The further point adds" if more == 1 else f"The {more} further points add"
            said += [f"{rest} about {duration(more * whole)}"]
        return said

    def _seconds_left(self, found: Forecast, trials: float) -> float:
        return self._crowding * max(found.seconds_at(trials) - found.seconds, 0.0)

    def _left(self, found: Forecast, trials: float) -> str:
        return duration(self._seconds_left(found, trials))

    def _count(self, trials: float) -> str:
        return f"{_two_digits(trials)} trials" + " for each walker" * (self._settings.walkers > 1)
