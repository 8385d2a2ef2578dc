"""The stages that a run with an `n_range` has of its own."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.ghosts import GhostRounds, takes_ghosts
from hoomd_h4d.builtin.instant import compiles
from hoomd_h4d.builtin.pooled_rounds import PooledRounds
from hoomd_h4d.case.case import build_case
from hoomd_h4d.case.settings import Settings, obstacle_to_easing
from hoomd_h4d.formats import trial_log
from hoomd_h4d.method.arrays import Floats
from hoomd_h4d.method.chain import Walk
from hoomd_h4d.method.easing import Easing
from hoomd_h4d.method.flight import Flight
from hoomd_h4d.method.interface import Engine
from hoomd_h4d.method.ladder import Ladder, Shortcut
from hoomd_h4d.method.trial import Trial
from hoomd_h4d.protocol.defaults import complete_protocol, rounded
from hoomd_h4d.run.precision import looks
from hoomd_h4d.run.progress import Progress
from hoomd_h4d.run.ranks import Ranks, SharedFolder

_SALT_DEGREE = 3  # its curve starts as a parabola, and the rounds must show if that is too little
_CROWDED = 0.6  # the sum of sigma^3 over the volume, beyond which pooled insertions give way


def ladder_of(settings: Settings, engine: Engine) -> Ladder:
    """For a case with an `n_range`."""
    case, [protocol] = settings.case, settings.protocols
    assert case.n_range
    shortcuts: list[Shortcut] = []
    if isinstance(engine, BuiltinEngine):
        shortcuts += _shortcuts(settings, engine.on_one_thread())
    table, easing = case.table.exchange[protocol.unit.name], None
    if table.easing and (table.easing.volume or table.easing.entropy):
        easing = Easing(table.easing.volume, table.easing.entropy, _beta_pressure(settings))
    seed, degree = case.table.seed, _SALT_DEGREE if len(protocol.unit.kinds) > 1 else None
    return Ladder(
        engine, protocol, case.kT, seed, case.n_range, shortcuts, table.leap or 1, degree, easing
    )


def with_easing(settings: Settings, engine: Engine, walk: Walk) -> Settings:
    """Where the leaps could have an easing and the case gives none, measure it on the replicas."""
    case, [protocol] = settings.case, settings.protocols
    table = case.table.exchange[protocol.unit.name]
    if table.easing or obstacle_to_easing(case, protocol.flight):
        return settings
    found = ladder_of(settings, engine).measure_easing(walk.states, _beta_pressure(settings))
    document = case.table.document()
    easing = {"volume": rounded(found.volume), "entropy": rounded(found.entropy)}
    document["exchange"][protocol.unit.name]["easing"] = easing
    return Settings.of_resolved(build_case(document, case.path))


def _beta_pressure(settings: Settings) -> float:
    return (settings.dynamics.pressure or 0.0) / settings.dynamics.kT


def _shortcuts(settings: Settings, engine: BuiltinEngine) -> Iterator[Shortcut]:
    case, [protocol] = settings.case, settings.protocols
    model, unit, seed = case.model, protocol.unit, case.table.seed
    ghosts = case.table.exchange[unit.name].ghosts
    if ghosts and takes_ghosts(model, unit) and protocol.within is None:
        yield GhostRounds(engine, unit, seed)
    if compiles(model, case.kT) and (ghosts or not protocol.flight.steps):
        crowded = _CROWDED if protocol.flight.steps else math.inf
        plain = complete_protocol(model, unit, case.kT, Flight(steps=0), None).flight
        yield PooledRounds(
            engine, replace(protocol, flight=plain), settings.md_steps, seed, crowded
        )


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
