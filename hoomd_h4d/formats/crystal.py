"""Read CIF and PDB files. gemmi parses them, and knows the space groups."""

import re
from collections.abc import Sequence

import gemmi
import numpy as np
from scipy.spatial import KDTree

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.atoms import Atoms, labelled_atoms
from hoomd_h4d.formats.elements import element_of
from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.method.box import Box
from hoomd_h4d.method.errors import InputError

_SAME_SITE = 0.05  # Å. Rounding puts the images of an atom on a special position this far apart.
_FULL = 0.99  # occupancy
_SITE_COLUMNS = ("fract_x", "fract_y", "fract_z", "?label", "?type_symbol", "?occupancy")
_CHARGE_COLUMNS = ("?charge", "?partial_charge")
_CELL_TAGS = [f"_cell_length_{x}" for x in "abc"] + [
    f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")
]
_CREDIT = r"[ \t]*_(?:citation|publ|journal|audit)\S*"
_CREDITS = re.compile(
    rf"^{_CREDIT}[ \t]+\S.*|^loop_\s*\n(?:{_CREDIT}\s*\n)+(?:(?![ \t]*(?:_|loop_|data_)).*\n)*",
    re.MULTILINE,
)


def parse_cif(text: str, box: Box | None = None) -> Atoms:
    """The whole cell, with every image of each site."""
    try:
        document = _document(text)
        blocks = [block for block in document if block.find_values("_atom_site_fract_x")]
        if len(blocks) == 1:
            return _small_structure(blocks[0], box)
        if not blocks and len(document) and document[0].find_values("_atom_site.Cartn_x"):
            return _structure(gemmi.make_structure_from_block(document[0]), box)
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        reason = re.sub(r"^(string|data):(\d+)\S*", r"line \2:", str(error))
        raise InputError(f"this is not a readable CIF file: {reason}") from None
    if blocks:
        raise InputError(f"it holds {len(blocks)} structures: keep one data_ block")
    raise InputError("it has no atoms: _atom_site_fract_x is missing")


def parse_pdb(text: str, box: Box | None = None) -> Atoms:
    """The last model. Each residue is a molecule."""
    lines = text.encode("ascii", "replace").decode().split("\n")  # so that columns are bytes
    for row, line in enumerate(lines):
        if not line.startswith(("ATOM ", "HETATM")):
            continue
        # gemmi would take whatever is not a number for zero, and guess an element by its column.
        fields = [line[start : start + 8].strip() for start in (30, 38, 46)]
        if not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", field) for field in fields):
            raise InputError(f"line {row + 1}: x, y and z should fill columns 31 to 54")
        element = line[76:78].strip()
        lines[row] = f"{line[:76]:<76}{element if element.isalpha() else 'X':>2}"
    try:
        structure = gemmi.read_pdb_string("\n".join(lines))
    except (ValueError, RuntimeError) as error:
        raise InputError(f"this is not a readable PDB file: {error}") from None
    return _structure(structure, box)


def _document(text: str) -> gemmi.cif.Document:
    """Citations that were typed by hand often break the syntax, and hold nothing that is needed."""
    try:
        return gemmi.cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError):
        bare = _CREDITS.sub(lambda match: "\n" * match[0].count("\n"), text)
        return gemmi.cif.read_string(bare, check_level=0)


def _small_structure(block: gemmi.cif.Block, box: Box | None) -> Atoms:
    cell = [gemmi.cif.as_number(block.find_value(tag) or "?") for tag in _CELL_TAGS]
    for tag, value in zip(_CELL_TAGS, cell, strict=True):
        if not value > 0:
            raise InputError(f"{tag} is missing, or is not a number above zero")
    vectors = np.array(gemmi.UnitCell(*cell).orth.mat.tolist()).T
    table = block.find("_atom_site_", [*_SITE_COLUMNS, *_CHARGE_COLUMNS])
    if not len(table):
        raise InputError("its atoms need _atom_site_fract_x, _y and _z")

    def words(column: int) -> list[str]:
        return [row.str(column) if row.has(column) else "" for row in table]

    def numbers(column: int) -> Floats:
        return np.array([gemmi.cif.as_number(word or "?") for word in words(column)])

    labels = [label or symbol for label, symbol in zip(words(3), words(4), strict=True)]
    fractions = np.transpose([numbers(axis) for axis in range(3)])
    for label, place, occupancy in zip(labels, fractions, numbers(5), strict=True):
        if not np.isfinite(place).all():
            raise InputError(f"site {label} has a coordinate that is not a number")
        if occupancy < _FULL:
            raise InputError(
                f"site {label} has an occupancy of {occupancy:g}, but an atom is there or not. "
                "Choose one arrangement of the disordered sites, and delete the others"
            )
    site, images = _images(fractions, _operations(block), vectors, labels)
    elements = [element_of(word or label) for word, label in zip(words(4), labels, strict=True)]
    charge = numbers(6 if table.has_column(6) else 7)
    return labelled_atoms(
        [labels[one] for one in site],
        [elements[one] for one in site],
        images @ vectors,
        vectors,
        box,
        lambda row: f"site {labels[site[row]]}",
        charge=charge[site] if np.isfinite(charge).any() else None,
    )


