"""Results as text for people, and as JSON for programs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hoomd_h4d.analysis.estimates import Results
from hoomd_h4d.analysis.report import tables
from hoomd_h4d.analysis.report.answer import answer
from hoomd_h4d.analysis.report.tables import Table, shown
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.system.errors import printable

if TYPE_CHECKING:
    from hoomd_h4d.analysis.isotherm import Isotherm
    from hoomd_h4d.analysis.overview import Overview

JSON_FORMAT = 1


def as_json(found: "Overview") -> dict[str, Any]:
    """What `analyze --json` prints."""
    species = plain(found.results.species) if found.results else {}
    for name, details in species.items():
        details["works"] = plain(found.works.get(name))
        details["count_distribution"] = plain(found.count_distributions.get(name))
    structure = plain(found.structure)
    if structure:
        # These are merged with what the trials say.
        del structure["chi_osmotic"], structure["notes"], structure["fixed_amounts"]
    return {
        "format": JSON_FORMAT,
        "mode": (samples := next(iter(found.points.values()), found).samples) and samples.mode,
        "species": {n: {key: v.pop(key) for key in tables.ESTIMATES} for n, v in species.items()},
        "chi_osmotic": plain(found.chi_osmotic),
        "partition_coefficient": plain(found.partition_coefficients),
        "adsorption": {n: each for n, v in species.items() if (each := v.pop("adsorption"))},
        "isotherm": plain(found.isotherm),
        "void_fraction": found.record and (found.record.host or {}).get("void_fraction"),
        "ions": plain(found.results.ions) if found.results else {},
        "donnan_potential_kt": plain(found.results and found.results.donnan_potential),
        "notes": found.warnings(),
        "details": species,
        "structure": structure,
    }


def isotherm_as_json(found: "Isotherm") -> dict[str, Any]:
    """What `analyze --isotherm --json` prints."""
    return {"format": JSON_FORMAT, **plain(found)}


def plain(value: Any) -> Any:
    """Only what JSON can hold, which NaN is not."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def summary_as_text(
    results: Results, partition: Mapping[str, Estimate | None] | None = None
) -> str:
    """What `run` prints at its end."""
    paragraphs = answer(results, partition or {}, "+/-", "beta_mu")
    opening = ("\n".join(map(printable, each)) for each in paragraphs)
    blocks = (
        _block(tables.summary(name, each), each.notes) for name, each in results.species.items()
    )
    return "\n\n".join([*opening, *blocks]) or "no trials yet"


def as_text(found: "Overview") -> str:
    """What `analyze` prints."""
    works = (t for name, each in found.works.items() for t in tables.work_tables(name, each))
    rest = tables_as_text([*works, *tables.thermodynamics(found)], found.warnings())
    if not found.results:
        return rest
    return f"{summary_as_text(found.results, found.partition_coefficients)}\n\n{rest}".rstrip()


def tables_as_text(content: Iterable[Table], notes: Sequence[str]) -> str:
    """Tables with aligned columns, followed by the notes."""
    last = [_block(Table("Notes", (), ()), notes)] if notes else []
    return "\n\n".join([*map(_block, content), *last])


def _block(table: Table, notes: Sequence[str] = ()) -> str:
    rows = [[shown(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n  ".join(map(printable, [table.title, *lines, *notes]))
