"""Compare what a start file says of its atoms with the model, whose values are the ones used."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import constants

from hoomd_h4d.case.assembly import fixed_types
from hoomd_h4d.case.schema.values import HOST_SUFFIX
from hoomd_h4d.formats.structures.atoms import Atoms, PairCoefficients
from hoomd_h4d.model import Model
from hoomd_h4d.system import Floats, InputError, Ints, Mask

# How far a number may be off by its rounding. The oxygens of SPC/E and TIP3P are 0.5% apart.
_TOLERANCE = {"mass": 0.01, "charge": 0.002, "sigma": 0.002, "epsilon": 0.01}
_NET_CHARGE_DIGITS = 1e-3
_REPULSIVE = 1.2  # a cutoff below this many sigma leaves no well
_ION = re.compile(r"(Li|Na|K|Rb|Cs|Mg|Ca|Sr|Ba|Zn|F|Cl|Br|I)(\d?[+-]+\d?)?", re.IGNORECASE)
# Styles whose lines begin with an epsilon and a sigma too. Any other's numbers show it anyway.
_NOT_12_6 = re.compile(r"(lj/class2|lj96|lj/expand|mie/|nm/)\S*")
_KJ_PER_MOL_IN_EV = constants.e * constants.N_A / constants.kilo

_Finding = tuple[tuple[int, ...], str]
"""One of the file's types or a pair of them, and what differs."""


def mismatches(atoms: Atoms, lookup: Ints, model: Model, own_epsilon: Floats) -> Iterator[str]:
    """A warning for each type or pair that differs. Charges that show a wrong map are refused.

    `lookup` holds the model's type for each of the file's, or a negative number for none.
    `own_epsilon` is the model's before the terms among fixed atoms were dropped.
    """
    found = defaultdict[tuple[int, ...], list[str]](list)
    for types, difference in (
        *_names(atoms, lookup, model),
        *_masses(atoms, lookup, model),
        *_charges(atoms, lookup, model),
        *_coefficients(atoms, lookup, model, own_epsilon),
    ):
        found[types].append(difference)
    told = set[str]()
    for types, differences in found.items():
        if len(types) == 2 and any((one,) in found for one in types):
            continue  # a pair only repeats what its types have shown
        theirs = "-".join(atoms.type_names[one][0] for one in types)
        ours = "-".join(model.type_names[lookup[one]] for one in types)
        if atoms.elements and ours in told:
            continue  # a structure may have a label for each of its atoms
        told.add(ours)
        yield (
            f"{'pair' if types[1:] else 'type'} {theirs} is run as the model's {ours}, but the "
            f"file gives it {', '.join(differences)}. If it is another ion or another force "
            "field, correct system.types or the [model]: only the model's values are used"
        )


def _names(atoms: Atoms, lookup: Ints, model: Model) -> Iterator[_Finding]:
    for index in np.flatnonzero(lookup >= 0).tolist():
        ours = model.type_names[lookup[index]]
        for name in set(atoms.type_names[index]) - {ours, ours.removesuffix(HOST_SUFFIX)}:
            ions = {match and match[1].lower() for match in map(_ION.fullmatch, (name, ours))}
            if name in model.type_names or (len(ions) == 2 and None not in ions):
                yield (index,), f"the name {name}"


def _masses(atoms: Atoms, lookup: Ints, model: Model) -> Iterator[_Finding]:
    expected = model.masses[lookup[atoms.type]]
    # Programs want a token mass on a massless site.
    wrong = _differs("mass", atoms.mass, expected) & (expected > 0) & (lookup[atoms.type] >= 0)
    return _by_type("mass", atoms, wrong, atoms.mass, expected)


