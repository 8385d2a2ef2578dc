"""Make OpenMM's reader of GROMACS topologies read them as grompp does.

Left alone it defines FLEXIBLE, skips the sections that it does not know, gives 1-4 terms to pairs
that `[ pairs ]` leaves out, and takes the last wildcard that fits a dihedral in place of the best.
It has no public way to change that, so this mends the tables that it has parsed.
"""

import math
import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.model.graphs import pairs_within_three
from hoomd_h4d.system import InputError

_SECTIONS = re.compile(
    "defaults|(atom|bond|constraint|pair|angle|dihedral|cmap)types|nonbond_params|moleculetype|"
    "atoms|bonds|pairs|angles|dihedrals|cmap|exclusions|constraints|settles|system|molecules|"
    "(virtual_sites|dummies)[23]|implicit_genborn_params"
)
_ONE_DIGIT = re.compile(r"\s(\d)(?=\s+(\S+\s+)?[ADSV]\s)")
"""A type's mass or charge, which OpenMM would take for its kind of particle."""


def parsed(reader: Any, path: Path, include: str | None) -> Any:
    """`reader` is the class `GromacsTopFile`."""
    unknown: dict[Any, str] = {}

    def process(top: Any, file: str) -> None:
        if top._defines.get("FLEXIBLE") is True:
            del top._defines["FLEXIBLE"]
        text = read_text(Path(file), limits.MAX_DATA_BYTES)
        for line in re.sub(r"\\[ \t]*\n", " ", text).split("\n"):
            if top._currentCategory == "atomtypes":
                line = _ONE_DIGIT.sub(r" \1.0", line)
            top._processLine(f" {line.strip()}", file)
            if (section := top._currentCategory) and not _SECTIONS.fullmatch(section):
                owner = None if section.startswith("intermol") else top._currentMoleculeType
                unknown.setdefault(owner, section)

    top = type("TopFile", (reader,), {"_processFile": process})(str(path), includeDir=include)
    used = dict.fromkeys(top._moleculeTypes[name] for name, count in top._molecules if count)
    if not used:
        raise InputError("its [ molecules ] lists none")
    for section in filter(None, map(unknown.get, (None, *used))):
        raise InputError(f"it has [ {section:.40} ], which the engines have no term for")
    for molecule in used:
        _exclude(molecule)
        _generate_pairs(top, molecule)
    _match_dihedrals(top, list(used))
    rows = (row for name, n in top._molecules for row in top._moleculeTypes[name].atoms * n)
    for atom, row in zip(top.topology.atoms(), rows, strict=True):
        atom.residue.id = row[2]
    return top


def mixes_geometrically(top: Any) -> bool:
    """By its combination rule."""
    return bool(top._defaults[1] != "2")


def _exclude(molecule: Any) -> None:
    """All that `nrexcl` excludes. OpenMM then gives the listed pairs their terms."""

    def pairs_in(rows: list[list[str]]) -> list[frozenset[int]]:
        return [frozenset((int(row[0]), int(other))) for row in rows for other in row[1:]]

    links = [row[:2] for row in molecule.bonds + [c for c in molecule.constraints if c[2] == "1"]]
    near, apart = pairs_within_three(len(molecule.atoms) + 1, np.array(links, int).reshape(-1, 2))
    molecule.exclusions += near[apart <= molecule.nrexcl].tolist()
    excluded, listed = {*pairs_in(molecule.exclusions)}, pairs_in([r[:2] for r in molecule.pairs])
    if molecule.nrexcl > 3 or not excluded.issuperset(pairs_in(near.tolist())):
        raise InputError(f"{molecule.name} has nrexcl = {molecule.nrexcl}, and OpenMM reads only 3")
    if len({*listed}) < len(listed) or not excluded.issuperset(listed):
        raise InputError(f"the [ pairs ] of {molecule.name} must be excluded, and each come once")


def _generate_pairs(top: Any, molecule: Any) -> None:
    """Beside `[ nonbond_params ]`, OpenMM would make them only for the ends of dihedrals."""
    rule, fudge = top._defaults[1], float(top._defaults[3])
    for row in molecule.pairs if top._genpairs else ():
        types = tuple(sorted(molecule.atoms[int(atom) - 1][1] for atom in row[:2]))
        if types in top._pairTypes or types[::-1] in top._pairTypes:
            continue
        if types in top._nonbondTypes:
            v, w = map(float, top._nonbondTypes[types][3:5])
        else:
            (v1, w1), (v2, w2) = (map(float, top._atomTypes[name][6:8]) for name in types)
            v, w = (v1 + v2) / 2 if rule == "2" else math.sqrt(v1 * v2), math.sqrt(w1 * w2)
        top._pairTypes[types] = [*types, "1", v * fudge if rule == "1" else v, w * fudge]


def _match_dihedrals(top: Any, molecules: list[Any]) -> None:
    """Each gets the type with the fewest wildcards, and of several the first."""
    order, found = {key: n for n, key in enumerate(top._dihedralTypes)}, {}
    for molecule in molecules:
        names = [top._atomTypes[atom[1]][1] or atom[1] for atom in molecule.atoms]
        for row in molecule.dihedrals:
            own = [names[int(atom) - 1] for atom in row[:4]]
            ways = (product(*((name, "X") for name in way)) for way in (own, own[::-1]))
            if fits := [key for way in ways for four in way if (key := (*four, row[4])) in order]:
                best = min(fits, key=lambda key: (key.count("X"), order[key]))
                found[*own, row[4]] = top._dihedralTypes[best]
    top._dihedralTypes = found
