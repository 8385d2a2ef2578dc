"""Atoms that never move: a periodic host, or the atoms of a pore's walls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hoomd_h4d.case.assembly import fixed_types, model_types
from hoomd_h4d.case.library import eqeq
from hoomd_h4d.case.schema.case import CaseTable, SystemTable
from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.structures.elements import element_weighing
from hoomd_h4d.model import Model
from hoomd_h4d.system import Body, Box, InputError
from hoomd_h4d.system.checks import require_known

_CHARGE_DIGITS = 6  # what single precision keeps
_LARGEST_CHARGE = 8.0  # in e


def file_atoms(system: SystemTable, folder: Path) -> Atoms:
    """The atoms in the `system.file` of a case in `folder`, before any `repeat`."""
    assert system.file is not None
    from hoomd_h4d.formats.structures.start_file import read_atoms  # most cases need no reader

    return read_atoms(folder / system.file, None if system.box is None else Box(*system.box))


def awaits_eqeq(table: CaseTable, model: Model) -> bool:
    """Whether something would feel charges that EQeq has not yet given."""
    return model.charged_guests and any(one.eqeq == [] for one in table.model.types.values())


def with_eqeq(table: CaseTable, atoms: Atoms, model: Model) -> CaseTable:
    """With those charges written out. The fixed atoms together are neutral."""
    if model.units.kj_per_mol is None:
        raise InputError('EQeq needs units = "real"')
    types = model_types(atoms, model, table.system.types or {})[atoms.type]
    rows = np.flatnonzero(np.isin(types, fixed_types(model)))
    weighed = [element_weighing(mass) for mass in model.masses]
    elements = [
        atoms.elements[atoms.type[r]] if atoms.elements else weighed[types[r]] for r in rows
    ]
    charges, entries = eqeq.eqeq_charges(elements, atoms.position[rows], atoms.box), {}
    for index, (name, entry) in enumerate(table.model.types.items()):
        own = charges[types[rows] == index].tolist()
        entries[name] = entry.changed(eqeq=own) if entry.eqeq == [] else entry
    return table.changed(model=table.model.changed(types=entries))


def as_charged(atoms: Atoms, table: CaseTable, model: Model) -> Atoms:
    """With any charges from EQeq in place of the file's."""
    found = {name: entry.eqeq for name, entry in table.model.types.items() if entry.eqeq}
    if not found:
        return atoms
    types, charge = model_types(atoms, model, table.system.types or {}), atoms.charge.copy()
    for name, own in found.items():
        rows = np.flatnonzero(types[atoms.type] == model.type_names.index(name))
        if len(rows) != len(own):
            raise InputError(
                f"it has {len(rows)} atoms of {name}, but model.types.{name}.eqeq has {len(own)}"
            )
        charge[rows] = own
    return replace(atoms, charge=charge, charge_columns=())


def with_fixed_atoms(model: Model, names: Sequence[str]) -> Model:
    """Add a fixed body for each of these types."""
    bodies = list(model.bodies)
    for name in names:
        require_known("type", name, model.type_names)
        index = model.type_names.index(name)
        if any(body.fixed and body.name == name for body in bodies):
            continue
        if any(index in body.site_types or body.name == name for body in bodies):
            raise InputError(f"{name} is part of a species: give the fixed atoms a type of its own")
        mass, charges = float(model.masses[index]), model.type_charges[[index]]
        bodies.append(Body(name, mass, (index,), fixed=True, charges=charges))
    if names and not any(body.mass for body in bodies if body.fixed):
        raise InputError(f"{names[0]} has no mass, and neither has any other fixed type")
    # Bonded neighbours overlap, and their constant energy would swamp all the rest.
    fixed = np.isin(model.type_names, [body.name for body in bodies if body.fixed])
    epsilon = np.where(np.outer(fixed, fixed), 0.0, model.epsilon)
    return replace(model, bodies=tuple(bodies), epsilon=epsilon)


def with_charges_of(
    atoms: Atoms, model: Model, names: Sequence[str], type_map: Mapping[str, str]
) -> Model:
    """Let each atom of the fixed types `names` have the charge that its file gives it.

    The least charge goes to the type's own kind, and each other to a further kind. Checkpoints
    depend on their order.
    """
    types = model_types(atoms, model, type_map)[atoms.type]
    if atoms.charge_columns:
        raise InputError(
            f"it holds several sets of charges ({', '.join(atoms.charge_columns)}): rename the "
            "one that you want to _atom_site_charge"
        )
    if not np.nan_to_num(atoms.charge).any():
        raise InputError(f'it holds no charges, but model.types.{names[0]} has charge = "file"')
    rows = {name: np.flatnonzero(types == model.type_names.index(name)) for name in names}
    charges = {name: np.unique(atoms.charge[rows[name]].round(_CHARGE_DIGITS)) for name in names}
    if (distinct := sum(map(len, charges.values()))) > limits.MAX_FILE_CHARGES:
        raise InputError(
            f"its fixed atoms have {distinct:,} different charges, and the limit is "
            f"{limits.MAX_FILE_CHARGES:,}: round them, or give one cell and system.repeat"
        )
    largest = np.inf if model.units.kj_per_mol is None else _LARGEST_CHARGE
    bodies = list(model.bodies)
    for name in names:
        for row in rows[name][~(np.abs(atoms.charge[rows[name]]) <= largest)].tolist():
            found = "none" if np.isnan(atoms.charge[row]) else f"{atoms.charge[row]:g}"
            raise InputError(f"{atoms.describe(row)} needs a charge in units of e, and has {found}")
        if len(rows[name]):
            own = [body.name for body in bodies].index(name)
            bodies[own], *others = (replace(bodies[own], charges=q) for q in charges[name][:, None])
            bodies += others
    return replace(model, bodies=tuple(bodies))
