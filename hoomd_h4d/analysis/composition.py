"""What a run's record says about the make-up of its system."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from hoomd_h4d.analysis.stoichiometry import Stoichiometry
from hoomd_h4d.estimators import range_fit
from hoomd_h4d.formats.record import Record
from hoomd_h4d.system import Floats, Ints

NEUTRAL = 1e-3  # charges in a trajectory have single precision


def sites(model: Mapping[str, Any], name: str) -> list[str]:
    """The types in one unit of a species, or in one of its ions."""
    table = model["species"].get(name, {})
    if "ions" in table:
        return [site for ion in table["ions"] for site in _body_sites(model, ion)]
    return _body_sites(model, name)


def bodies(model: Mapping[str, Any], name: str) -> Counter[str]:
    """The molecules or ions of one unit. A body of one site goes by the name of its type."""
    members = model["species"][name].get("ions", [name])
    return Counter(s[0] if len(s := _body_sites(model, each)) == 1 else each for each in members)


def total(model: Mapping[str, Any], name: str, quantity: str) -> float:
    """The mass or the charge of a species or an ion. A charge from a file counts as none."""
    return float(sum(value for value in by_site(model, name, quantity) if value != "file"))


def by_site(model: Mapping[str, Any], name: str, quantity: str) -> list[Any]:
    """The same for each of its `sites`. A molecule's own `charges` replace those of its types."""
    found: list[Any] = []
    for body in model["species"].get(name, {}).get("ions", [name]):
        own = model["species"].get(body, {}).get("charges") if quantity == "charge" else None
        found += own or [model["types"][s].get(quantity, 0.0) for s in _body_sites(model, body)]
    return found


def whole_units(counts: Mapping[str, int], unit: Mapping[str, int]) -> int:
    """How many the bodies with these `counts` make."""
    return min(counts.get(body, 0) // k for body, k in unit.items())


def open_bodies(record: Record) -> set[str]:
    """Those that come from a reservoir, or from a reaction with an ln_k."""
    return Stoichiometry.of(record).changing


def closed_bodies(record: Record) -> dict[str, int]:
    """The counts that no exchange or reaction changes."""
    opened = open_bodies(record)
    return {body: n for body, n in record.counts.items() if n and body not in opened}


def fixed_bodies(record: Record) -> set[str]:
    """Those of a host, of the walls or of a lattice."""
    case, model = record.case, record.case["model"]
    lattices = (name for name, entry in model["species"].items() if entry.get("lattice"))
    return {
        *case["system"].get("fixed", ()),
        *case.get("walls", {}).get("fixed", ()),
        *(body for name in lattices for body in bodies(model, name)),
    }


def concentrations(record: Record) -> dict[str, float]:
    """The molarity of each body in the reservoir, or 0."""
    found = dict.fromkeys(record.counts, 0.0)
    for name, molarity in record.reservoirs[0].molarity.items() if record.reservoirs else ():
        for body, k in bodies(record.case["model"], name).items():
            found[body] += k * molarity
    return found


def form_types(record: Record) -> set[str]:
    """Those that a reaction may give to a site of a flexible molecule."""
    groups = record.case["model"].get("groups", {})
    bound = (name for name, each in record.partners.items() if each["bound"])
    return {
        t for name in bound for t in (groups[name].get("types", ()) if name in groups else [name])
    }


def log_ways(record: Record | None, name: str, n: Ints) -> Floats:
    """`range_fit.log_ways` for a run's species. Without a record, that of a molecule."""
    if record is None or name not in record.species:
        return np.log1p(n)
    unknown = open_bodies(record) if name in record.measured else ()
    unit = Counter(body for body in record.species[name] if body not in unknown)
    start = whole_units(record.counts, unit)
    return range_fit.log_ways([(k, record.counts[b] - k * start) for b, k in unit.items()], n)


def closed_amounts(record: Record) -> int:
    """How many independent amounts stay fixed: one for a solvent, and one for a salt."""
    model, host = record.case["model"], record.host["types"] if record.host else ()
    fluid = (body for body in closed_bodies(record) if body not in host)
    return independent_amounts([total(model, body, "charge") for body in fluid])


def independent_amounts(charges: list[float]) -> int:
    """Of kinds of body with these charges. Neutrality ties opposite ones together."""
    return len(charges) - (len({z > 0 for z in charges if abs(z) > NEUTRAL}) == 2)


def _body_sites(model: Mapping[str, Any], name: str) -> list[str]:
    return list(model["species"].get(name, {}).get("sites", [name]))
