"""A model's flexible molecules as HOOMD-blue's lists and tabulated forces.

Tables take every form of term alike. A scaled pair is one more bond, and the list of special pairs
holds the exclusions, which no force acts on.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hoomd_h4d.component.forces.description import Term, md
from hoomd_h4d.component.snapshot.template import Bead, Joint, Template
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import BondedCurve
from hoomd_h4d.system import Floats, State

TORN = 1000.0
"""In kT: a bond's table reaches well beyond this energy."""
TABLE_WIDTH = 2**14
"""HOOMD-blue interpolates linearly, which is then right to about 1e-6 kT."""
_NEAREST_CHARGES = 0.01  # of their greatest distance
_FORCES = {"bonds": md.bond.Table, "angles": md.angle.Table, "dihedrals": md.dihedral.Table}

_Rows = Iterator[tuple[str, str, Sequence[int]]]


def template_of(molecule: Molecule, type_names: Sequence[str], charges: Floats) -> Template:
    """Its joints have the types that `bonded_forces` gives. `charges` is by site."""
    sites = zip(molecule.site_types, charges.tolist(), molecule.masses.tolist(), strict=True)
    beads = (Bead(type_names[site], charge, mass) for site, charge, mass in sites)
    joints = (Joint(group, tuple(sites), name) for group, name, sites in _rows(molecule))
    return Template(tuple(beads), tuple(sorted(joints)), name=molecule.name)


def bonded_forces(molecules: Mapping[int, Molecule], kT: float) -> tuple[Term, ...]:
    """One for each list that any of the molecules has terms in."""
    params: dict[str, dict[str, Any]] = {}
    for molecule in molecules.values():
        for group, name, table in _tables(molecule, kT):
            params.setdefault(group, {})[name] = table
    return tuple(Term(_FORCES[g], {"params": p}, {"width": TABLE_WIDTH}) for g, p in params.items())


def scaled_pair_energies(molecules: Mapping[int, Molecule], state: State) -> tuple[float, float]:
    """What the bonds hold of the Lennard-Jones energy, and of the Coulomb energy."""
    lj = coulomb = 0.0
    for first, molecule in molecules.items():
        terms, rows = molecule.terms, np.flatnonzero(state.kind == first)[:, None]
        ends = np.vstack([terms.sites("pairs"), terms.coulomb]).T
        r = np.linalg.norm(state.position[rows + ends[0]] - state.position[rows + ends[1]], axis=-1)
        for lengths, index in zip(r.T, terms.pairs[:, -1], strict=False):
            lj += terms.curves[index].energy_at(lengths).sum()
        coulomb += np.sum(terms.coulomb_strengths / r[:, len(terms.pairs) :])
    return float(lj), float(coulomb)


def _rows(molecule: Molecule) -> _Rows:
    terms = molecule.terms
    lists = {"bonds": "bonds", "pairs": "bonds", "angles": "angles", "torsions": "dihedrals"}
    for table, group in lists.items():
        for *sites, index in getattr(terms, table).tolist():
            yield group, f"{molecule.name} {index}", sites
    for sites, strength in zip(terms.coulomb.tolist(), terms.coulomb_strengths, strict=True):
        yield "bonds", f"{molecule.name} {strength} / r", sites
    for sites in terms.exclusions.tolist():
        yield "pairs", "excluded", sites


def _tables(molecule: Molecule, kT: float) -> Iterator[tuple[str, str, dict[str, Any]]]:
    terms = molecule.terms

    def used(table: str) -> Iterator[tuple[str, BondedCurve]]:
        for index in np.unique(getattr(terms, table)[:, -1]).tolist():
            yield f"{molecule.name} {index}", terms.curves[index]

    longest = 0.0
    for name, curve in used("bonds"):
        reached = curve.knots[curve.energy_at(curve.knots) - curve.least < 2 * TORN * kT]
        r = np.linspace(reached[0], reached[-1], TABLE_WIDTH)
        longest = max(longest, r[-1])
        yield "bonds", name, _by_length(r, curve.energy_at(r), curve.force_at(r))
    ends = np.vstack([terms.sites("pairs"), terms.coulomb])
    farthest = longest * molecule.separations[tuple(ends.T)].max(initial=1)
    for name, curve in used("pairs"):
        r = np.linspace(0.0, farthest, TABLE_WIDTH)
        yield "bonds", name, _by_length(r, curve.energy_at(r), curve.force_at(r))
    for strength in np.unique(terms.coulomb_strengths):
        r = np.linspace(_NEAREST_CHARGES * farthest, farthest, TABLE_WIDTH)
        table = _by_length(r, strength / r, strength / r**2)
        yield "bonds", f"{molecule.name} {strength} / r", table
    for own, group, low in (("angles", "angles", 0.0), ("torsions", "dihedrals", -np.pi)):
        x = np.linspace(low, np.pi, TABLE_WIDTH)
        for name, curve in used(own):
            yield group, name, {"U": curve.energy_at(x), "tau": curve.force_at(x)}


def _by_length(r: Floats, energy: Floats, force: Floats) -> dict[str, Any]:
    return {"r_min": float(r[0]), "r_max": float(r[-1]), "U": energy, "F": force}