def _charges(atoms: Atoms, lookup: Ints, model: Model) -> Iterator[_Finding]:
    types = lookup[atoms.type]
    fixed = np.isin(types, fixed_types(model))
    acting = (types >= 0) & (~fixed | model.charged_guests)
    given, expected = atoms.charge * acting, model.type_charges[types] * acting
    if not given.any():
        return
    folded = _folded_charges(model, types)[types] * acting
    # HOOMD-blue has no Coulomb constant, so its charges carry the root of it.
    readings = [
        _differs("charge", scaled, expected) & _differs("charge", scaled, folded)
        for scaled in (given, given * model.coulomb_constant**-0.5)
    ]
    wrong = min(readings, key=np.count_nonzero)
    opposite = wrong & (given * expected < 0)
    # The fitted charges of a host's carbons have either sign.
    for row in np.flatnonzero(opposite & ~(fixed & np.isin(types, types[~opposite]))).tolist():
        raise InputError(
            f"{atoms.describe(row)} has charge {given[row]:g}, of the opposite sign to "
            f"the model's {model.type_names[types[row]]}: check system.types"
        )
    # A host's own charge is for counter-ions or walls to balance.
    unbalanced = abs(given.sum()) > _NET_CHARGE_DIGITS * np.sqrt(len(given))
    unbalanced &= model.type_charges.any()
    if wrong.any() and unbalanced and not fixed.any() and model.walls is None:
        raise InputError(f"the file's charges add up to {given.sum():+.6g}, but must be neutral")
    yield from _by_type("charge", atoms, wrong, given, expected)


def _folded_charges(model: Model, present: Ints) -> Floats:
    """By type, with each massless site that a file leaves out moved onto its nearest atom."""
    folded = model.type_charges.copy()
    for body in model.bodies:
        types = np.array(body.site_types)
        charges, massless = model.type_charges[types], model.masses[types] == 0
        for site in np.flatnonzero(massless & ~np.isin(types, present)):
            distance = np.linalg.norm(body.offsets - body.offsets[site], axis=1)
            host = np.argmin(np.where(massless, np.inf, distance))
            charges[host] += charges[site]
            folded[types[host]] = charges[host]
    return folded


def _coefficients(
    atoms: Atoms, lookup: Ints, model: Model, own_epsilon: Floats
) -> Iterator[_Finding]:
    fixed = set(fixed_types(model))
    compared = []
    for types, pair in atoms.pairs.items():
        i, j = lookup[list(types)].tolist()
        # Among fixed atoms, only a type's own values have an effect: they are mixed.
        idle = {i, j} <= fixed and not (i == j and pair.epsilon and own_epsilon[i, j])
        if min(i, j) >= 0 and not idle:
            compared.append((types, pair, model.sigma[i, j], own_epsilon[i, j]))

    def in_units_of(energy: float) -> list[_Finding]:
        return [
            (tuple(sorted(set(types))), difference)
            for types, pair, sigma, epsilon in compared
            for difference in _pair_differences(pair, energy, sigma, epsilon, model.cutoff)
        ]

    own = model.units.kj_per_mol
    energies = [1.0] if own is None else [1.0, 1 / own, _KJ_PER_MOL_IN_EV / own]
    yield from min(map(in_units_of, energies), key=len)


def _pair_differences(
    pair: PairCoefficients, energy: float, sigma: float, epsilon: float, cutoff: float
) -> Iterator[str]:
    given = pair.epsilon * energy * (pair.sigma != 0)
    if _differs("epsilon", given, epsilon):
        yield f"epsilon {pair.epsilon:g} (the model has {epsilon:g})"
    if not (given and epsilon):
        return
    if _differs("sigma", pair.sigma, sigma):
        yield f"sigma {pair.sigma:g} (the model has {sigma:g})"
    if other := _NOT_12_6.match(pair.style):
        yield f"pair style {other[0]} (the model has Lennard-Jones 12-6)"
    if pair.cutoff and (pair.cutoff < _REPULSIVE * pair.sigma) != (cutoff < _REPULSIVE * sigma):
        yield f"cutoff {pair.cutoff:g} (the model has {cutoff:g})"


def _differs(quantity: str, given: Floats | float, expected: Floats | float) -> Mask:
    """False where the file gives NaN, which is no value."""
    return np.asarray(np.abs(given - expected) > _TOLERANCE[quantity] * np.abs(expected) + 1e-7)


def _by_type(
    quantity: str, atoms: Atoms, wrong: Mask, given: Floats, expected: Floats
) -> Iterator[_Finding]:
    for index in np.unique(atoms.type[wrong]).tolist():
        rows = np.flatnonzero(wrong & (atoms.type == index))
        values = " to ".join(dict.fromkeys(f"{f(given[rows]):g}" for f in (np.min, np.max)))
        only = np.count_nonzero(atoms.type == index) > len(rows)
        where = f" in some atoms, such as {atoms.describe(rows[0])}" if only else ""
        yield (index,), f"{quantity} {values}{where} (the model has {expected[rows[0]]:g})"
