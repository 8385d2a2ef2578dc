"""Trials and MD that the built-in engine makes on a script's whole system."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from hoomd_h4d.builtin.engine import BuiltinEngine
from hoomd_h4d.ensembles.ensemble import Result, States, Walk
from hoomd_h4d.plan.ensembles import ensemble_of
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.sampler.loop import sample
from hoomd_h4d.system.randomness import Purpose, draw_seed, stream

_HEADROOM = 1.1  # in volume, beyond which a barostat has outgrown the Ewald mesh


def sampled(
    plan: Plan, engine: BuiltinEngine, states: States, trials: int
) -> Generator[Result, None, None]:
    """Yield each task's rows and the states after it, until there are at least so many trials."""
    follows_box = plan.model.charged and plan.dynamics.pressure is not None
    while trials > 0:
        box = max((state.box for state in states), key=lambda box: box.volume)
        engine = BuiltinEngine(engine.model, engine.dynamics, box, engine.threads)
        ensemble, rows = ensemble_of(plan, engine, recorded=False), []
        with closing(sample(ensemble, Walk(0, states), ensemble.numbers(trials - 1).stop)) as made:
            for new, walk in made:
                rows += new
                if walk.trial == ensemble.numbers(walk.trial).start:
                    yield rows, (states := walk.states)
                    rows = []
                    if follows_box and max(s.box.volume for s in states) > _HEADROOM * box.volume:
                        break
        trials -= walk.trial
        plan = replace(plan, seed=draw_seed(stream(plan.seed, Purpose.DYNAMICS, walk.trial)))
