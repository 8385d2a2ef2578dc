"""The rows of sites that a flexible species lists, checked."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from hoomd_h4d.case.schema.model import SpeciesTable
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.system import Floats, InputError, Ints, located
from hoomd_h4d.system.checks import require_known

_ROUNDING = 1e-5


def listed_rows(
    entry: SpeciesTable, key: str, group: str, known: Collection[str]
) -> Iterator[tuple[str, Ints]]:
    """Each type under a species' `key` with its rows. `[model.group]` defines the `known` types."""
    for name, rows in (getattr(entry, key) or {}).items():
        with located(key):
            if not known:
                raise InputError(f"{name} is not defined: there is no [model.{group}]")
            require_known("type", name, known)
            check_rows(name, rows, len(entry.sites or ()))
        if rows:
            yield name, np.array(rows, dtype=np.int64)


def check_rows(name: str, rows: Sequence[list[int]], count: int) -> None:
    """Each must name different sites among `count`, and come once."""
    seen = set()
    for row in rows:
        if max(row) >= count:
            raise InputError(f"{name} has {row}, but the sites are numbered from 0 to {count - 1}")
        if len(set(row)) < len(row):
            raise InputError(f"{name} has {row}, which names a site twice")
        if (key := tuple(min(row, row[::-1]))) in seen:
            raise InputError(f"{name} has {row} twice")
        seen.add(key)


def virtual_sites(entry: SpeciesTable) -> Topology:
    """Those of a species, each with four parents."""
    listed, rows, frames = entry.virtual_sites or [], [], []
    check_rows("virtual_sites", [[v.site, *v.parents] for v in listed], len(entry.sites or ()))
    if listed and entry.positions is None:
        raise InputError("virtual_sites need positions")
    for one in listed:
        spare, frame = 4 - len(one.parents), []
        with located(f"the virtual site {one.site}"):
            if (one.cross or one.local) and not (one.a and one.b):
                raise InputError("cross and local need both a and b")
            for key, total in (("weights", 1), ("a", 0), ("b", 0)):
                weights = getattr(one, key) or [0.0] * len(one.parents)
                if len(weights) != len(one.parents) or abs(sum(weights) - total) > _ROUNDING:
                    raise InputError(
                        f"{key} needs a number for each parent, which add up to {total}"
                    )
                frame += [total - sum(weights[1:]), *weights[1:], *[0.0] * spare]
        rows.append([one.site, *one.parents, *one.parents[:1] * spare])
        frames.append([*frame, one.cross, *(one.local or [0.0] * 3)])
    return Topology(virtual_sites=np.array(rows), frames=np.array(frames))


def require_masses(entry: SpeciesTable, masses: Floats, virtual: Topology) -> None:
    """Virtual sites have none, and take part in no bonded term. All other sites have one."""
    placed = np.bincount(virtual.virtual_sites[:, 0], minlength=len(masses))
    for site in np.flatnonzero(placed != (masses == 0)):
        name = (entry.sites or ())[site]
        if not placed[site]:
            raise InputError(
                f"{name} has no mass, which each site of a flexible molecule needs, unless it is "
                "among the virtual_sites"
            )
        raise InputError(f"the virtual site {site} should come once, and its {name} have no mass")
    for key in ("bonds", "angles", "dihedrals", "impropers", "urey_bradley", "cmaps"):
        for name, rows in (getattr(entry, key) or {}).items() if placed.any() else ():
            if np.isin(rows, np.flatnonzero(placed)).any():
                raise InputError(f"{key}: {name} has a virtual site, which can be in no such term")
    if placed[virtual.virtual_sites[:, 1:]].any():
        raise InputError("a virtual site cannot be the parent of another")
