"""A case as a plan, and a completed plan as a case that depends on no default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.case.quantities import rounded
from hoomd_h4d.ensembles.schedule import Ends
from hoomd_h4d.model.units import Units
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.reaction import AnyProtocol
from hoomd_h4d.plan.plan import Plan
from hoomd_h4d.plan.request import Request
from hoomd_h4d.plan.schedule import Schedule
from hoomd_h4d.protocol import defaults
from hoomd_h4d.protocol.stiffness import md_within_stiffness
from hoomd_h4d.system import InputError, State

_MD_KEYS = "steps", "every", "gather", "stretches"
_RUN_KEYS = "trials_per_row", "trials_per_frame", "open_trials"


@dataclass(frozen=True, eq=False)
class Settings(Plan):
    """A completed plan, and the case that has it written out."""

    case: Case

    @classmethod
    def of_resolved(cls, case: Case) -> "Settings":
        """Read back a case that `resolve` completed."""
        return cls(**vars(plan_of(case)), case=case)

    @property
    def equilibration_steps(self) -> int:
        return self.case.table.md.equilibrate or 0

    @property
    def trials_per_frame(self) -> int:
        return self.schedule.trials_per_frame or 1

    @property
    def walkers(self) -> int:
        return self.case.table.run.walkers or 1

    def with_run(self, seed: int, **keys: int) -> "Settings":
        """With another seed, and other keys of `[run]`. The model stays, with all that it knows."""
        table = self.case.table.changed(seed=seed, run=self.case.table.run.changed(**keys))
        return Settings.of_resolved(replace(self.case, table=table))


def plan_of(case: Case) -> Plan:
    """As the case asks for it, in internal units."""
    md, run, time = case.table.md, case.table.run, case.units.time
    dynamics = defaults.default_dynamics(case.model, case.kT, case.pressure, case.measuring)
    dynamics = replace(dynamics, pressure_coupling=case.pressure_coupling)
    dynamics = md_within_stiffness(dynamics, case.model)
    given = {key: getattr(md, key) for key in ("dt", "damping")}
    dynamics = replace(dynamics, **{key: value * time for key, value in given.items() if value})
    schedule = Schedule(
        steps=md.steps,
        every=_ends("md.every", md.every),
        gather=md.gather,
        stretches=md.stretches,
        trials_per_row=_ends("run.trials_per_row", run.trials_per_row),
        trials_per_frame=run.trials_per_frame,
        open_trials=run.open_trials,
        trials=run.trials,
    )
    asked = case.table.seed, case.exchanges, case.beta_mu | case.ln_k, schedule
    return Plan(case.model, dynamics, *asked, reactions=case.reactions)


def resolve(
    case: Case,
    start: State | None = None,
    builtin: bool = True,
    protocols: Sequence[AnyProtocol] | None = None,
    typical: State | None = None,
) -> Settings:
    """Complete a case. The other arguments are those of `Plan.completed`."""
    return written(case, plan_of(case).completed(start, builtin, protocols, typical))


def written(case: Case, plan: Plan, equilibrate: int | None = None) -> Settings:
    """The case with all that a completed plan has decided."""
    document, model, time = case.table.document(), case.model, case.units.time
    document["md"] = {
        "dt": rounded(plan.dynamics.dt / time),
        "damping": rounded(plan.dynamics.damping / time),
        "equilibrate": defaults.default_equilibration(model),
    } | document["md"]
    if equilibrate is not None:
        document["md"]["equilibrate"] = equilibrate
    for table, keys in (("md", _MD_KEYS), ("run", _RUN_KEYS)):
        for key in (key for key in keys if getattr(plan.schedule, key) is not None):
            value = getattr(plan.schedule, key)
            fixed = isinstance(value, tuple) and value[0] == value[1]
            document[table][key] = rounded(value[0] if fixed else value)
    for molecule in model.molecules.values():
        for key in ("isomer_barrier", "inversion_barrier"):
            document["model"][key] = getattr(molecule, key)
    if model.walls is not None:
        document["walls"]["padding"] = model.walls.padding
    for one in plan.requests:
        document["exchange"][one.unit.name] |= _exchange_table(one, case.units)
    for reaction in plan.reactions:
        document["reaction"][reaction.name]["flight"] = _flight_table(reaction.flight, case.units)
    return Settings.of_resolved(build_case(document, case.path))


def _ends(key: str, value: int | list[int] | None) -> Ends | None:
    if not isinstance(value, list):
        return None if value is None else (value, value)
    if value[1] % value[0]:
        raise InputError(f"{key} should grow from a number to a multiple of it, not {value}")
    return value[0], value[1]


def _flight_table(flight: Flight | None, units: Units) -> Any:
    assert flight and flight.dt
    return rounded(flight.given() | {"dt": flight.dt / units.time})


def _exchange_table(one: Request, units: Units) -> dict[str, Any]:
    region = vars(one.within) if one.within and not one.follows else {}
    table = {
        "flight": _flight_table(one.flight, units),
        "bias": one.bias and one.bias.given(),
        "within": {key: value for key, value in region.items() if value is not None},
        "easing": one.easing and dict(zip(("volume", "entropy"), one.easing, strict=True)),
        **{key: getattr(one, key) for key in ("block_cages", "ghosts", "leap")},
    }
    return {key: rounded(value) for key, value in table.items() if value not in (None, {})}
