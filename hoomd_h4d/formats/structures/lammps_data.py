"""Read the box, atoms, bonded terms, masses and coefficients of a LAMMPS data file."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.atoms import (
    NO_MOLECULE,
    Atoms,
    BondedSection,
    PairCoefficients,
    upright,
)
from hoomd_h4d.system import Box, Floats, InputError, Ints

# The columns before x y z, which three image flags may follow.
ATOM_STYLES = {
    "atomic": ("id", "type"),
    "charge": ("id", "type", "charge"),
    "molecular": ("id", "molecule", "type"),
    "bond": ("id", "molecule", "type"),
    "angle": ("id", "molecule", "type"),
    "full": ("id", "molecule", "type", "charge"),
}
_OTHER_STYLES = re.compile(
    r"amoeba|body|bpm|dielectric|dipole|[emt]?dpd|electron|ellipsoid|hybrid|line|meso|mesont|oxdna"
    r"|peri|rheo|smd|sph|sphere|spin|template|tri|wavepacket"
)
_HEADER_LINE = re.compile(r"(.*?) ([a-z]+(?: [a-z]+)*)")
_SECTION_TITLE = re.compile(r"[A-Za-z_][\w/-]*( [A-Za-z_][\w/-]*)*")
_KNOWN_TITLE = re.compile(r"Atoms|Velocities|Masses|Bonds|Angles|Dihedrals|Impropers|.* Coeffs")
_ATOMS_IN = {"Bond": 2, "Angle": 3, "Dihedral": 4, "Improper": 4}


@dataclass
class _Section:
    comment: str = ""
    lines: list[Line] = field(default_factory=list)
    titled_at: int = 0
    """The line of its title, or 0 if the file lacks it."""

    @property
    def labels(self) -> dict[str, str]:
        """The number of the type that each label stands for."""
        return {line.words[-1]: line.words[0] for line in self.lines}


_Sections = defaultdict[str, _Section]


@dataclass(frozen=True, eq=False, kw_only=True)
class LammpsAtoms(Atoms):
    """With what only the commands of a script can ask for."""

    ids: Ints
    columns: tuple[str, ...]
    corner: list[float]
    """xlo, ylo and zlo."""
    has_velocities: bool
    labels: dict[str, str]
    """The number of the type that each stands for."""
    pair_lines: list[Line]
    """Each with two types and their coefficients, as `pair_coeff` takes them."""


def parse_lammps_data(text: str) -> Atoms:
    """Raises InputError, naming the line, for any mistake in the text."""
    header, sections = _split(text)
    if "atoms" not in header:
        raise InputError(
            "this is not GSD, CIF, PDB, .gro or XYZ, and as LAMMPS data it lacks 'N atoms'"
        )
    _check_lengths(header, sections)
    lines = sections["Atoms"].lines
    columns = _columns(sections, header) if lines else ATOM_STYLES["atomic"]
    lines.sort(key=lambda line: line.whole(0))
    row_of = {line.whole(0): row for row, line in enumerate(lines)}
    for row, line in enumerate(lines):
        if row_of[line.whole(0)] != row:
            raise line.fail(f"atom id {line.words[0]} appears twice")

    def column(name: str) -> Floats:
        if name not in columns:
            return np.zeros(len(lines))
        read = Line.whole if name == "molecule" else Line.real
        return np.array([read(line, columns.index(name)) for line in lines], dtype=float)

    molecule = column("molecule").astype(np.int64)
    position = [[line.real(len(columns) + axis) for axis in range(3)] for line in lines]
    box, corner, centred = _centred(header, np.reshape(position, (-1, 3)))
    like, unlike = sections["Pair Coeffs"], sections["PairIJ Coeffs"]
    like.lines = [line.having(line.words[0], *line.words) for line in like.lines]
    labels = sections["Atom Type Labels"]
    type_names, types = _types([line.words[columns.index("type")] for line in lines], labels)
    type_of = {name: index for index, names in enumerate(type_names) for name in names}
    masses = {type_of.get(one.words[0]): one.number_or_nan(1) for one in sections["Masses"].lines}
    return LammpsAtoms(
        ids=np.array(list(row_of), dtype=np.int64),
        columns=columns,
        corner=corner,
        has_velocities=bool(sections["Velocities"].lines),
        labels=labels.labels,
        pair_lines=like.lines + unlike.lines,
        box=box,
        type_names=type_names,
        type=types,
        position=centred,
        charge=column("charge"),
        molecule=np.where(molecule > 0, molecule, NO_MOLECULE),
        bonds=_rows("Bond", sections, row_of),
        describe=lambda row: f"atom {lines[row].words[0]} (line {lines[row].number})",
        mass=np.array([masses.get(own, math.nan) for own in range(len(type_names))])[types],
        pairs=_pairs(like, type_of) | _pairs(unlike, type_of),
        bonded=lambda: {f"{t.lower()}s": _bonded(t, sections, row_of) for t in _ATOMS_IN},
    )


def _split(text: str) -> tuple[dict[str, Line], _Sections]:
    """The header's numbers by their keywords, and the sections by their titles."""
    header: dict[str, Line] = {}
    sections = _Sections(_Section)
    section = None
    for number, raw in enumerate(text.split("\n"), 1):
        content, _, comment = raw.partition("#")
        line = Line(number, content.split())
        joined = " ".join(line.words)
        if not joined or (section and number == section.titled_at + 1 and _is_caption(line)):
            continue
        if "atoms" in header and _SECTION_TITLE.fullmatch(joined):
            if joined in sections:
                raise line.fail(f"a second {joined} section")
            section = sections[joined] = _Section(comment.strip(), titled_at=number)
        elif section is not None:
            section.lines.append(line)
        elif match := _HEADER_LINE.fullmatch(joined[:200]):
            header[match[2]] = line = Line(number, match[1].split())
            if match[2] == "atoms" and not match[1].isdecimal():
                del header["atoms"]  # a title that happens to end in this word
            elif match[2] == "atoms" and line.whole(0) > limits.MAX_SITES:
                raise line.fail(f"more than {limits.MAX_SITES:,} atoms, which is the limit")
        elif "atoms" in header:
            raise line.fail(f"{joined!r:.60} is neither a header line nor a section's title")
    return header, sections


