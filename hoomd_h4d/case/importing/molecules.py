"""Find the host and the molecules among a file's atoms, with no model to go by."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hoomd_h4d.case.assembly import MISFIT, kabsch
from hoomd_h4d.case.importing.keys import FIXED, PRESSURE, SPECIES
from hoomd_h4d.case.importing.setup import Setup
from hoomd_h4d.formats.structures.atoms import NO_MOLECULE, Atoms
from hoomd_h4d.formats.structures.bonding import groups
from hoomd_h4d.formats.structures.elements import bonding_radius
from hoomd_h4d.model import CHARGE_TOLERANCE
from hoomd_h4d.model.graphs import components
from hoomd_h4d.model.molecule import MOST_SITES
from hoomd_h4d.system import Floats, InputError, Ints, Mask

LARGEST_MOLECULE = 40
"""In atoms. Anything larger is no rigid body, and is taken for a host."""
# A contact between one of these and a metal is ionic, and so is one between such a metal and
# anything. It is as short in a solution as in a crystal, so its length cannot make it a bond.
_IONS = ("Li", "Na", "K", "Rb", "Cs", "Ca", "Sr", "Ba", "Cl", "Br", "I")
_LARGEST_IN_CRYSTAL = 7  # atoms. Symmetry shuffles them, and a start must try each order.
_SMALLEST_LINKER = 4  # atoms, so that water is none
_RIGID = 0.01  # the spread of a molecule's atoms, as a share of its size


@dataclass(frozen=True, eq=False)
class Lookalikes:
    """All the molecules of a file that have the same types."""

    types: list[int]
    positions: Floats
    """Their mean shape, with the first atom at the origin."""
    count: int
    spread: float
    """How far any atom lies from its place in that shape."""
    terms: dict[str, dict[str, list[list[int]]]] = field(default_factory=dict)
    """Of a flexible molecule, as a case has them. Its positions are then those of the first."""

    @property
    def is_rigid(self) -> bool:
        return bool(self.spread <= _RIGID * np.abs(self.positions).max())

    @property
    def is_plain_chain(self) -> bool:
        """Whether it is flexible, and has no hand or isomer that positions would have to show."""
        ends = [end for rows in self.terms.get("bonds", {}).values() for r in rows for end in r]
        twists = {"dihedrals", "impropers"} & self.terms.keys()
        return bool(ends and np.bincount(ends).max() < 3 and not twists)


def host_and_molecules(
    setup: Setup, atoms: Atoms, elements: Sequence[str], flexible: Ints
) -> tuple[list[int], list[Lookalikes]]:
    """The types of the host, and the rest but for the atoms that are `flexible`.

    `elements` is by type.
    """
    if setup.has_script:
        return _as_held(setup, elements, flexible)
    bonding, count = _Bonding(atoms, elements), len(atoms.type)
    host = bonding.host_types(flexible)
    rows = np.setdiff1d(np.flatnonzero(~np.isin(atoms.type, host)), flexible)

    def rest(found: list[Ints]) -> Ints:
        return np.setdiff1d(rows, np.concatenate([rows[:0], *found]))

    # As in reading a start, bonds decide first and then molecule ids.
    found = groups(rows, atoms.piece)
    loose = rest(found)
    by_id = groups(loose[atoms.molecule[loose] != NO_MOLECULE], atoms.molecule)
    by_id = [members for members in by_id if len(members) <= LARGEST_MOLECULE]
    if atoms.elements:  # a molecule may have several residues, and a residue many molecules
        links = [np.transpose([members[1:], members[:-1]]) for members in by_id]
        found = groups(rows, components(count, np.concatenate([bonding.among(rows), *links])))
    else:
        found = [*found, *by_id] or groups(rows, components(count, bonding.among(rows)))
    return host.tolist(), _mean_shapes(atoms, (*found, *rest(found)[:, None]))


def _as_held(
    setup: Setup, elements: Sequence[str], flexible: Ints
) -> tuple[list[int], list[Lookalikes]]:
    """By a script. A molecule id alone holds nothing together."""
    atoms, holds, label = setup.atoms, setup.holds, setup.atoms.piece
    still, bodies, body = holds.still.copy(), list(holds.bodies), np.full(len(label), -1)
    for rows in [*holds.rigid, flexible]:
        body[rows] = rows[:1]
    for rows in groups(np.flatnonzero(~np.isin(label, label[flexible])), label):
        if still[rows].all() or (np.ptp(body[rows]) == 0 <= body[rows[0]]):
            continue
        if still[rows].any():
            setup.blank("The script holds only a part of a molecule still.", FIXED)
        elif body[rows].max() >= 0:
            setup.blank("The script holds only a part of a molecule rigid.", SPECIES)
        elif not holds.moves and len(rows) <= LARGEST_MOLECULE:
            bodies.append(rows)
            body[rows] = rows[0]
            continue
        else:
            cause = f"endless, has over {MOST_SITES} atoms or has no springs"
            setup.blank(f"A molecule that is {cause} can only be still.", FIXED)
        still[rows] = True
    free = (body < 0) & ~still
    if not holds.moves and free.any():
        still |= np.isin(atoms.type, _Bonding(atoms, elements).host_types(flexible)) & free
    host = np.setdiff1d(atoms.type[still], atoms.type[~still]).tolist()
    for own in np.setdiff1d(atoms.type[holds.still], host):
        name = atoms.type_names[own][0]
        setup.blank(f"Only some atoms of type {name} are still: give them their own type.", FIXED)
    if holds.still.any() and setup.pressure is not None:
        setup.blank("A case cannot have a pressure beside atoms that are still.", PRESSURE)

    shapes: dict[tuple[object, ...], Lookalikes] = {}
    for rows, shape in holds.shaken:
        types = atoms.type[rows].tolist()
        arms = sorted(zip(types, np.linalg.norm(shape, axis=1).round(9), strict=True))
        key = (*arms, np.linalg.norm(shape[-1] - shape[1]).round(9))
        known = shapes.get(key, Lookalikes(types, shape, 0, 0.0))
        shapes[key] = replace(known, count=known.count + 1)
    singles = np.flatnonzero((body < 0) & ~np.isin(atoms.type, host))
    moving = (r[np.argsort(atoms.type[r], kind="stable")] for r in bodies if not still[r].any())
    for rows in bodies:
        reach = atoms.box.reduce(atoms.position[rows] - atoms.position[rows[0]])
        if np.ptp(reach @ np.linalg.inv(atoms.box.vectors), axis=0).max() > 0.5:
            setup.blank("A rigid body spans over half the box, so its shape is unsure.", SPECIES)
    return host, [*shapes.values(), *_mean_shapes(atoms, (*moving, *singles[:, None]))]


def apart_from_host(
    atoms: Atoms, elements: Sequence[str], names: list[str], note: Callable[[str], None]
) -> list[str]:
    """`names` by type, with two in place of one that both a host and its guests have."""
    if not atoms.elements:
        return names
    bonding = _Bonding(atoms, elements)
    held = bonding.held(np.unique(names, return_inverse=True)[1][atoms.type])
    for row in np.flatnonzero(held & ~bonding.host)[:1].tolist():
        note(
            f"Some atoms, such as {atoms.describe(row)}, are not bonded to the host. They are held "
            "still with it, since they cannot be made a species. Delete them if they are solvent."
        )
    host = _mostly(atoms.type, held)
    # A molecule that sits on the host may touch one of its atoms, but is not woven into it.
    own, other = bonding.firm.T
    woven = np.bincount(own, host[atoms.type[other]], len(held)) > 1
    for row in np.flatnonzero(np.where(host[atoms.type], ~held, woven)).tolist():
        raise InputError(
            f"some atoms labelled {atoms.type_names[atoms.type[row]][-1]} are bonded into a host "
            f"and others are not ({atoms.describe(row)} is one of the fewer): give the two kinds "
            "different labels"
        )
    named = list(zip(names, host, strict=True))
    shared = {name for name, fixed in named if fixed} & {name for name, fixed in named if not fixed}
    # In system.types the label O would stand for every oxygen, so its side keeps the plain name.
    labels = (own[0] for own in atoms.type_names)
    plain = {n for (n, fixed), label in zip(named, labels, strict=True) if not fixed and label == n}
    renamed = {(n, n in plain): f"{n}_{'host' if n in plain else 'guest'}" for n in shared}
    return [renamed.get((name, fixed), name) for name, fixed in named]


def _mostly(types: Ints, chosen: Mask) -> Mask:
    """By type: whether most of its atoms are chosen."""
    return np.asarray(2 * np.bincount(types, chosen) > np.bincount(types))


class _Bonding:
    """The bonds that a file's distances show, and the network that they make."""

    def __init__(self, atoms: Atoms, elements: Sequence[str]) -> None:
        self._atoms = atoms = replace(atoms, elements=tuple(elements))
        self._element = element = np.array(elements)[atoms.type]
        count, metal, close = len(atoms.type), atoms.metal, atoms.close
        pairs, ion = close.pairs, np.isin(element, _IONS)
        ionic = ion[pairs].any(axis=1) & metal[pairs].any(axis=1)
        self.firm = pairs[~ionic]
        piece = components(count, np.concatenate([atoms.bonds, self.firm]))
        size, endless = np.bincount(piece)[piece], close.where(~ionic).endless(count)
        self.host = (size > LARGEST_MOLECULE) | endless
        if not len(atoms.bonds) and (atoms.molecule == NO_MOLECULE).all():
            # Ions that join molecules into a network are its nodes, as calcium is in some MOFs.
            linker = (size >= _SMALLEST_LINKER) & ~endless
            self.host |= close.where(~ionic | linker[pairs].any(axis=1)).endless(count)
        # A halide on a metal of the host is its ligand. A cation that it does not need stays free.
        self.host[pairs[self.host[pairs[:, 1]] & ~metal[pairs[:, 0]] & ionic, 0]] = True
        # The bonds of an unknown element cannot be seen, so there the residue has to tell.
        unknown = np.array([not bonding_radius(one) for one in elements])[atoms.type]
        for residue in np.unique(atoms.molecule[unknown & (atoms.molecule != NO_MOLECULE)]):
            own = atoms.molecule == residue
            self.host[own] |= self.host[own].mean() > 0.5
        hydrogens = np.bincount(self.firm[:, 0], element[self.firm[:, 1]] == "H", count)
        water = np.isin(element, "O") & (hydrogens > 1) | (element == "H")
        hydrates = metal[self.firm].any(axis=1) & water[self.firm].any(axis=1)
        self._inner = self.firm[~hydrates]

    def among(self, rows: Ints) -> Ints:
        """The bonds within the molecules of these atoms. An ion's water is no part of it."""
        return np.asarray(self._inner[np.isin(self._inner, rows).all(axis=1)])

    def host_types(self, flexible: Ints) -> Ints:
        held = self.held(self._atoms.type)
        held[flexible] = False
        return np.flatnonzero(_mostly(self._atoms.type, held))

    def held(self, kind: Ints) -> Mask:
        """The host, and in a crystal whatever beside it would make no species.

        That is a stray hydrogen, a large molecule, and atoms that share a label with the host or
        differ in charge from others of their `kind`.
        """
        atoms, held = self._atoms, self.host.copy()
        piece = components(len(held), self.firm)
        size, hydrogen = np.bincount(piece)[piece], self._element == "H"
        unfit = (size > _LARGEST_IN_CRYSTAL) | (hydrogen & (size == 1))
        while atoms.crystal and held.any():
            stuck = (np.isin(atoms.type, atoms.type[held]) | unfit) & ~held
            for rows in groups(np.flatnonzero(~held), kind):
                stuck[rows] |= not np.ptp(atoms.charge[rows]) <= CHARGE_TOLERANCE
            if not stuck.any():
                break
            held |= np.isin(piece, piece[stuck])
        return held


def _mean_shapes(atoms: Atoms, molecules: Iterable[Ints]) -> list[Lookalikes]:
    alike = defaultdict[tuple[int, ...], list[Ints]](list)
    for members in molecules:
        alike[tuple(sorted(atoms.type[members]))].append(members)
    return [mean_shape(atoms, np.array(each)) for each in alike.values()]


def mean_shape(atoms: Atoms, members: Ints) -> Lookalikes:
    """Of the molecules whose atoms are the rows of `members`."""
    types, count = atoms.type[members[0]], len(members)
    members = members[(atoms.type[members] == types).all(axis=1)]
    whole = atoms.box.reduce(atoms.position[members] - atoms.position[members[:, :1]])
    arms = whole - whole.mean(axis=1, keepdims=True)
    rotation, miss = kabsch(arms[0], arms, np.ones(len(types)))
    # Those that miss by more may have like atoms in another order.
    fits = miss <= MISFIT * np.linalg.norm(arms[0], axis=1).max() + 1e-9
    turned = arms[fits] @ rotation[fits]
    mean = turned.mean(axis=0)
    spread = float(np.linalg.norm(turned - mean, axis=2).max())
    return Lookalikes(types.tolist(), mean - mean[0], count, spread)
