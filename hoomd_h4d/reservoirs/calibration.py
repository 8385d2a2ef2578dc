"""The ln K of each acid and base in a reservoir, with a model compound measured where needed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hoomd_h4d.analysis.composition import total
from hoomd_h4d.case.acidity import is_monovalent
from hoomd_h4d.case.likeness import with_only
from hoomd_h4d.case.reservoir import Conditions
from hoomd_h4d.case.titrations import Acid, Compound
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.titration import Titration
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.reservoirs.bulk import Liquid, Run
from hoomd_h4d.reservoirs.finite_size import BulkRun
from hoomd_h4d.reservoirs.solution import implicit_box, whole_counts
from hoomd_h4d.system import InputError, located

_ERROR = 0.1
_REACTION = "ionisation"  # whatever a case calls it, so that all cases share the run


def calibrated(
    reservoir: Reservoir, acids: Sequence[Acid], asked: Conditions, liquid: Liquid, run: Run
) -> Reservoir:
    """With the excess of each reaction that has a model compound."""
    for acid in acids:
        titration = acid.titration(reservoir.ions)
        if compound := acid.compound(titration, asked.solvent):
            with located(f"the model compound of {acid.name}"):
                excess, source = _measured(compound, titration, reservoir, asked, liquid, run)
            found = Reservoir(
                asked={},
                model_compound={acid.name: compound.name},
                ions_gained={acid.name: titration.ions},
                ln_k_excess={acid.name: excess.value},
                ln_k_error={acid.name: excess.error},
                sources=[f"{acid.name}: {compound.name} in the bulk run {source} in the cache"],
            )
            reservoir = reservoir.joined(found)
    return reservoir


def _measured(
    compound: Compound,
    titration: Titration,
    reservoir: Reservoir,
    asked: Conditions,
    liquid: Liquid,
    run: Run,
) -> tuple[Estimate, str]:
    """For the reaction as the case writes it, in a large system. With the name of the run."""
    assert asked.acid
    sign, solvent = 1 if compound.forward else -1, asked.solvent
    model = dict(liquid.model)
    ions = {ion: {"sites": [ion]} for ion in reservoir.ions if ion not in model["species"]}
    model["species"] = model["species"] | ions | compound.tables.get("species", {})
    named = [*asked.salts, *ions, compound.name, *compound.forms, *filter(None, [solvent])]
    model = with_only(model, model["species"].keys() & named, compound.types)
    model |= {key: table for key, table in compound.tables.items() if key != "species"}
    liquid = replace(liquid, model=model, pressure=asked.pressure)

    system = _solution(reservoir, asked, liquid)
    charge = round(total(model, compound.name, "charge"))
    system["counts"] |= {compound.name: 1}
    if charge:
        system["counts"][_opposite(reservoir, charge)] = abs(charge)
    sides = (titration.reactants[1:], titration.products[1:])[::sign]
    old, new = compound.forms
    reaction = {"reactants": [old, *sides[0]], "products": [new, *sides[1]]}
    until = {"until": {"ln_k": asked.ln_k_error or _ERROR}}
    folder = liquid.measured(system, [], until, run, {_REACTION: reaction})

    bulk = BulkRun(folder, solvent, asked.dielectric)
    squares = (charge - sign * titration.protons) ** 2 - charge**2
    squares += sign * sum(k * reservoir.ions[i]["charge"] ** 2 for i, k in titration.ions.items())
    per_molarity = UNITS[model["units"]].molarity * bulk.volume.value
    wanted = {salt: reservoir.molarity[salt] * per_molarity for salt in asked.salts}
    found = bulk.ln_k_excess(_REACTION, asked.acid, compound.name, wanted, round(squares / 2))
    if found is None:
        raise InputError(f"the bulk run in {folder} gives no ln_k: analyse it for the cause")
    return found.times(sign), folder.name


def _solution(reservoir: Reservoir, asked: Conditions, liquid: Liquid) -> dict[str, Any]:
    """A `[system]` near the reservoir. Two digits let the points of a curve share it."""
    per = reservoir.molarity[asked.solvent] if asked.solvent else 1.0
    amounts = {salt: float(f"{reservoir.molarity[salt] / per:.2g}") for salt in asked.salts}
    if asked.solvent is None:
        counts, box = implicit_box(liquid, amounts)
        return {"box": box, "counts": counts}
    counts, molecules = whole_counts(amounts, liquid.solvent_count)
    return {"counts": {asked.solvent: molecules, **counts}}


def _opposite(reservoir: Reservoir, charge: int) -> str:
    """The most plentiful ion that can make up for a charge."""
    ions = reservoir.ions
    able = (n for n, ion in ions.items() if is_monovalent(z := ion["charge"]) and z * charge < 0)
    return max(able, key=lambda name: ions[name]["ln_density"])
