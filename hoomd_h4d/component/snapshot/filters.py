"""What HOOMD-blue's particle filters would select, even among particles that do not exist yet."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import hoomd
from hoomd_h4d.system import InputError, Ints, Mask

_filters = hoomd.filter
_SET_OPERATIONS = {
    _filters.Union: np.logical_or,
    _filters.Intersection: np.logical_and,
    _filters.SetDifference: np.greater,
}


@dataclass(frozen=True, eq=False)
class Candidates:
    """Free particles and the centres of rigid bodies."""

    types: tuple[str, ...]
    typeid: Ints
    rigid: Mask
    tag: Ints


def selects(rule: Any, candidates: Candidates) -> Mask:
    """Which candidates a filter selects."""
    cls, rigid = type(rule), candidates.rigid
    if cls in _SET_OPERATIONS:
        both = selects(rule._f, candidates), selects(rule._g, candidates)
        return np.asarray(_SET_OPERATIONS[cls](*both))
    if cls in (_filters.All, _filters.Null):
        return np.full(len(rigid), cls is _filters.All)
    if cls is _filters.Type:
        return np.array([name in rule.types for name in candidates.types])[candidates.typeid]
    if cls is _filters.Rigid:
        return np.where(rigid, "center" in rule._flags, "free" in rule._flags)
    if cls is _filters.Tags:
        return np.isin(candidates.tag, rule.tags)
    raise InputError(
        "Exchange cannot tell whether an integration method's custom filter will select new "
        "particles: build it from All, Type and Rigid"
    )


def highest_tags(rule: Any) -> Iterator[int]:
    """The highest tag of each `hoomd.filter.Tags` within `rule`."""
    if type(rule) in _SET_OPERATIONS:
        yield from highest_tags(rule._f)
        yield from highest_tags(rule._g)
    elif type(rule) is _filters.Tags and len(rule.tags):
        yield int(rule.tags.max())
