"""Turn a species that has bonds into a `Molecule`."""

from itertools import pairwise
from typing import Any

import numpy as np

from hoomd_h4d.case.inner_pairs import with_inner_pairs
from hoomd_h4d.case.schema.model import (
    AngleTable,
    BondTable,
    ModelTable,
    SpeciesTable,
    TorsionTable,
)
from hoomd_h4d.case.site_rows import listed_rows, require_masses, virtual_sites
from hoomd_h4d.model import Model, forms
from hoomd_h4d.model.molecule import INVERSION_BARRIER, ISOMER_BARRIER, Molecule
from hoomd_h4d.model.tabulated import BondedCurve, Topology, TorsionMap
from hoomd_h4d.system import Floats, InputError, Ints, located

GROUPS = {"bonds": "bonds", "angles": "angles", "dihedrals": "torsions", "impropers": "torsions"}
"""The keys of a case's bonded terms, and the table of a topology that each goes to."""
TERMS = *GROUPS, "cmaps", "special_pairs"
"""The tables of `[model]` that define types of terms. A species lists its rows by the same keys."""
_LONGEST_BOND = 10.0  # times its length or the cutoff
_DEUTERIUM = 2.1  # g/mol

_Types = dict[str, dict[str, list[BondedCurve]]]


def bonded_types(table: ModelTable) -> _Types:
    """By group and name, the curves that make up each type of term."""
    types: _Types = {group: {} for group in GROUPS}
    for group in GROUPS:
        for name, entry in (getattr(table, group) or {}).items():
            with located(f"model.{group}.{name}"):
                if isinstance(entry, BondTable):
                    types[group][name] = _bond(name, entry, table.cutoff)
                else:
                    types[group][name] = _angular(group, name, entry)
    return types


def build_molecule(
    model: Model, table: ModelTable, name: str, types: _Types, charges: Floats
) -> Molecule:
    """`model` need have no bodies, `types` is from `bonded_types`, and `charges` are by site."""
    entry = table.species[name]
    site_types = [model.type_names.index(site) for site in entry.sites or ()]
    masses, virtual = model.masses[site_types], virtual_sites(entry)
    require_masses(entry, masses, virtual)
    molecule = Molecule(
        name=name,
        site_types=tuple(site_types),
        masses=masses,
        charges=charges * np.sqrt(model.coulomb_constant),
        terms=Topology.joined([_bonded_terms(table, entry, types, masses), virtual]),
        positions=None if entry.positions is None else np.array(entry.positions),
        isomer_barrier=table.isomer_barrier or ISOMER_BARRIER,
        inversion_barrier=table.inversion_barrier or INVERSION_BARRIER,
        labels=tuple(entry.labels or ()),
    )
    _check_rows_follow_bonds(entry, molecule)
    return with_inner_pairs(molecule, model, table)


def _bond(name: str, entry: BondTable, cutoff: float) -> list[BondedCurve]:
    if entry.length:
        if len(entry.document()) > 1:
            raise InputError("a bond with a length is rigid, and takes nothing else")
        return []
    if (fene := entry.fene) and entry.k is None and entry.r0 is None:
        if bool(fene.epsilon) != bool(fene.sigma):
            raise InputError("fene needs both sigma and epsilon, or neither")
        if fene.sigma >= 1.5 * fene.r0:
            raise InputError("fene's r0 is the longest that the bond can get, but lies in its core")
        return [forms.fene_bond(name, fene.k, fene.r0, fene.epsilon, fene.sigma)]
    if fene or entry.k is None or entry.r0 is None:
        raise InputError("give either k and r0, or fene, or the length of a rigid bond")
    return [forms.harmonic_bond(name, entry.k, entry.r0, _LONGEST_BOND * max(entry.r0, cutoff))]


def _angular(group: str, name: str, entry: AngleTable) -> list[BondedCurve]:
    given = entry.document().keys()
    if entry.k is not None and entry.degrees is not None and len(given) == 2:
        return [forms.harmonic_angle(group, name, entry.k, np.radians(entry.degrees))]
    if len(given) == 1 and entry.cosines:
        return [forms.cosine_powers(group, name, entry.cosines)]
    if not isinstance(entry, TorsionTable):
        raise InputError("give either k and degrees, or cosines")
    if len(given) == 1 and (one := entry.harmonic):
        return [forms.harmonic_torsion(group, name, one.k, np.radians(one.degrees))]
    if len(given) == 1 and entry.opls:
        return [forms.opls_torsion(group, name, entry.opls)]
    if len(given) == 1 and entry.periodic:
        labels = [name, *(f"{name}-{number + 1}" for number in range(1, len(entry.periodic)))]
        return [
            forms.periodic_torsion(group, label, term.k, term.d, term.n, np.radians(term.degrees))
            for label, term in zip(labels, entry.periodic, strict=True)
        ]
    raise InputError("give one of opls, periodic, harmonic and cosines, or else k and degrees")


def _bonded_terms(
    table: ModelTable, entry: SpeciesTable, types: _Types, masses: Floats
) -> Topology:
    parts = [Topology()]
    for key, column in (GROUPS | {"urey_bradley": "urey_bradley"}).items():
        group = key if key in GROUPS else "bonds"
        for name, rows in listed_rows(entry, key, group, types[group]):
            if key == "bonds":
                held, rows = _constrained(table, name, rows, masses)
                parts.append(held)
            elif not types[group][name]:
                raise InputError(f"{key}: {name} is rigid, and so can only be among the bonds")
            with_curve: dict[str, Any] = {column: np.pad(rows, ((0, 0), (0, 1)))}
            parts += [Topology((curve,), **with_curve) for curve in types[group][name] if len(rows)]
    for name, rows in listed_rows(entry, "cmaps", "cmaps", maps := table.cmaps or {}):
        if {len(row) for row in maps[name]} != {len(maps[name])}:
            raise InputError(f"model.cmaps.{name} should have as many columns as rows")
        own = (TorsionMap(np.array(maps[name])),)
        parts.append(Topology(maps=own, cmaps=np.pad(rows, ((0, 0), (0, 1)))))
    return Topology.joined(parts)


def _constrained(table: ModelTable, name: str, rows: Ints, masses: Floats) -> tuple[Topology, Ints]:
    """The constraints among these bonds, and the rows of the others."""
    bond = (table.bonds or {})[name]
    held = np.full(len(rows), bond.length is not None)
    if table.constraints == "h-bonds" and bond.r0:
        held |= masses[rows].min(axis=1) < _DEUTERIUM
    lengths = np.full(held.sum(), bond.length or bond.r0 or 0.0)
    return Topology(constraints=rows[held], lengths=lengths), rows[~held]


def _check_rows_follow_bonds(entry: SpeciesTable, molecule: Molecule) -> None:
    """Sites in the wrong order would make another molecule, with no other sign of it."""
    around = molecule.neighbours
    for group in ("angles", "dihedrals", "cmaps"):
        for name, rows in (getattr(entry, group) or {}).items():
            for row in (r for r in rows if any(b not in around[a] for a, b in pairwise(r))):
                advice = ". One that need not is an improper" * (group == "dihedrals")
                raise InputError(f"{group}: {name} has {row}, which does not follow bonds{advice}")
