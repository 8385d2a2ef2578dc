"""A model's flexible molecules as HOOMD-blue's lists and bonded forces.

A list has HOOMD-blue's own force if that suits all of its types, and otherwise tables. The special
pairs hold all the exclusions. A scaled pair that no special pair can give is one more bond.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hoomd_h4d.component.forces.description import Term, md
from hoomd_h4d.component.forces.torsion_maps import TorsionMaps, types_of
from hoomd_h4d.component.snapshot.template import NO_LINKS, Bead, Joint, Template
from hoomd_h4d.model import Model
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import BondedCurve
from hoomd_h4d.system import Floats, InputError, State

TORN = 1000.0
"""In kT: a bond's table reaches well beyond this energy."""
TABLE_WIDTH = 2**14
"""HOOMD-blue interpolates linearly, which is then right to about 1e-6 kT."""
_UNCUT = 1e6  # cutoffs
_MOST_LINKS = 3.01  # between the ends of a scaled pair
_FORCES: dict[str, tuple[Any, Any]] = {
    "bonds": (md.bond.Harmonic, md.bond.Table),
    "angles": (md.angle.Harmonic, md.angle.Table),
    "dihedrals": (md.dihedral.Periodic, md.dihedral.Table),
    "impropers": (md.improper.Harmonic, None),
}
_ZERO = {"k": 1.0, "d": -1, "n": 0, "phi0": 0.0}  # HOOMD-blue warns of a k of 0
_NO_TORSION = BondedCurve(-np.pi, np.pi, np.zeros(2), constants=_ZERO)


class _Row(NamedTuple):
    group: str
    type: str
    sites: Sequence[int]
    curve: BondedCurve | None
    coulomb: float = 0.0
    """A special pair's share of Coulomb's law."""


def template_of(model: Model, first: int) -> Template:
    """Of the molecule that starts with this kind, with the types that `bonded_forces` gives."""
    molecule, terms = model.molecules[first], model.molecules[first].terms
    if len(terms.virtual_sites):
        raise InputError(
            f"{molecule.name} has virtual sites, and HOOMD-blue can place a site without a mass "
            "only in a rigid body. Run it as a case, on the built-in engine"
        )
    columns = molecule.site_types, _charges(model, first).tolist(), molecule.masses.tolist()
    beads = (Bead(model.type_names[site], *rest) for site, *rest in zip(*columns, strict=True))
    joints = [Joint(row.group, tuple(row.sites), row.type) for row in _rows(model, first)]
    for ends, length in zip(terms.constraints.tolist(), terms.lengths.tolist(), strict=True):
        joints.append(Joint("constraints", tuple(ends), length=length))
    return Template(tuple(beads), tuple(sorted(joints)), name=molecule.name)


def bonded_forces(model: Model, kT: float) -> tuple[Term, ...]:
    """For each list that any of the molecules has terms in."""
    lists: dict[str, dict[str, _Row]] = {}
    for row in (row for first in model.molecules for row in _rows(model, first)):
        lists.setdefault(row.group, {})[row.type] = row
    terms = list(_special_pairs(lists.pop("pairs", {}), _UNCUT * model.cutoff))
    for group, rows in lists.items():
        curves = {name: row.curve for name, row in rows.items() if row.curve}
        own, table = _FORCES[group]
        if all(curve.constants for curve in curves.values()):
            terms.append(Term(own, {"params": {n: dict(c.constants) for n, c in curves.items()}}))
        else:
            params = _bond_tables(curves, model, kT) if group == "bonds" else _angle_tables(curves)
            terms.append(Term(table, {"params": params}, {"width": TABLE_WIDTH}))
    maps = {
        _map_name(molecule, index): one.energy.tolist()
        for molecule in model.molecules.values()
        for index, one in enumerate(molecule.terms.maps)
    }
    return (*terms, Term(TorsionMaps, {}, {"maps": maps})) if maps else tuple(terms)


def scaled_pair_energies(model: Model, state: State) -> tuple[float, float]:
    """What the bonded forces hold of the Lennard-Jones energy, and of the Coulomb energy."""
    lj = coulomb = 0.0
    for first, molecule in model.molecules.items():
        terms, rows = molecule.terms, molecule.rows(model.written_kinds[state.kind], first)
        shares, used = _coulomb_shares(model, first), terms.pairs[:, -1]
        ends = rows[:, np.array([*terms.sites("pairs"), *shares], dtype=int).reshape(-1, 2)]
        r = np.linalg.norm(state.position[ends[..., 0]] - state.position[ends[..., 1]], axis=-1)
        for index in np.unique(used):
            lj += terms.curves[index].energy_at(r[:, np.flatnonzero(used == index)]).sum()
        strengths = model.coulomb_constant * model.net_charges[state.kind[ends]].prod(axis=-1)
        coulomb += np.sum((strengths / r)[:, len(used) :] @ [*shares.values()])
    return float(lj), float(coulomb)


