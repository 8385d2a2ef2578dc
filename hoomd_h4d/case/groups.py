"""Sites and groups of sites that react, and the further kinds of body that their forms need."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hoomd_h4d.case.inner_pairs import with_inner_pairs
from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.schema.model import GroupTable, ModelTable
from hoomd_h4d.model import Model
from hoomd_h4d.model.families import hinge
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.system import Body, InputError, located
from hoomd_h4d.system.bodies import member_kinds
from hoomd_h4d.system.checks import require_known

_Place = tuple[int, ...]
"""The kinds of a group's sites, as they are written."""
_INNER = {
    name: getattr(Topology(), name)
    for name in ("exclusions", "pairs", "coulomb", "coulomb_strengths")
}


@dataclass(frozen=True)
class _Form:
    """A type or an entry of `[model.groups]`. What it does not state stays as it is written."""

    places: Sequence[_Place]
    types: Sequence[int]
    charges: Sequence[float]

    def __len__(self) -> int:
        return len(self.charges)


def with_forms(
    model: Model, table: ModelTable, families: Sequence[Sequence[str]]
) -> tuple[Model, dict[str, Partner]]:
    """Each of the `families` names the forms that reactions turn into each other."""
    partners, bodies, taken = {}, list(model.bodies), dict[int, str]()
    for names in families:
        forms = {name: _form(name, model, table) for name in names}
        _require_alike(forms, model)
        written = {place: name for name, form in forms.items() for place in form.places}
        for kind, name in ((k, n) for n, form in forms.items() for p in form.places for k in p):
            if kind in taken:
                raise InputError(f"{taken[kind]} and {name} share a site, which can be in one only")
            taken[kind] = name
        for place in [p for p in written if not model.molecule(p[0])][1:]:
            del written[place]  # the free forms turn into each other, so they share one place
        offsets = tuple(tuple(kind - place[0] for kind in place) for place in written)
        for name, form in forms.items():
            kinds = [
                p if own == name else _kinds(p, form, model, bodies) for p, own in written.items()
            ]
            rotors = tuple(
                _rotors([bodies[k] for k in own], model.molecule(p[0]))
                for own, p in zip(kinds, written, strict=True)
            )
            partners[name] = Partner(name, tuple(kinds), offsets, True, rotors)
    reacting = defaultdict[int, defaultdict[int, list[int]]](lambda: defaultdict(list))
    for kind, body in enumerate(bodies):
        if body.form_of is not None:
            reacting[member_kinds(bodies, kind).start][body.place] += body.site_types
    return _with_scaled_pairs(replace(model, bodies=tuple(bodies)), table, reacting), partners


def for_any_reaction(model: Model, table: ModelTable, defined: Collection[str]) -> Model:
    """For a script, whose forces are made before its reactions are known.

    Any `defined` type may then come into the box, and any site may gain a charge.
    """
    used = {model.type_names[site] for body in model.bodies for site in body.site_types}
    if spare := [name for name in defined if name not in used and table.types[name].mass]:
        bodies = list(model.bodies)
        for name in spare:
            free_kind(model, bodies, name)
        curves = build_model(table, spare).pair_curves
        model = replace(model, bodies=tuple(bodies), pair_curves=curves)
    uncharged = {k: np.flatnonzero(model.member_charges(k) == 0).tolist() for k in model.molecules}
    reacting = {k: dict.fromkeys(own, ()) for k, own in uncharged.items() if own and model.charged}
    return _with_scaled_pairs(model, table, reacting)


def free_kind(model: Model, bodies: list[Body], name: str) -> int:
    """That of a lone site of this type, which is added to `bodies` if they lack it."""
    index = model.type_names.index(name)
    for kind, body in enumerate(bodies):
        if body.site_types == (index,) and body.molecule_size == 1:
            return kind
    if not model.masses[index]:
        raise InputError(f"{name} has no mass")
    charges = model.type_charges[[index]]
    bodies.append(Body(name, float(model.masses[index]), (index,), charges=charges))
    return len(bodies) - 1


def _form(name: str, model: Model, table: ModelTable) -> _Form:
    if name not in (table.groups or {}):
        index = model.type_names.index(name)
        places = [(k,) for k, body in enumerate(model.bodies) if body.site_types == (index,)]
        return _Form(places, [index], [float(model.type_charges[index])])
    with located(f"model.groups.{name}"):
        entry = (table.groups or {})[name]
        given = entry.document().keys()
        if not given & {"types", "charges"}:
            found = _places(entry, model)
            sites = [model.bodies[kind] for kind in found[0]]
            return _Form(found, [s.site_types[0] for s in sites], [s.charges[0] for s in sites])
        if given - {"types", "charges"}:
            raise InputError("give either where its sites are, or the types and charges of a form")
        for each in entry.types or ():
            require_known("type", each, model.type_names)
        types = [model.type_names.index(each) for each in entry.types or ()]
        if types and entry.charges and len(types) != len(entry.charges):
            raise InputError(f"{len(types)} types need as many charges, not {len(entry.charges)}")
        return _Form([], types, entry.charges or model.type_charges[types].tolist())


