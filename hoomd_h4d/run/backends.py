"""The engines that can run a case. Each is imported only when it is asked for."""

from collections.abc import Sequence

import numpy as np

from hoomd_h4d.case.cages import relaxed_in_reach
from hoomd_h4d.case.case import Case
from hoomd_h4d.model import Dynamics, Model, ModelEngine
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.run.ranks import Ranks
from hoomd_h4d.system import Box, State

_ROUGH = 600.0  # a force in kT per diameter. The largest in liquid water is about 150.


def make_engine(
    ranks: Ranks,
    model: Model,
    dynamics: Dynamics,
    box: Box,
    threads: int,
    blended: Sequence[str] = (),
    planned: Sequence[Flight] = (),
) -> ModelEngine:
    """HOOMD-blue's engine if the ranks have its device, or else the built-in one."""
    if ranks.device is None:
        from hoomd_h4d.builtin.engine import BuiltinEngine

        return BuiltinEngine(model, dynamics, box, threads)
    from hoomd_h4d.component.engine.for_case import HoomdEngine

    return HoomdEngine(
        model, dynamics, box, threads, device=ranks.device, blended=blended, planned=planned
    )


def relax(case: Case, dynamics: Dynamics, packing: State, seed: int, threads: int) -> State:
    """Remove the overlaps of a rough packing. The built-in engine does this for either engine."""
    from hoomd_h4d.builtin.engine import BuiltinEngine

    engine = BuiltinEngine(case.model, dynamics, packing.box, threads)
    return relaxed_in_reach(case, engine, packing, seed)


def is_rough(model: Model, dynamics: Dynamics, state: State) -> bool:
    """Whether a configuration has a force that no equilibrated one has."""
    from hoomd_h4d.builtin.engine import BuiltinEngine

    moving = np.array([not body.fixed for body in model.bodies])[state.kind]
    if not moving.any():
        return False
    force = BuiltinEngine(model, dynamics, state.box, 1).forces(state)[0]
    diameter = np.array([model.diameter(kind) for kind in range(len(model.bodies))])[state.kind]
    return not (np.abs(force).max(axis=1) * diameter < _ROUGH * dynamics.kT)[moving].all()
