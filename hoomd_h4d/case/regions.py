"""The `within` of an exchange, with any selection of atoms written out as sites of a species."""

import warnings

from hoomd_h4d.case.schema.case import CaseTable, WithinTable
from hoomd_h4d.formats.universe import labelled_universe, mdanalysis
from hoomd_h4d.model import Model
from hoomd_h4d.moves.within import Following, Slab, Sphere, Within
from hoomd_h4d.system import InputError, located
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.checks import require_known


def with_selected_sites(table: CaseTable) -> CaseTable:
    """So that a run's copy of its case needs no MDAnalysis."""
    exchange = dict(table.exchange)
    for name, entry in table.exchange.items():
        if (within := entry.within) is not None and within.atoms is not None:
            with located(f"exchange.{name}: within"):
                exchange[name] = entry.changed(within=_selected(within, table))
    return table.changed(exchange=exchange)


@located("within")
def region_of(within: WithinTable | None, table: CaseTable, model: Model) -> Within | None:
    """Of a table whose selection has been written out."""
    if within is None:
        return None
    given = within.document()
    if given.keys() == {"z_min", "z_max"}:
        return Slab(**given)
    if given.keys() - {"center"} == {"radius"}:
        return Sphere(**given)
    if given.keys() - {"molecule"} == {"radius", "species", "sites"}:
        return _following(within, table, model)
    raise InputError(
        "give z_min and z_max for a slab, or radius and center for a sphere. That of an exchange "
        "may follow a molecule, with a radius and atoms, or a radius, a species and its sites"
    )


def _selected(within: WithinTable, table: CaseTable) -> WithinTable:
    for key in within.document().keys() - {"radius", "atoms", "species", "molecule"}:
        raise InputError(f"atoms cannot go with {key}")
    species = table.model.species
    if within.species is not None:
        require_known("species", within.species, species)
    labels = [(n, s.labels) for n, s in species.items() if s.labels and within.species in (None, n)]
    if not labels:
        raise InputError(
            f"{within.species or 'each species'} is without labels, by which atoms are selected. "
            "Give species and sites in place of atoms"
        )
    errors = mdanalysis(".exceptions").SelectionError, AttributeError, TypeError, ValueError
    try:
        with warnings.catch_warnings(action="ignore"):  # of an empty selection
            atoms = labelled_universe(labels).select_atoms(within.atoms)
    except (*errors, IndexError, ImportError, RecursionError) as error:
        raise InputError(
            f"cannot select {within.atoms!r} by the names of atoms and the names and numbers of "
            f"residues: {error}"
        ) from None
    if not len(atoms):
        name, own = max(labels, key=lambda entry: len(entry[1]))
        raise InputError(
            f"{within.atoms!r} selects no atom. Those of {name} go from {own[0]!r} to {own[-1]!r}"
        )
    [segment, *others] = atoms.segments
    if others:
        raise InputError(
            f"{within.atoms!r} selects atoms of {' and '.join(atoms.segments.segids)}: "
            "name one of them with species"
        )
    sites = (atoms.indices - segment.atoms[0].index).tolist()
    return within.changed(atoms=None, species=segment.segid, sites=sites)


def _following(within: WithinTable, table: CaseTable, model: Model) -> Following:
    species, sites, molecule = within.species, within.sites, within.molecule
    assert within.radius and species and sites
    require_known("species", species, model.species)
    kind, *others = model.species[species].kinds
    if others:
        raise InputError(f"{species} is a set of ions, which move apart: name one molecule")
    reacting = {name: one.reactants + one.products for name, one in (table.reaction or {}).items()}
    for name, partners in ({name: [name] for name in table.exchange} | reacting).items():
        units = (model.species[partner] for partner in partners if partner in model.species)
        if model.bodies[kind].name in partners or any(kind in unit.kinds for unit in units):
            raise InputError(f"it cannot follow {species}, which comes and goes with {name}")
    kinds = member_kinds(model.bodies, kind)
    every = [(k, tuple(arm)) for k in kinds for arm in model.bodies[k].offsets.tolist()]
    if max(sites) >= len(every):
        raise InputError(f"the sites of {species} go from 0 to {len(every) - 1}, not {max(sites)}")
    if len({*sites}) < len(sites):
        raise InputError("sites lists a site twice")
    followed = tuple((every[site][0], molecule or 0, every[site][1]) for site in sorted(sites))
    written = tuple(model.written_kinds.tolist()) if table.reaction else ()
    return Following(within.radius, followed, species, molecule is None, written)