def _charges(model: Model, first: int) -> Floats:
    return np.asarray(np.sqrt(model.coulomb_constant) * model.member_charges(first))


def _coulomb_shares(model: Model, first: int) -> dict[tuple[int, ...], float]:
    """Of the law, by scaled pair. A site that reacts may have no charge as it is written."""
    molecule, charges = model.molecules[first], _charges(model, first)
    terms, reacting = molecule.terms, molecule.scaled_coulomb
    ends = map(tuple, np.vstack([terms.coulomb, reacting.coulomb]).tolist())
    shares = terms.coulomb_strengths / charges[terms.coulomb].prod(axis=1)
    return dict(zip(ends, [*shares.tolist(), *reacting.coulomb_strengths.tolist()], strict=True))


def _map_name(molecule: Molecule, index: int) -> str:
    return f"{molecule.name} cmap {index}"


def _rows(model: Model, first: int) -> Iterator[_Row]:
    molecule = model.molecules[first]
    terms, special = molecule.terms, dict[frozenset[int], _Row]()
    for sites in terms.exclusions.tolist():
        special[frozenset(sites)] = _Row("pairs", "excluded", sites, None)
    for table in ("bonds", "urey_bradley", "pairs", "angles", "torsions"):
        for *sites, index in getattr(terms, table).tolist():
            curve = terms.curves[index]
            name = f"{molecule.name} {index} {curve.label[1] if curve.label else ''}".strip()
            if table == "pairs" and curve.constants:
                special[frozenset(sites)] = _Row("pairs", name, sites, curve)
            elif table == "torsions":
                yield _Row(
                    "impropers" if "chi0" in curve.constants else "dihedrals", name, sites, curve
                )
            else:
                group = "angles" if table == "angles" else "bonds"
                yield _Row(group, NO_LINKS.get(table, "") + name, sites, curve)
    for ends, exact in _coulomb_shares(model, first).items():
        row, share = special[frozenset(ends)], round(exact, 10)
        name = f"{row.type if row.curve else 'Coulomb'} {share}"
        special[frozenset(ends)] = row._replace(type=name, coulomb=share)
    yield from special.values()
    for *sites, index in terms.cmaps.tolist():
        for start, name in enumerate(types_of(_map_name(molecule, index))):
            yield _Row("dihedrals", name, sites[start : start + 4], _NO_TORSION)


def _special_pairs(rows: Mapping[str, _Row], uncut: float) -> Iterator[Term]:
    if any(row.curve for row in rows.values()):
        none = {"sigma": 1.0, "epsilon": 0.0}
        params = {
            name: dict(row.curve.constants) if row.curve else none for name, row in rows.items()
        }
        r_cut = {name: row.curve.high if row.curve else 0.0 for name, row in rows.items()}
        yield Term(md.special_pair.LJ, {"params": params, "r_cut": r_cut})
    if any(row.coulomb for row in rows.values()):
        params = {name: {"alpha": row.coulomb} for name, row in rows.items()}
        yield Term(md.special_pair.Coulomb, {"params": params, "r_cut": dict.fromkeys(rows, uncut)})


def _bond_tables(curves: Mapping[str, BondedCurve], model: Model, kT: float) -> dict[str, Any]:
    def reached(curve: BondedCurve) -> tuple[float, float]:
        knots = curve.knots[curve.energy_at(curve.knots) - curve.least < 2 * TORN * kT]
        return float(knots[0]), float(knots[-1])

    ranges = {n: reached(c) for n, c in curves.items() if not n.startswith(NO_LINKS["pairs"])}
    lengths = [high for _, high in ranges.values()]
    lengths += [one.terms.lengths.max(initial=0.0) for one in model.molecules.values()]
    tables = {}
    for name, curve in curves.items():
        r = np.linspace(*ranges.get(name, (0.0, _MOST_LINKS * max(lengths))), TABLE_WIDTH)
        limits = {"r_min": float(r[0]), "r_max": float(r[-1])}
        tables[name] = {**limits, "U": curve.energy_at(r), "F": curve.force_at(r)}
    return tables


def _angle_tables(curves: Mapping[str, BondedCurve]) -> dict[str, Any]:
    grids = {name: np.linspace(curve.low, np.pi, TABLE_WIDTH) for name, curve in curves.items()}
    return {
        n: {"U": curves[n].energy_at(x), "tau": curves[n].force_at(x)} for n, x in grids.items()
    }
