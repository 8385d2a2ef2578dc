"""The chemical potentials of a liquid or a solution: from a shipped curve, or else measured."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hoomd_h4d.analysis.composition import bodies
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.case.reservoir import Conditions
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.formats.limits import MAX_CUTOFF_CELLS
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.reservoirs.bulk import Liquid, Run
from hoomd_h4d.reservoirs.finite_size import BulkRun
from hoomd_h4d.reservoirs.shipped import shipped_reservoir
from hoomd_h4d.system import InputError

_ERROR = 0.1
_SURER_SOLVENT = 2  # since 0.1 in water's beta_mu is 140 atm
_MOST_GROWTH = 2
_CLOSE_ENOUGH = 0.05  # of a unit of salt, which is not worth a larger box
_IMPLICIT_UNITS = 50
_PILOT = {"trials": 40}
_BOILED = 0.4  # of the model's density


def vapour_reservoir(liquid: Liquid, asked: Conditions, run: Run) -> Reservoir:
    """Its fugacity is the humidity times that of the model's own liquid."""
    assert asked.solvent and asked.humidity
    pure = solution_reservoir(liquid, asked, run)
    units, saturated = UNITS[liquid.model["units"]], pure.beta_mu[asked.solvent]
    beta_mu = saturated + math.log(asked.humidity)
    return replace(
        pure,
        beta_mu={asked.solvent: beta_mu},
        molarity={asked.solvent: math.exp(beta_mu) / units.molarity},
        saturation_pressure=math.exp(saturated - units.ideal_beta_mu(1.0, liquid.temperature)),
    )


def solution_reservoir(liquid: Liquid, asked: Conditions, run: Run) -> Reservoir:
    """Of the salts, and of the solvent if that is open. `liquid` may have further species."""
    liquid = liquid.of([*asked.salts, *filter(None, [asked.solvent])])
    return shipped_reservoir(liquid, asked) or _measured(liquid, asked, run)


def whole_counts(ratios: Mapping[str, float], solvent: int) -> tuple[dict[str, int], int]:
    """Units of each salt, and of the solvent, that come near these ratios of the two.

    The salts are rounded up. The solvent is raised to suit the main one, if doubling will do.
    """
    if not ratios:
        return {}, solvent
    main = max(ratios.values())
    if (grown := round(max(math.ceil(main * solvent - _CLOSE_ENOUGH), 1) / main)) > 0:
        solvent = grown if grown <= _MOST_GROWTH * solvent else solvent
    return {name: max(round(ratio * solvent), 1) for name, ratio in ratios.items()}, solvent


def implicit_box(
    liquid: Liquid, molarity: Mapping[str, float]
) -> tuple[dict[str, int], list[float]]:
    """Units of each salt that come near these molarities, and the box that they are in."""
    molar = UNITS[liquid.model["units"]].molarity
    volume = max(_IMPLICIT_UNITS / molar / max(molarity.values()), liquid.width**3)
    volume = min(volume, 0.99 * MAX_CUTOFF_CELLS * liquid.model["cutoff"] ** 3)
    counts = {name: max(round(c * molar * volume), 1) for name, c in molarity.items()}
    return counts, [round(math.cbrt(volume), 6)] * 3


