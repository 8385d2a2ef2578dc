"""`md.every` and `run.trials_per_row`, for a case whose trials have no flight."""

from collections.abc import Sequence
from typing import Any

from hoomd_h4d.case.case import Case
from hoomd_h4d.ensembles.schedule import Ends, Stretch, Stretches, growth
from hoomd_h4d.moves.move import Protocol
from hoomd_h4d.protocol.defaults import default_md_steps
from hoomd_h4d.protocol.stretching import (
    MD_STEPS,
    default_fewest_stretches,
    default_stretches,
    default_trials_per_frame,
)
from hoomd_h4d.system import InputError


def stretches_of(case: Case) -> Stretches:
    """Those of a resolved case."""
    every, span = (ends or (1, 1) for ends in _given(case).values())
    ends = Stretch(every[0], span[0]), Stretch(every[1], span[1])
    return Stretches(*ends, not case.beta_mu, case.table.md.stretches or 1)


def stretch_keys(
    case: Case, protocols: Sequence[Protocol], compiled_bodies: int | None, empty_host: bool
) -> dict[str, dict[str, Any]]:
    """By table. There are none if MD comes before every trial, as with `md.steps` alone."""
    md, run, given = case.table.md, case.table.run, _given(case)
    asked = [key for key, ends in given.items() if ends and ends[1] > 1]
    asked += ["md.stretches"] * (md.stretches is not None)
    if asked and case.n_range:
        raise InputError(f"{asked[0]} has no meaning with an n_range")
    if not protocols or case.n_range or any(protocol.flight.steps for protocol in protocols):
        for key in (key for key in asked if key != "md.every" or isinstance(md.every, list)):
            raise InputError(f"{key} needs flight = {{ steps = 0 }} for every species")
        return {}
    in_python = compiled_bodies is None and (case.model.molecules or not case.model.has_host)
    if not asked and (md.steps or md.every or in_python):
        return {}
    every, span = given.values()
    bodies, measuring = compiled_bodies or 0, not case.beta_mu
    fewest = md.stretches or default_fewest_stretches(case.model, bodies, empty_host)
    found = default_stretches(compiled_bodies, measuring, every, span, run.trials_per_frame, fewest)
    first, last = found.first, found.last
    if md.stretches and first.trials == last.trials:
        raise InputError("md.stretches has no meaning unless md.every grows")
    if last == Stretch():
        return {}
    if misfit := found.misfit():
        rows = "rows" if case.beta_mu else "pairs of rows, as a measurement makes them"
        raise InputError(
            f"md.every = {misfit.trials} must hold whole {rows}, with run.trials_per_row = "
            f"{misfit.span}"
        )
    per_frame = run.trials_per_frame or default_trials_per_frame(found, run.trials)
    if per_frame % last.trials and per_frame not in growth(first.trials, last.trials):
        raise InputError(f"run.trials_per_frame must be a multiple of md.every = {last.trials}")
    keys: dict[str, Any] = {"steps": MD_STEPS, "every": _written(first.trials, last.trials)}
    if first.trials < last.trials:
        keys["stretches"] = fewest
        if measuring and not empty_host:  # as between single rounds
            keys["steps"] = max(MD_STEPS, default_md_steps(case.model, protocols, bodies))
    return {
        "md": keys,
        "run": {"trials_per_row": _written(first.span, last.span), "trials_per_frame": per_frame},
    }


def _given(case: Case) -> dict[str, Ends | None]:
    values = {"md.every": case.table.md.every, "run.trials_per_row": case.table.run.trials_per_row}
    return {key: _ends(key, value) for key, value in values.items()}


def _ends(key: str, value: int | list[int] | None) -> Ends | None:
    if not isinstance(value, list):
        return None if value is None else (value, value)
    if value[1] % value[0]:
        raise InputError(f"{key} should grow from a number to a multiple of it, not {value}")
    return value[0], value[1]


def _written(first: int, last: int) -> int | list[int]:
    return first if first == last else [first, last]
