"""Fill in what a case leaves out, so that it no longer depends on this version's defaults."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import getitem
from typing import Any

from hoomd_h4d.case.case import Case, build_case
from hoomd_h4d.case.stretch_keys import stretch_keys, stretches_of
from hoomd_h4d.ensembles.schedule import Stretches
from hoomd_h4d.model import Dynamics
from hoomd_h4d.model.units import Units
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.move import Protocol
from hoomd_h4d.protocol import defaults
from hoomd_h4d.system import InputError, located

_STEPS_PER_FRAME = 10_000
_MOST_TRIALS_PER_FRAME = 100


@dataclass(frozen=True, eq=False)
class Settings:
    """A case with every setting decided, and those settings in internal units."""

    case: Case
    dynamics: Dynamics
    protocols: tuple[Protocol, ...]
    equilibration_steps: int
    md_steps: int
    trials_per_frame: int
    stretches: Stretches = field(default_factory=Stretches)
    """For trials without a flight."""
    md_every: int = 1
    """For those with one."""

    @classmethod
    def of_resolved(cls, case: Case) -> "Settings":
        """Read back a case that `resolve` completed, without consulting any default."""
        md, time, run = case.table.md, case.units.time, case.table.run
        assert md.dt and md.damping and run.trials_per_frame
        assert md.steps is not None and md.equilibrate is not None
        dynamics = Dynamics(
            kT=case.kT, dt=md.dt * time, damping=md.damping * time, pressure=case.pressure
        )
        protocols = tuple(
            Protocol(e.unit, e.flight, e.bias or Bias(), e.within, e.block_cages)
            for e in case.exchanges
            if e.flight is not None
        )
        stretches, every = stretches_of(case), 1
        if any(protocol.flight.steps for protocol in protocols):
            stretches, every = Stretches(), stretches.last.trials
        steps = md.equilibrate, md.steps
        return cls(case, dynamics, protocols, *steps, run.trials_per_frame, stretches, every)

    def changed(self, *tables: str, **keys: Any) -> "Settings":
        """With other values for some keys, of the table that has this path."""
        document = self.case.table.document()
        table = reduce(getitem, tables, document)
        if all(table.get(key) == value for key, value in keys.items()):
            return self
        table |= keys
        return Settings.of_resolved(build_case(document, self.case.path))


def resolve(
    case: Case,
    protocols: Sequence[Protocol] | None = None,
    bodies: int | None = None,
    empty_host: bool = False,
    compiled_bodies: int | None = None,
    builtin: bool = True,
) -> Settings:
    """Complete `case` from the defaults, or with these tuned `protocols`.

    `bodies` is how many its start holds, which decides the MD between a measurement's trials.
    `empty_host` is whether they are all those of a host. `compiled_bodies` is how many of them
    move, where the engine would run trials without a flight in its compiled loop, and `builtin`
    is whether it is the built-in one.
    """
    model, time, measured = case.model, case.units.time, None if case.beta_mu else bodies
    if case.n_range and measured is not None:  # as in the middle of the range
        measured += len(case.exchanges[0].unit.kinds) * (case.n_range[1] - case.n_range[0]) // 2
    leap = _leap(case, bodies or 0)
    protocols = _default_protocols(case, empty_host, leap) if protocols is None else protocols
    dynamics = defaults.default_dynamics(model, case.kT, case.pressure, not case.beta_mu)
    document = case.table.document()
    for table, keys in stretch_keys(case, protocols, compiled_bodies, empty_host).items():
        document[table] = keys | document[table]
    every = defaults.default_md_every(protocols, bodies or 0)
    if case.beta_mu and every > 1 and case.table.md.steps is None:
        document["md"].setdefault("every", every)
    document["md"] = {
        "dt": _rounded(dynamics.dt / time),
        "damping": _rounded(dynamics.damping / time),
        "equilibrate": int(defaults.default_equilibration(model)),
        "steps": int(defaults.default_md_steps(model, protocols, measured)) if protocols else 0,
    } | document["md"]
    for molecule in model.molecules.values():
        for key in ("isomer_barrier", "inversion_barrier"):
            document["model"][key] = getattr(molecule, key)
    if model.walls is not None:
        document["walls"]["padding"] = model.walls.padding
    for protocol in protocols:
        document["exchange"][protocol.unit.name] |= _protocol_table(protocol, case.units)
    for exchange in case.exchanges:
        document["exchange"][exchange.unit.name]["block_cages"] = exchange.block_cages
    if case.n_range:
        [exchange] = case.exchanges
        table = document["exchange"][exchange.unit.name]
        table.setdefault("ghosts", builtin and _default_ghosts(case, leap))
        table["leap"] = leap
    steps = document["md"]["steps"] + max((p.flight.steps or 0 for p in protocols), default=0)
    trials_per_frame = min(max(_STEPS_PER_FRAME // max(steps, 1), 1), _MOST_TRIALS_PER_FRAME)
    if case.n_range:  # a frame comes with a checkpoint, which holds a replica for each count
        trials_per_frame *= case.n_range[1] - case.n_range[0]
    document["run"].setdefault("trials_per_frame", trials_per_frame)
    settings = Settings.of_resolved(build_case(document, case.path))
    for protocol in settings.protocols:
        _check_easing(settings.case, protocol)
    return settings


def obstacle_to_easing(case: Case, flight: Flight) -> str | None:
    """What a resolved case would need before its leaps could scale the box and the momenta."""
    if all((table.leap or 1) == 1 for table in case.table.exchange.values()):
        return "an n_range with a leap above 1"
    if not flight.steps or flight.local:
        return "a flight that has steps and no region"
    if case.model.molecules or case.model.has_host:
        return "a system with no flexible molecules and no host"
    return None


def _check_easing(case: Case, protocol: Protocol) -> None:
    if (easing := case.table.exchange[protocol.unit.name].easing) is None:
        return
    with located(f"exchange.{protocol.unit.name}"):
        if obstacle := obstacle_to_easing(case, protocol.flight):
            raise InputError(f"easing needs {obstacle}")
        if easing.volume and case.pressure is None:
            raise InputError("easing.volume needs a pressure, since it changes the box")


def _leap(case: Case, bodies: int) -> int:
    if case.n_range is None:
        return 1
    [e], [table] = case.exchanges, case.table.exchange.values()
    steps = case.n_range[1] - case.n_range[0]
    return table.leap or defaults.default_leap(
        case.model, e.unit, e.flight, e.bias, e.within, steps, bodies
    )


def _default_ghosts(case: Case, leap: int) -> bool:
    """Dipoles and ions cling to each other however much room there is, and then need flights."""
    [exchange], model = case.exchanges, case.model
    rigid_and_neutral = not model.molecules and not model.charges.any()
    return exchange.flight is None and leap == 1 and case.pressure is None and rigid_and_neutral


def _default_protocols(case: Case, empty_host: bool, leap: int) -> list[Protocol]:
    protocols = []
    for e in case.exchanges:
        flight = e.flight
        if case.model.has_host:
            gas = empty_host or case.table.exchange[e.unit.name].fugacity is not None
            alone = empty_host and not case.beta_mu
            flight = defaults.flight_in_host(case.model, e.unit, flight or Flight(), gas, alone)
        with located(f"exchange.{e.unit.name}"):
            protocols.append(
                defaults.complete_protocol(
                    case.model, e.unit, case.kT, flight, e.bias, e.within, not case.beta_mu, leap
                )
            )
    return protocols


def _protocol_table(protocol: Protocol, units: Units) -> dict[str, Any]:
    assert protocol.flight.dt is not None
    flight = protocol.flight.given() | {"dt": protocol.flight.dt / units.time}
    bias = protocol.bias.given() if len(protocol.unit.kinds) > 1 else {}
    within = {} if protocol.within is None else vars(protocol.within)
    tables = {"flight": flight, "bias": bias, "within": within}
    return {key: _rounded(table) for key, table in tables.items() if table}


def _rounded(value: Any) -> Any:
    """Plain TOML values, without the last digits that a change of units leaves behind."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}")
    return value.item() if hasattr(value, "item") else value
