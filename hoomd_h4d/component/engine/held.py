"""The bodies that stand still in a flight which does not integrate what holds them."""

import numpy as np

from hoomd_h4d.component.forces.description import Forces
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.system import Mask, State


def held_rows(
    forces: Forces, layout: Layout, state: State, origin: Contents | None, builtin: bool = False
) -> Mask:
    """Those with a vertex of a mesh, or with a particle in a distance constraint.

    The `builtin` engine keeps the constraints of whatever is in one piece.
    """
    tags = [np.ravel(term.settings["triangles"]) for term in forces.with_role("mesh")]
    held = np.zeros(len(state), dtype=bool)
    if forces.constraint_tolerance is not None:
        if not builtin:
            held |= np.isin(state.kind, layout.constrained)
        if origin is not None and not (builtin and origin.whole):
            tags.append(origin.rows("constraints", 2).ravel())
    if origin is not None and tags:
        held |= np.isin(state.tag, origin.owners()[np.concatenate(tags).astype(np.int64)])
    return held
