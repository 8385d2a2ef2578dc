"""A CCP4 map, and a PDB file to go with it."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import gemmi
import numpy as np

from hoomd_h4d.system import Floats, Ints

_FIRST_POINT = 5  # the word of the header that has it along x. Those for y and z follow.


def write_map(path: Path, density: Floats, first: Ints, spacing: float) -> None:
    """The `first` point is at so many times the `spacing`, as every viewer reads it."""
    cell = gemmi.UnitCell(*(spacing * n for n in density.shape), 90, 90, 90)  # type: ignore[call-overload]
    file = gemmi.Ccp4Map()
    file.grid = gemmi.FloatGrid(density.astype(np.float32), cell, gemmi.SpaceGroup("P 1"))
    file.update_ccp4_header()
    for axis, start in enumerate(first.tolist()):
        file.set_header_i32(_FIRST_POINT + axis, start)
    file.write_ccp4_map(str(path))


def pdb_text(
    labels: Sequence[str],
    elements: Sequence[str],
    positions: Floats,
    occupancies: Sequence[float] | None = None,
) -> str:
    """Of atoms with labels as "TYR 10 CA"."""
    chain, shares = gemmi.Chain("A"), occupancies or [1.0] * len(labels)
    rows = zip(map(str.split, labels), elements, positions.tolist(), shares, strict=True)
    for (name, number), atoms in groupby(rows, key=lambda row: row[0][:2]):
        residue = gemmi.Residue()
        residue.name, residue.seqid = name[:3], gemmi.SeqId(int(number), " ")
        for words, element, position, share in atoms:
            atom = gemmi.Atom()
            atom.name, atom.element = words[2][:4], gemmi.Element(element or "X")
            atom.pos, atom.occ, atom.b_iso = gemmi.Position(*position), share, 0.0
            residue.add_atom(atom)
        chain.add_residue(residue)
    structure, model = gemmi.Structure(), gemmi.Model(1)
    model.add_chain(chain)
    structure.add_model(model)
    return structure.make_pdb_string(gemmi.PdbWriteOptions(cryst1_record=False))
