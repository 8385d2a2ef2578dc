"""How much MD comes between the trials, and how trials without a flight are gathered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hoomd_h4d.ensembles.schedule import Ends, Stretch, Stretches, growth
from hoomd_h4d.model import Model
from hoomd_h4d.moves.reaction import AnyProtocol
from hoomd_h4d.protocol.defaults import default_md_steps, is_ion
from hoomd_h4d.system import InputError

MD_STEPS = 40
"""Before a stretch."""
_TRIALS_PER_BODY = 8  # they take about as long as that MD
# The N of an open neutral fluid of many units walks for thousands of trials to one sample, which
# is slower than MD renews it. So its stretches may start longer, grow sooner and end longer.
_MANY, _UNITS_PER_FIRST_TRIAL, _TRIALS_PER_OPEN_UNIT = 128, 4, 16
_WORTH_A_CALL, _LONGEST = 2048, 65_536  # a call from Python costs as much as a thousand trials
# Reactions follow a polymer's shape, or the volume of a gas, within a few trials for each partner.
# Only MD changes those, so it gets most of the time.
_TRIALS_PER_PARTNER, _MD_BESIDE_REACTIONS = 3, 400
_IN_PYTHON = 16
_WIDEST_SPAN = 32_768
_MOST_GATHERED, _MOST_GATHERED_STEPS = 64, 1024  # beyond these the calls are a small part
_FEWEST_GATHERED = 128  # stored runs depend on this value
# The MD that a run may spend while its stretches are short, in steps of one neutral site.
_EARLY_MD, _CALL, _CHARGE, _MESH = 32_768, 40, 8, 400
_SLOWER_IONS = 8  # an ion's atmosphere takes many stretches to renew
_FEWEST, _FEWEST_FOR_A_GAS, _MOST_STRETCHES = 32, 4, 512
_FRAMES, _MOST_STRETCHES_PER_FRAME = 200, 64


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The keys of `[md]` and `[run]` that have these names. None marks what was left out."""

    steps: int | None = None
    every: Ends | None = None
    gather: int | None = None
    stretches: int | None = None
    trials_per_row: Ends | None = None
    trials_per_frame: int | None = None
    open_trials: int | None = None
    trials: int | None = None

    def as_stretches(self, measuring: bool) -> Stretches:
        if (self.gather or 1) > 1:
            first, last = (Stretch(n * (1 + measuring)) for n in (1, self.gather or 1))
            return Stretches(first, last, measuring, _FEWEST_GATHERED, md_by_round=True)
        every, span = self.every or (1, 1), self.trials_per_row or (1, 1)
        first, last = map(Stretch, every, span)
        return Stretches(first, last, measuring, self.stretches or 1)

    @property
    def stretch_keys(self) -> list[str]:
        """Those that ask for stretches."""
        ends = {"md.every": self.every, "run.trials_per_row": self.trials_per_row}
        asked = [key for key, value in ends.items() if value and value[1] > 1]
        return asked + ["md.stretches"] * (self.stretches is not None)