def _is_caption(line: Line) -> bool:
    """LAMMPS skips the line under a title. Here it is kept if it looks like data or a title."""
    numbers = list(map(math.isfinite, line.numbers_or_nans()))
    is_data = any(numbers[:2]) and (2 * sum(numbers) >= len(numbers))
    return not is_data and not _KNOWN_TITLE.fullmatch(" ".join(line.words))


def _check_lengths(header: dict[str, Line], sections: _Sections) -> None:
    """Sections that are not read are counted too: a short one means that the file was cut off."""
    for title in ("Atoms", "Velocities", "Bonds", "Angles", "Dihedrals", "Impropers"):
        if title == "Velocities" and not sections[title].titled_at:
            continue
        found, keyword = len(sections[title].lines), title.replace("Velocities", "Atoms").lower()
        promised = header[keyword].whole(0) if keyword in header else 0
        if found != promised:
            cause = ": is the file truncated?" if found < promised else ""
            raise InputError(
                f"the header promises {promised} {keyword}, but {title} has {found} lines{cause}"
            )


def _centred(header: dict[str, Line], position: Floats) -> tuple[Box, list[float], Floats]:
    """The box, its corner, and the positions as seen from its centre."""

    def numbers(keyword: str, count: int) -> list[float]:
        if keyword not in header:
            raise InputError(f"the header has no '{keyword}' line")
        return header[keyword].reals(keyword, count)

    if "avec" in header:  # a general triclinic box
        vectors = [numbers(edge, 3) for edge in ("avec", "bvec", "cvec")]
        origin = numbers("abc origin", 3) if "abc origin" in header else 0.0
        box, position = upright(np.array(vectors), position - origin)
        return box, [math.nan] * 3, position
    low, high = np.transpose([numbers(f"{axis}lo {axis}hi", 2) for axis in "xyz"])
    for axis, length in zip("xyz", high - low, strict=True):
        if length < 1e-9:
            raise header[f"{axis}lo {axis}hi"].fail(f"{axis}hi must be above {axis}lo")
    xy, xz, yz = numbers("xy xz yz", 3) if "xy xz yz" in header else (0.0, 0.0, 0.0)
    lx, ly, lz = (high - low).tolist()
    box = Box(lx, ly, lz, xy / ly, xz / lz, yz / lz)
    return box, low.tolist(), position - (low + box.vectors.sum(axis=0) / 2)