def _places(entry: GroupTable, model: Model) -> list[_Place]:
    flexible = {molecule.name: first for first, molecule in model.molecules.items()}
    if entry.species is not None:
        require_known("flexible species", entry.species, flexible)
    if entry.sites and entry.species and not (entry.atoms or entry.residue):
        last = len(model.molecules[first := flexible[entry.species]]) - 1
        for sites in entry.sites:
            if not sites or len({*sites}) < len(sites) or max(sites) > last:
                raise InputError(f"sites should differ, and go from 0 to {last}: not {sites}")
        return [tuple(first + site for site in sites) for sites in entry.sites]
    if entry.sites or not (entry.atoms and entry.residue):
        raise InputError("give a species and its sites, or a residue and its atoms, or charges")
    residues = defaultdict[tuple[int, str], dict[str, int]](dict)
    for first in (first for name, first in flexible.items() if entry.species in (None, name)):
        for site, label in enumerate(model.molecules[first].labels):
            residue, number, atom = label.split()
            if residue != entry.residue:
                continue
            if atom in entry.atoms and atom in residues[first, number]:
                raise InputError(f"one molecule has two of {label}: give a species and its sites")
            residues[first, number][atom] = first + site
    if not residues:
        raise InputError(f"no flexible molecule has a residue {entry.residue}")
    for (_, number), atoms in residues.items():
        for atom in entry.atoms:
            with located(f"{entry.residue} {number}"):
                require_known("atom", atom, atoms)
    return [tuple(atoms[atom] for atom in entry.atoms) for atoms in residues.values()]


def _require_alike(forms: dict[str, _Form], model: Model) -> None:
    """A change in place leaves every bonded term as it is."""
    if not any(form.places for form in forms.values()):
        raise InputError(f"no molecule has {' or '.join(forms)}: say where the sites of one are")
    shapes: list[tuple[str, int, object]] = [(n, len(form), None) for n, form in forms.items()]
    shapes += [(n, len(p), _bonds(model, p)) for n, form in forms.items() for p in form.places]
    for (a, size, bonds), (b, other_size, other_bonds) in combinations(dict.fromkeys(shapes), 2):
        if size != other_size or (None not in (bonds, other_bonds) and bonds != other_bonds):
            cause = f"they have {size} and {other_size} sites"
            if size == other_size:
                cause = f"their sites are joined as {bonds} and as {other_bonds}"
            raise InputError(
                f"{a} cannot change into {b} in place, since their bonds differ: {cause}. Keep a "
                "proton that leaves as a site without charge"
            )


def _bonds(model: Model, place: _Place) -> tuple[tuple[int, int], ...]:
    if (molecule := model.molecule(place[0])) is None:
        return ()
    sites = [model.bodies[kind].place for kind in place]
    links = molecule.links[np.isin(molecule.links, sites).all(axis=1)].tolist()
    return tuple(sorted((min(e := [sites.index(a), sites.index(b)]), max(e)) for a, b in links))


def _rotors(sites: Sequence[Body], molecule: Molecule | None) -> tuple[tuple[int, int, int], ...]:
    """As a `Partner` has them. A bead that is a whole group carries no proton of its own."""
    if molecule is None or len(sites) == 1:
        return ()
    links, torsions, first = molecule.links, molecule.terms.sites("torsions"), sites[0].place
    idle = {s.place: hinge(links, torsions, s.place) for s in sites if not s.charges.any()}
    return tuple((on[0] - first, on[1] - first, site - first) for site, on in idle.items() if on)


def _kinds(place: _Place, form: _Form, model: Model, bodies: list[Body]) -> _Place:
    """Those of the sites at a place in this form. New ones are added to `bodies`."""
    if bodies[place[0]].molecule_size == 1:
        if not form.types:
            raise InputError(f"{bodies[place[0]].name} is free too, so its other form needs a type")
        return (free_kind(model, bodies, model.type_names[form.types[0]]),)
    for index, kind in enumerate(place):
        types = (form.types[index],) if form.types else bodies[kind].site_types
        charges = np.array([form.charges[index]])
        bodies.append(replace(bodies[kind], site_types=types, charges=charges, form_of=kind))
    return tuple(range(len(bodies) - len(place), len(bodies)))


def _with_scaled_pairs(
    model: Model, table: ModelTable, reacting: Mapping[int, Mapping[int, Collection[int]]]
) -> Model:
    """A pair that needs no exception as it is written may need one in another form.

    `reacting` has the types that each site may take, by its molecule's first kind and its place.
    """
    molecules = dict(model.molecules)
    for first, forms in reacting.items():
        one = molecules[first]
        charges = model.member_charges(first) * np.sqrt(model.coulomb_constant)
        bonded = replace(one, terms=replace(one.terms, **_INNER), charges=charges)
        molecules[first] = with_inner_pairs(bonded, model, table, forms)
    return replace(model, molecules=molecules)
