"""Turn a species that has bonds into a `Molecule`."""

from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from hoomd_h4d.case.schema import (
    AngleTable,
    BondTable,
    ModelTable,
    SpecialBondsTable,
    SpeciesTable,
    TorsionTable,
)
from hoomd_h4d.model import Model, forms
from hoomd_h4d.model.molecule import INVERSION_BARRIER, ISOMER_BARRIER, Molecule
from hoomd_h4d.model.tabulated import BondedCurve, Topology
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.checks import require_known

GROUPS = {"bonds": "bonds", "angles": "angles", "dihedrals": "torsions", "impropers": "torsions"}
"""The keys of a case's bonded terms, and the table of a topology that each goes to."""
_LONGEST_BOND = 10.0  # times its length or the cutoff
_UNCUT = 3.0  # cutoffs

_Types = dict[str, dict[str, list[BondedCurve]]]


def bonded_types(table: ModelTable) -> _Types:
    """By group and name, the curves that make up each type of term."""
    types: _Types = {group: {} for group in GROUPS}
    for group in GROUPS:
        for name, entry in (getattr(table, group) or {}).items():
            with located(f"model.{group}.{name}"):
                if isinstance(entry, BondTable):
                    types[group][name] = [_bond(name, entry, table.cutoff)]
                else:
                    types[group][name] = _angular(group, name, entry)
    return types


def build_molecule(model: Model, table: ModelTable, name: str, types: _Types) -> Molecule:
    """`model` need have no bodies, and `types` is from `bonded_types`."""
    entry, names = table.species[name], model.type_names
    site_types = [names.index(site) for site in entry.sites or ()]
    for site in (site for site in site_types if not model.masses[site]):
        raise InputError(f"{names[site]} has no mass, which each site of a flexible molecule needs")
    charges, k = model.type_charges * np.sqrt(model.coulomb_constant), model.reaction_field

    @cache
    def pair(a: int, b: int, share: float, cutoff: float) -> BondedCurve | None:
        label, sigma = f"{names[a]}-{names[b]}" + f"-{share:g}" * (share != 1), model.sigma[a, b]
        if share and (curve := model.pair_curve(names[a], names[b])):
            return forms.tabulated_pair(label, curve, share, sigma)
        depth = share * model.epsilon[a, b]
        return forms.lennard_jones_pair(label, depth, sigma, cutoff, model.shift) if depth else None

    def distant_pair(a: int, b: int) -> BondedCurve | None:
        curve, strength = pair(a, b, 1.0, model.cutoff), charges[a] * charges[b]
        if k is None or not strength:
            return curve
        label = f"{names[a]}-{names[b]}"
        return forms.with_reaction_field(label, curve, strength, k, model.coulomb_cutoff)

    pairs_of_types = combinations_with_replacement(sorted(set(site_types)), 2)
    molecule = Molecule(
        name=name,
        site_types=tuple(site_types),
        masses=model.masses[site_types],
        charges=charges[site_types] * (k is None),  # a reaction field is among the curves
        terms=_bonded_terms(entry, types),
        pair_curves={key: curve for key in pairs_of_types if (curve := distant_pair(*key))},
        positions=None if entry.positions is None else np.array(entry.positions),
        isomer_barrier=table.isomer_barrier or ISOMER_BARRIER,
        inversion_barrier=table.inversion_barrier or INVERSION_BARRIER,
    )
    _check_rows_follow_bonds(entry, molecule)
    special = entry.special_bonds or table.special_bonds or SpecialBondsTable()
    # MD cannot feel the step at an unshifted cutoff, so a scaled term is not cut there.
    cutoff = model.cutoff * (1 if model.shift else _UNCUT)
    near = [molecule.terms]
    for i, j in np.argwhere(np.triu(molecule.separations <= 3, 1)).tolist():
        apart, (a, b) = int(molecule.separations[i, j]), sorted((site_types[i], site_types[j]))
        lj, coulomb = special.lj[apart - 1], special.coulomb[apart - 1]
        strength = charges[a] * charges[b]
        if (lj == 1 or not pair(a, b, 1.0, model.cutoff)) and (coulomb == 1 or not strength):
            continue
        near.append(Topology(exclusions=np.array([[i, j]])))
        if curve := pair(a, b, lj, cutoff):
            near.append(Topology((curve,), pairs=np.array([[i, j, 0]])))
        if coulomb * strength:
            strengths = np.array([coulomb * strength])
            near.append(Topology(coulomb=np.array([[i, j]]), coulomb_strengths=strengths))
    return replace(molecule, terms=Topology.joined(near))


