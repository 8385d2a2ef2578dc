"""What an `Exchange` of several species offers to HOOMD-blue's loggers."""

import copy
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from hoomd.logging import Logger, LoggerCategories

BY_SPECIES = ("N", "acceptance")
"""These are also offered as one scalar for each species, such as ``N_salt``."""


class Quantities(dict[str, Any]):
    """Takes the place of `_export_dict`. Each scalar of one species becomes a sequence."""

    @classmethod
    def of(cls, scalars: Mapping[str, Any], names: Sequence[str]) -> "Quantities":
        quantities = cls(copy.deepcopy(dict(scalars)))
        for quantity in quantities.values():
            if quantity.category == LoggerCategories.scalar:
                quantity.category = LoggerCategories.sequence
        for key in BY_SPECIES:
            for name in names:
                quantities[f"{key}_{name}"] = _renamed(scalars[key], f"{key}_{name}")
        return quantities

    def __getitem__(self, key: str) -> Any:
        """A logger drops a sequence in silence if it takes none, even one asked for by name.

        That of a `Table` takes none, so it gets the values as one word. HOOMD-blue does not say
        who is asking, which leaves only the stack to look at.
        """
        quantity, logger = super().__getitem__(key), _asking_logger()
        if logger is None or LoggerCategories.sequence in logger.categories:
            return quantity
        if quantity.category != LoggerCategories.sequence:
            return quantity
        joined = _renamed(quantity, f"{key}_joined")
        as_string = LoggerCategories.string in logger.categories
        joined.category = LoggerCategories.string if as_string else LoggerCategories.scalar
        return joined


def derived(exchange: Any, attribute: str, names: Sequence[str]) -> Any:
    """The value of one of the names above, or NotImplemented for any other attribute."""
    for key in BY_SPECIES:
        if (name := attribute.removeprefix(f"{key}_")) != attribute and name in names:
            return getattr(exchange, key)[names.index(name)]
    if (key := attribute.removesuffix("_joined")) != attribute and key in exchange._export_dict:
        values = getattr(exchange, key)
        return ",".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values)
    return NotImplemented


def _renamed(quantity: Any, name: str) -> Any:
    renamed = copy.copy(quantity)
    renamed.name = name
    return renamed


def _asking_logger() -> Any:
    frame = inspect.currentframe()
    while frame is not None and not isinstance(frame.f_locals.get("self"), Logger):
        frame = frame.f_back
    return frame and frame.f_locals["self"]
