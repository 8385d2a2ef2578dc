"""Results as text for people, and as JSON for programs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hoomd_h4d.analysis.estimates import in_kcal
from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report import tables
from hoomd_h4d.analysis.report.answer import answer
from hoomd_h4d.analysis.report.columns import columns_of
from hoomd_h4d.analysis.report.reaction_tables import move_tables, titration_tables
from hoomd_h4d.analysis.report.relevance import relevant
from hoomd_h4d.analysis.report.reservoir_tables import one_point_hint, point_table, uptake_tables
from hoomd_h4d.analysis.report.tables import Table, shown
from hoomd_h4d.system.errors import printable

if TYPE_CHECKING:
    from hoomd_h4d.analysis.isotherm import Isotherm

JSON_FORMAT = 1


def as_json(found: Overview) -> dict[str, Any]:
    """What `analyze --json` prints."""
    results = found.results
    species, reactions = plain(results.species), plain(results.reactions)
    for name, details in (species | reactions).items():
        details["works"] = plain(found.works.get(name))
    for name, details in species.items():
        details["count_distribution"] = plain(found.count_distributions.get(name))
    structure = plain(found.structure)
    if structure:
        # These are merged with what the trials say.
        del structure["chi_osmotic"], structure["notes"], structure["fixed_amounts"]
    keys = *tables.ESTIMATES, "mu_excess_kcal_per_mol"
    return {
        "format": JSON_FORMAT,
        "mode": (samples := next(iter(found.points.values()), found).samples) and samples.mode,
        "species": {n: {key: v.pop(key) for key in keys} for n, v in species.items()},
        "reactions": reactions,
        "chi_osmotic": plain(found.chi_osmotic),
        "partition_coefficient": plain(found.partition_coefficients),
        "adsorption": {n: each for n, v in species.items() if (each := v.pop("adsorption"))},
        "inside": {n: each for n, v in species.items() if (each := v.pop("inside"))},
        "sites": plain(found.maps.sites) if found.maps else {},
        "henry": plain(found.henry),
        "isotherm": plain(found.isotherm),
        "titration": plain(found.titration),
        "void_fraction": found.void_fraction,
        "ions": plain(results.ions),
        "donnan_potential_kt": plain(results.donnan_potential),
        "donnan_potential_mv": plain(results.donnan_potential_mv),
        "box_height": plain(results.box_height),
        "reservoir_sources": found.reservoir_sources,
        "notes": found.warnings(),
        "details": species,
        "structure": structure,
    }


def isotherm_as_json(found: "Isotherm") -> dict[str, Any]:
    """What `analyze --isotherm --json` prints."""
    return {"format": JSON_FORMAT, **plain(found)}


def plain(value: Any) -> Any:
    """Only what JSON can hold, which NaN is not. Each energy in kJ/mol is given in kcal/mol too."""
    if is_dataclass(value):
        own = {field.name: getattr(value, field.name) for field in fields(value)}
        kcal = {k.replace("_kj_", "_kcal_"): _in_kcal(x) for k, x in own.items() if "_kj_" in k}
        return plain(own | kcal)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _in_kcal(value: Any) -> Any:
    return {k: in_kcal(x) for k, x in value.items()} if isinstance(value, dict) else in_kcal(value)


def summary_as_text(found: Overview) -> str:
    """What `run` prints at its end."""
    return _summary(relevant(found))


def as_text(found: Overview) -> str:
    """What `analyze` prints."""
    if (found := relevant(found)).points:
        return _summary(found)
    reactions = found.results.reactions
    works = (
        t for n, each in found.works.items() for t in tables.work_tables(n, each, n in reactions)
    )
    rest = tables_as_text([*tables.thermodynamics(found), *works], found.warnings())
    return f"{_summary(found)}\n\n{rest}".rstrip() if found.samples else rest


def _summary(found: Overview) -> str:
    columns = columns_of(found)
    paragraphs = answer(found, columns, "+/-", "beta_mu")
    own = [_block(*each) for each in move_tables(found)]
    held = list(map(_block, [*titration_tables(found), *uptake_tables(found, columns)]))
    blocks = held + own if columns and columns.listed else own + held
    blocks = [*map(_block, tables.sphere_tables(found)), *blocks]
    if found.points:
        blocks.append(_block(point_table(found), [one_point_hint(found)]))
        blocks.append(tables_as_text([], found.warnings()))
    opening = ("\n".join(map(printable, each)) for each in paragraphs)
    return "\n\n".join([*opening, *blocks]).rstrip() or "no trials yet"


def tables_as_text(content: Iterable[Table], notes: Sequence[str]) -> str:
    """Tables with aligned columns, followed by the notes."""
    last = [_block(Table("Notes", (), ()), notes)] if notes else []
    return "\n\n".join([*map(_block, content), *last])


def _block(table: Table, notes: Sequence[str] = ()) -> str:
    rows = [[shown(cell) for cell in row] for row in (table.header, *table.rows) if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n  ".join(map(printable, [table.title, *lines, *notes]))
