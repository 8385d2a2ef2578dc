"""Read CIF files, which gemmi parses."""

import re
from dataclasses import replace
from typing import cast

import gemmi
import numpy as np

from hoomd_h4d.formats.structures.atoms import Atoms, labelled_atoms
from hoomd_h4d.formats.structures.elements import element_of, spelt_element
from hoomd_h4d.formats.structures.pdb import FULL, partly_occupied, residue_atoms
from hoomd_h4d.formats.structures.symmetry import whole_cell
from hoomd_h4d.system import Box, Floats, InputError

_CELL_TAGS = [f"_cell_length_{x}" for x in "abc"] + [
    f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")
]
_USUAL_CHARGES = ("_atom_site_charge", "_atom_site_partial_charge")
_CHARGES = r"_atom_(site|type)_(?!.*formal).*charge.*"
_SYMMETRY = r".*(space_group.*(name|number|symop)|symmetry_(equiv|int_tables)).*"
_CREDIT = r"[ \t]*_(?:citation|publ|journal|audit)\S*"
_CREDITS = re.compile(
    rf"^{_CREDIT}[ \t]+\S.*|^loop_\s*\n(?:{_CREDIT}\s*\n)+(?:(?![ \t]*(?:_|loop_|data_)).*\n)*",
    re.MULTILINE,
)


def parse_cif(text: str, box: Box | None = None) -> Atoms:
    """The whole cell, with every image of each site."""
    has_residues = re.search(r"_atom_site\.(label|auth)_comp_id", text)  # so it is mmCIF
    try:
        # Newer dictionaries put a dot in a tag, where gemmi expects that only of mmCIF.
        document = _document(text if has_residues else re.sub(r"(?<!\S)(_\w+)\.", r"\1_", text))
        blocks = [block for block in document if _tags(block, r"_atom_site.(fract|cartn)_x")]
        if len(blocks) > 1:
            names = ", ".join(block.name for block in blocks[:3]) + ", ..." * (len(blocks) > 3)
            raise InputError(f"it holds {len(blocks)} structures ({names}): keep one data_ block")
        if not blocks:
            raise InputError("it has no atoms: it needs _atom_site_fract_x or _atom_site_Cartn_x")
        if has_residues:
            return residue_atoms(gemmi.make_structure_from_block(blocks[0]), box)
        return _crystal(blocks[0], document, box)
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        reason = re.sub(r"^(string|data):(\d+)\S*", r"line \2:", str(error))
        raise InputError(f"this is not a readable CIF file: {reason}") from None


def _document(text: str) -> gemmi.cif.Document:
    """Citations that were typed by hand often break the syntax, and hold nothing that is needed."""
    try:
        return gemmi.cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError):
        bare = _CREDITS.sub(lambda match: "\n" * match[0].count("\n"), text)
        return gemmi.cif.read_string(bare, check_level=0)


def _tags(block: gemmi.cif.Block, pattern: str) -> list[str]:
    """Those that match, and have a value."""
    tags = list[str]()
    for item in block:
        tags += item.loop.tags if item.loop else cast(list[str], item.pair or [])[:1]
    matches = (tag for tag in tags if re.fullmatch(pattern, tag, re.IGNORECASE))
    return [tag for tag in matches if any(map(gemmi.cif.as_string, block.find_values(tag)))]


class _Sites:
    """The columns of a block's table of sites. One that it lacks is empty."""

    def __init__(self, block: gemmi.cif.Block) -> None:
        self.axes = "fract" if _tags(block, "_atom_site_fract_x") else "Cartn"
        self._block, self._count = block, len(block.find_values(f"_atom_site_{self.axes}_x"))

    def words(self, tag: str) -> list[str]:
        column = self._block.find_values(tag)
        return [column.str(row) if len(column) == self._count else "" for row in range(self._count)]

    def numbers(self, tag: str) -> Floats:
        return np.array([gemmi.cif.as_number(word or "?") for word in self.words(tag)])


