"""The stages that a run with an `n_range` has of its own."""

import itertools
from collections.abc import Generator
from dataclasses import replace
from functools import partial

from hoomd_h4d.case.settings import Settings
from hoomd_h4d.formats import trial_log
from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.chain import Walk
from hoomd_h4d.method.interface import Engine
from hoomd_h4d.method.ladder import Ladder
from hoomd_h4d.method.trial import Trial
from hoomd_h4d.run.precision import looks
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import Ranks, SharedFolder


def ladder_of(settings: Settings, engine: Engine) -> Ladder:
    """For a case with an `n_range`."""
    case, [protocol] = settings.case, settings.protocols
    assert case.n_range
    return Ladder(engine, protocol, case.kT, case.table.seed, case.n_range)


def grow_replicas(ladder: Ladder, folder: SharedFolder, progress: Progress) -> Walk:
    """Grow each from the one before. The folder keeps those that are done."""
    assert folder.latest is not None
    progress.stage("growing the replicas")
    states = folder.latest.walk.states
    for grown in ladder.grow(states, folder.settings.equilibration_steps):
        states = grown
        progress.advance_to(ladder.count(states[-1]) / ladder.high)
        folder.update(replace(folder.latest, walk=Walk(0, states)))
    return Walk(0, states)


def trials_along(
    ladder: Ladder, folder: SharedFolder, ranks: Ranks, walk: Walk
) -> Generator[tuple[Trial, Walk], None, None]:
    """The shares are set anew at each look, from the log, so a resumed run finds the same."""

    def shares_after(trials: int) -> Floats:
        log = trial_log.read_trials(folder.path / trial_log.FILE_NAME)
        return ladder.shares(itertools.islice(log, trials))

    for start, end in itertools.pairwise(itertools.chain([0], looks())):
        if walk.trial < end:
            shares = ranks.share(partial(shares_after, start))
            walk = yield from ladder.run(walk, folder.settings.md_steps, shares, end)
