"""How long each stretch of trials without a flight is, and how many trials a row stands for.

A short run needs MD often and every trial in its log, and a long one can afford neither. So both
grow with the number of the trial. A run that stops early, for whatever reason, is then exactly the
beginning of a longer one.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

Ends = tuple[int, int]
"""The first and the last value of something that grows."""

_FIRST_LOOK, _LOOK_GROWTH = 100, 1.2
# A row holds at most one part in so many of the run. That grows as the root of its trials, so the
# log is a small part of the work, and the few works and energies that it keeps still get surer.
_ROWS_SO_FAR, _ROWS_PER_SPAN, _MOST_ROWS = 2**12, 64, 2**16


@dataclass(frozen=True)
class Stretch:
    """How many trials come between two runs of MD, and how many of them make a row of the log."""

    trials: int = 1
    span: int = 1


@dataclass(frozen=True)
class Stretches:
    """They grow from the `first` to the `last`, each time by a whole factor.

    A stretch holds at least one row, or a pair of them when `measuring`. It outgrows the last if it
    must for that.
    """

    first: Stretch = Stretch()
    last: Stretch = Stretch()
    measuring: bool = False
    fewest: int = 1
    """No stretch grows to hold more of the trials before it than one part in so many."""
    md_by_round: bool = False
    """Whether the steps of MD are those for each trial or round in a stretch, and not for all."""

    def md_times(self, length: int) -> int:
        """How many times those steps come before a stretch. One may outgrow the last."""
        return max(length // (self.first if self.md_by_round else self.last).trials, 1)

    def rows(self, trial: int) -> range:
        """The numbers of the rows, in the stretch that holds this trial."""
        length = _grown(self.first.trials, self.last.trials, trial // self.fewest)
        span = max(span for span, start in self._starts.items() if start <= trial - trial % length)
        length = max(length, (1 + self.measuring) * span)
        return range(trial - trial % length, trial - trial % length + length, span)

    def looks(self) -> Iterator[int]:
        """As the function of that name, but each is put off to the end of its stretch."""
        ends = (self.rows(look - 1).stop for look in looks(self.first.trials))
        return (end for end, _ in itertools.groupby(ends))

    def look_after(self, trial: int) -> int:
        return next(look for look in self.looks() if look > trial)

    def misfit(self) -> Stretch | None:
        """A stretch that would not hold whole rows, if there is one."""
        for span, start in self._starts.items():
            length = _grown(self.first.trials, self.last.trials, start // self.fewest)
            least = (1 + self.measuring) * span
            if length % least and not (start and least % self.last.trials == 0):
                return Stretch(length, span)
        return None

    @cached_property
    def _starts(self) -> dict[int, int]:
        return {span: self._start_of(span) for span in growth(self.first.span, self.last.span)}

    def _start_of(self, span: int) -> int:
        """The first trial whose row may have this span."""
        fewest = max(_ROWS_SO_FAR, 1 << (2 * self.fewest - 1).bit_length())
        rows = max(min(_ROWS_PER_SPAN << span.bit_length() - 1, _MOST_ROWS), fewest)
        return 0 if span == self.first.span else span * rows


def looks(stretch: int = 1) -> Iterator[int]:
    """The numbers of trials at which a run looks back at them. None splits a round or a stretch."""
    return (2 * stretch * round(_FIRST_LOOK / 2 * _LOOK_GROWTH**k) for k in itertools.count())


@cache
def growth(first: int, last: int) -> tuple[int, ...]:
    """From `first` to its multiple `last`, by the smallest factors first."""
    if first == last:
        return (first,)
    factor = next(f for f in range(2, last // first + 1) if last // first % f == 0)
    return (first, *growth(first * factor, last))


def _grown(first: int, last: int, most: int) -> int:
    return max((value for value in growth(first, last) if value <= most), default=first)
