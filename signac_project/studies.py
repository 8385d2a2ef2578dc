"""The studies of Kim, Belloni and Rotenberg, J. Chem. Phys. 159, 144802 (2023).

A state point holds a case without its `[run]`. Its plan says how long each stage is, and lives in
the job's document, so that a longer run is still the same job.
"""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hoomd_h4d

Table = dict[str, Any]
Planned = tuple[Table, Table]

_LJ_FLIGHT = {"path": "paper", "dt": 0.01, "w_max": 1.0, "kappa_sr": 1.0, "kappa_lr": 0.0}
_LJ_BIAS = {"alpha": 5.0, "x": 0.8}
_WATER_FLIGHT = _LJ_FLIGHT | {"dt": 4.0, "w_max": 3.0, "kappa_sr": 0.0, "kappa_lr": 1.0}
_WATER_FLIGHT |= {"cutoff": 14.0}
_NACL_FLIGHT = _WATER_FLIGHT | {"steps": 10_000, "kappa_sr": 1.0}
_NACL_BIAS = {"alpha": 0.1, "x": 4.0}


def small() -> Iterator[Planned]:
    """Small boxes and short runs, which show the trends."""
    for dielectric in (0.2, 1.0):
        for salt in (6, 30, 120):
            plan: Table = {"tune_seconds": 3, "measure": {"trials": 300}}
            if (dielectric, salt) == (0.2, 6):
                plan["open"] = {"trials": 2600, "trials_per_frame": 4}
            yield _concentration(_lj(300, salt, dielectric, 2000, 40)), plan
    for steps in (250, 500, 1000):
        protocol = {"flight": _LJ_FLIGHT | {"steps": steps}, "bias": _LJ_BIAS}
        case = _lj(300, 6, 0.2, 2000, 40)
        yield _scan("lj-salt-steps", steps, case, "salt", protocol), {"measure": {"trials": 80}}
    water: Table = _brine(250, 2, 3000) | {"exchange": {"water": {}}}
    yield _concentration(water), {"measure": {"trials": 50}}


def full() -> Iterator[Planned]:
    """The paper's sizes."""
    for dielectric in (0.2, 1.0):
        for salt in (10, 25, 50, 100, 250, 500, 1000, 2000):
            plan: Table = {"tune_seconds": 600, "measure": {"trials": 100_000}}
            if salt in (100, 2000):  # an independent N takes about 4 var(N) accepted exchanges
                plan["open"] = {"trials": 1000 * salt, "trials_per_frame": salt // 2}
            yield _concentration(_lj(5000, salt, dielectric, 40_000, 100)), plan
    for salt in (1, 4, 9, 18, 27, 36):
        plan = {"tune_seconds": 3600, "measure": {"trials": 20_000}}
        if salt == 9:
            plan["open"] = {"trials": 30_000}
        yield _concentration(_brine(500, salt, 200_000)), plan
    for state_point in _protocol_scans():
        yield state_point, {"measure": {"trials": 10_000}}


def windows(path: Path, count: int) -> Iterator[Planned]:
    """Your own case's `n_range`, cut into windows that meet. Each runs as long as the case says."""
    ends, case = (
        hoomd_h4d.load_case(path).n_range,
        tomllib.loads(path.read_text(encoding="utf-8-sig")),
    )
    if ends is None or not 1 <= count <= ends[1] - ends[0]:
        raise hoomd_h4d.InputError(
            f"{path} needs an n_range with a step for each of {count} windows"
        )
    if "file" in case["system"]:
        case["system"]["file"] = str((path.parent / case["system"]["file"]).resolve())
    [(name, table)], length = case["exchange"].items(), case.pop("run", {})
    cuts = [ends[0] + (ends[1] - ends[0]) * k // count for k in range(count + 1)]
    for index in range(count):
        own = {"exchange": {name: table | {"n_range": cuts[index : index + 2]}}}
        own_seed = {"seed": case.get("seed", 0) + index}
        yield {"study": "range", "case": case | own | own_seed}, {"measure": length}


def _protocol_scans() -> Iterator[Table]:
    for salt in (100, 2000):
        for steps in (250, 500, 1000, 2000, 4000):
            protocol = {"flight": _LJ_FLIGHT | {"steps": steps}, "bias": _LJ_BIAS}
            yield _scan(
                "lj-salt-steps", steps, _lj(5000, salt, 0.2, 40_000, 1000), "salt", protocol
            )
    for dt in (0.002, 0.005, 0.01, 0.02):
        protocol = {"flight": _LJ_FLIGHT | {"steps": 1000, "dt": dt, "kappa_sr": 0.0}}
        yield _scan("lj-solvent-dt", dt, _lj(5000, 100, 0.2, 40_000, 1000), "solvent", protocol)
    for salt in (4, 36):
        for steps in (100, 200, 400, 800, 1600):
            protocol = {"flight": _WATER_FLIGHT | {"steps": steps}}
            yield _scan("water-steps", steps, _brine(500, salt, 200_000, 1000), "water", protocol)

    def nacl(study: str, value: float | str, flight: Table, bias: Table) -> Table:
        protocol = {"flight": _NACL_FLIGHT | flight, "bias": bias}
        return _scan(study, value, _brine(500, 9, 200_000, 2000), "salt", protocol)

    for steps in (2000, 5000, 10_000, 20_000, 40_000):
        yield nacl("nacl-steps", steps, {"steps": steps}, _NACL_BIAS)
    for long, short, cutoff in (
        (1.0, 1.0, 14.0),
        (1.0, 0.0, 14.0),
        (0.0, 1.0, 14.0),
        (1.0, 1.0, 9.0),
    ):
        flight = {"kappa_lr": long, "kappa_sr": short, "cutoff": cutoff}
        yield nacl("nacl-screening", f"{long:g}, {short:g}, {cutoff:g}", flight, {"alpha": 0.0})
    for x, alphas in ((2.0, (0.5, 1.0, 3.0, 5.0)), (4.0, (0.1, 0.5, 1.0, 2.0)), (6.0, (1.0,))):
        for alpha in alphas:
            yield nacl("nacl-bias", f"{x:g}, {alpha:g}", {}, {"alpha": alpha, "x": x})


def _lj(solvent: int, salt: int, dielectric: float, equilibrate: int, steps: int) -> Table:
    return {
        "temperature": 1.0,
        "pressure": 1.0,
        "seed": 1,
        "model": {"name": "lj-electrolyte", "dielectric": dielectric},
        "system": {"counts": {"solvent": solvent, "salt": salt}},
        "md": {"equilibrate": equilibrate, "steps": steps},
        "exchange": {"solvent": {}, "salt": {}},
    }


def _brine(water: int, salt: int, equilibrate: int, steps: int | None = None) -> Table:
    return {
        "temperature": 298.15,
        "pressure": 1.0,
        "seed": 1,
        "model": {"name": "spce-nacl"},
        "system": {"counts": {"water": water, "salt": salt}},
        "md": {"equilibrate": equilibrate} | ({"steps": steps} if steps else {}),
        "exchange": {"water": {}, "salt": {}},
    }


def _concentration(case: Table) -> Table:
    return {"study": "concentration", "case": case}


def _scan(study: str, value: float | str, case: Table, species: str, protocol: Table) -> Table:
    return {"study": study, "scanned": value, "case": case | {"exchange": {species: protocol}}}
