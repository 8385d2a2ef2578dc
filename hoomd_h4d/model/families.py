"""Which partners of some reactions are forms of one site, or of one group of sites."""

from collections.abc import Mapping, Sequence

import numpy as np

from hoomd_h4d.model.graphs import components
from hoomd_h4d.system import InputError, Ints

Equations = Mapping[str, tuple[list[str], list[str]]]
"""By reaction: the names of its reactants, and of its products."""


def families(
    equations: Equations, bonded: Sequence[str], spare: Mapping[str, int], group: str
) -> list[list[str]]:
    """The forms that turn into each other, starting from the partners known to be `bonded`.

    A site's new type is one of the `spare`: the first of its side that has the least value there.
    `group` is what the user calls a group.
    """
    bound = list(bonded)

    def own(side: list[str]) -> list[str]:
        return [name for name in side if name in bound]

    while uneven := [key for key, (a, b) in equations.items() if len(own(a)) != len(own(b))]:
        short, long = sorted(equations[uneven[0]], key=lambda side: len(own(side)))
        if not (left := [name for name in short if name in spare and name not in bound]):
            raise InputError(
                f"{own(long)[-1]} is part of a molecule, so {uneven[0]} must change it in place, "
                f"but none of {short} can be its other form, since their bonds differ. That must "
                f"be a type that is in no salt, or {group}"
            )
        bound.append(min(left, key=spare.__getitem__))
    if not bound:
        return []
    pairs = [
        [bound.index(name) for name in pair]
        for a, b in equations.values()
        for pair in zip(own(a), own(b), strict=True)
    ]
    family = components(len(bound), np.array(pairs))
    return [
        [n for n, f in zip(bound, family, strict=True) if f == each] for each in np.unique(family)
    ]


def hinge(links: Ints, torsions: Ints, site: int) -> tuple[int, int] | None:
    """The bond that a site like a hydroxyl's proton turns about alone, against a torsion.

    The site is bonded to the second of the two.
    """
    rows = np.vstack([torsions, torsions[:, ::-1]])
    for _, far, near, _ in rows[rows[:, -1] == site].tolist():
        own = {frozenset(link) for link in links[np.isin(links, [near, site]).any(axis=1)].tolist()}
        if own == {frozenset((far, near)), frozenset((near, site))}:
            return far, near
    return None
