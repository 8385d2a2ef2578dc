"""Write the case for a topology: one molecule in a solvent, or a whole box."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from hoomd_h4d.case import presets
from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.case.importing.draft_text import case_text, with_notes
from hoomd_h4d.case.start import start_state
from hoomd_h4d.case.topologies.files import COORDINATES, FORMATS
from hoomd_h4d.case.topologies.reading import Reading
from hoomd_h4d.case.topologies.tables import Tables
from hoomd_h4d.case.topologies.writing_out import mixing_of
from hoomd_h4d.model.vibrations import reach
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.checks import require_known

_CHARMM_FILES = ".rtf", ".prm", ".par", ".str"
_USUAL = {"GROMACS": [".gro"], "Amber": [".inpcrd", ".rst7", ".ncrst"], "CHARMM": [".crd"]}
_FREESOLVS_END = {"cutoff": 10.0, "switch": 9.0, "tail": True}
_LEAST_WATERS, _WIDTH = 500, 2.2  # in cutoffs, which leaves the box room to breathe
_TEMPERATURE = 298.15

_Table = dict[str, Any]


def is_topology(file: Path, parameters: Sequence[Path]) -> bool:
    """A PDB file is one only with a force field."""
    kind = FORMATS.get(file.suffix.lower())
    return bool(parameters) if kind == "PDB" else kind is not None


def import_topology(
    file: Path, solvent: str | None, coordinates: Path | None, parameters: Sequence[Path]
) -> str:
    """The text of a case that is known to load. Files that are not given are found beside it."""
    if not file.is_file():
        raise InputError(f"cannot read {file}: there is no such file")
    with located(f"cannot import {file}"):
        keys = _keys(file, coordinates, parameters)
        read, notes = Reading.of(keys, {}, Path()), ["The temperature is not stated: set it."]
        if (solvent is None) == (len(read.pieces) == 1):
            raise InputError(
                f"it has {len(read.pieces)} molecules, so leave out --solvent to take its whole box"
                if solvent
                else "it has one molecule: name a liquid for it, as in --solvent tip3p"
            )
        document = _solute(file, keys, read, solvent, notes) if solvent else _box(keys, notes)
    return with_notes(file, notes, case_text(document, ()))


def _keys(file: Path, coordinates: Path | None, parameters: Sequence[Path]) -> _Table:
    kind = FORMATS[file.suffix.lower()]
    found = [file] if kind == "PDB" else _beside(file, _USUAL.get(kind, ()), COORDINATES)
    if coordinates is None and len(found) != 1:
        what = " and ".join(path.name for path in found[:3]) or "no coordinates"
        raise InputError(f"beside it lie {what}: name one file with --coordinates")
    if kind == "CHARMM" and not (parameters := parameters or _beside(file, _CHARMM_FILES)):
        raise InputError("it holds no force field: name its files with --parameters")
    keys = {"topology": str(file), "coordinates": str(coordinates or found[0])}
    return keys | ({"parameters": list(map(str, parameters))} if parameters else {})


def _beside(file: Path, *choices: Collection[str]) -> list[Path]:
    """Those of its name with the first choice of suffixes that has any, or else of any name."""
    every = sorted(file.parent.iterdir())
    found = (
        [path for path in among if path.suffix.lower() in suffixes]
        for among in ([path for path in every if path.stem == file.stem], every)
        for suffixes in choices
    )
    return next(filter(None, found), [])


def _solute(file: Path, keys: _Table, read: Reading, solvent: str, notes: list[str]) -> _Table:
    liquids = {name: presets.expand(name, {}) for name in presets.names()}
    require_known("solvent", solvent, [n for n in liquids if "water" in liquids[n]["species"]])
    name = re.sub(r"[^\w-]", "_", file.stem)[:32]
    if name in liquids[solvent]["species"] or name in liquids[solvent]["types"]:
        name = "solute"
    model = {"name": solvent} | (read.ending if read.is_charmm else _FREESOLVS_END)
    tables = Tables(read.terms, {}, [name])
    tables.add(name, read.pieces[0], *read.described(read.pieces[0]))
    if mixing_of(read, tables) == "geometric":
        model["mixing"] = "geometric"
        notes.append("Its force field mixes sigma geometrically, and so the whole case does.")
    if read.is_charmm:
        notes.append(f"CHARMM's own water has cores on its hydrogens, which {solvent} has not.")
    document: _Table = {
        "temperature": _TEMPERATURE,
        "pressure": 1.0,
        "model": model | {"species": {name: keys}},
        "system": {"counts": {"water": _LEAST_WATERS}},
        "exchange": {name: {}},
        "run": {"until": {"beta_mu": 0.15}, "minutes": 60},
    }
    waters = _waters(build_case(document), name)
    notes.append(f"The case measures beta_mu of {name}, whose excess is that of its solvation.")
    return document | {"system": {"counts": {"water": waters}}}


def _waters(case: Case, name: str) -> int:
    """So many that the solute, pulled straight, is a cutoff from its image."""
    model, [kind] = case.model, case.model.species[name].kinds
    if molecule := model.molecule(kind):
        molecule.require_small()
    radius = reach(molecule, case.kT) if molecule else model.bodies[kind].extent
    width = max(_WIDTH * model.cutoff, 2 * radius + model.cutoff)
    waters = (case.table.model.number_density or 0) * width**3
    return max(_LEAST_WATERS, 50 * math.ceil(waters / 50))


def _box(keys: _Table, notes: list[str]) -> _Table:
    case = build_case({"temperature": _TEMPERATURE, "system": keys})
    start_state(case)
    counts = sum(map(Counter[str], case.table.system.molecules or ()), Counter[str]())
    notes.append(f"It holds {', '.join(f'{n} of {name}' for name, n in counts.items())}.")
    ends = ["cutoff", "switch", "tail"] + ["shift"] * (not (case.model.tail or case.model.switch))
    model = case.table.model.model_dump(include={*ends}, exclude_none=True)
    notes.append("Check that the pair terms end as in your other runs.")
    document = {"temperature": _TEMPERATURE, "model": model, "system": keys}
    if "water" in counts and len(counts) > 1:
        notes.append("The box keeps its size, and is open to liquid water.")
        return document | {"reservoir": {"humidity": 1.0}, "run": {"minutes": 60}}
    [(commonest, _)] = counts.most_common(1)
    notes.append(f"The case measures beta_mu of {commonest}. Give it one to open the box.")
    return document | {"pressure": 1.0, "exchange": {commonest: {}}, "run": {"minutes": 60}}
