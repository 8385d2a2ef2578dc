"""Read the last frame of an XYZ file or of GROMACS's .gro file.

The readers are the project's own, because ASE's want each label to be an element's symbol, and do
not say which line is at fault.
"""

import re
from collections.abc import Sequence

import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.atoms import Atoms, labelled_atoms
from hoomd_h4d.formats.structures.elements import spelt_element
from hoomd_h4d.system import Box, Floats, InputError

_ANGSTROM_PER_NM = 10.0
_GRO_BOX_ORDER = [0, 3, 4, 5, 1, 6, 7, 8, 2]
_GRO_FIRST_COLUMN = 20
_XYZ_CHARGES = ("charge", "charges", "initial_charges", "q")


def parse_xyz(text: str, box: Box | None = None) -> Atoms:
    """Plain or extended XYZ. Only the second kind has a box, and may have charges."""
    first, frame = _last_frame(text.rstrip(), count_at=0, other_lines=2)
    keys = {
        key.lower(): Line(first + 1, (quoted or bare).replace(",", " ").split())
        for key, quoted, bare in re.findall(r"""(\w+)\s*=\s*(?:["']([^"']*)["']|(\S+))""", frame[1])
    }
    columns, width = _xyz_columns(keys.get("properties"))
    lines = [Line(number, raw.split()) for number, raw in enumerate(frame[2:], first + 2)]
    for line in lines:
        if len(line.words) < width:
            raise line.fail(f"an atom needs {width} columns, with its label and x, y and z")
    labels = [line.words[columns["species"]] for line in lines]
    position = _reals(lines, range(columns["pos"], columns["pos"] + 3))
    if "origin" in keys:
        position -= keys["origin"].reals("Origin", 3)
    charge = next((_reals(lines, [columns[n]])[:, 0] for n in _XYZ_CHARGES if n in columns), None)
    return labelled_atoms(
        labels,
        list(map(spelt_element, labels)),
        position,
        np.reshape(keys["lattice"].reals("Lattice", 9), (3, 3)) if "lattice" in keys else None,
        box,
        lambda row: f"atom {row + 1} (line {lines[row].number})",
        charge=charge,
    )


def parse_gro(text: str, box: Box | None = None) -> Atoms:
    """Lengths become Å, and each residue is a molecule."""
    first, rows, positions, vectors = gro_frame(text)
    residues = np.array([raw[:10] for raw in rows])
    molecule = np.cumsum(residues != np.roll(residues, 1))
    return labelled_atoms(
        [raw[10:15].strip() for raw in rows],
        [""] * len(rows),
        positions,
        vectors if vectors.any() else None,
        box,
        lambda row: f"atom {row + 1} (line {first + row})",
        molecule=molecule,
        residues=[raw[5:10].strip() for raw in rows],
    )


def gro_frame(text: str) -> tuple[int, list[str], Floats, Floats]:
    """The number of its first atom's line, the atoms' lines, and their positions and box in Å."""
    first, frame = _last_frame(text.rstrip(), count_at=1, other_lines=3)
    rows, last = frame[2:-1], Line(first + len(frame) - 1, frame[-1].split())
    edges = last.reals("the box", 9 if len(last.words) > 3 else 3)
    vectors = np.pad(edges, (0, 9 - len(edges)))[_GRO_BOX_ORDER].reshape(3, 3)
    lines = [_gro_position(number, raw) for number, raw in enumerate(rows, first + 2)]
    return first + 2, rows, _reals(lines, range(3)) * _ANGSTROM_PER_NM, vectors * _ANGSTROM_PER_NM


def _last_frame(text: str, count_at: int, other_lines: int) -> tuple[int, list[str]]:
    """The number of its first line, and its lines."""
    lines, start = text.split("\n"), 0
    while True:
        while start + count_at < len(lines) and not lines[start + count_at].strip():
            start += 1
        line = Line(start + count_at + 1, " ".join(lines[start + count_at :][:1]).split())
        if not line.words or not line.words[0].isdecimal():
            raise line.fail("a frame's number of atoms should stand here")
        if not 0 < (count := line.whole(0)) <= limits.MAX_SITES:
            raise line.fail(f"a frame should have from 1 to {limits.MAX_SITES:,} atoms")
        end = start + count + other_lines
        if end > len(lines):
            raise line.fail(f"the file ends before these {count} atoms do: is it truncated?")
        if end == len(lines):
            return start + 1, lines[start:]
        start = end


def _xyz_columns(properties: Line | None) -> tuple[dict[str, int], int]:
    """The first column of each property, and the number of columns."""
    if properties is None:
        return {"species": 0, "pos": 1}, 4
    parts, columns, width = "".join(properties.words).lower().split(":"), {}, 0
    for name, size in zip(parts[::3], parts[2::3], strict=False):
        columns[name] = width
        width += properties.having(size).whole(0)
    if not {"species", "pos"} <= columns.keys() or columns["pos"] + 3 > width:
        raise properties.fail("Properties should name species:S:1 and pos:R:3")
    return columns, width


def _gro_position(number: int, raw: str) -> Line:
    """The three fields are as wide as their decimal points are apart, and may touch."""
    rest = raw[_GRO_FIRST_COLUMN:]
    points = [match.start() for match in re.finditer(r"\.", rest)]
    if len(points) < 3:
        raise InputError(f"line {number}: x, y and z should start in column 21")
    width = points[1] - points[0]
    if points[2] - points[1] != width or len(rest.split()) == len(points):
        return Line(number, [*rest.split(), "", ""])
    return Line(number, [rest[axis * width : (axis + 1) * width] for axis in range(3)])


def _reals(lines: Sequence[Line], columns: Sequence[int]) -> Floats:
    return np.array([[line.real(column) for column in columns] for line in lines])
