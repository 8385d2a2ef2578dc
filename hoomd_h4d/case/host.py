"""Atoms that never move: a periodic host, or the atoms of a pore's walls."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hoomd_h4d.case.assembly import model_types
from hoomd_h4d.formats import limits
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.model import Model
from hoomd_h4d.system import Body, InputError
from hoomd_h4d.system.checks import require_known

_CHARGE_DIGITS = 6  # what single precision keeps
_LARGEST_CHARGE = 8.0  # in e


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
