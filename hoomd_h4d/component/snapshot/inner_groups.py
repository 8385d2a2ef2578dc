"""The bonds, angles and constraints that system builders leave inside each rigid body.

They move nothing, so trials do without them. They are taken out of what a trial sees, and put back
into each body when one is accepted.
"""

from dataclasses import replace

import numpy as np

from hoomd_h4d.component.snapshot.contents import Contents, Groups
from hoomd_h4d.component.snapshot.layout import InnerGroup, Kind
from hoomd_h4d.system import InputError, Ints, Mask


def take_out(contents: Contents, centres: Ints) -> tuple[Contents, tuple[InnerGroup, ...]]:
    """Return the contents without the groups within these bodies, and the groups of one of them."""
    if not contents.topology:
        return contents, ()
    owners, places = contents.owners(), contents.places_in_body()
    topology, inner = {}, []
    for name, groups in contents.topology.items():
        within = inside_one_body(groups, owners) & np.isin(owners[groups.tags[:, 0]], centres)
        topology[name], own = groups.select(~within), groups.select(within)
        rows = np.column_stack([own.typeid, places[own.tags]])
        distinct, counts = np.unique(rows, axis=0, return_counts=True)
        if (counts % max(len(centres), 1)).any():
            body = contents.types[contents.particles["typeid"][centres[0]]]
            raise InputError(
                f"rigid bodies of type {body} differ in the {name} inside them, so a new one "
                "cannot copy them. Give each the same ones in the same order, or none"
            )
        for row, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            inner += [(name, row[0], tuple(map(int, row[1:])))] * (count // len(centres))
    return replace(contents, topology=topology), tuple(inner)


def put_back(contents: Contents, kind: Kind, centres: Ints) -> Contents:
    """Give each of these bodies the groups of its kind."""
    tags, starts = contents.bodies()
    firsts = starts[np.isin(tags[starts], centres)]
    groups = {}
    for name in {name for name, _, _ in kind.inner}:
        typeids, places = zip(*(group[1:] for group in kind.inner if group[0] == name), strict=True)
        groups[name] = Groups([], np.array(typeids), np.array(places))
    return contents.with_groups(groups, tags[firsts[:, None] + np.arange(len(kind.particles))])


def inside_one_body(groups: Groups, owners: Ints) -> Mask:
    """Which groups have all their members in one rigid body."""
    members = owners[groups.tags]
    return np.asarray((members == members[:, :1]).all(axis=1))
