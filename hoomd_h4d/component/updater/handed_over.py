"""Trials and MD that the built-in engine makes on a script's whole system."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.ensembles.ensemble import Walk
from hoomd_h4d.moves.trial import Trial
from hoomd_h4d.plan.ensembles import ensemble_of
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_HEADROOM = 1.1  # in volume, beyond which a barostat has outgrown the Ewald mesh


def sampled(
    plan: Plan, engine: BuiltinEngine, walk: Walk, trials: int
) -> Generator[tuple[Sequence[Trial], Walk], None, None]:
    """Yield each task's rows and the walk after them, until there are at least so many trials."""
    follows_box = plan.model.charged and plan.dynamics.pressure is not None
    while trials > 0:
        box = max((state.box for state in walk.states), key=lambda box: box.volume)
        engine = BuiltinEngine(engine.model, engine.dynamics, box, engine.threads)
        if plan.ranged:  # which learns where to put its rounds from all that it has made
            plan = replace(plan, seed=draw_seed(stream(plan.seed, Purpose.DYNAMICS, walk.trial)))
            walk = replace(walk, trial=0)
        ensemble, first, rows = ensemble_of(plan, engine, recorded=False), walk.trial, []
        with closing(sample(ensemble, walk, ensemble.numbers(first + trials - 1).stop)) as made:
            for new, walk in made:
                rows += new
                if walk.trial == ensemble.numbers(walk.trial).start:
                    yield rows, walk
                    rows, largest = [], max(state.box.volume for state in walk.states)
                    if follows_box and largest > _HEADROOM * box.volume:
                        break
        trials -= walk.trial - first