def with_stretches(
    given: Schedule,
    model: Model,
    protocols: Sequence[AnyProtocol],
    measuring: bool,
    bodies: int | None,
    only_trials_matter: bool,
    units: int = 0,
    partners: int = 0,
) -> Schedule:
    """For trials without a flight, and so many `bodies` that move: None where they run in Python.

    `only_trials_matter` is for a gas in a host in which nothing else moves. Each species has at
    least so many `units`, and so many `partners` react whose equilibrium follows the MD.
    """
    if not given.stretch_keys:
        if given.steps and not given.every and (given.gather or bodies is not None):
            return _gathered(given, measuring)
        in_python = bodies is None and (given.steps or model.molecules or not model.has_host)
        if given.every or in_python:
            return given
    fewest = _FEWEST_FOR_A_GAS if only_trials_matter else _fewest_stretches(model, bodies or 0)
    if measuring or model.charged or model.has_host or units < max(_MANY, (bodies or 0) / 2):
        units = 0
    fewest = max(fewest // 2, _FEWEST) if units else fewest
    found = _grown(given, 1 + measuring, bodies, units, partners)
    found = replace(found, stretches=given.stretches or fewest)
    first, last = (stretches := found.as_stretches(measuring)).first, stretches.last
    if given.stretches and first.trials == last.trials:
        raise InputError("md.stretches has no meaning unless md.every grows")
    if last == Stretch():
        return given
    if misfit := stretches.misfit():
        rows = "pairs of rows, as a measurement makes them" if measuring else "rows"
        raise InputError(
            f"md.every = {misfit.trials} must hold whole {rows}, with run.trials_per_row = "
            f"{misfit.span}"
        )
    steps, grows = MD_STEPS, first.trials < last.trials
    if partners >= _MANY:
        steps = _MD_BESIDE_REACTIONS
    if grows and measuring and not only_trials_matter:  # as between single rounds
        steps = max(steps, default_md_steps(model, protocols, bodies or 0))
    return replace(
        found,
        steps=steps if given.steps is None else given.steps,
        stretches=found.stretches if grows else None,
        trials_per_frame=_trials_per_frame(stretches, given),
    )


def _gathered(given: Schedule, measuring: bool) -> Schedule:
    """As much MD for each trial or round as was asked for, in fewer calls."""
    assert given.steps
    most = _power_of_two(min(_MOST_GATHERED, _MOST_GATHERED_STEPS / given.steps))
    rounds, odd = divmod(given.trials_per_frame or 0, 1 + measuring)
    found = replace(given, gather=given.gather or (1 if odd else math.gcd(most, rounds)))
    if found.gather == 1:
        return found
    stretches = found.as_stretches(measuring)
    return replace(found, trials_per_frame=_trials_per_frame(stretches, given))


def _grown(given: Schedule, round_: int, bodies: int | None, units: int, partners: int) -> Schedule:
    """The length of the run has no say. `units` are those of an open fluid, or else 0."""
    every, span, per_frame = given.every, given.trials_per_row, given.trials_per_frame
    if every is None:
        longest = _IN_PYTHON
        if bodies is not None:
            wanted = max(_TRIALS_PER_BODY * bodies, _TRIALS_PER_OPEN_UNIT * units)
            longest = _power_of_two(np.clip(wanted, _WORTH_A_CALL, _LONGEST))
            if partners >= _MANY:
                longest, units = _power_of_two(_TRIALS_PER_PARTNER * partners), partners
        shortest = round_ * (span[0] if span else 1)
        lengths = range(shortest * _power_of_two(longest / shortest), 0, -shortest)
        longest = next((n for n in lengths if (per_frame or n) % n == 0), 1)
        first = shortest * _power_of_two(units / _UNITS_PER_FIRST_TRIAL / shortest)
        every = math.gcd(first, longest), longest
    if span is None:
        widest = _WIDEST_SPAN if given.every is None and per_frame is None else every[1] // round_
        span = 1, 1 if bodies is None or every[1] % round_ else widest
    return replace(given, every=every, trials_per_row=span)


def _fewest_stretches(model: Model, bodies: int) -> int:
    """A small box has large, slow swings that only MD shows, and there MD is cheap."""
    sites = bodies * max(len(body.site_types) for body in model.bodies)
    cost = _CALL + (_CHARGE * sites + _MESH if model.charged else sites)
    ions = any(is_ion(model, kind) for kind in range(len(model.bodies)))
    early_md = _EARLY_MD * (_SLOWER_IONS if ions else 1)
    return _power_of_two(np.clip(early_md / cost, _FEWEST, _MOST_STRETCHES))


def _trials_per_frame(stretches: Stretches, given: Schedule) -> int:
    """Frames come between stretches."""
    first, last, trials = stretches.first.trials, stretches.last.trials, given.trials
    if asked := given.trials_per_frame:
        if asked % last and asked not in growth(first, last):
            key = "the trials of md.gather, which are" if given.gather else "md.every ="
            raise InputError(f"run.trials_per_frame must be a multiple of {key} {last}")
        return asked
    if trials is None:
        return last * _MOST_STRETCHES_PER_FRAME
    rows = stretches.rows(trials - 1)
    length = min(rows.stop - rows.start, last)
    return length * min(_power_of_two(trials / _FRAMES / length), _MOST_STRETCHES_PER_FRAME)


def _power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)
