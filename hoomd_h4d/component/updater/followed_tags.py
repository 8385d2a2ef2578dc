"""A `Sphere` round some tags, as the method's region."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hoomd_h4d.component.snapshot.census import Census
from hoomd_h4d.component.updater.arguments import Arguments
from hoomd_h4d.model.reaction import Group
from hoomd_h4d.moves.within import Following, Sphere
from hoomd_h4d.plan.request import Request
from hoomd_h4d.system import InputError


def require_lasting_tags(simulation: Any, given: Arguments, census: Census) -> None:
    """Of groups and all updaters' regions. A script that restarts must find the same particles."""
    regions: list[object] = [one.within for one in given.requests]
    for within in (getattr(other, "within", None) for other in simulation.operations.updaters):
        regions += within.values() if isinstance(within, Mapping) else [within]
    followed = [tag for r in regions if isinstance(r, Sphere) for tag in r.tags or ()]
    groups = (p for r in given.asked for p in (*r.reactants, *r.products) if isinstance(p, Group))
    grouped = [tag for group in groups for row in group.tags or () for tag in row]
    for tags, who, verb in (
        (followed, "within follows", "Follow"),
        (grouped, "a Group has", "Group"),
    ):
        if tags and len(exchanged := census.exchanged_tags) and max(tags) >= exchanged.min():
            raise InputError(
                f"{who} tag {max(tags)}, but tags from {exchanged.min()} up change when "
                f"particles are deleted. {verb} particles that are not exchanged, and give them "
                "the lowest tags"
            )


def with_region_found(one: Request, census: Census) -> Request:
    """With the bodies of the state in place of any tags."""
    if not isinstance(one.within, Sphere) or not (tags := one.within.tags):
        return one
    state, owners, sites = census.state, census.origin.owners(), []
    if max(tags) >= len(owners):
        raise InputError(f"within follows tag {max(tags)}, but the last is {len(owners) - 1}")
    layout = census.layout
    written = layout.written_kinds[state.kind]
    for tag in tags:
        [row] = np.flatnonzero(state.tag == owners[tag])
        kind, place = int(written[row]), np.count_nonzero(owners[:tag] == owners[tag])
        arm = layout.kinds[kind].particles[place].offset
        sites.append((kind, int(np.count_nonzero(written[:row] == kind)), tuple(arm)))
    forms = tuple(layout.written_kinds.tolist()) if layout.reacts.any() else ()
    return replace(one, within=Following(one.within.radius, tuple(sites), written=forms))
