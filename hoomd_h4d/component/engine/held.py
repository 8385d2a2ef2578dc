"""The bodies that stand still in flight, because no flight integrates what holds them."""

import numpy as np

from hoomd_h4d.component.forces.description import Forces
from hoomd_h4d.component.snapshot.contents import Contents
from hoomd_h4d.component.snapshot.layout import Layout
from hoomd_h4d.system import Ints, Mask, State


def held_tags(forces: Forces, origin: Contents | None) -> Ints:
    """The vertices of meshes, and the particles in distance constraints."""
    tags = [np.ravel(term.settings["triangles"]) for term in forces.with_role("mesh")]
    constraints = None if origin is None else origin.topology.get("constraints")
    if constraints is not None and forces.constraint_tolerance is not None:
        tags.append(constraints.tags.ravel())
    return np.concatenate([np.zeros(0), *tags]).astype(np.int64)


def held_rows(forces: Forces, layout: Layout, state: State, origin: Contents | None) -> Mask:
    """The bodies of those particles, and the constrained beads of exchanged molecules."""
    tags = held_tags(forces, origin)
    held = np.isin(state.tag, origin.owners()[tags] if origin is not None and len(tags) else ())
    if forces.constraint_tolerance is not None:
        held |= np.isin(state.kind, layout.constrained)
    return held
