"""A part of a `[model]`, and how near its numbers are to those of another."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from hoomd_h4d.case.flexible import TERMS
from hoomd_h4d.case.model_table import build_model
from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.case.validation import validate
from hoomd_h4d.model import Model
from hoomd_h4d.system import Floats

ROUNDING = 2.5e-4
"""The `misfit` of one model as two programs write it. Amber's TIP3P has its H 2e-4 too close."""
_DEPTH = 0.05  # what a share of epsilon does to beta_mu, beside the same share of sigma
_OF_FLEXIBLE = "constraints", "special_bonds", "isomer_barrier", "inversion_barrier"


def with_only(
    model: Mapping[str, Any], species: Collection[str], more_types: Collection[str] = ()
) -> dict[str, Any]:
    """With only these, and the types and terms that they need."""
    known = model["species"]
    named = {*species, *(ion for name in species for ion in known[name].get("ions", ()))}
    entries = {name: known[name] for name in sorted(named & known.keys())}
    types = {*(named - known.keys()), *(s for e in entries.values() for s in e.get("sites", ()))}
    types.update(more_types)
    own: dict[str, Any] = {"types": {n: model["types"][n] for n in sorted(types)}}
    own |= {"species": entries, "groups": {}}
    own["pairs"] = {
        a: kept
        for a, partners in model.get("pairs", {}).items()
        if a in types and (kept := {b: pair for b, pair in partners.items() if b in types})
    }
    for table in TERMS:
        keys = (table, "urey_bradley") if table == "bonds" else (table,)
        used = {name for entry in entries.values() for key in keys for name in entry.get(key, ())}
        own[table] = {name: entry for name, entry in model.get(table, {}).items() if name in used}
    own |= {} if own["bonds"] else {key: {} for key in _OF_FLEXIBLE}
    return {key: value for key, value in {**model, **own}.items() if value != {}}


def misfit(first: Mapping[str, Any], second: Mapping[str, Any], species: Sequence[str]) -> float:
    """The largest share by which the lengths of these species differ, or their other numbers weigh.

    The names of their types do not count, nor how the pair terms end. It is infinite unless both
    are rigid, with Lennard-Jones's terms and Ewald's sum.
    """
    models = [build_model(validate(ModelTable, table)) for table in (first, second)]
    if any(model.molecules or model.pair_curves or not model.ewald for model in models):
        return math.inf
    worst = 0.0
    for (weight, a), (_, b) in zip(*(_numbers(model, species) for model in models), strict=True):
        if a.shape != b.shape:
            return math.inf
        shares = np.abs(a - b) / np.maximum(np.abs([a, b]).max(axis=0), 1e-12)
        worst = max(worst, weight * float(shares.max(initial=0.0)))
    return worst


def site_types(model: Model, species: Sequence[str]) -> list[int]:
    """Of one unit of each, in order."""
    return [t for n in species for kind in model.species[n].kinds for t in model.member_types(kind)]


def _numbers(model: Model, species: Sequence[str]) -> list[tuple[float, Floats]]:
    bodies = [model.bodies[kind] for name in species for kind in model.species[name].kinds]
    pairs = np.ix_(*[site_types(model, species)] * 2)
    charges = np.concatenate([body.charges for body in bodies]) * np.sqrt(model.coulomb_constant)
    return [
        (1.0, np.concatenate([pdist(body.offsets) for body in bodies])),
        (1.0, (model.sigma * (model.epsilon > 0))[pairs]),
        (_DEPTH, model.epsilon[pairs]),
        (_DEPTH, np.array([body.mass for body in bodies])),
        (2.0, charges),
    ]
