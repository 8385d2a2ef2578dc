"""From a molality to the beta_mu of a reservoir."""

import math
from pathlib import Path

from hoomd_h4d.analysis.composition import bodies
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.analysis.state_point import state_point
from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.system import InputError, located

_MOST_GROWTH = 2
_CLOSE_ENOUGH = 0.05  # of a unit of salt, which is not worth a larger box


def at_molality(case: Case, molality: float) -> Case:
    """The measurement whose beta_mu belongs to this molality. Its solvent may grow to fit."""
    document = case.table.document()
    model, counts = document["model"], document["system"].get("counts")
    with located(case.path):
        if counts is None or "box" in document["system"] or "walls" in document:
            raise InputError("a reservoir needs system.counts, and no file, box or walls")
        if case.pressure is None:
            raise InputError("a reservoir needs a pressure")
        if case.n_range:
            raise InputError("leave out n_range: the molality sets the count")
        if case.beta_mu:
            raise InputError("leave out beta_mu: it is what will be measured")
        names = [*document["exchange"], *(name for name, count in counts.items() if count)]
        solution = Solution.of(model, {body for name in names for body in bodies(model, name)})
        if counts.get(solution.salt):
            raise InputError(f"leave {solution.salt} out of system.counts: the molality sets it")
        ratio, asked = molality * solution.solvent_mass, counts.get(solution.solvent, 0)
        salt = max(math.ceil(ratio * asked - _CLOSE_ENOUGH), 1)
        solvent = round(salt / ratio)
        if not 0 < solvent <= _MOST_GROWTH * asked:
            raise InputError(
                f"one unit of {solution.salt} at this molality takes {max(solvent, 1)} of "
                f"{solution.solvent}: raise system.counts.{solution.solvent}"
            )
        # A measurement goes from N to N + 1, and gives the beta_mu of the larger count.
        document["system"]["counts"] = {solution.solvent: solvent, solution.salt: salt - 1}
        document["exchange"].setdefault(solution.salt, {})
        return build_case(document, case.path)


def reservoir_beta_mu(
    folder: Path, molality: float
) -> tuple[dict[str, Estimate | None], list[str]]:
    """By species, with notes. Whole numbers miss the molality a little; ideal terms make it up."""
    point = state_point(folder)
    solution, found = point.solution, dict[str, Estimate | None].fromkeys(point.record.species)
    for name, (measured_at, beta_mu) in point.beta_mu.items():
        if name == solution.salt:
            shift = math.log(molality / measured_at)
        else:
            shift = (measured_at - molality) * solution.solvent_mass
        found[name] = Estimate(beta_mu.value + solution.ions * shift, beta_mu.error)
    return found, point.notes
