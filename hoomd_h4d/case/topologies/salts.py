"""The salts of a whole topology: those of its own ions, and those that a preset completes."""

from collections.abc import Mapping
from typing import Any

from hoomd_h4d.case import presets
from hoomd_h4d.case.likeness import ROUNDING, misfit, with_only
from hoomd_h4d.case.topologies.terms import Entry
from hoomd_h4d.system import InputError

_WITH_IONS = "jc-tip3p", "jc-spce", "madrid-2019"


def own_salts(model: Entry) -> Entry:
    """Of each cation with each anion, so that a case can exchange them by name."""
    ions = (name for name, entry in model["species"].items() if entry["sites"] == [name])
    found = presets.salts_of({name: model["types"][name].get("charge", 0) for name in ions})
    return {name: entry for name, entry in found.items() if name not in model["species"]}


def with_salts(model: Entry, salts: object) -> Entry:
    """Ions that it lacks come from the preset that has its water, and any of them that it has."""
    if not (missing := [s for s in presets.salt_names(salts) if s not in model["species"]]):
        return model
    for name in _WITH_IONS if "water" in model["species"] else ():
        try:
            preset = presets.base(name, {"salts": missing})
        except InputError:  # it has no such salt
            continue
        joined, wanted = _joined(model, preset), ["water", *missing]
        if misfit(with_only(joined, wanted), preset, wanted) <= ROUNDING:
            return joined
    raise InputError(
        f"model.salts: the topology lacks an ion of {' or '.join(missing)}, and none of "
        f"{', '.join(_WITH_IONS)} has that salt with its water and its other ion. Put one pair of "
        "the salt into the topology, or write its types and species under [model]"
    )


def _joined(model: Entry, preset: Mapping[str, Any]) -> Entry:
    new = preset["types"].keys() - model["types"].keys()
    pairs = {
        a: kept
        for a, partners in preset.get("pairs", {}).items()
        if (kept := {b: pair for b, pair in partners.items() if new & {a, b}})
    }
    added = {
        key: {name: entry for name, entry in preset[key].items() if name not in model[key]}
        for key in ("types", "species")
    }
    return presets.merged(model, added | ({"pairs": pairs} if pairs else {}))
