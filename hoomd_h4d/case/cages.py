"""Whether trials in a host land where a molecule from outside could go."""

import numpy as np

from hoomd_h4d.builtin.host_atoms import free_volume
from hoomd_h4d.case.case import ExchangeEntry
from hoomd_h4d.method.errors import located
from hoomd_h4d.method.state import State
from hoomd_h4d.model import Model


def cage_warning(model: Model, exchange: ExchangeEntry, start: State, kT: float) -> str | None:
    """What to tell the user of a host's sealed cages, or None. Refuses what cannot be blocked."""
    for kind in dict.fromkeys(exchange.unit.kinds):
        space, name = free_volume(model, start, kind, kT), model.bodies[kind].name
        if exchange.block_cages:
            with located(f"exchange.{exchange.unit.name}"):
                inside = space.blocked.take(space.cells(start, np.flatnonzero(start.kind == kind)))
            if inside.any():
                return (
                    f"{inside.sum()} of {name} start in blocked cages. No trial can reach them, "
                    "and N counts them. Start without them"
                )
        elif exchange.within is None and space.resolved:
            channels, _, cages = space.spaces
            if not channels.any():
                return (
                    f"no channel that runs through the host admits {name}. Trials fill its "
                    "cavities all the same, but a real molecule could not get in"
                )
            if cages:
                return (
                    f"the host has {cages} sealed cage(s), which {name} could never reach from the "
                    "channels. Trials fill them all the same, unless you set block_cages = true"
                )
    return None
