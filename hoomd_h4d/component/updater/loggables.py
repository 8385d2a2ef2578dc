"""What an `Exchange` of several species or of reactions offers to HOOMD-blue's loggers."""

import copy
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from hoomd.logging import Logger, LoggerCategories

BY_SPECIES = ("N", "acceptance")
"""These are also offered as one scalar for each species, such as ``N_salt``."""
BY_REACTION = {
    "degree": "degree",
    "acceptance": "reaction_acceptance",
    "measured_ln_k": "measured_ln_k",
    "measured_ln_k_error": "measured_ln_k_error",
}
"""Likewise for each reaction, as ``degree_acid``: from the list that has the second name."""
_OF_THE_UPDATER = "flown_by", "restart_data"


class Quantities(dict[str, Any]):
    """Takes the place of `_export_dict`. Each scalar of one species becomes a sequence."""

    @classmethod
    def of(
        cls, declared: Mapping[str, Any], species: Sequence[str] | None, reactions: Sequence[str]
    ) -> "Quantities":
        """`species` is None for a single one, whose scalars stay as they are."""
        kept = declared.keys() if species != [] else {*_OF_THE_UPDATER, *BY_REACTION.values()}
        quantities = cls({key: copy.deepcopy(q) for key, q in declared.items() if key in kept})
        for quantity in quantities.values() if species else ():
            if quantity.category == LoggerCategories.scalar:
                quantity.category = LoggerCategories.sequence
        for key in BY_REACTION.values() if reactions else ():
            quantities[key].default = True
        for name in _scalars(species or (), reactions):
            quantities[name] = _renamed(declared["acceptance"], name)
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


def derived(exchange: Any, attribute: str, species: Sequence[str], reactions: Sequence[str]) -> Any:
    """The value of one of the names above, or NotImplemented for any other attribute."""
    if found := _scalars(species, reactions).get(attribute):
        return getattr(exchange, found[0])[found[1]]
    if (key := attribute.removesuffix("_joined")) != attribute and key in exchange._export_dict:
        values = getattr(exchange, key)
        return ",".join(f"{v:.4g}" if isinstance(v, float) else str(v) for v in values)
    return NotImplemented


def _scalars(species: Sequence[str], reactions: Sequence[str]) -> dict[str, tuple[str, int]]:
    """For each, the list that holds it and its place there."""
    found = {f"{key}_{name}": (key, i) for key in BY_SPECIES for i, name in enumerate(species)}
    return found | {
        f"{key}_{name}": (listed, i)
        for key, listed in BY_REACTION.items()
        for i, name in enumerate(reactions)
    }


def _renamed(quantity: Any, name: str) -> Any:
    renamed = copy.copy(quantity)
    renamed.name = name
    return renamed


def _asking_logger() -> Any:
    frame = inspect.currentframe()
    while frame is not None and not isinstance(frame.f_locals.get("self"), Logger):
        frame = frame.f_back
    return frame and frame.f_locals["self"]
