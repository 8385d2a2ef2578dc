"""LAMMPS's pair styles and mixing rules, as the keys of a case."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from hoomd_h4d.case.importing.keys import COULOMB_CUTOFF, CUTOFF, PAIRS
from hoomd_h4d.case.importing.setup import Setup
from hoomd_h4d.case.importing.styles import Entry, plain_style
from hoomd_h4d.formats.lines import Line
from hoomd_h4d.formats.structures.atoms import PairCoefficients

_LENNARD_JONES = re.compile(
    r"lj/(cut|charmm|charmmfsw)(/(coul|tip4p)/(long|msm|cut|debye|dsf|wolf|charmm|charmmfsh))?"
)
_NO_FORCE = PairCoefficients(0.0, 0.0)
_NO_SCRIPT = "A data file does not say how its coefficients are used: add --input SCRIPT."


def is_lennard_jones(style: str) -> bool:
    """Whether its coefficients are those of the 12-6 potential. That is assumed of no style."""
    return not style or bool(_LENNARD_JONES.fullmatch(plain_style(style)))


def coefficients_of(line: Line, style: str) -> PairCoefficients:
    """Of the words after `pair_coeff`."""
    if len(line.words) < 4:
        raise line.fail("a pair needs two types, an epsilon and a sigma")
    has_cutoff = len(line.words) > 4 and "charmm" not in style
    return PairCoefficients(line.real(2), line.real(3), line.real(4) if has_cutoff else None)


def cutoffs_of(style: str, line: Line) -> list[float]:
    """Of the words after a Lennard-Jones style. The last is Coulomb's."""
    first = 5 if "tip4p" in style else int(bool(re.search("charmm|debye|dsf|wolf", style)))
    if len(line.words) <= first:
        raise line.fail(f"pair_style {style} lacks its cutoff")
    return [line.real(column) for column in range(first, len(line.words))]


def settle_pairs(setup: Setup) -> None:
    """Give `setup` the coefficients of every pair that it can, and only the charges that act."""
    if not is_lennard_jones(setup.style):
        cause = f"Pair style {setup.style} is not Lennard-Jones 12-6, so each type has blanks."
        setup.blank(cause, CUTOFF)
        setup.pairs.clear()
        return
    if setup.style and not re.search("coul|tip4p", setup.style) and setup.atoms.charge.any():
        note = f"Pair style {setup.style} has no Coulomb term, so no type has a charge."
        setup.notes.append(note)
        setup.atoms = replace(setup.atoms, charge=np.zeros_like(setup.atoms.charge))
    pairs, rule = setup.pairs, _rule(setup)
    own = sorted(i for i, j in pairs if i == j)
    for i, j in (key for key in combinations(own, 2) if key not in pairs):
        one, other = pairs[i, i], pairs[j, j]
        pairs[i, j] = _mixed(rule, one, other)
        if one.sigma != other.sigma and pairs[i, j].epsilon and not setup.has_script:
            setup.blank(_NO_SCRIPT, ("model", "mixing"))
    excluded = set(setup.excluded)
    if "tip4p" in setup.style and (line := setup.style_arguments):
        # That style leaves out its hydrogen's pairs, but not their tail correction.
        hydrogen = {n for n, own in enumerate(setup.atoms.type_names) if line.words[1] in own}
        excluded |= {key for key in pairs if hydrogen & {*key} and _acting(pairs[key]).epsilon}
    if excluded and setup.modifiers.get("tail") == "yes":
        setup.blank("The tail correction counts pairs that have no force.", ("model", "tail"))
    pairs |= {key: replace(pairs.get(key, _NO_FORCE), epsilon=0.0) for key in excluded}


