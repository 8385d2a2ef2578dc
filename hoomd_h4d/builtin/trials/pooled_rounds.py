"""Rounds along a range whose works each pool many insertions without a flight."""

from dataclasses import replace

import numpy as np

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.builtin.trials.instant import CompiledLoop
from hoomd_h4d.ensembles.ensemble import Result, States, Task
from hoomd_h4d.ensembles.measured import in_rows_of
from hoomd_h4d.moves.move import Move
from hoomd_h4d.protocol.crowding import open_share
from hoomd_h4d.system import State
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

SPAN = 1000
"""Trials for each row of the log: about as dear as the MD before them."""


class PooledRounds:
    """For any rigid unit. The `move` has no flight.

    They suit the steps at which the sum of the sites' sigma^3 is below `crowded` times the volume.
    In a host, those are the guests' sites and the volume that is open to them.
    """

    def __init__(self, move: Move, seed: int, crowded: float) -> None:
        engine = move.engine
        assert isinstance(engine, BuiltinEngine)
        self._engine, self._seed, self._crowded = engine, seed, crowded
        self._move, model = move, engine.model
        cubes = np.diag(model.sigma**3 * (model.epsilon > 0))
        self._sizes = np.array([cubes[list(body.site_types)].sum() for body in model.bodies])
        self._sizes *= ~(model.fixed & model.has_host)
        self._loop: CompiledLoop | None = None
        self._open_share = None if model.has_host and crowded < np.inf else 1.0

    def suits(self, smaller: State) -> bool:
        if self._open_share is None:  # a host never changes
            kind = self._move.protocol.unit.kinds[0]
            self._open_share = open_share(self._engine.model, smaller, kind)
        volume = self._open_share * smaller.box.cut_to(self._engine.pore_width).volume
        return bool(self._sizes[smaller.kind].sum() < self._crowded * volume)

    def round(self, task: Task, pair: States) -> Result:
        rng, states = stream(self._seed, Purpose.TRIAL, task.trials[0]), pair
        if task.md_steps:
            states = tuple(self._engine.advance(s, task.md_steps, draw_seed(rng)) for s in states)
        loop = self._loop = self._loop or CompiledLoop(self._engine, [self._move], states[0])
        log, (smaller, larger) = loop.measure(range(0, 2 * SPAN, SPAN), states, rng)
        trials = [replace(t.alone(), trial=n) for n, t in zip(task.trials, log, strict=True)]
        return trials, (in_rows_of(states[0], smaller), larger)
