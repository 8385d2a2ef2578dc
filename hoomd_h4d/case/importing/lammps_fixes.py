"""The ensemble that the fixes of a LAMMPS script sample, and the atoms that they hold."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hoomd_h4d.case.importing import keys
from hoomd_h4d.case.importing.lammps_groups import AtomGroups
from hoomd_h4d.case.importing.setup import Holds, Setup
from hoomd_h4d.case.importing.styles import plain_style, rest_value
from hoomd_h4d.formats.structures.bonding import groups
from hoomd_h4d.formats.structures.lammps_input import ScriptLine
from hoomd_h4d.system import Floats, Ints, Mask

_RIGID = re.compile(r"rigid(/n[vp]t|/nve|/nph)?(/small)?")
_INTEGRATOR = re.compile(rf"nve(/limit)?|n[vp]t|nph|{_RIGID.pattern}")
_BAROSTAT = re.compile(r"(rigid/)?np[th](/small)?|press/(berendsen|langevin)")
_SHAKE = ("shake", "rattle")
# The columns of the first and the last temperature, where no keyword leads to them
_THERMOSTATS = dict.fromkeys(("langevin", "temp/berendsen", "temp/csld", "temp/csvr"), (4, 5))
_THERMOSTATS |= {"temp/rescale": (5, 6), "gcmc": (9, 9)}
_MASS_MATCH = 0.1  # of fix shake


@dataclass(frozen=True, eq=False)
class Fix:
    """A `fix` command."""

    line: ScriptLine
    members: Mask | None
    """Of its group when it was given. Rigid bodies and constraints keep to these."""

    @property
    def style(self) -> str:
        return plain_style(self.line.words[3])

    @property
    def name(self) -> str:
        return f"fix {self.line.words[3]} ({self.line.place})"

    @property
    def cancels_forces(self) -> bool:
        return self.style == "setforce" and self.line.numbers_or_nans(4) == [0, 0, 0]

    @property
    def is_barostat(self) -> bool:
        return bool(_BAROSTAT.fullmatch(self.style))

    @property
    def touches(self) -> tuple[keys.Key, ...]:
        """The keys that it changes in a way that is not followed."""
        known = _INTEGRATOR.fullmatch(self.style) or self.style in (*_THERMOSTATS, *_SHAKE)
        followed = (known and self.style != "gcmc") or self.is_barostat or self.cancels_forces
        return () if followed else keys.touched_by_fix(self.style)

    def ends(self, keyword: str) -> set[float]:
        """The two numbers after a keyword, between which a run goes."""
        words = self.line.words
        columns = [words.index(keyword, 4) + n for n in (1, 2)] if keyword in words[4:] else []
        return set(map(self.line.number_or_nan, columns))

    def temperatures(self) -> set[float]:
        if _INTEGRATOR.fullmatch(self.style):
            return self.ends("temp") | self.ends("langevin")
        return set(map(self.line.number_or_nan, _THERMOSTATS.get(self.style, ())))


def take_ensemble(setup: Setup, fixes: Sequence[Fix]) -> None:
    """Set the temperature and the pressure."""
    for fix in fixes:
        if fix.touches:
            setup.blank(f"The script's {fix.name} is not followed.", *fix.touches)
    if thermostats := [fix for fix in fixes if fix.temperatures()]:
        values = set().union(*(fix.temperatures() for fix in thermostats))
        setup.temperature = max((value for value in values if value > 0), default=None)
        if values != {setup.temperature}:
            names = " and ".join(fix.name for fix in thermostats)
            setup.blank(f"No one temperature follows from {names}.", keys.TEMPERATURE)
    elif any(_INTEGRATOR.fullmatch(fix.style) for fix in fixes):
        setup.blank("The script has no thermostat, but a case has a temperature.", keys.TEMPERATURE)
    for fix in (fix for fix in fixes if fix.is_barostat):
        values = fix.ends("iso") | ({setup.pressure} if setup.pressure else set())
        if len(values) == 1 and min(values) > 0 and not {"x", "y", "z"} & {*fix.line.words[4:]}:
            setup.pressure = min(values)
        if fix.ends("iso") != {setup.pressure}:
            cause = f"No one isotropic pressure above zero follows from {fix.name}."
            setup.blank(cause, keys.PRESSURE)


def holds_of(setup: Setup, fixes: Sequence[Fix], named: AtomGroups, at_rest: Mask) -> Holds:
    """`at_rest` marks the atoms that are known to have no velocity."""
    nobody = np.zeros_like(at_rest)

    def atoms_of(chosen: list[Fix], if_unknown: Mask) -> Mask:
        found = [named[fix.line.words[2]] for fix in chosen]
        for fix, members in zip(chosen, found, strict=True):
            if members is None and if_unknown.any():
                setup.blank(_unknown_group(fix), keys.FIXED)
        return np.asarray(np.any([nobody, *(if_unknown if m is None else m for m in found)], 0))

    integrators = [fix for fix in fixes if _INTEGRATOR.fullmatch(fix.style)]
    movers = integrators + [fix for fix in fixes if fix.style == "gcmc"]
    holds = Holds(~atoms_of(movers, ~nobody) if movers else nobody, moves=bool(movers))
    for fix in fixes:
        may_move = fix.touches == keys.ANYTHING or fix.style.startswith("nvt/")
        if may_move and (atoms_of([fix], nobody) & holds.still).any():
            cause = f"The script's {fix.name} may move atoms that nothing else does."
            setup.blank(cause, keys.FIXED)
    stirred = [fix for fix in fixes if fix.style in ("langevin", "temp/csld", "momentum", "gcmc")]
    for fix in (fix for fix in fixes if fix.cancels_forces):
        members = atoms_of([fix], ~nobody)
        if (members & ~holds.still & (~at_rest | atoms_of(stirred, ~nobody))).any():
            setup.blank(f"The atoms of {fix.name} feel no force, but may move.", keys.FIXED)
        holds.still = holds.still | (members & (named[fix.line.words[2]] is not None))
    for fix in fixes:
        if fix.style in _SHAKE or _RIGID.fullmatch(fix.style):
            if fix.members is None or "$" in "".join(fix.line.words[4:5]):
                setup.blank(_unknown_group(fix), keys.SPECIES)
            elif fix.style in _SHAKE:
                _shake(setup, holds, fix, fix.members & ~holds.still, named)
            else:
                holds.bodies += _rigid_bodies(setup, fix, fix.members & ~holds.still, named)
        elif fix.style == "gcmc" and "mol" in fix.line.words[4:] and not integrators:
            holds.bodies += groups(np.flatnonzero(~holds.still), setup.atoms.molecule)
    return holds


def _unknown_group(fix: Fix) -> str:
    return f"The atoms of {fix.name} are not known: define its group by type, molecule or id."


def _rigid_bodies(setup: Setup, fix: Fix, members: Mask, named: AtomGroups) -> list[Ints]:
    if not {"force", "torque", "infile"} & {*fix.line.words[5:]}:
        match fix.line.words[4:]:
            case ["molecule", *_]:
                return groups(np.flatnonzero(members), setup.atoms.molecule)
            case ["single", *_]:
                return groups(np.flatnonzero(members), np.zeros_like(setup.atoms.type))
            case ["group", _, *rest]:
                own = [named[name] for name in rest[: fix.line.whole(5)]]
                if len(known := [group for group in own if group is not None]) == len(own):
                    return [np.flatnonzero(members & g) for g in known if (members & g).sum() > 1]
    setup.blank(f"The bodies of {fix.name} are not followed.", keys.SPECIES)
    return []


def _shake(setup: Setup, holds: Holds, fix: Fix, members: Mask, named: AtomGroups) -> None:
    """A pair, or three atoms with their angle, are rigid if nothing else is bonded to them."""
    atoms, bonds, angles = setup.atoms, setup.bonded["bonds"], setup.bonded["angles"]
    labels = {"b": bonds.numbers, "a": angles.numbers, "t": named.labels}
    lists, keyword = defaultdict[str, list[str]](list), ""
    for word in fix.line.words[7:]:
        if word in ("b", "a", "t", "m", "mol", "kbond"):
            keyword = word
        elif "$" in word:
            setup.blank(f"The value of {word} in {fix.name} is not known.", keys.SPECIES)
        else:
            lists[keyword].append(labels.get(keyword, {}).get(word, word))
    masses, types = (fix.line.having(*lists[key]) for key in "mt")
    chosen = np.isin(named.numbers, types.reals("t", len(types.words)))
    for mass in masses.reals("m", len(masses.words)):
        chosen |= np.abs(setup.masses - mass) <= _MASS_MATCH
    held = np.isin(bonds.types, lists["b"]) | chosen[atoms.type[bonds.rows]].any(axis=1)
    held &= members[bonds.rows].all(axis=1)

    sizes, by_molecule = np.bincount(atoms.piece), defaultdict[int, list[int]](list)
    for index in np.flatnonzero(held).tolist():
        by_molecule[atoms.piece[bonds.rows[index, 0]]].append(index)
    bent = [a for a in zip(angles.rows.tolist(), angles.types, strict=True) if a[1] in lists["a"]]
    bends = {frozenset(row): own for row, own in bent}
    for molecule, own in by_molecule.items():
        rows, counts = np.unique(bonds.rows[own], return_counts=True)
        bend = bends.get(frozenset(rows.tolist()))
        if len(own) + 1 == len(rows) == sizes[molecule] and (len(own) == 1 or bend):
            centre = rows[counts.argmax()]
            order = np.array([centre, *(bonds.rows[own].sum(axis=1) - centre)])
            shape = _shape(setup, [bonds.types[index] for index in own], bend)
            if np.isfinite(shape).all():
                holds.shaken.append((order, shape))
                continue
        holds.constrained |= {("bonds", bonds.types[index]) for index in own}
    pairs = set(map(frozenset, bonds.rows[held].tolist()))
    whole = {row for order, _ in holds.shaken for row in order.tolist()}
    for (a, b, c), own_type in bent:
        if b not in whole and {frozenset((a, b)), frozenset((b, c))} <= pairs:
            holds.constrained.add(("angles", own_type))


def _shape(setup: Setup, bond_types: list[str], angle_type: str | None) -> Floats:
    """SHAKE takes it from the coefficients, and not from the file's positions."""
    angle = math.radians(rest_value(setup.bonded["angles"], angle_type)) if angle_type else 0.0
    arms = [[1.0, 0.0, 0.0], [math.cos(angle), math.sin(angle), 0.0]]
    lengths = [rest_value(setup.bonded["bonds"], own) for own in bond_types]
    return np.vstack([np.zeros(3), np.array(arms[: len(lengths)]) * np.array(lengths)[:, None]])
