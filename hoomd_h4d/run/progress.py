"""The progress bar: on a terminal a live one, and in a batch job's log a line now and then."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping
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
        self._n: dict[str, int] = {}
        self._counted: dict[str, str] = {}  # N, or a reaction's first product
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
        parts = [f"{share:.0%}{self._trials}", *map(self._species_status, sorted(self._n))]
        parts += self._estimates
        if share_then < share < 1:
            left = (now - began) * (1 - share) / (share - share_then)
            parts.append(f"{timedelta(seconds=round(min(left, 1e12)))} left")
        status = "  ".join(parts)
        self._bar.update(self._task, total=1.0, completed=share, status=status)
        if self._bar.disable and (now - self._printed_at > _SECONDS_PER_LINE or share == 1):
            self._printed_at = now
            self.say(f"{self._name} {status}")

    def show(self, estimates: Mapping[str, Estimate | None]) -> None:
        """New estimates come with a new forecast, so the pace of the bar is taken afresh."""
        self._estimates = [f"{label} = {e.text()}" for label, e in estimates.items() if e]
        self._first = None

    def count(self, rows: Iterable[Trial], record: Record) -> None:
        ranged = record.n_range
        for trial in rows:
            products = record.reactions.get(trial.species, {}).get("products")
            self._counted[trial.species] = products[0] if products else "N"
            step = products.count(products[0]) if products else trial.units
            self._count(trial, step, has_one_n=not (ranged or trial.replica))

    def _count(self, trial: Trial, step: int, has_one_n: bool) -> None:
        name, self._trials = trial.species, f", {trial.trial + trial.span} trials"
        # A measurement deletes from N + 1.
        if has_one_n and (trial.direction == "insert" or trial.accepted):
            moved = step if trial.direction == "insert" else -step
            if trial.accepted or trial.units == 1:  # a measurement's leap starts below its N
                self._n[name] = trial.n + trial.accepted * moved
        self._tried[name] += 1
        self._accepted[name] += trial.accepted
        self._blown[name] += trial.outcome == "blown"
        warning = blown_warning(self._blown[name], self._tried[name])
        if warning and self._tried[name] >= _TRIALS_BEFORE_WARNING and name not in self._warned:
            self._warned.add(name)
            self.say(f"{name}: {warning}")

    def _species_status(self, name: str) -> str:
        accepted, tried = self._accepted[name], self._tried[name]
        rate = f", {accepted / tried:.1%} accepted" if accepted else ""  # none when measuring
        return f"{name}: {self._counted[name]} = {self._n[name]}{rate}"
