"""Fill a cell from its sites. gemmi knows the space groups, and finds the special positions."""

import re
from collections.abc import Sequence
from contextlib import suppress

import gemmi
import numpy as np
from scipy.spatial import KDTree

from hoomd_h4d.formats import limits
from hoomd_h4d.system import Floats, InputError, Ints

_SAME_SITE = 0.05  # Å between two sites that a file lists twice
_STRAIN = 0.005  # by which a cell may miss the shape that its group needs
_CURE = "Give its Hermann-Mauguin symbol with the setting, or list its operations"


def whole_cell(
    structure: gemmi.SmallStructure, origin: str, fractions: Floats, kinds: Sequence[object]
) -> tuple[Ints, Floats]:
    """The site and the fractional position of each atom of the cell.

    `structure` holds the cell and what the file says of its symmetry, and `origin` any choice of
    origin that it states apart from that. Sites of one kind that coincide are one atom.
    """
    cell, listed = structure.cell, [gemmi.Op(triplet) for triplet in structure.symops]
    atoms = _filled(cell, listed or _named_operations(structure, origin), fractions, kinds)
    group = _by_name(structure, origin) if listed else None
    if group is None or len(group.operations()) <= len(listed) or not _suits(cell, group):
        return atoms
    # A file that was expanded to P 1 may keep its name. Then the group adds no atom.
    named = (_by_name(structure, choice) or group for choice in "12")
    counts = (len(_filled(cell, list(one.operations()), fractions, kinds)[0]) for one in named)
    if len(atoms[0]) not in counts:
        raise InputError(
            f"it lists {len(listed)} symmetry operation(s), but its space group "
            f"{structure.spacegroup_hm} has {len(group.operations())}: delete whichever is wrong"
        )
    return atoms


def _named_operations(structure: gemmi.SmallStructure, origin: str) -> list[gemmi.Op]:
    """Of the one setting that the Hall symbol, the name, the number and the cell allow."""
    hall, name = structure.spacegroup_hall, structure.spacegroup_hm
    number = structure.spacegroup_number
    if not (hall or name or number):
        return [gemmi.Op()]
    structure.determine_and_set_spacegroup("H")
    by_hall: gemmi.SpaceGroup | None = structure.spacegroup
    if hall and by_hall is None:
        with suppress(RuntimeError, ValueError):  # a setting that is in no table
            return list(gemmi.symops_from_hall(hall))
    by_name = [group for choice in origin or "12" if (group := _by_name(structure, choice))]
    by_number = [
        group
        for group in gemmi.spacegroup_table_itb()
        if group.number == number and not (origin and group.ext in "12".replace(origin, ""))
    ]
    shown, groups = name or hall or number, [by_hall] if by_hall else by_name or by_number
    if not groups:
        raise InputError(f"the space group {shown} is unknown. {_CURE}")
    if len({group.number for group in (*groups, *by_name, *by_number)}) > 1:
        given = ", ".join(str(part) for part in (name, hall, number) if part)
        raise InputError(f"it names different space groups ({given}): delete whichever is wrong")
    settings = {group.hall: group for group in groups if _suits(structure.cell, group)}
    if not settings:
        raise InputError(f"its cell does not have the shape that the space group {shown} needs")
    first, *others = settings.values()
    if others and by_name:
        raise InputError(
            f"the space group {shown} has two choices of origin: write '{first.hm} :1' or "
            f"'{first.hm} :2', or list its operations"
        )
    if others:
        unknown = f"the space group {shown} is unknown, and " * bool(name or hall)
        raise InputError(f"{unknown}space group {number} has {len(settings)} settings. {_CURE}")
    return list(first.operations())


def _by_name(structure: gemmi.SmallStructure, origin: str) -> gemmi.SpaceGroup | None:
    """gemmi knows the short symbols, so `P2(1)/n` and `P 21/n 21/m 21/a` are shortened for it."""
    name = re.sub(r"_|\((\d)\)", r"\1", structure.spacegroup_hm)
    head, slash, tail = name.partition("/")
    axis, cell = r"(?<= )\d+/", structure.cell
    for symbol in (name, head + slash + re.sub(axis, "", tail), re.sub(axis, "", name)):
        group = gemmi.find_spacegroup_by_name(symbol, cell.alpha, cell.gamma, origin)
        if group and not symbol.strip().isdecimal():
            return group
    return None


def _suits(cell: gemmi.UnitCell, group: gemmi.SpaceGroup) -> bool:
    return cell.is_compatible_with_spacegroup(group, 2 * _STRAIN * cell.volume ** (2 / 3))


def _filled(
    cell: gemmi.UnitCell, operations: Sequence[gemmi.Op], fractions: Floats, kinds: Sequence[object]
) -> tuple[Ints, Floats]:
    """In the order of the sites and then of `operations`, on which a stored run relies."""
    if len(fractions) * len(operations) > limits.MAX_SITES:
        raise InputError(f"its cell has more than {limits.MAX_SITES:,} atoms, which is the limit")
    seitz = np.array([operation.float_seitz() for operation in operations])
    images = np.einsum("oij,sj->soi", seitz[:, :3, :3], fractions) + seitz[:, :3, 3]
    images = images.reshape(-1, 3) % 1.0 % 1.0  # a tiny negative number first rounds to 1
    site, lengths = np.repeat(np.arange(len(fractions)), len(operations)), cell.parameters[:3]

    def tree(places: Floats, labels: Ints) -> KDTree:
        """A fourth coordinate keeps those with different labels apart."""
        points = np.column_stack([places * lengths % lengths % lengths, labels * sum(lengths)])
        return KDTree(points, boxsize=[*lengths, 0])

    atom = tree(*_distinct_images(cell, operations, fractions)).query(tree(images, site).data)[1]
    kept = np.sort(np.unique(atom, return_index=True)[1])
    # Some files list the whole cell and its symmetry too.
    numbers = {kind: number for number, kind in enumerate(kinds)}
    kind = np.array([numbers[one] for one in kinds])[site[kept]]
    twice = tree(images[kept], kind).query_pairs(_SAME_SITE, output_type="ndarray")
    kept = np.delete(kept, twice[:, 1])
    return site[kept], images[kept]


def _distinct_images(
    cell: gemmi.UnitCell, operations: Sequence[gemmi.Op], fractions: Floats
) -> tuple[Floats, Ints]:
    """The positions that gemmi finds, and the site of each."""
    structure = gemmi.SmallStructure()
    structure.cell = gemmi.UnitCell(*cell.parameters)
    structure.symops = list(dict.fromkeys(one.wrap().triplet() for one in operations))
    structure.determine_and_set_spacegroup("S.")
    if len(structure.cell.images) + 1 != len(structure.symops):
        raise InputError("its symmetry operations do not form a group: are some missing?")
    for number, place in enumerate(fractions.tolist()):
        site = gemmi.SmallStructure.Site()
        site.label, site.fract = str(number), gemmi.Fractional(*place)
        structure.add_site(site)
    found = structure.get_all_unit_cell_sites()
    return np.array([s.fract.tolist() for s in found]), np.array([int(s.label) for s in found])
