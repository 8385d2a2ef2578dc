"""Find a model's bodies among a file's atoms."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from hoomd_h4d.formats.structures.atoms import NO_MOLECULE, Atoms
from hoomd_h4d.formats.structures.bonding import contacts, groups
from hoomd_h4d.model import Model
from hoomd_h4d.model.graphs import components, vertex_map
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.system import Floats, InputError, Ints, Mask, State
from hoomd_h4d.system.bodies import first_rows

_RIGID_CENTRE = -1  # the type given to the central particle of one of HOOMD-blue's rigid bodies
MISFIT = 0.15  # how far an atom may lie from its site, as a share of the molecule's extent
_MOST_ORDERS = 720
_LONGEST_BOND = 1.4  # of its length in the model
_OVERLAP = 0.4  # of sigma, where a pair's energy is 240,000 epsilon

_Pattern = tuple[int, ...]


def assemble(atoms: Atoms, model: Model, type_map: Mapping[str, str]) -> State:
    """The bodies at rest, in the order of their first atoms.

    A molecule's massless sites follow from the others, so a file may hold them or not.
    """
    types = model_types(atoms, model, type_map)[atoms.type]
    placed = (model.masses[types] > 0) | np.isin(types, fixed_types(model))
    sites = [_RIGID_CENTRE, *(site for body in model.bodies for site in body.site_types)]
    for row in np.flatnonzero(~placed & ~np.isin(types, sites) & (model.type_charges[types] != 0)):
        raise InputError(
            f"{atoms.describe(int(row))} has the massless type {model.type_names[types[row]]}, "
            "which is in no species. If it is a part of a host, name it in system.fixed"
        )
    rows = np.flatnonzero((types != _RIGID_CENTRE) & placed)
    found: dict[int, list[Ints]] = {}
    for kind, members in _bodies(atoms, types, rows, model):
        found.setdefault(kind, []).append(members)

    state, first_atoms = State.at_rest(atoms.box, rows[:0], np.zeros((0, 3))), rows[:0]
    for kind, molecules in found.items():
        state = state.extended(_fit(atoms, types, np.array(molecules), kind, model))
        firsts = [members.min() for members in molecules]
        first_atoms = np.append(first_atoms, np.repeat(firsts, model.bodies[kind].molecule_size))
    _check_overlaps(state, model, atoms, first_atoms)
    return state.select(np.argsort(first_atoms, kind="stable"))


def fixed_types(model: Model) -> list[int]:
    """The types of the atoms that never move."""
    return [body.site_types[0] for body in model.bodies if body.fixed]


def model_types(atoms: Atoms, model: Model, type_map: Mapping[str, str]) -> Ints:
    """For each of the file's types, the model's. It is negative for one that no site has."""
    known = {body.name: _RIGID_CENTRE for body in model.bodies}
    if atoms.elements:  # the label N2 is a second nitrogen, even beside a species of that name
        known = {n: centre for n, centre in known.items() if not re.fullmatch(r"\D\D?\d*", n)}
    known |= {name: index for index, name in enumerate(model.type_names)}
    lookup = np.full(len(atoms.type_names), _RIGID_CENTRE, dtype=np.int64)
    for index, row in zip(*np.unique(atoms.type, return_index=True), strict=True):
        names = atoms.type_names[index]
        matches = []
        for choices in (names, atoms.elements[index : index + 1]):
            matches += [type_map[name] for name in choices if name in type_map]
            matches += [name for name in choices if name in known]
        if not matches:
            shown = names[-1] if atoms.elements else names[0]
            raise InputError(
                f"{atoms.describe(row)} has type {shown}, which system.types does not map to "
                f"one of {', '.join(model.type_names)}"
            )
        lookup[index] = known[matches[0]]
    return lookup


def _bodies(atoms: Atoms, types: Ints, rows: Ints, model: Model) -> Iterator[tuple[int, Ints]]:
    """Each body's kind and atoms. Bonds decide first, then molecule ids, then the atoms' order.

    A flexible molecule has the kind of its first site, and its atoms in the order of its sites.
    """
    kinds: dict[_Pattern, list[int]] = {}
    for kind, body in enumerate(model.bodies):
        pattern = tuple(sorted(t for t in model.member_types(kind) if model.masses[t] > 0))
        if body.place == 0 and body.form_of is None and not body.fixed:
            kinds.setdefault(pattern, []).append(kind)
    bonded = defaultdict[int, list[int]](list)
    for a, b in np.sort(atoms.bonds).tolist() if model.molecules else ():
        bonded[a].append(b)

    def in_order(kind: int, members: Ints) -> Ints | None:
        if (molecule := model.molecule(kind)) is None:
            return members
        place = {atom: index for index, atom in enumerate(members.tolist())}
        links = {(place[a], place[b]) for a in place for b in bonded[a] if a < b and b in place}
        order = _site_order(molecule, tuple(types[members].tolist()), tuple(sorted(links)))
        return None if order is None else members[order]

    def match(members: Ints) -> tuple[int, Ints] | None:
        alike = kinds.get(tuple(sorted(types[members].tolist())), [])
        matches = [(k, sites) for k in alike if (sites := in_order(k, members)) is not None]
        if len(matches) > 1:
            names = " or ".join(model.bodies[kind].name for kind, _ in matches)
            raise InputError(f"the molecule of {atoms.describe(members[0])} could be {names}")
        return matches[0] if matches else None

    def stranger(members: Ints) -> InputError:
        names = " ".join(model.type_names[t] for t in types[members[:12]])
        advice = "If it is a host, name its types in system.fixed"
        if model.molecules:
            advice = f"A flexible one needs the same bonds, or the same order. {advice}"
        return InputError(
            f"{atoms.describe(members[0])} is part of a molecule ({names}) that is no species "
            f"of the model. {advice}"
        )

    fixed, fixed_kind = np.isin(types, fixed_types(model)), _fixed_kinds(atoms, types, model)
    for row in rows[fixed[rows]]:
        yield int(fixed_kind[row]), np.array([row])
    for row in atoms.bonds[fixed[atoms.bonds].sum(axis=1) == 1].ravel():
        if not fixed[row]:
            raise InputError(f"{atoms.describe(row)} is bonded to a fixed atom: fix its type too")
    rows = rows[~fixed[rows]]
    loose = np.ones(len(types), dtype=bool)
    for members in groups(rows, atoms.piece):
        if not (found := match(members)):
            raise stranger(members)
        loose[members] = False
        yield found
    for ids in (*_molecule_ids(atoms, ~fixed), *_diatomic_ions(atoms, types, model)):
        for members in groups(rows[loose[rows] & (ids[rows] != NO_MOLECULE)], ids):
            if found := match(members):  # otherwise the id names a chain or a whole component
                loose[members] = False
                yield found
    rest, sizes = rows[loose[rows]], sorted(set(map(len, kinds)), reverse=True)
    while len(rest):
        runs = [rest[:size] for size in sizes]
        within = (run for run in runs if np.ptp(atoms.molecule[run]) == 0)
        across = runs if atoms.elements else ()  # a molecule may have several residues
        if not (found := next(filter(None, map(match, itertools.chain(within, across))), None)):
            raise stranger(rest[:1])
        yield found
        rest = rest[len(found[1]) :]


@lru_cache(maxsize=1024)
def _site_order(
    molecule: Molecule, types: tuple[int, ...], links: tuple[tuple[int, int], ...]
) -> list[int] | None:
    """For each site, one of the atoms that have these `types` and `links`. None if they differ.

    Without any link, the atoms must already be in the order of the sites.
    """
    own = tuple(map(tuple, molecule.links.tolist()))
    if types == molecule.site_types and links in ((), own):
        return list(range(len(types)))
    return vertex_map((molecule.site_types, own), (types, links))


def _fixed_kinds(atoms: Atoms, types: Ints, model: Model) -> Ints:
    """For each fixed atom, the kind of its type that has its charge."""
    chosen, own = np.zeros_like(types), np.array(fixed_types(model))
    for one in np.unique(own):
        kinds, rows = np.flatnonzero(model.fixed)[own == one], types == one
        charges = np.concatenate([model.site_charges(kind) for kind in kinds])
        values, which = np.unique(atoms.charge[rows], return_inverse=True)
        chosen[rows] = kinds[np.abs(values[:, None] - charges).argmin(axis=1)][which]
    return chosen


def _molecule_ids(atoms: Atoms, free: Mask) -> list[Ints]:
    """A crystal has none, and lists a site's images together. Its distances must tell."""
    if not (atoms.crystal and free.any()):
        return [atoms.molecule]
    close = atoms.close.pairs
    # A metal may be a part of a molecule, or an ion beside it.
    choices = (free, free & ~atoms.metal)
    return [components(len(free), close[kept[close].all(axis=1)]) for kept in choices]


