"""The reservoir of a script, which has a temperature and perhaps a model, but no case."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hoomd_h4d.analysis.composition import bodies
from hoomd_h4d.case.case import Case, build_case, rebuilt
from hoomd_h4d.case.library.combining import gases_in
from hoomd_h4d.case.quantities import in_case_units
from hoomd_h4d.case.reservoir import Conditions, conditions_of
from hoomd_h4d.case.schema.case import ReservoirTable
from hoomd_h4d.case.titrations import Acid, acids_of
from hoomd_h4d.case.validation import validate
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.reservoirs.bulk import Liquid, Run
from hoomd_h4d.reservoirs.points import liquid_of, reservoir_at
from hoomd_h4d.system import InputError


def reservoirs_for_script(
    temperature: float,
    model: Mapping[str, Any] | None,
    keys: Mapping[str, Any],
    length_unit: float | None,
    run: Run,
) -> Reservoir | list[Reservoir]:
    """As `find_reservoir` documents."""
    case, table, liquid = None, None, Liquid({}, temperature, None)
    if model is not None:
        system = {"counts": dict.fromkeys(gases_in(keys), 0)}  # for the library to add
        case = build_case({"temperature": temperature, "model": dict(model), "system": system})
        table, liquid = case.table.model, liquid_of(case)
        if length_unit is not None and table.units != "real":  # the model's unit is the script's
            keys, length_unit = {**keys, "length_unit": length_unit}, None
    given = in_case_units(keys, real=table is None or table.units == "real")
    if given.keys() & {"molality", "molarity", "pH"}:  # the solvent may take a run of its own
        given.setdefault("open_solvent", False)
    reactions = given.pop("reaction", None)
    points, found = conditions_of(validate(ReservoirTable, given), table, None), []
    acids = [] if reactions is None else _acids(case, reactions, given, points[0])
    shift = 3 * math.log(length_unit or 1.0)
    for reservoir in (reservoir_at(point, liquid, run, acids) for point in points):
        sizes = {n: bodies(liquid.model, n).total() if table else 1 for n in reservoir.beta_mu}
        scaled = {name: value + sizes[name] * shift for name, value in reservoir.beta_mu.items()}
        ions = {
            name: ion | {key: ion[key] + shift for key in ion.keys() & {"ln_density", "beta_mu"}}
            for name, ion in reservoir.ions.items()
        }
        found.append(replace(reservoir, beta_mu=scaled, ions=ions))
    return found if points[0].label else found[0]


def _acids(
    case: Case | None, reactions: object, reservoir: Mapping[str, Any], point: Conditions
) -> list[Acid]:
    """From the tables of `[reaction]`, each of which is there to be calibrated."""
    if case is None:
        raise InputError("reaction needs a model")
    case = rebuilt(case, case.table.document() | {"reaction": reactions, "reservoir": reservoir})
    for name, table in (case.table.reaction or {}).items():
        others = table.document().keys() - {"reactants", "products", "pKa", "model_compound"}
        if table.pKa is None or not (point.solvent or table.model_compound) or others:
            raise InputError(
                f"reaction.{name}: only a reaction with a pKa and a model compound is measured "
                "here, with its default flight. Give all else to hoomd_h4d.Reaction"
            )
    return acids_of(case.table, case.model, case.sides)