def _operations(block: gemmi.cif.Block) -> list[gemmi.Op]:
    """Those that the file lists, or else those of the space group that it names."""
    structure = gemmi.make_small_structure_from_block(block)
    if structure.symops:
        return [gemmi.Op(triplet) for triplet in structure.symops]
    structure.determine_and_set_spacegroup("H1N")
    name = structure.spacegroup_hm or structure.spacegroup_hall or structure.spacegroup_number
    group: gemmi.SpaceGroup | None = structure.spacegroup
    if not name:
        return [gemmi.Op()]
    if group is None:
        raise InputError(f"the space group {name} is unknown: list its operations")
    if group.ext in "12" and not structure.spacegroup_hall and ":" not in structure.spacegroup_hm:
        raise InputError(
            f"the space group {name} has two choices of origin: write '{group.hm} :1' or "
            f"'{group.hm} :2', or list its operations"
        )
    return list(group.operations())


def _images(
    fractions: Floats, operations: Sequence[gemmi.Op], vectors: Floats, labels: Sequence[str]
) -> tuple[Ints, Floats]:
    """The site and the fractional position of each atom of the cell."""
    if len(fractions) * len(operations) > limits.MAX_SITES:
        raise InputError(f"its cell has more than {limits.MAX_SITES:,} atoms, which is the limit")
    seitz = np.array([operation.float_seitz() for operation in operations])
    images = np.einsum("oij,sj->soi", seitz[:, :3, :3], fractions) + seitz[:, :3, 3]
    images = images.reshape(-1, 3) % 1.0 % 1.0  # a tiny negative number first rounds to 1
    site = np.repeat(np.arange(len(fractions)), len(operations))
    lengths = np.linalg.norm(vectors, axis=1)
    tree = KDTree(images * lengths % lengths, boxsize=lengths)
    first, second = tree.query_pairs(_SAME_SITE, output_type="ndarray").T
    # Some files list the whole cell and its symmetry too. Unlike atoms on one spot are kept, to be
    # refused as an overlap.
    element = np.array([element_of(label) for label in labels])[site]
    kept = np.delete(np.arange(len(site)), second[element[first] == element[second]])
    return site[kept], images[kept]


def _structure(structure: gemmi.Structure, box: Box | None) -> Atoms:
    residues = [r for chain in structure[len(structure) - 1] for r in chain] if structure else []
    found = [(n, r, atom) for n, r in enumerate(residues) for atom in r]
    if not found:
        raise InputError("it has no atoms")
    group = structure.find_spacegroup()
    if structure.cell.is_crystal() and group is not None and group.number > 1:
        raise InputError(
            f"its space group is {group.hm}, so it may hold only a part of the cell. Save it as "
            "CIF, or write P 1 there if the cell is whole"
        )
    places = [f"atom {atom.serial} ({atom.name} of {r.name} {r.seqid})" for _, r, atom in found]
    for place, (_, _, atom) in zip(places, found, strict=True):
        if atom.has_altloc():
            raise InputError(f"{place} has alternative locations: keep one")
    return labelled_atoms(
        [atom.name for _, _, atom in found],
        [
            atom.element.name
            if atom.element.atomic_number
            else element_of(atom.name, alone=len(residue) == 1)
            for _, residue, atom in found
        ],
        np.array([atom.pos.tolist() for _, _, atom in found]),
        np.array(structure.cell.orth.mat.tolist()).T if structure.cell.is_crystal() else None,
        box,
        places.__getitem__,
        molecule=np.array([number for number, _, _ in found]),
    )
