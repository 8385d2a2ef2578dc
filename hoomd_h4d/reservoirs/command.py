"""`hoomd-h4d reservoir`: the user's own case, as the bulk run for one molality."""

from pathlib import Path

from hoomd_h4d.analysis.composition import bodies
from hoomd_h4d.analysis.solution import Solution
from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.estimators.series import Estimate
from hoomd_h4d.reservoirs.finite_size import BulkRun
from hoomd_h4d.reservoirs.solution import whole_counts
from hoomd_h4d.system import InputError, located

_MISS = 0.25  # of the molality, by which the whole counts may be off


def at_molality(case: Case, molality: float) -> tuple[Case, Solution]:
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
        if case.beta_mu or case.table.reservoir:
            what = "beta_mu" if case.beta_mu else "[reservoir]"
            raise InputError(f"leave out {what}: it is what will be measured")
        if case.table.reaction:
            raise InputError("leave out [reaction]: it would change the solution")
        names = [*document["exchange"], *(name for name, count in counts.items() if count)]
        solution = Solution.of(model, {body for name in names for body in bodies(model, name)})
        if counts.get(solution.salt):
            raise InputError(f"leave {solution.salt} out of system.counts: the molality sets it")
        ratio = molality * solution.solvent_mass
        salts, solvent = whole_counts({solution.salt: ratio}, counts.get(solution.solvent, 0))
        if abs(solvent * ratio / salts[solution.salt] - 1) > _MISS:
            raise InputError(
                f"one unit of {solution.salt} at this molality takes {max(round(1 / ratio), 1)} of "
                f"{solution.solvent}: raise system.counts.{solution.solvent}"
            )
        # A measurement goes from N to N + 1, and gives the beta_mu of the larger count.
        salt = salts[solution.salt] - 1
        document["system"]["counts"] = {solution.solvent: solvent, solution.salt: salt}
        document["exchange"].setdefault(solution.salt, {})
        return build_case(document, case.path), solution


def beta_mu_in(
    folder: Path, solution: Solution, molality: float
) -> tuple[dict[str, Estimate | None], list[str]]:
    """By species, with notes on those that have none."""
    bulk = BulkRun(folder, solution.solvent)
    solvent = solution.count(bulk.record, solution.solvent)
    wanted = {solution.salt: molality * solution.solvent_mass * solvent}
    found = {name: bulk.beta_mu(name, wanted) for name in bulk.record.species}
    lacking = (name for name, estimate in found.items() if estimate is None)
    return found, [f"{folder}, {n}: {note}" for n in lacking for note in bulk.results[n].notes]
