"""Read PDB and mmCIF files, which gemmi parses."""

import re
from collections.abc import Callable, Sequence

import gemmi
import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms, labelled_atoms
from hoomd_h4d.system import Box, InputError

FULL = 0.99
"""The least occupancy of a site that is always taken."""
_ATOM = ("ATOM ", "HETATM")
_CELL = ("CRYST1", "SCALE", "MTRIX")
_HYBRID_36 = 10 * 36**4 - 10**5  # added to a serial number of six digits, to write it in base 36


def parse_pdb(text: str, box: Box | None = None) -> Atoms:
    """The last frame. Each residue is a molecule."""
    lines = text.encode("ascii", "replace").decode().split("\n")  # so that columns are bytes
    rows = _last_frame(lines)
    if len(rows) > limits.MAX_SITES:
        raise InputError(f"it has more than {limits.MAX_SITES:,} atoms, which is the limit")
    kept = [line for line in lines if line.startswith(_CELL)]
    runs, last = [0], ("", 0)
    for serial, row in enumerate(rows):
        line = lines[row]
        # gemmi would take whatever is not a number for zero, and guess an element by its column.
        fields = [line[start : start + 8].strip() for start in (30, 38, 46)]
        if not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", field) for field in fields):
            raise InputError(f"line {row + 1}: x, y and z should fill columns 31 to 54")
        element = line[76:78].strip() if line[76:78].strip().isalpha() else "X"
        # Serial numbers wrap too, so each atom is given its place in the frame.
        number = str(serial) if serial < 10**5 else np.base_repr(serial + _HYBRID_36, 36)
        kept.append(f"{line[:6]}{number:>5}{line[11:76]:<65}{element:>2}")
        ended = any(between.startswith("TER") for between in lines[last[1] : row])
        runs.append(runs[-1] + (ended or line[17:27] != last[0]))
        last = line[17:27], row
    try:
        structure = gemmi.read_pdb_string("\n".join(kept))
    except (ValueError, RuntimeError) as error:
        reason = re.sub(r"Problem in line \d+: ", "", str(error))
        raise InputError(f"this is not a readable PDB file: {reason}") from None
    return residue_atoms(
        structure, box, lambda serial: f"on line {rows[serial] + 1}", lambda n: runs[n + 1]
    )


def _last_frame(lines: Sequence[str]) -> list[int]:
    """The rows of its atoms. VMD closes each frame with END, and others with ENDMDL."""
    frames, rows, opened, whole = list[list[int]](), list[int](), False, False
    for row, line in enumerate([*lines, "END"]):
        record = line[:6].strip().upper()
        if line[:6].upper().startswith(_ATOM):
            rows.append(row)
        elif re.match(r"(?!REMARK).{1,12}(ATOM  |HETATM).{24}[-\d .]{24}", line):
            raise InputError(f"line {row + 1}: an atom's record should start in column 1")
        elif record in ("MODEL", "ENDMDL", "END"):
            if rows or (opened and record == "ENDMDL"):
                frames, rows, whole = [*frames[-1:], rows], [], record == "ENDMDL"
            opened = record == "MODEL"
    if not whole and len(set(map(len, frames))) > 1:
        raise InputError(
            f"its last two frames have {len(frames[0])} and {len(frames[1])} atoms: is it "
            "truncated? If they are parts of one system, delete the END between them"
        )
    return frames[-1] if frames else []


def residue_atoms(
    structure: gemmi.Structure,
    box: Box | None,
    where: Callable[[int], str] = "number {}".format,
    run_of: Callable[[int], int] = lambda _: 0,
) -> Atoms:
    """The last model.

    Given an atom's serial number, `where` finds it for the user, and `run_of` numbers the stretch
    of the file in which its residue stays the same.
    """
    residues = [r for chain in structure[len(structure) - 1] for r in chain] if structure else []
    found = [(residue, atom) for residue in residues for atom in residue]
    if not found:
        raise InputError("it has no atoms")

    def describe(row: int) -> str:
        residue, atom = found[row]
        return f"atom {atom.name} of {residue.name} {residue.seqid} ({where(atom.serial)})"

    _require_whole_cell(structure)
    _require_order([atom for _, atom in found], describe)
    return labelled_atoms(
        [atom.name for _, atom in found],
        [atom.element.name if atom.element.atomic_number else "" for _, atom in found],
        np.array([atom.pos.tolist() for _, atom in found]),
        np.array(structure.cell.orth.mat.tolist()).T if structure.cell.is_crystal() else None,
        box,
        describe,
        molecule=np.cumsum([first for one in residues for first in _firsts(one, run_of)]),
        residues=[residue.name for residue, _ in found],
    )


def _firsts(residue: gemmi.Residue, run_of: Callable[[int], int]) -> list[bool]:
    """Which atoms begin a molecule. gemmi gathers all that have one residue number, but those wrap.

    Atoms that come later under new names, such as added hydrogens, do belong to the same molecule.
    """
    firsts, names, run = list[bool](), set[str](), None
    for atom in residue:
        firsts.append(run is None or (run != run_of(atom.serial) and atom.name in names))
        if firsts[-1]:
            names.clear()
        names.add(atom.name)
        run = run_of(atom.serial)
    return firsts


def _require_whole_cell(structure: gemmi.Structure) -> None:
    name = structure.spacegroup_hm.strip()
    # A record that is out of line brings the next field, which is a number, into the name.
    if structure.cell.is_crystal() and not re.fullmatch(r"(P ?1)?\s*\d*", name, re.IGNORECASE):
        raise InputError(
            f"its space group is {name}, so it may hold only a part of the cell. Save it as "
            "CIF, or write P 1 there if the cell is whole"
        )
    if any(not operation.given for operation in structure.ncs):
        raise InputError("it leaves out atoms that its MTRIX operations make: apply them first")


def _require_order(atoms: Sequence[gemmi.Atom], describe: Callable[[int], str]) -> None:
    alternates = {atom.altloc: row for row, atom in enumerate(atoms) if atom.has_altloc()}
    if len(alternates) > 1:
        raise InputError(f"{describe(max(alternates.values()))} has alternate locations: keep one")
    occupancy = np.array([1.0 if atom.has_altloc() else atom.occ for atom in atoms])
    if occupancy.min() < 0 or occupancy.max() != 1:
        return  # simulators keep charges and other things in that column
    for row in np.flatnonzero((occupancy > 0) & (occupancy < FULL)).tolist():
        raise partly_occupied(describe(row), occupancy[row])


def partly_occupied(site: str, occupancy: float) -> InputError:
    """The refusal of a disordered site."""
    return InputError(
        f"{site} has an occupancy of {occupancy:.3g}, but an atom is there or not. Choose one "
        "arrangement of the disordered sites: give those an occupancy of 1, and delete the others"
    )