def _diatomic_ions(atoms: Atoms, types: Ints, model: Model) -> Iterator[Ints]:
    """Ids by distance, since the file of a clay may list its hydrogens apart, with no bonds."""
    for body in model.bodies:
        if len(set(body.site_types)) == len(body.site_types) == 2 and abs(body.charges.sum()) > 0.1:
            heads, tails = (np.flatnonzero(types == site) for site in body.site_types)
            if len(heads) and len(tails):
                reach = _LONGEST_BOND * float(np.linalg.norm(np.diff(body.offsets, axis=0)))
                near = contacts(atoms.box, atoms.position[tails], reach, 1, atoms.position[heads])
                ids = np.full(len(types), NO_MOLECULE)
                ids[heads[near.pairs[:, 0]]] = ids[tails[near.pairs[:, 1]]] = near.pairs[:, 1] + 1
                yield ids


def _fit(atoms: Atoms, types: Ints, members: Ints, kind: int, model: Model) -> State:
    """Lay a rigid body over each row of `members`, trying like atoms in other orders if need be."""
    body, box = model.bodies[kind], atoms.box
    kinds = np.full(len(members), kind)
    if (molecule := model.molecule(kind)) is not None:
        whole = molecule.whole(box, atoms.position[members])
        whole += (box.wrap(whole[:, molecule.anchor]) - whole[:, molecule.anchor])[:, None]
        return State.at_rest(box, (kinds[:, None] + np.arange(len(molecule))).ravel(), whole)
    if len(body.site_types) == 1:
        return State.at_rest(box, kinds, box.wrap(atoms.position[members[:, 0]]))
    sites = np.argsort(body.site_types, kind="stable")
    sites = sites[model.masses[np.take(body.site_types, sites)] > 0]
    members = np.take_along_axis(members, np.argsort(types[members], kind="stable"), axis=1)
    masses, first = model.masses[types[members[0]]], atoms.position[members[:, :1]]
    whole = first + box.reduce(atoms.position[members] - first)
    centre = np.average(whole, axis=1, weights=masses)

    rotation, misfits = np.zeros((len(members), 3, 3)), np.arange(len(members))
    for order in itertools.islice(_orders(types[members[0]].tolist()), _MOST_ORDERS):
        arms = (whole - centre[:, None])[misfits][:, order]
        rotation[misfits], error = kabsch(body.offsets[sites], arms, masses)
        misfits = misfits[error > MISFIT * body.extent]
        if not len(misfits):
            orientation = Rotation.from_matrix(rotation).as_quat(scalar_first=True)
            return State.at_rest(box, kinds, box.wrap(centre), orientation)
    raise InputError(
        f"the molecule of {atoms.describe(members[misfits[0], 0])} does not have the shape of "
        f"{body.name}"
    )


