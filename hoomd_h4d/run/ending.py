"""When sampling ends: at the first of a case's limits, or because N has run away."""

import math
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path

import numpy as np

from hoomd_h4d.case import Case
from hoomd_h4d.case.settings import Settings
from hoomd_h4d.formats.checkpoint import Checkpoint
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.plan.request import open_kinds
from hoomd_h4d.run.forecast import Forecaster
from hoomd_h4d.run.precision import Look, Precision, Watch
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import Ranks
from hoomd_h4d.system import InputError, RunError, State, warn

_RUNAWAY_GROWTH = 20
_RUNAWAY_NEIGHBOURS = 200  # bodies in a cube of the cutoff; water has 24 at 9 Å


class Ending:
    """The limits of `[run]`, for the log in `folder`."""

    def __init__(
        self,
        case: Case,
        folder: Path,
        ranks: Ranks,
        watch: Watch | None,
        settings: Settings,
        forecaster: Forecaster | None,
    ) -> None:
        stretches = settings.stretches
        self._limits, self._ranks, self._precision = case.table.run, ranks, None
        self._look, self._stretches = Look({}, math.inf, next_look=0), stretches
        self._forecaster = forecaster
        if (until := self._limits.until) is not None:
            if watch is None:
                raise InputError("a case with run.until must be run by hoomd_h4d.run_case")
            self._precision = Precision(
                folder, until.document(), watch, stretches, settings.walkers
            )

    @property
    def next_look(self) -> float:
        """No trial from this one on counts until `share_done` has seen those before it."""
        return self._look.next_look if self._precision else math.inf

    def look_after(self, trial: int) -> float:
        """The first trial beyond this one that may come to be a `next_look`."""
        return self._stretches.look_after(trial) if self._precision else math.inf

    def share_done(self, latest: Checkpoint, progress: Progress) -> float:
        """Of the nearest limit. The log must hold the trials of `latest`."""
        trials, limits = latest.walk.trial, self._limits
        if self._precision and trials >= self._look.next_look:
            self._look = self._ranks.share(partial(self._precision.at, trials))
            progress.show(self._look.estimates)
        by_trials = trials / min(limits.trials or math.inf, max(self._look.trials, 1))
        return max(by_trials, latest.seconds / 60 / (limits.minutes or math.inf))

    def foretell(self, latest: Checkpoint, progress: Progress) -> None:
        """Give a forecast, if one is due. The log must hold the trials of `latest`."""
        if self._forecaster and (news := self._forecaster.news(latest)):
            progress.say(news)

    def say_what_is_left(self, latest: Checkpoint) -> None:
        """If another limit came before `until`."""
        unmet = self._precision and self._look.trials > latest.walk.trial > 0
        if unmet and self._forecaster:
            warn(
                f"run.until is not met yet, and needs {self._forecaster.what_is_left(latest)}: "
                "raise run.minutes or run.trials, and run again"
            )


def check_until(case: Case) -> None:
    """Refuse an `until` that could never be met."""
    until = case.table.run.until
    if until is not None and not until.document():
        raise InputError("run.until needs the error to reach, such as { beta_mu = 0.1 }")
    if until is not None and until.mean_n and not case.beta_mu:
        raise InputError("run.until.mean_n needs an open run: a measurement takes until.beta_mu")
    if until is not None and until.degree and not case.ln_k:
        raise InputError(
            "run.until.degree needs a reaction with an ln_k or a pKa: one that is measured takes "
            "until.ln_k"
        )
    for key, kind, moves in (
        ("beta_mu", "species", case.exchanges),
        ("ln_k", "reaction", case.reactions),
    ):
        apt = any(one.open != case.measuring for one in moves)
        if until is not None and key in until.document() and not apt:
            raise InputError(f"run.until.{key} needs a {kind} that is measured, and there is none")
    if until is not None and until.degree and any(one.n_range for one in case.exchanges):
        raise InputError("run.until.degree needs one state point, and an n_range has many")


def check_growth(case: Case, start: State, rows: Sequence[Trial], state: State) -> None:
    """Stop a run whose box keeps filling."""
    if case.pressure is None:
        volume = state.box.cut_to(case.model.pore_width).volume
        limit = max(_RUNAWAY_NEIGHBOURS * volume / case.model.cutoff**3, 2 * len(start))
    else:
        closed = int(np.count_nonzero(~np.isin(state.kind, open_kinds(case.exchanges))))
        limit = max(_RUNAWAY_GROWTH * closed, 2 * len(start), 200)
    if len(state) > limit and (opened := [row for row in rows if row.species in case.beta_mu]):
        species = max(opened, key=attrgetter("n")).species
        raise RunError(
            f"N runs away: the box has grown from {len(start)} to {len(state)} bodies. "
            f"exchange.{species}.beta_mu = {case.beta_mu[species]:g} is too high"
        )
