"""Turn a `[model]` table into a `Model`."""

from collections.abc import Collection, Container
from dataclasses import replace

import numpy as np

from hoomd_h4d.case.flexible import TERMS, bonded_types, build_molecule
from hoomd_h4d.case.pair_table import curve_of
from hoomd_h4d.case.schema.model import ModelTable, SpeciesTable
from hoomd_h4d.formats import limits
from hoomd_h4d.model import CHARGE_ROUNDING, CHARGE_TOLERANCE, Model
from hoomd_h4d.model.forms import mixed
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.system import Body, Floats, InputError, Unit, located
from hoomd_h4d.system.checks import require_known

_MOST_ROUNDED_CHARGE = 0.05
_NEED_BONDS = *TERMS, "urey_bradley", "special_bonds", "exclusions", "virtual_sites", "labels"


def build_model(table: ModelTable, reacting: Collection[str] = ()) -> Model:
    """The model of a checked table. Each salt must be neutral, but for rounding.

    The `reacting` types will move too, though no species has them.
    """
    sites = _sites(table)
    _require_charges_in_use(table)
    model = _with_species(sites, table, reacting)
    by_site = {name for name, entry in table.species.items() if entry.charges}
    if (change := _rounding(model, by_site)).any():
        model = _with_species(sites.with_charges(sites.type_charges + change), table, reacting)
    for name, entry in table.species.items():
        if entry.ions:
            with located("model.species"):
                model.require_neutral(name)
    return model


def _require_charges_in_use(table: ModelTable) -> None:
    entries = table.species.values()
    by_type = {name for e in entries if not e.charges for name in e.sites or e.ions or ()}
    for species, entry in table.species.items():
        for name in {*(entry.sites or ())} & table.types.keys() - by_type:
            if table.types[name].charge:
                raise InputError(
                    f"model.types.{name}: its charge acts on nothing, since {species} has charges "
                    "for its sites"
                )


def _rounding(model: Model, by_site: Container[str]) -> Floats:
    """By type: the least change of charge that makes each nearly neutral species exactly so."""
    charges, rows = model.type_charges, []
    for unit in model.species.values():
        if any(model.bodies[kind].name in by_site for kind in unit.kinds):
            continue
        sites = [site for kind in unit.kinds for site in model.member_types(kind)]
        counts = np.bincount(sites, minlength=len(charges)) * (charges != 0)
        leeway = CHARGE_ROUNDING * min(counts.sum(), 10 * counts @ np.abs(charges))
        rows += [counts] if abs(counts @ charges) <= leeway else []
    counts = np.reshape(rows, (len(rows), len(charges)))
    if not (np.abs(counts @ charges) > CHARGE_TOLERANCE).any():
        return np.zeros(len(charges))
    # Weighted, so that each site of a molecule takes the same share.
    weight = np.sqrt(np.maximum(counts.max(axis=0), 1))
    change = np.linalg.lstsq(counts / weight, -counts @ charges, rcond=None)[0] / weight
    return np.asarray(change * counts.any(axis=0) * (np.abs(change).max() <= 2 * CHARGE_ROUNDING))


def _with_species(sites: Model, table: ModelTable, reacting: Collection[str]) -> Model:
    types = bonded_types(table)
    bodies, molecules, species = list[Body](), {}, {}
    kind_of = dict[str, int]()  # by the name of a body, or of a flexible molecule for its anchor

    def kind(name: str, entry: SpeciesTable) -> int:
        with located(f"model.species.{name}"):
            _check_sites(table, name, entry)
            charges = _site_charges(sites, entry)
            body = None if entry.bonds else replace(_body(table, name, entry), charges=charges)
            if body is None and name not in kind_of:
                molecule = build_molecule(sites, table, name, types, charges)
                molecules[len(bodies)], kind_of[name] = molecule, len(bodies) + molecule.anchor
                own = zip(molecule.bodies(), charges[:, None], strict=True)
                bodies.extend(replace(site, charges=charge) for site, charge in own)
        if body is not None and (name := body.name) not in kind_of:
            kind_of[name] = len(bodies)
            bodies.append(body)
        return kind_of[name]

    for name in table.species:
        with located(f"model.species.{name}"):
            members = _members(table, name)
        species[name] = Unit(name, tuple(kind(*member) for member in members))
    # The other types can only be fixed atoms, which have no pair terms among themselves.
    moving = {sites.type_names[site] for body in bodies for site in body.site_types} | {*reacting}
    curves = {pair: curve for pair, curve in sites.pair_curves.items() if moving & {*pair}}
    held = (species[name].kinds[0] for name, entry in table.species.items() if entry.lattice)
    sites = replace(sites, lattice=frozenset(bodies[k].name for k in held), pair_curves=curves)
    return replace(sites, bodies=tuple(bodies), species=species, molecules=molecules)


def _site_charges(sites: Model, entry: SpeciesTable) -> Floats:
    """A molecule's own `charges` are evened out if they miss a whole number by rounding."""
    if entry.charges is None:
        return sites.type_charges[[sites.type_names.index(name) for name in entry.sites or ()]]
    charges = np.array(entry.charges)
    excess, charged = charges.sum() - round(charges.sum()), charges != 0
    if not 0 < abs(excess) <= min(CHARGE_ROUNDING * charged.sum(), _MOST_ROUNDED_CHARGE):
        return charges
    return np.asarray(charges - charged * excess / charged.sum())