def pair_settings(setup: Setup, fixed: Collection[int], reduced: bool) -> Entry:
    """The keys of `[model]` that are no tables. `fixed` lists the types that never move."""
    style, line, cutoffs = setup.style, setup.style_arguments, []
    if line is not None and is_lennard_jones(style):
        cutoffs = cutoffs_of(style, line)
    elif setup.pairs and not setup.has_script:
        keys = (("model", key) for key in ("units", "cutoff", "shift", "tail"))
        setup.blank(_NO_SCRIPT, *keys)
    elif setup.has_script and line is None:
        setup.blank("No pair_style gives a cutoff.", CUTOFF)
    cutoff = cutoffs[0] if cutoffs else 2.5 if reduced else 10.0
    own = _cutoffs(setup, fixed, cutoff) or {cutoff}
    if len(own) > 1:
        cause = f"Pairs have cutoffs from {min(own):g} to {max(own):g}, but a case has one."
        setup.blank(cause, CUTOFF)
    if "charmm" in style and is_lennard_jones(style):
        setup.blank(f"Pair style {style} has a switching function, but a case has none.", CUTOFF)
    if setup.modifiers.get("compute") == "no":
        setup.blank("The script's pair_modify turns the pair terms off.", PAIRS)
    table: Entry = {"cutoff": max(own)}
    if setup.atoms.charge.any():
        if cutoffs and cutoffs[-1] != max(own):
            table["coulomb_cutoff"] = cutoffs[-1]
        if re.search("(coul|tip4p)/(?!long|msm)", style):
            cause = f"The Coulomb term of {style} is not Ewald's sum, which a case has."
            setup.blank(cause, COULOMB_CUTOFF)
    table |= {key: setup.modifiers.get(key) == "yes" for key in ("shift", "tail")}
    table |= {"dielectric": setup.dielectric} if setup.dielectric != 1 else {}
    geometric = _rule(setup) == "geometric" and bool(setup.pairs)
    return table | {"mixing": "geometric" if geometric else "lorentz-berthelot"}


def own_coefficients(setup: Setup, index: int) -> Entry | None:
    """The keys of a type. None if nothing gives them."""
    if (pair := setup.pairs.get((index, index))) is None:
        return None
    return _entry(pair, setup.energy) if _acting(pair).epsilon else {}


def cross_terms(setup: Setup, names: Sequence[str], mixing: str) -> Entry:
    """`[model.pairs]`, with those that the case's mixing rule does not give."""
    pairs, table = setup.pairs, dict[str, Entry]()
    for i, j in combinations(np.unique(setup.atoms.type).tolist(), 2):
        if (i, j) not in pairs:
            continue
        given, mixed = _acting(pairs[i, j]), PairCoefficients(math.nan, math.nan)
        if (i, i) in pairs and (j, j) in pairs:
            mixed = _acting(_mixed(mixing, _acting(pairs[i, i]), _acting(pairs[j, j])))
        if not np.allclose((given.epsilon, given.sigma), (mixed.epsilon, mixed.sigma), 1e-6, 0):
            table.setdefault(names[i], {})[names[j]] = _entry(given, setup.energy)
    return table


def _rule(setup: Setup) -> str:
    default = "arithmetic" if "charmm" in setup.style else "geometric"
    return setup.modifiers.get("mix", default)


def _mixed(rule: str, one: PairCoefficients, other: PairCoefficients) -> PairCoefficients:
    """A cutoff of NaN stands for the mean of two that may differ."""
    a, b, epsilon = one.sigma, other.sigma, math.sqrt(abs(one.epsilon * other.epsilon))
    sigma = math.sqrt(abs(a * b)) if rule == "geometric" else (a + b) / 2
    if rule == "sixthpower":
        sigma = ((a**6 + b**6) / 2) ** (1 / 6)
        epsilon *= (a * b) ** 3 / (sigma**6 or 1.0)
    return PairCoefficients(epsilon, sigma, one.cutoff if one.cutoff == other.cutoff else math.nan)


def _cutoffs(setup: Setup, fixed: Collection[int], default: float) -> set[float]:
    """Those of the pairs that exert a force on something that moves."""
    found, pairs = set[float](), setup.pairs
    for i, j in combinations_with_replacement(np.unique(setup.atoms.type).tolist(), 2):
        pair = pairs.get((i, j), _NO_FORCE)
        if _acting(pair).epsilon and not (i in fixed and j in fixed):
            own = (pairs[i, i], pairs[j, j]) if math.isnan(pair.cutoff or 0) else (pair,)
            found |= {default if each.cutoff is None else each.cutoff for each in own}
    return found


def _acting(pair: PairCoefficients) -> PairCoefficients:
    return pair if pair.epsilon and pair.sigma else _NO_FORCE


def _entry(pair: PairCoefficients, energy: float) -> Entry:
    entry = {"sigma": pair.sigma, "epsilon": pair.epsilon * energy}
    return entry if pair.sigma else {"epsilon": 0.0}
