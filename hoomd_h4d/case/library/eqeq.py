"""Charges by extended charge equilibration: Wilmer, Kim and Snurr, J. Phys. Chem. Lett. 3, 2506."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
from scipy.linalg import polar

from hoomd_h4d.system import Box, Floats, InputError

BY_HAND = "To do without EQeq, give the file its charges, or write model.host_charges = 0"
_MOST_ATOMS = 3000  # which take minutes
_HEAVIEST = 84  # where Open Babel's table ends
_LARGEST_CHARGE = 4.0
_DIGITS = 4


def is_installed() -> bool:
    """Whether the optional extra is there."""
    return find_spec("openbabel") is not None


def eqeq_charges(elements: Sequence[str], position: Floats, box: Box) -> Floats:
    """Of the atoms of a neutral periodic cell, from Open Babel."""
    from openbabel import openbabel as babel

    if len(elements) > _MOST_ATOMS:
        raise InputError(
            f"EQeq takes at most {_MOST_ATOMS:,} atoms, and not {len(elements):,}: give one cell"
        )
    for element in elements:
        if not 0 < babel.GetAtomicNum(element) <= _HEAVIEST:
            raise InputError(f"EQeq has no data for {element or 'an unknown element'}. {BY_HAND}")
    # Open Babel stores a cell's edges as rows, and sums over the columns. So the cell is turned
    # until its matrix is symmetric.
    turn, edges = polar(box.vectors, "left")
    molecule, cell = babel.OBMol(), babel.OBUnitCell()
    for element, point in zip(elements, (box.wrap(position) @ turn.T).tolist(), strict=True):
        atom = molecule.NewAtom()
        atom.SetAtomicNum(babel.GetAtomicNum(element))
        atom.SetVector(*point)
    cell.SetData(*(babel.vector3(*edge) for edge in edges.tolist()))
    molecule.CloneData(cell)
    method = babel.OBChargeModel.FindType("eqeq")
    if method is None or not method.ComputeCharges(molecule):
        names = ", ".join(dict.fromkeys(elements))
        raise InputError(f"Open Babel's EQeq has no data for one of {names}. {BY_HAND}")
    charges = np.array(method.GetPartialCharges()).round(_DIGITS)
    for row in np.flatnonzero(~(np.abs(charges) <= _LARGEST_CHARGE)).tolist():
        raise InputError(
            f"EQeq fails here: it gives {elements[row]} a charge of {charges[row]:.3g}. {BY_HAND}"
        )
    return charges
