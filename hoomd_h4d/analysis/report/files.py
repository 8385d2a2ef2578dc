"""An isotherm as files for other programs: `isotherm.csv`, `titration.csv`, and AIF files."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hoomd_h4d.analysis.overview import Overview
from hoomd_h4d.analysis.report.columns import Columns, columns_of
from hoomd_h4d.analysis.titration import Titration
from hoomd_h4d.estimators.series import Column
from hoomd_h4d.formats.aif import aif_text
from hoomd_h4d.formats.storage import replacing
from hoomd_h4d.system import InputError

_Numbers = dict[tuple[str, str], list[float | None]]


def write_isotherm(found: Overview, folder: Path) -> list[Path]:
    """Returns the files. There are none if the run has no isotherm."""
    if not ((columns := columns_of(found)) and columns.answer):
        return []
    texts = {"isotherm.csv": _table(columns), **dict(_aif_files(found, columns))}
    if found.titration:
        texts["titration.csv"] = _titration(found.titration)
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]


def write_text(path: Path, text: str) -> None:
    """Whole, or not at all."""
    with writing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def in_file_name(name: str) -> str:
    """A user's name, with nothing that a file system would read."""
    return re.sub(r"[^\w+.-]", lambda match: f"%{ord(match[0]):X}", name)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which then takes the place of `path`."""
    try:
        with replacing(path) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Choose another place with --report"
        ) from None


def _table(columns: Columns) -> str:
    table: _Numbers = {(each.key, each.species): [*each.values] for each in columns.conditions}
    for name in dict.fromkeys(name for each in columns.reservoirs for name in each.fugacity):
        table["fugacity", name] = [each.fugacity.get(name) for each in columns.reservoirs]
    return _csv(table, columns.quantities)


def _titration(curve: Titration) -> str:
    keys = "degree", "apparent_pka", "partition_coefficient"
    return _csv({("pH", ""): [*curve.pH]}, {key: getattr(curve, key) for key in keys})


def _csv(table: _Numbers, quantities: Mapping[str, Mapping[str, Column]]) -> str:
    """A name follows its key, so a spreadsheet never takes it for a formula."""
    for key, by_name in quantities.items():
        for name, column in by_name.items():
            table[key, name] = [each.value if each else None for each in column]
            table[f"{key}_error", name] = [each.error if each else None for each in column]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(f"{key}.{name}" if name else key for key, name in table)
    for row in zip(*table.values(), strict=True):
        writer.writerow("" if x is None or math.isnan(x) else float(x) for x in row)
    return text.getvalue()


def _aif_files(found: Overview, columns: Columns) -> Iterator[tuple[str, str]]:
    reservoirs, record = columns.reservoirs, found.record
    if not (record and record.host and reservoirs and reservoirs[0].pressure):
        return
    structure = (found.settings or {}).get("system", {}).get("file", "host")
    for name, loadings in columns.quantities.get("loading_mol_per_kg", {}).items():
        vapour = name not in reservoirs[0].fugacity
        excess = columns.quantities.get("excess_mol_per_kg", {}).get(name, [None] * len(loadings))
        humidities = [each.asked.get("humidity") for each in reservoirs]
        every: dict[str, list[Any]] = {
            "pressure": humidities if vapour else [each.pressure for each in reservoirs],
            "amount": [x.value if x else None for x in loadings],
            "amount_uncertainty": [x.error if x else None for x in loadings],
            "amount_excess": [x.value if x else None for x in excess],
            "amount_excess_uncertainty": [x.error if x else None for x in excess],
            "fugacity": [each.fugacity.get(name) for each in reservoirs],
            "molefraction": [each.asked.get("gas", {}).get(name) for each in reservoirs],
            "humidity": [] if vapour else humidities,
        }
        known = {
            key: [x for x, loading in zip(values, loadings, strict=False) if loading]
            for key, values in every.items()
        }
        about: dict[str, str | float] = {
            "exptl_adsorptive": name,
            "exptl_temperature": record.case["temperature"],
            "adsnt_material_id": Path(structure).stem,
            "simltn_code": f"hoomd-h4d {version('hoomd-h4d')}",
            "simltn_size": f"{record.host['cells']} unit cells",
        }
        if others := [other for other in reservoirs[0].beta_mu if other != name]:
            about["exptl_adsorptive_name"] = f"{name} in a mixture with {' and '.join(others)}"
        whole = {key: values for key, values in known.items() if values and None not in values}
        yield f"isotherm-{in_file_name(name)}.aif", aif_text(about, whole, relative=vapour)