def _members(table: ModelTable, name: str) -> list[tuple[str, SpeciesTable]]:
    entry = table.species[name]
    if (entry.ions is None) == (entry.sites is None):
        raise InputError("give either ions or sites")
    if entry.ions is None:
        return [(name, entry)]
    for key in entry.document().keys() - {"ions"}:
        raise InputError(f"{key} go with sites: ions move independently")
    choices = {type_name: SpeciesTable(sites=[type_name]) for type_name in table.types}
    choices |= {other: value for other, value in table.species.items() if value.sites}
    for ion in entry.ions:
        require_known("ion", ion, choices)
    return [(ion, choices[ion]) for ion in entry.ions]


def _check_sites(table: ModelTable, name: str, entry: SpeciesTable) -> None:
    sites = entry.sites or []
    for site in dict.fromkeys(sites):
        require_known("type", site, table.types)
    if len(entry.positions or (sites if entry.bonds else [0])) != len(sites):
        raise InputError(f"{len(sites)} sites need as many positions, or else bonds")
    if len(sites) > 1 and name in table.types:
        raise InputError("a molecule cannot have the name of a type")
    for key in ("charges", "labels"):
        if (listed := getattr(entry, key)) is not None and len(listed) != len(sites):
            raise InputError(f"{len(sites)} sites need as many {key}, not {len(listed)}")
    if entry.charges and len(sites) == 1:
        raise InputError("a single site has the charge of its type, and no charges of its own")
    if len(sites) > limits.MAX_SITES_PER_SPECIES and not entry.bonds:
        raise InputError(f"a rigid molecule may have {limits.MAX_SITES_PER_SPECIES} sites")
    for key in _NEED_BONDS:
        if getattr(entry, key) and not entry.bonds:
            raise InputError(f"{key} need bonds: without them the molecule is rigid")


def _body(table: ModelTable, name: str, entry: SpeciesTable) -> Body:
    sites = entry.sites or []
    masses = np.array([table.types[site].mass for site in sites])
    site_types = [list(table.types).index(site) for site in sites]
    positions = entry.positions or [[0.0, 0.0, 0.0]]
    if not masses.any():
        raise InputError(f"{name} has no mass")
    if len(sites) == 1:
        return Body(sites[0], float(masses[0]), tuple(site_types))
    body = Body.from_sites(name, site_types, masses, np.array(positions))
    for axis in np.flatnonzero(body.inertia == 0):
        if np.abs(np.delete(body.offsets, axis, axis=1)).max() > 1e-3 * body.extent:
            raise InputError("a massless site lies off the axis of the masses, so it cannot turn")
    return body


def _sites(table: ModelTable) -> Model:
    """The types and what acts between them, with no bodies yet."""
    units, types = UNITS[table.units], table.types.values()
    sigma, epsilon = _mixed(table)
    charges = np.array([0.0 if entry.charge == "file" else entry.charge for entry in types])
    coulomb, curves = units.coulomb / table.dielectric, {}
    names, pairs = list(table.types), table.pairs or {}
    for first, second in ((a, b) for a, partners in pairs.items() for b in partners):
        with located(f"model.pairs.{first}.{second}"):
            require_known("type", first, names)
            require_known("type", second, names)
            if first != second and first in pairs.get(second, {}):
                raise InputError("this pair is given in both orders")
            i, j, pair = names.index(first), names.index(second), pairs[first][second]
            scales = [pair.sigma, pair.epsilon]
            if pair.table and scales != [None, None]:
                raise InputError("give either a table, or sigma and epsilon")
            if pair.table:
                strength = coulomb * charges[i] * charges[j]
                curves[first, second], *scales = curve_of(pair.table, table, strength)
            for matrix, value in zip((sigma, epsilon), scales, strict=True):
                if value is not None:
                    matrix[i, j] = matrix[j, i] = value
            if epsilon[i, j] and not sigma[i, j]:
                raise InputError("epsilon needs a sigma above zero")
    return Model(
        type_names=tuple(names),
        type_charges=charges,
        sigma=sigma,
        epsilon=epsilon,
        bodies=(),
        cutoff=table.cutoff,
        coulomb_cutoff=table.coulomb_cutoff,
        shift=table.shift,
        switch=table.switch,
        tail=table.tail,
        coulomb_constant=coulomb,
        accuracy=table.accuracy,
        masses=np.array([entry.mass for entry in types]),
        units=units,
        pair_curves=curves,
        reaction_field=_reaction_field(table),
    )


def _mixed(table: ModelTable) -> tuple[Floats, Floats]:
    for name, entry in table.types.items():
        if (entry.sigma and entry.epsilon is None) or (entry.epsilon and not entry.sigma):
            raise InputError(f"model.types.{name}: give both sigma and epsilon, or neither")
    sigma = np.array([entry.sigma or 0.0 for entry in table.types.values()])
    epsilon = np.array([entry.epsilon or 0.0 for entry in table.types.values()])
    return mixed(sigma, epsilon, table.mixing)


def _reaction_field(table: ModelTable) -> float | None:
    if table.reaction_field is None:
        return None
    by_site = (entry.charges for entry in table.species.values())
    if not any(entry.charge for entry in table.types.values()) and not any(by_site):
        raise InputError("model.reaction_field acts on nothing: the model has no charges")
    ratio = table.dielectric / table.reaction_field  # this way round, inf needs no case of its own
    return (1 - ratio) / (2 + ratio) / table.coulomb_cutoff**3
