"""Read a configuration file of any format."""

import re
from pathlib import Path

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.structures.columns import parse_gro, parse_xyz
from hoomd_h4d.formats.structures.crystal import parse_cif
from hoomd_h4d.formats.structures.gsd_frame import is_gsd, read_gsd
from hoomd_h4d.formats.structures.lammps_data import parse_lammps_data
from hoomd_h4d.formats.structures.pdb import parse_pdb
from hoomd_h4d.formats.text_file import read_text
from hoomd_h4d.system import Box, InputError, located

# What shows each format, whatever the file is called. The first that is found decides.
_SIGNS = {
    "lammps": r"^[^#\n]*\s(xlo\s+xhi|avec)\s*(#.*)?$",
    "cif": r"^\s*_(cell[_.]length_a|atom_site[_.])",
    "pdb": r"^(ATOM  |HETATM).{24}[-\d .]{24}",
    "gro": r"\A(.*\n)?\s*\d+\n[ \d]{4}\d.{15} *-?\d+\.\d",
    "xyz": r"\A\s*\d+[ \t]*\n.*\n\s*\S+(\s+[-+.\d]\S*){3}",
}
_PARSERS = {"cif": parse_cif, "pdb": parse_pdb, "gro": parse_gro, "xyz": parse_xyz}
_OPENING = 100_000  # characters


def read_atoms(path: Path, box: Box | None = None) -> Atoms:
    """Read GSD, LAMMPS data, CIF, PDB, .gro or XYZ. `box` is for a file that has none."""
    atoms = parse_file(path, box)
    if atoms.has_box and box is not None:
        uses = "system.box goes with counts, or with a file that has no box"
        raise InputError(f"{path}: {uses}: this one brings its own")
    if not atoms.has_box and box is None:
        raise InputError(f"{path}: it has no box: give its three lengths as system.box")
    return atoms


def parse_file(path: Path, box: Box | None = None) -> Atoms:
    """The same, but a file without a box needs none."""
    if is_gsd(path):
        return read_gsd(path)
    text = read_text(path, limits.MAX_DATA_BYTES)
    with located(path):
        parse = _PARSERS.get(_format_of(path, text))
        return parse(text, box) if parse else parse_lammps_data(text)


def _format_of(path: Path, text: str) -> str:
    """By a text file's content, or else by its suffix."""
    opening = "\n".join(line[:200].rstrip() for line in text[:_OPENING].split("\n") if line.strip())
    found = (name for name, sign in _SIGNS.items() if re.search(sign, opening, re.MULTILINE))
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix[1:]
    return next(found, suffix if suffix in _PARSERS else "lammps")
