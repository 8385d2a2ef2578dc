"""Refuse a start that would run, but as another system than the user can have meant."""

from collections import Counter

import numpy as np

from hoomd_h4d.case import presets
from hoomd_h4d.case.assembly import fixed_types
from hoomd_h4d.case.case import Case
from hoomd_h4d.formats.structures.atoms import Atoms
from hoomd_h4d.formats.structures.bonding import contacts, groups
from hoomd_h4d.formats.structures.elements import element_weighing
from hoomd_h4d.model import CHARGE_TOLERANCE, Model
from hoomd_h4d.model.graphs import components
from hoomd_h4d.system import InputError, Ints, Mask

# In Å. X-rays put hydrogen as little as 0.7 from its atom, and no other bond is shorter than 1.09.
_CLOSEST_HYDROGEN, _CLOSEST = 0.6, 0.9


def check_preset(case: Case, used: set[str]) -> None:
    """A type that is named like one of a preset changes that one, in the `used` species too."""
    if case.preset is None:
        return
    preset, table = presets.expand(case.preset, {}), case.table.model
    sites = {name: entry.sites or [] for name, entry in table.species.items()}
    for name in (n for n in preset["species"] if n in used and n in sites):
        if sites[name] != preset["species"][name].get("sites"):
            continue
        given = {site: table.types[site].model_dump() for site in sites[name]}
        net = sum(case.model.member_charges(k).sum() for k in case.model.species[name].kinds)
        for site in (s for s in given if not preset["types"][s].items() <= given[s].items()):
            others = [n for n in sites if site in sites[n] and n not in preset["species"]]
            was_neutral = abs(sum(preset["types"][s].get("charge", 0) for s in sites[name])) < 1e-6
            charged = was_neutral and abs(net) > CHARGE_TOLERANCE
            if not (others or charged):
                continue
            effect = f"is no longer neutral, but has {net:+.6g}" if charged else "changes with it"
            raise InputError(
                f"model.types.{site} replaces the type {site} of {case.preset}, so {name} "
                f"{effect}. If it is meant for {others[0] if others else 'something else'}, give "
                "it another name"
            )


def check_host(case: Case, atoms: Atoms, lookup: Ints) -> None:
    """`lookup` holds the model's type for each of the file's, or a negative number for none."""
    model = case.model
    fixed = np.isin(lookup, fixed_types(model))
    if not fixed.any():
        return
    _check_left_out(case, atoms, lookup, fixed)
    if atoms.elements and model.units.kj_per_mol is not None:
        _check_disorder(model, atoms, lookup, fixed)
        _check_guests(case, atoms, lookup, fixed)


def loose_parts(case: Case, atoms: Atoms, lookup: Ints) -> list[str]:
    """A warning, if the library has fixed what may be a solvent or a counter-ion in the pores."""
    if "fixed" not in case.implied or not atoms.elements:
        return []
    held, endless = np.isin(lookup, fixed_types(case.model)), atoms.close.endless(len(atoms.type))
    rows = np.flatnonzero(held[atoms.type] & ~endless & endless.any())
    return [
        f"{atoms.describe(row)} is not bonded to the host, but is held still as a part of it. Of "
        f"such atoms it has {len(rows)}: delete them if they are solvent, or give them the types "
        "of a species in system.types"
        for row in rows[:1].tolist()
    ]


def _check_left_out(case: Case, atoms: Atoms, lookup: Ints, fixed: Mask) -> None:
    """A type without a charge or an epsilon has none, which is not what its file says."""
    model, charged = case.model, np.bincount(atoms.type, np.abs(atoms.charge) > 0, len(lookup))
    felt = model.charged_guests
    for index in np.flatnonzero(fixed).tolist():
        name, pair = model.type_names[lookup[index]], atoms.pairs.get((index, index))
        stated = case.table.model.types[name].model_fields_set
        if felt and (charged[index] or atoms.charge_columns) and "charge" not in stated:
            raise InputError(
                f"it gives charges to the atoms of {name}, but model.types.{name} has none. Write "
                'charge = "file" there to take them, or charge = 0 to do without'
            )
        repels = "epsilon" in stated or model.epsilon[lookup[index]].any()
        if pair and pair.epsilon and pair.sigma and not repels:
            raise InputError(
                f"it gives Lennard-Jones coefficients to the atoms of {name}, but "
                f"model.types.{name} has none. Write them there, or epsilon = 0 to do without"
            )