def _measured(liquid: Liquid, asked: Conditions, run: Run) -> Reservoir:
    solvent, error = asked.solvent, asked.beta_mu_error or _ERROR
    molar = UNITS[liquid.model["units"]].molarity
    if solvent is None:
        counts, box = implicit_box(liquid, asked.salts)
        system, base = {"box": box}, dict[str, int]()
    else:
        counts, molecules = whole_counts(_ratios(liquid, asked, run), liquid.solvent_count)
        system, base = {}, {solvent: molecules}
    # A measurement goes from N to N + 1, and gives the beta_mu of the larger count.
    stages = [(asked.salts, {name: n - 1 for name, n in counts.items()}, error)] * bool(counts)
    if solvent and asked.open_solvent:
        stages.append(({solvent: 0.0}, counts, error / _SURER_SOLVENT))
    found, sources, wanted = dict[str, Estimate](), list[str](), dict[str, float]()
    for names, salts, target in stages:
        until = {"until": {"beta_mu": target}}
        folder = liquid.measured(system | {"counts": base | salts}, names, until, run)
        bulk = BulkRun(folder, solvent, asked.dielectric)
        if not sources:
            wanted, volume = _wanted(liquid, asked, bulk, base)
        for name in names:
            found[name] = bulk.beta_mu(name, wanted) or Estimate(math.nan, math.nan)
            if asked.molarity and name != solvent:  # as sure as the volume that it refers to
                unsure = bodies(liquid.model, name).total() * bulk.volume.error / volume
                found[name] = found[name].widened(unsure)
        sources.append(f"{', '.join(names)}: the bulk run {folder.name} in the cache")
    return Reservoir(
        asked={},
        beta_mu=_balanced(liquid, found),
        beta_mu_error={name: estimate.error for name, estimate in found.items()},
        molality={n: units / _kilograms(liquid, base) for n, units in wanted.items() if base},
        molarity={name: units / volume / molar for name, units in (wanted | base).items()},
        sources=sources,
    )


def _wanted(
    liquid: Liquid, asked: Conditions, bulk: BulkRun, solvent: Mapping[str, int]
) -> tuple[dict[str, float], float]:
    """The units of each salt that the solvent of the `bulk` run should have, and their volume."""
    per_box, measured = _kilograms(liquid, solvent), _liquid_volume(liquid, bulk, solvent)
    if asked.molarity:  # whose salt itself takes up some of the volume
        molar, bare = UNITS[liquid.model["units"]].molarity * measured, bulk.growth({})
        per_box = molar * bare / (1 - molar * (bulk.growth(asked.molarity) - bare))
    wanted = {name: value * per_box for name, value in asked.salts.items()}
    return wanted, measured * bulk.growth(wanted)


def _kilograms(liquid: Liquid, solvent: Mapping[str, int]) -> float:
    """For a mole of boxes with this much of the solvent."""
    return sum(n * Solution(liquid.model, "", name).solvent_mass for name, n in solvent.items())


def _ratios(liquid: Liquid, asked: Conditions, run: Run) -> dict[str, float]:
    """Units of each salt for one of the solvent. A molarity takes a short run for the volume."""
    assert asked.solvent
    if not asked.molarity:
        mass = _kilograms(liquid, {asked.solvent: 1})
        return {name: molality * mass for name, molality in asked.molality.items()}
    molar, solvent = UNITS[liquid.model["units"]].molarity, liquid.solvent_count
    volume = solvent / liquid.model["number_density"]
    counts = {name: round(c * molar * volume) for name, c in asked.molarity.items()}
    system = {"counts": {asked.solvent: solvent, **counts}}
    pilot = BulkRun(liquid.measured(system, [asked.solvent], _PILOT, run), asked.solvent)
    volume = _liquid_volume(liquid, pilot, {asked.solvent: solvent})
    return {name: c * molar * volume / solvent for name, c in asked.molarity.items()}


def _liquid_volume(liquid: Liquid, bulk: BulkRun, solvent: Mapping[str, int]) -> float:
    density = sum(solvent.values()) / bulk.volume.value
    if solvent and density < _BOILED * liquid.model["number_density"]:
        raise InputError(
            f"the solvent is a vapour at a temperature of {liquid.temperature:g} and a pressure of "
            f"{liquid.pressure:g}, so it cannot be a liquid reservoir"
        )
    return bulk.volume.value


def _balanced(liquid: Liquid, found: Mapping[str, Estimate]) -> dict[str, float]:
    """Each as the sum over its ions. Salts that can be made of each other then agree exactly."""
    units = [bodies(liquid.model, name) for name in found]
    every = sorted({body for unit in units for body in unit})
    recipes = np.array([[unit[body] for body in every] for unit in units])
    values = np.array([estimate.value for estimate in found.values()])
    if np.linalg.matrix_rank(recipes) < len(recipes):
        values = recipes @ np.linalg.lstsq(recipes, values, rcond=None)[0]
    return dict(zip(found, values.tolist(), strict=True))