def _columns(sections: _Sections, header: dict[str, Line]) -> tuple[str, ...]:
    """The atom style, from the comment on the title or else from the lines themselves."""
    section, velocities = sections["Atoms"], sections["Velocities"].lines
    first, comment = section.lines[0], section.comment.lower()
    named = re.split(r"[\s,;:/]", comment)[0]
    if named not in ATOM_STYLES and (_OTHER_STYLES.fullmatch(named) or comment.isalpha()):
        raise first.fail(f"atom style {named} is none of {', '.join(ATOM_STYLES)}")
    if named not in ATOM_STYLES and velocities and len(velocities[0].words) > 4:
        raise velocities[0].fail(f"these columns fit no atom style of {', '.join(ATOM_STYLES)}")
    candidates = [named] if named in ATOM_STYLES else ["atomic", "charge", "molecular", "full"]
    fitting = [
        style for style in candidates if len(first.words) - len(ATOM_STYLES[style]) in (3, 6)
    ]
    if not fitting:
        raise first.fail(f"these columns do not fit atom style {' or '.join(candidates)}")
    for line in section.lines:
        if len(line.words) != len(first.words):
            raise line.fail(f"{len(line.words)} columns, but the first atom has {len(first.words)}")
    if len(fitting) > 1 and sections["Bonds"].titled_at:
        fitting.remove("charge")
    if len(fitting) > 1:
        types = header["atom types"].whole(0) if "atom types" in header else math.inf
        fitting = [s for s in fitting if _holds_types(section, ATOM_STYLES[s].index("type"), types)]
    if len(fitting) != 1:
        raise first.fail("the atom style is unclear: name it, as in 'Atoms # charge'")
    return ATOM_STYLES[fitting[0]]


def _holds_types(section: _Section, column: int, types: float) -> bool:
    words = {line.words[column] for line in section.lines}
    return all(
        word[0].isalpha() or (word.isdecimal() and 1 <= float(word) <= types) for word in words
    )


def _types(words: list[str], labels: _Section) -> tuple[tuple[tuple[str, ...], ...], Ints]:
    aliases = {word: tuple(line.words) for line in labels.lines for word in line.words}
    index: dict[tuple[str, ...], int] = {}
    types = [index.setdefault(aliases.get(word, (word,)), len(index)) for word in words]
    return tuple(index), np.array(types, dtype=np.int64)


def _pairs(section: _Section, type_of: dict[str, int]) -> dict[tuple[int, int], PairCoefficients]:
    """These are only compared with a model's, so a line that has no two numbers is passed over."""
    pairs = {}
    for line in section.lines:
        numbers = list(filter(math.isfinite, line.numbers_or_nans(2)))
        if len(numbers) >= 2 and type_of.keys() >= {*line.words[:2]}:
            style = line.words[2] if line.words[2][0].isalpha() else section.comment  # for hybrid
            has_cutoff = numbers[2:] and style.startswith("lj/cut") and "soft" not in style
            cutoff = numbers[2] if has_cutoff else None
            i, j = sorted(type_of[name] for name in line.words[:2])
            pairs[i, j] = PairCoefficients(numbers[0], numbers[1], cutoff, style)
    return pairs


def _rows(term: str, sections: _Sections, row_of: dict[int, int]) -> Ints:
    count, rows = _ATOMS_IN[term], []
    for line in sections[f"{term}s"].lines:
        ids = [line.whole(column) for column in range(2, len(line.words))]
        if len(ids) != count or not row_of.keys() >= set(ids):
            name = f"{'an' if term[0] in 'AI' else 'a'} {term.lower()}"
            raise line.fail(f"{name} needs an id, a type and the ids of {count} atoms in the file")
        rows.append([row_of[atom] for atom in ids])
    return np.array(rows, dtype=np.int64).reshape(-1, count)


def _bonded(term: str, sections: _Sections, row_of: dict[int, int]) -> BondedSection:
    numbers, given = sections[f"{term} Type Labels"].labels, sections[f"{term} Coeffs"]
    rows = _rows(term, sections, row_of)
    types = [numbers.get(line.words[1], line.words[1]) for line in sections[f"{term}s"].lines]
    coefficients = {numbers.get(one.words[0], one.words[0]): one.after(1) for one in given.lines}
    hybrid = any(line.words and line.words[0][0].isalpha() for line in coefficients.values())
    style = "hybrid" if hybrid else given.comment.partition(" ")[0]
    return BondedSection(types, rows, style, coefficients, numbers)
