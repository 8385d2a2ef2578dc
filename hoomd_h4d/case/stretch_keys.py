"""`md.every` and `run.trials_per_row`, for a case whose trials have no flight."""

from collections.abc import Sequence

from hoomd_h4d.case.case import Case
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.move import Protocol
from hoomd_h4d.protocol.stretching import Stretching, default_stretching, is_short


def stretching_of(
    case: Case, protocols: Sequence[Protocol], compiled_bodies: int | None
) -> Stretching | None:
    """None if MD comes before every trial, as it does where the case gives `md.steps` alone."""
    md, run = case.table.md, case.table.run
    asked = [
        key
        for key, value in (("md.every", md.every), ("run.trials_per_row", run.trials_per_row))
        if (value or 1) > 1
    ]
    if asked and case.n_range:
        raise InputError(f"{asked[0]} has no meaning with an n_range")
    if not protocols or case.n_range or any(protocol.flight.steps for protocol in protocols):
        if "run.trials_per_row" in asked:
            raise InputError("run.trials_per_row needs flight = { steps = 0 } for every species")
        return None
    span = run.trials_per_row
    if not asked and (md.steps or md.every or (md.steps is None and is_short(run.trials))):
        return None
    if compiled_bodies is None:
        if not asked and (case.model.molecules or not case.model.has_host):
            return None
        span = span or 1
    found = default_stretching(
        compiled_bodies, run.trials, run.minutes, md.every, span, run.trials_per_frame
    )
    every, span = found.stretch.trials, found.stretch.span
    if every == span == 1:
        return None
    if every % (span if case.beta_mu else 2 * span):
        rows = "rows" if case.beta_mu else "pairs of rows, as a measurement makes them"
        raise InputError(
            f"md.every = {every} must hold whole {rows}, with run.trials_per_row = {span}"
        )
    if found.trials_per_frame % every:
        raise InputError(f"run.trials_per_frame must be a multiple of md.every = {every}")
    return found
