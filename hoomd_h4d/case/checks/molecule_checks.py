"""Refuse a start whose molecules would give a wrong number."""

import numpy as np

from hoomd_h4d.builtin.conformers.conformations import lone_molecule
from hoomd_h4d.builtin.conformers.isomers import isomer_of
from hoomd_h4d.builtin.own_images import OwnImages
from hoomd_h4d.case.case import Case
from hoomd_h4d.system import InputError, State


def check_molecules(case: Case, start: State) -> None:
    """Each molecule that is drawn must be one known isomer, and keep clear of its own images."""
    model, units = case.model, case.units_met
    exchanged = {model.molecule(kind) for unit in units for kind in unit.kinds}
    for first, molecule in model.molecules.items():
        copies = start.position[molecule.rows(start.kind, first)]
        if molecule not in exchanged and not (case.packs and len(copies)):
            continue
        isomer = isomer_of(molecule, case.kT)
        isomer.require_positions()
        lone_molecule(molecule, case.kT)  # which refuses positions that show no isomer
        if len(others := np.flatnonzero(isomer.others(copies))):
            raise InputError(
                f"{len(others)} of the {len(copies)} {molecule.name} in system.file are another "
                "stereoisomer than its positions show, which no insertion could replace. Start "
                "from system.counts, with a species for each isomer. The first is number "
                f"{others[0] + 1}. {isomer.difference(copies[others[0]])}"
            )
    own_images(case, start).require_room(start.box)


def own_images(case: Case, start: State) -> OwnImages:
    """What checks the case's box, and watches it at constant pressure."""
    return OwnImages(case.model, case.units_met, start.kind, case.kT)