def _bond(name: str, entry: BondTable, cutoff: float) -> BondedCurve:
    if (fene := entry.fene) and entry.k is None and entry.r0 is None:
        if bool(fene.epsilon) != bool(fene.sigma):
            raise InputError("fene needs both sigma and epsilon, or neither")
        if fene.sigma >= 1.5 * fene.r0:
            raise InputError("fene's r0 is the longest that the bond can get, but lies in its core")
        return forms.fene_bond(name, fene.k, fene.r0, fene.epsilon, fene.sigma)
    if fene or entry.k is None or entry.r0 is None:
        raise InputError("give either k and r0, or fene")
    return forms.harmonic_bond(name, entry.k, entry.r0, _LONGEST_BOND * max(entry.r0, cutoff))


def _angular(group: str, name: str, entry: AngleTable) -> list[BondedCurve]:
    given = entry.document().keys()
    if entry.k is not None and entry.degrees is not None and len(given) == 2:
        return [forms.harmonic_angle(group, name, entry.k, np.radians(entry.degrees))]
    if len(given) == 1 and entry.cosines:
        return [forms.cosine_powers(group, name, entry.cosines)]
    if not isinstance(entry, TorsionTable):
        raise InputError("give either k and degrees, or cosines")
    if len(given) == 1 and entry.opls:
        return [forms.opls_torsion(group, name, entry.opls)]
    if len(given) == 1 and entry.periodic:
        labels = [name, *(f"{name}-{number + 1}" for number in range(1, len(entry.periodic)))]
        return [
            forms.periodic_torsion(group, label, term.k, term.d, term.n, np.radians(term.degrees))
            for label, term in zip(labels, entry.periodic, strict=True)
        ]
    raise InputError("give one of opls, periodic and cosines, or else k and degrees")


def _bonded_terms(entry: SpeciesTable, types: _Types) -> Topology:
    parts, count = [Topology()], len(entry.sites or ())
    for group, table in GROUPS.items():
        for name, rows in (getattr(entry, group) or {}).items():
            with located(group):
                if not types[group]:
                    raise InputError(f"{name} is not defined: there is no [model.{group}]")
                require_known("type", name, types[group])
                _check_rows(name, rows, count)
            for curve in types[group][name]:
                with_curve = np.array([[*row, 0] for row in rows])
                parts.append(replace(Topology((curve,)), **{table: with_curve}))  # type: ignore[arg-type]
    return Topology.joined(parts)


def _check_rows(name: str, rows: list[list[int]], count: int) -> None:
    seen = set()
    for row in rows:
        if max(row) >= count:
            raise InputError(f"{name} has {row}, but the sites are numbered from 0 to {count - 1}")
        if len(set(row)) < len(row):
            raise InputError(f"{name} has {row}, which names a site twice")
        if (key := tuple(min(row, row[::-1]))) in seen:
            raise InputError(f"{name} has {row} twice")
        seen.add(key)


def _check_rows_follow_bonds(entry: SpeciesTable, molecule: Molecule) -> None:
    """Sites in the wrong order would make another molecule, with no other sign of it."""
    for group in ("angles", "dihedrals"):
        for name, rows in (getattr(entry, group) or {}).items():
            for row in (r for r in rows if molecule.separations[r[:-1], r[1:]].max() > 1):
                advice = ". One that need not is an improper" * (group == "dihedrals")
                raise InputError(f"{group}: {name} has {row}, which does not follow bonds{advice}")
