"""The progress bar: on a terminal a live one, and in a batch job's log a line now and then."""

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Self

import rich.progress
from rich.console import Console

from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.record import Record
from hoomd_h4d.moves.trial import Trial, blown_warning

_SECONDS_PER_LINE = 30.0
_TRIALS_BEFORE_WARNING = 50


class Progress:
    """Writes to standard error, which leaves standard output to the results."""

    def __init__(self, quiet: bool = False) -> None:
        self._console = Console(stderr=True, quiet=quiet, markup=False, highlight=False)
        self._bar = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}"),
            rich.progress.BarColumn(bar_width=12),
            rich.progress.TextColumn("{task.fields[status]}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            redirect_stdout=False,
            disable=not self._console.is_interactive,
        )
        self._task = self._bar.add_task("starting", total=None, status="")
        self._name = self._trials = ""
        self._first: tuple[float, float] | None = None
        self._printed_at = -math.inf
        self._n: dict[str, str] = {}
        self._estimates: list[str] = []
        self._tried, self._accepted, self._blown = Counter[str](), Counter[str](), Counter[str]()
        self._warned: set[str] = set()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def say(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)

    def stage(self, name: str) -> None:
        self._name, self._first, self._printed_at = name, None, time.monotonic()
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(name, total=None, status="")
        if self._bar.disable:
            self.say(name)

    def advance_to(self, share: float) -> None:
        now = time.monotonic()
        began, share_then = self._first = self._first or (now, share)
        if now - self._printed_at < (_SECONDS_PER_LINE if self._bar.disable else 0.1) and share < 1:
            return
        self._printed_at = now
        parts = [f"{share:.0%}{self._trials}", *map(self._species_status, sorted(self._n))]
        parts += self._estimates
        if share_then < share < 1:
            left = (now - began) * (1 - share) / (share - share_then)
            parts.append(f"{timedelta(seconds=round(min(left, 1e12)))} left")
        status = "  ".join(parts)
        self._bar.update(self._task, total=1.0, completed=share, status=status)
        if self._bar.disable:
            self.say(f"{self._name} {status}")

    def show(self, estimates: Mapping[str, Estimate | None]) -> None:
        """New estimates come with a new forecast, so the pace of the bar is taken afresh."""
        self._estimates = [f"{label} = {e.text()}" for label, e in estimates.items() if e]
        self._first = None

    def count(self, rows: Sequence[Trial], record: Record) -> None:
        for name in dict.fromkeys(trial.species for trial in rows):
            own = [trial for trial in rows if trial.species == name]
            self._tried[name] += len(own)
            self._accepted[name] += sum(trial.accepted for trial in own)
            self._blown[name] += sum(trial.outcome == "blown" for trial in own)
            warning = blown_warning(self._blown[name], self._tried[name])
            if warning and self._tried[name] >= _TRIALS_BEFORE_WARNING and name not in self._warned:
                self._warned.add(name)
                self.say(f"{name}: {warning}")
            if not record.n_range and (last := next(filter(_shows_n, reversed(own)), None)):
                products = record.reactions.get(name, {}).get("products")
                step = products.count(products[0]) if products else last.units
                n = last.n + last.accepted * (step if last.direction == "insert" else -step)
                self._n[name] = f"{products[0] if products else 'N'} = {n}"
        if rows:
            self._trials = f", {rows[-1].trial + rows[-1].span} trials"

    def _species_status(self, name: str) -> str:
        accepted, tried = self._accepted[name], self._tried[name]
        rate = f", {accepted / tried:.1%} accepted" if accepted else ""  # none when measuring
        return f"{name}: {self._n[name]}{rate}"


def _shows_n(trial: Trial) -> bool:
    """A measurement deletes from N + 1, and its leaps start below its N."""
    plain = trial.direction == "insert" and trial.units == 1
    return not trial.replica and (trial.accepted or plain)