def _check_disorder(model: Model, atoms: Atoms, lookup: Ints, fixed: Mask) -> None:
    """Databases drop occupancies, and so leave both places of a disordered atom."""
    mass = model.masses[lookup[atoms.type]]
    rows = np.flatnonzero(fixed[atoms.type] & (mass >= 1))  # a lighter site is no atom
    close = contacts(atoms.box, atoms.position[rows], _CLOSEST, most=3)
    closest = np.where(mass[rows[close.pairs]].min(axis=1) < 4, _CLOSEST_HYDROGEN, _CLOSEST)
    for pair in np.flatnonzero(close.distance < closest):
        one, other = map(atoms.describe, rows[close.pairs[pair]].tolist())
        raise InputError(
            f"{one} and {other} overlap: they are {close.distance[pair]:.2g} Å apart, which is "
            "less than any bond. If they are two places of a disordered atom, keep one"
        )


def _check_guests(case: Case, atoms: Atoms, lookup: Ints, fixed: Mask) -> None:
    """Labels and elements find an atom's type, but only its bonds tell a host from a guest."""
    model, type_map = case.model, case.table.system.types or {}
    element = np.array(atoms.elements)[atoms.type]
    pairs, held = atoms.close.pairs, fixed[atoms.type]
    named = np.array([bool(type_map.keys() & own) for own in atoms.type_names])[atoms.type]

    # The label H2 of a host's second hydrogen is also a common name for a one-site gas.
    lone = [b.site_types[0] for b in model.bodies if len(b.site_types) * b.molecule_size == 1]
    gas = np.isin(lookup[atoms.type], lone) & ~held & ~named
    covalent = ~atoms.metal[pairs].any(axis=1)
    for row in pairs[covalent & gas[pairs[:, 0]] & held[pairs[:, 1]], 0].tolist():
        raise InputError(
            f"{atoms.describe(row)} is bonded to the host, but would move as the model's "
            f"{model.type_names[lookup[atoms.type[row]]]}: give its type in system.types"
        )

    # A guest's OW would become a part of the host whose O is fixed.
    meant = named | np.isin(element, list(type_map))
    meant |= np.array([own[-1] in model.type_names for own in atoms.type_names])[atoms.type]
    species = {
        _skeleton([element_weighing(model.masses[t]) for t in _massive(model, kind)]): body.name
        for kind, body in enumerate(model.bodies)
        if not body.fixed and body.place == 0
    }
    piece = components(len(held), pairs)
    size = np.bincount(piece)[piece]
    in_host = size > max(map(len, map(model.member_types, range(len(model.bodies)))))
    doubtful = held & ~meant & ~in_host & np.isin(element, element[in_host & held])
    rows = np.flatnonzero(np.isin(piece, piece[doubtful]))
    for members in (*groups(rows, piece), *rows[size[rows] == 1, None]):
        if held[members].all() and (name := species.get(_skeleton(element[members].tolist()))):
            row = next(int(row) for row in members if doubtful[row])
            raise InputError(
                f"{atoms.describe(row)} is not bonded to the host and looks like a part of "
                f"{name}, but its element makes it a fixed {element[row]}: give the type of "
                f"{atoms.type_names[atoms.type[row]][0]} in system.types"
            )


def _massive(model: Model, kind: int) -> list[int]:
    return [site for site in model.member_types(kind) if model.masses[site]]


def _skeleton(elements: list[str]) -> frozenset[tuple[str, int]]:
    """A formula without its hydrogens, which X-rays miss."""
    return frozenset(Counter([one for one in elements if one != "H"] or elements).items())