def _crystal(block: gemmi.cif.Block, document: gemmi.cif.Document, box: Box | None) -> Atoms:
    for tag in _CELL_TAGS:
        if not gemmi.cif.as_number(block.find_value(tag) or "?") > 0:
            raise InputError(f"{tag} is missing, or is not a number above zero")
    structure, sites = _symmetry(block, document), _Sites(block)
    if not structure.cell.volume > 0:
        raise InputError("the edges of its cell enclose no volume")
    vectors = np.array(structure.cell.orth.mat.tolist()).T
    symbols = sites.words("_atom_site_type_symbol")
    labels = [a or b for a, b in zip(sites.words("_atom_site_label"), symbols, strict=True)]
    if not labels or not all(labels):
        raise InputError("each of its atoms needs an _atom_site_label or an _atom_site_type_symbol")
    places = np.transpose([sites.numbers(f"_atom_site_{sites.axes}_{axis}") for axis in "xyz"])
    for row in np.flatnonzero(~(np.abs(places) < 1e6).all(axis=1)):
        raise InputError(f"site {labels[row]} has a coordinate that is not a number")
    if sites.axes == "Cartn":
        for tag in _tags(block, r"_atom_sites_(cartn|fract)_tran.*"):
            raise InputError(f"{tag} gives it axes of its own: save it with fractional coordinates")
        places = places @ np.linalg.inv(vectors)
    _require_order(sites, labels)
    charge, columns = _charges(block, sites)
    stated = [element_of(a) or spelt_element(b) for a, b in zip(symbols, labels, strict=True)]
    elements = [element or element_of(label) for element, label in zip(stated, labels, strict=True)]
    rounded = np.zeros(len(labels)) if charge is None else np.nan_to_num(charge).round(3)
    kinds = list(zip(elements, rounded.tolist(), strict=True))
    code = gemmi.cif.as_string(block.find_value("_space_group_IT_coordinate_system_code") or "?")
    site, images = whole_cell(structure, code if code in ("1", "2") else "", places, kinds)
    atoms = labelled_atoms(
        [labels[one] for one in site],
        [stated[one] for one in site],
        images @ vectors,
        vectors,
        box,
        lambda row: f"site {labels[site[row]]}",
        charge=None if charge is None else charge[site],
    )
    return replace(atoms, crystal=True, charge_columns=columns)


def _symmetry(block: gemmi.cif.Block, document: gemmi.cif.Document) -> gemmi.SmallStructure:
    """The cell and the space group. One that gemmi does not see must not pass for P 1."""
    structure = gemmi.make_small_structure_from_block(block)
    for tag in _tags(block, r"_space_group_name_h-m.*"):
        structure.spacegroup_hm = structure.spacegroup_hm or block.find_values(tag).str(0)
    named = structure.spacegroup_hm or structure.spacegroup_hall or structure.spacegroup_number
    if not (named or structure.symops):
        for name, tag in [(one.name, tag) for one in document for tag in _tags(one, _SYMMETRY)]:
            raise InputError(
                f"its symmetry cannot be taken from {tag} in data_{name}: list the "
                "operations as _space_group_symop_operation_xyz, in the block of the atoms"
            )
    return structure


def _require_order(sites: _Sites, labels: list[str]) -> None:
    for label, flag in zip(labels, sites.words("_atom_site_calc_flag"), strict=True):
        if flag == "dum":
            raise InputError(f"site {label} is a dummy, with no true place: place it or delete it")
    occupancy = sites.numbers("_atom_site_occupancy")
    for row in np.flatnonzero(occupancy < FULL):
        raise partly_occupied(f"site {labels[row]}", occupancy[row])
    groups = zip(sites.words("_atom_site_disorder_group"), labels, occupancy, strict=True)
    alternatives = {g: label for g, label, share in groups if g.strip("0") and np.isnan(share)}
    if len(alternatives) > 1:
        names = " and ".join(list(alternatives.values())[:2])
        raise InputError(f"sites {names} are in different disorder groups: keep one group")


def _charges(block: gemmi.cif.Block, sites: _Sites) -> tuple[Floats | None, tuple[str, ...]]:
    """The charges, or else the tags of several sets among which only the user can choose."""
    by_type = block.find_values("_atom_type_symbol").get_loop()  # its rows are no sites
    tags = [tag for tag in _tags(block, _CHARGES) if not by_type or tag not in by_type.tags]
    found = {tag: sites.numbers(tag) for tag in (*_USUAL_CHARGES, *tags)}
    given = [tag for tag, values in found.items() if np.nan_to_num(values).any()]
    if len(given) == 1 or (given and given[0] in _USUAL_CHARGES):
        return found[given[0]], ()
    return None, tuple(given)
