"""Any isotropic pair force as tables, which HOOMD-blue's own evaluations fill."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hoomd_h4d.component.forces.description import Term, TypePair, class_name, md
from hoomd_h4d.component.forces.lifted_pairs import Tabulated, TabulatedByCharge
from hoomd_h4d.component.forces.probe import Probe, dimers
from hoomd_h4d.component.forces.profile import JUST_INSIDE, Profile, grid
from hoomd_h4d.system import Floats, InputError

_MOST_REMEMBERED = 500
_NO_TABLE = {"r_min": 0.0, "r_max": 0.0, "core_force": 0.0, "U": [0.0] * 2, "F": [0.0] * 2}

Parts = tuple[Profile | None, Profile | None]
"""A potential is the first of these, plus the second times the product of the two charges."""

_remembered: dict[tuple[type, str], Parts] = {}


def profiles(term: Term) -> dict[TypePair, Parts]:
    """For each pair of types within a cutoff. Equal parameters are probed only once."""
    types = tuple(sorted({name for key in term.cutoffs for name in key}))
    found, probe = {}, None
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    for key in (key for key, r_cut in term.cutoffs.items() if r_cut > 0):
        entries = [[t.get(k) for k in (key, *key)] for t in term.tables.values()]
        signature = term.cls, repr((term.settings, entries))
        if signature not in _remembered and issubclass(term.cls, md.pair.Table):
            _remembered[signature] = _of_table(term, key), None
        elif signature not in _remembered:
            probe = probe or Probe(term, types, term.reach)
            _remembered[signature] = _probed(probe, term, key)
        found[key] = _remembered[signature]
    return found


class PairSum:
    """What several isotropic forces add up to, between two particles."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._profiles = [profiles(term) for term in terms]
        self.uses_charges = any(both[1] for found in self._profiles for both in found.values())

    def parts(self, a: str, b: str, weights: tuple[float, float]) -> list[tuple[float, Profile]]:
        """Each with its weight: the first for plain parts, the second for those by charge."""
        return [
            (weight, part)
            for by_types in self._profiles
            for weight, part in zip(weights, by_types.get((min(a, b), max(a, b)), ()), strict=False)
            if weight and part is not None
        ]

    def between(self, a: str, b: str, weights: tuple[float, float]) -> Profile | None:
        """The sum of `parts`, or None if there is no force."""
        parts = self.parts(a, b, weights)
        return Profile.total(parts) if parts else None


def as_tables(term: Term, convert: Callable[[Profile], Mapping[str, Any] | None]) -> list[Term]:
    """Forces that have the `params` which `convert` makes of each of the term's profiles."""
    found, terms = profiles(term), []
    for index, cls in enumerate((Tabulated, TabulatedByCharge)):
        parts = {key: both[index] for key, both in found.items()}
        params = {key: convert(part) for key, part in parts.items() if part is not None}
        terms.append(table_term(cls, term, {k: p for k, p in params.items() if p is not None}))
    return [term for term in terms if term.reach > 0]


def table_term(cls: type, like: Term, params: Mapping[TypePair, Mapping[str, Any]]) -> Term:
    """A tabulated force with the types and exclusions of another."""
    params = {key: params.get(key, _NO_TABLE) for key in like.cutoffs}
    r_cut = {key: table["r_max"] for key, table in params.items()}
    return Term(cls, {"params": params, "r_cut": r_cut}, neighbors=like.neighbors)


def table_of(profile: Profile, core_force: float = 0.0) -> dict[str, Any]:
    """The `params` of a tabulated force."""
    limits = {"r_min": float(profile.r[0]), "r_max": float(profile.r[-1])}
    return {**limits, "core_force": core_force, "U": profile.energy, "F": profile.force}


def plateau(radius: float, height: float) -> dict[str, Any]:
    """The `params` of an energy that is constant within a radius, and zero beyond it."""
    return {**_NO_TABLE, "r_max": radius, "U": [height] * 2}


def _of_table(term: Term, key: TypePair) -> Profile:
    """MD feels only a table's F, which falls to zero in its last bin and below its r_min."""
    params = term.tables["params"][key]
    force = np.append(params["F"], 0.0)
    return Profile.of_force(np.linspace(params["r_min"], term.cutoffs[key], len(force)), force)


def _probed(probe: Probe, term: Term, key: TypePair) -> Parts:
    r = grid(term.cutoffs[key])

    def measure(*charges: float) -> Floats:
        energy, force = probe.measure(dimers(r * JUST_INSIDE), key, charges)
        return np.array([force[:, 0], energy])

    plain, charged = measure(0.0, 0.0), measure(1.0, 1.0)
    if np.array_equal(plain, charged, equal_nan=True):
        return _profile(r, *plain), None
    with np.errstate(invalid="ignore"):
        by_charge = charged - plain
        found, expected = measure(2.0, -1.5), plain - 3 * by_charge
    outer = slice(len(r) // 2, None)  # where no core drowns the difference in rounding
    if not np.allclose(found[:, outer], expected[:, outer], equal_nan=True):
        raise InputError(
            f"{class_name(term.cls)} depends on more than the product of two charges, which "
            "Exchange cannot tabulate. Use hoomd.md.pair.Table, with a type for each charge"
        )
    return _profile(r, *plain), _profile(r, *by_charge)


def _profile(r: Floats, force: Floats, energy: Floats) -> Profile | None:
    """HOOMD-blue's energy, less its step, unless that is not the integral of the force."""
    if not force.any() and not energy.any():
        return None
    integrated = Profile.of_force(r, force)
    with np.errstate(all="ignore"):
        shifted = energy - energy[-1]
        # Compare bin by bin, as far in as the grid resolves the force.
        found, expected = np.diff(shifted)[::-1], np.diff(integrated.energy)[::-1]
        resolved = np.abs(np.diff(force))[::-1] < 0.1 * np.abs(force[:-1] + force[1:])[::-1]
        differs = np.abs(found - expected) > 0.01 * np.abs(expected)
    if np.count_nonzero(differs & resolved) > 0.2 * np.count_nonzero(resolved):
        return integrated
    return replace(integrated, energy=shifted, step=float(energy[-1]))