def _orders(types: list[int], start: int = 0) -> Iterator[list[int]]:
    """Every order of the sorted `types` that only swaps equal ones, from no swap onwards."""
    if start == len(types):
        yield []
        return
    end = start + types.count(types[start])
    for head in itertools.permutations(range(start, end)):
        yield from ([*head, *tail] for tail in _orders(types, end))


def kabsch(offsets: Floats, arms: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The rotations that best turn `offsets` into each set of `arms`, and each worst miss."""
    left, _, right = np.linalg.svd(np.einsum("s,nsi,sj->nij", masses, arms, offsets))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    rotation = left @ right
    miss = np.einsum("nij,sj->nsi", rotation, offsets) - arms
    return rotation, np.linalg.norm(miss, axis=2).max(axis=1)


def _check_overlaps(state: State, model: Model, atoms: Atoms, first_atoms: Ints) -> None:
    closest = _OVERLAP * model.sigma * (model.epsilon > 0)
    fixed = np.isin(model.type_names, [body.name for body in model.bodies if body.fixed])
    row, site_type, position = state.sites(model.bodies)
    charged = np.bincount(site_type, model.charges_in(state) != 0, len(fixed)) > 0
    singular = np.outer(charged, charged) | np.outer(fixed, fixed)
    closest = np.maximum(closest, 1e-3 * model.coulomb_cutoff * singular)
    row = first_rows(model.bodies, state.kind)[row]
    if not closest.any() or len(row) < 2:
        return
    close = contacts(state.box, position, closest.max(), most=7)
    i, j = close.pairs.T
    overlap = (row[i] != row[j]) & (close.distance < closest[site_type[i], site_type[j]])
    for pair in np.flatnonzero(overlap):
        one, other = map(atoms.describe, first_atoms[row[close.pairs[pair]]])
        apart = f"they are {close.distance[pair]:.3g} apart"
        raise InputError(f"{one} and {other}, or their molecules, overlap: {apart}")
