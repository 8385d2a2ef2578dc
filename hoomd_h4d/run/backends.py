"""The engines that can run a case. Each is imported only when it is asked for."""

from hoomd_h4d.method.box import Box
from hoomd_h4d.method.state import State
from hoomd_h4d.model import Dynamics, Model, ModelEngine
from hoomd_h4d.run.ranks import Ranks


def make_engine(
    ranks: Ranks, model: Model, dynamics: Dynamics, box: Box, threads: int
) -> ModelEngine:
    """HOOMD-blue's engine if the ranks have its device, or else the built-in one."""
    if ranks.device is None:
        from hoomd_h4d.builtin.engine import BuiltinEngine

        return BuiltinEngine(model, dynamics, box, threads)
    from hoomd_h4d.component.engine.for_case import HoomdEngine

    return HoomdEngine(model, dynamics, box, threads, device=ranks.device)


def relax(model: Model, dynamics: Dynamics, packing: State, seed: int, threads: int) -> State:
    """Remove the overlaps of a rough packing. The built-in engine does this for either engine."""
    from hoomd_h4d.builtin.engine import BuiltinEngine

    return BuiltinEngine(model, dynamics, packing.box, threads).relax(packing, seed)
