"""What HOOMD-blue's particle filters would select, even among particles that do not exist yet."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import hoomd
from hoomd_h4d.system import InputError, Mask

_filters = hoomd.filter
_SET_OPERATIONS = {
    _filters.Union: np.logical_or,
    _filters.Intersection: np.logical_and,
    _filters.SetDifference: np.greater,
}


def selected(
    rules: Sequence[Any], types: Sequence[str], typeid: ArrayLike, rigid: ArrayLike, tags: ArrayLike
) -> Mask:
    """Which of these free particles and centres of `rigid` bodies any of the filters selects."""

    def selects(rule: Any) -> Any:
        cls = type(rule)
        if cls in _SET_OPERATIONS:
            return _SET_OPERATIONS[cls](selects(rule._f), selects(rule._g))
        if cls in (_filters.All, _filters.Null):
            return cls is _filters.All
        if cls is _filters.Type:
            return np.take([name in rule.types for name in types], np.asarray(typeid))
        if cls is _filters.Rigid:
            return np.where(rigid, "center" in rule._flags, "free" in rule._flags)
        if cls is _filters.Tags:
            return np.isin(tags, rule.tags)
        raise InputError(
            "Exchange cannot tell whether an integration method's custom filter will select new "
            "particles: build it from All, Type and Rigid"
        )

    return np.asarray(reduce(np.logical_or, map(selects, rules), np.zeros(np.shape(tags), bool)))


def highest_tags(rule: Any) -> Iterator[int]:
    """The highest tag of each `hoomd.filter.Tags` within `rule`."""
    if type(rule) in _SET_OPERATIONS:
        yield from highest_tags(rule._f)
        yield from highest_tags(rule._g)
    elif type(rule) is _filters.Tags and len(rule.tags):
        yield int(rule.tags.max())
