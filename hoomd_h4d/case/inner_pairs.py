"""The pair terms within a flexible molecule: those that are left out, scaled, or given apart."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import combinations_with_replacement, product

import numpy as np

from hoomd_h4d.case.schema.model import ModelTable, SpecialBondsTable
from hoomd_h4d.case.site_rows import check_rows, listed_rows
from hoomd_h4d.model import Model, forms
from hoomd_h4d.model.graphs import pairs_within_three
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import BondedCurve, Topology
from hoomd_h4d.system import InputError

_UNCUT = 3.0  # cutoffs

_Exceptions = dict[tuple[int, int], tuple[BondedCurve | None, float]]
"""By two sites in order: the curve in place of their pair force, and their share of Coulomb's."""
_Forms = Mapping[int, Collection[int]]
"""By each site that reacts: the types that it may take."""


def with_inner_pairs(
    molecule: Molecule, model: Model, table: ModelTable, reacting: _Forms | None = None
) -> Molecule:
    """For a molecule that has only its bonded terms."""
    reacting = reacting or {}
    exceptions = _by_links(molecule, model, table, reacting) | _listed(molecule.name, model, table)
    shares = {p: share for p, (_, share) in exceptions.items() if share and reacting.keys() & p}
    number, pairs, strengths = dict[BondedCurve, int](), [], {}
    for (i, j), (curve, share) in exceptions.items():
        pairs += [(i, j, number.setdefault(curve, len(number)))] if curve else []
        if strength := share * (molecule.charges[i] * molecule.charges[j]):
            strengths[i, j] = strength
    near = Topology(
        tuple(number),
        exclusions=np.array(list(exceptions)),
        pairs=np.array(pairs),
        coulomb=np.array(list(strengths)),
        coulomb_strengths=np.array(list(strengths.values())),
    )
    return replace(
        molecule,
        terms=Topology.joined([molecule.terms, near]),
        charges=molecule.charges * (model.reaction_field is None),  # it is among the curves
        scaled_coulomb=Topology(
            coulomb=np.array(list(shares)), coulomb_strengths=np.array(list(shares.values()))
        ),
        pair_curves={} if molecule.is_large else _distant_curves(molecule, model),
    )


def _by_links(molecule: Molecule, model: Model, table: ModelTable, reacting: _Forms) -> _Exceptions:
    special = table.species[molecule.name].special_bonds or table.special_bonds
    special = special or SpecialBondsTable()
    # MD cannot feel the step at an unshifted cutoff, so a scaled term is not cut there.
    curve = cache(partial(_curve, model, model.cutoff * (1 if model.shift else _UNCUT), None))
    pairs, links = pairs_within_three(len(molecule), molecule.links)
    found: _Exceptions = {}
    for (i, j), apart in zip(pairs.tolist(), links.tolist(), strict=True):
        a, b = sorted((molecule.site_types[i], molecule.site_types[j]))
        lj, coulomb = special.lj[apart - 1], special.coulomb[apart - 1]
        charged = molecule.charges[i] * molecule.charges[j]
        if (lj != 1 and _pair_force(model, a, b)) or (coulomb != 1 and charged):
            found[i, j] = curve(a, b, lj), coulomb
        if (i in reacting or j in reacting) and (lj, coulomb) != (1, 1):
            found[i, j] = curve(a, b, lj), coulomb
            forms = ({molecule.site_types[s], *reacting.get(s, ())} for s in (i, j))
            if lj and len({_pair_force(model, *types) for types in product(*forms)}) > 1:
                raise InputError(
                    f"a reaction would change the scaled pair force between the sites {i} and {j} "
                    f"of {molecule.name}, but that is among its bonded terms, which must stay the "
                    "same. Change only charges there, or list the pair in special_pairs"
                )
    return found


def _pair_force(model: Model, a: int, b: int) -> object:
    depth, curve = model.epsilon[a, b], model.pair_curve(model.type_names[a], model.type_names[b])
    return curve or (depth and (depth, model.sigma[a, b]))


def _listed(species: str, model: Model, table: ModelTable) -> _Exceptions:
    entry, kinds = table.species[species], table.special_pairs or {}
    check_rows("exclusions", entry.exclusions or [], len(entry.sites or ()))
    found: _Exceptions = {(min(row), max(row)): (None, 0.0) for row in entry.exclusions or ()}
    for name, rows in listed_rows(entry, "special_pairs", "special_pairs", kinds):
        one, curve = kinds[name], None
        if one.epsilon and not one.sigma:
            raise InputError(f"model.special_pairs.{name}: epsilon needs a sigma above zero")
        if one.epsilon:
            reach = _UNCUT * model.cutoff
            curve = forms.lennard_jones_pair(name, one.epsilon, one.sigma, reach, shift=False)
        for i, j in np.sort(rows).tolist():
            if (i, j) in found:
                raise InputError(f"{[i, j]} comes twice among the exclusions and special_pairs")
            found[i, j] = curve, one.coulomb
    return found


def _distant_curves(molecule: Molecule, model: Model) -> dict[tuple[int, int], BondedCurve]:
    k, charges = model.reaction_field, dict(zip(molecule.site_types, molecule.charges, strict=True))
    if k is not None and [charges[t] for t in molecule.site_types] != [*molecule.charges]:
        raise InputError("with a reaction field, the sites of one type need the same charge")
    found = {}
    for a, b in combinations_with_replacement(sorted(charges), 2):
        curve = _curve(model, model.cutoff, model.switch, a, b, 1.0)
        if k is not None and (strength := charges[a] * charges[b]):
            label = f"{model.type_names[a]}-{model.type_names[b]}"
            curve = forms.with_reaction_field(label, curve, strength, k, model.coulomb_cutoff)
        if curve:
            found[a, b] = curve
    return found


def _curve(
    model: Model, cutoff: float, switch: float | None, a: int, b: int, share: float
) -> BondedCurve | None:
    """A share of the pair force between two types."""
    names, sigma = (model.type_names[a], model.type_names[b]), model.sigma[a, b]
    label = "-".join(names) + f"-{share:g}" * (share != 1)
    if share and (curve := model.pair_curve(*names)):
        return forms.tabulated_pair(label, curve, share, sigma)
    if not (depth := share * model.epsilon[a, b]):
        return None
    return forms.lennard_jones_pair(label, depth, sigma, cutoff, model.shift, switch)
