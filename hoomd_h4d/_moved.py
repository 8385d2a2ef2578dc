"""Keeps the modules, names and keywords of earlier releases working, with a `DeprecationWarning`.

Importing this makes Python's imports consult the tables, so the package imports it first.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from traceback import walk_stack
from types import ModuleType
from typing import Any

MOVED: dict[str, list[str]] = {
    "analysis.activity": ["estimators.activity"],
    "analysis.bennett": ["estimators.bennett"],
    "analysis.blocks": ["estimators.blocks"],
    "analysis.command": ["cli"],
    "analysis.fluctuations": ["estimators.fluctuations"],
    "analysis.frames": ["formats.trajectory_reader"],
    "analysis.kirkwood_buff": ["analysis.trajectory.kirkwood_buff"],
    "analysis.limits": ["analysis.trajectory.long_range_limits"],
    "analysis.observables": ["analysis.trajectory.observables"],
    "analysis.page": ["analysis.report.page"],
    "analysis.plots": ["analysis.report.plots"],
    "analysis.report": ["analysis.report.text"],
    "analysis.series": ["estimators.series"],
    "analysis.solution": ["analysis.state_point"],
    "analysis.structure": ["analysis.trajectory.structure"],
    "analysis.survey": ["analysis.trajectory.survey"],
    "analysis.tables": ["analysis.report.tables", "formats.text_file"],
    "analysis.works": ["estimators.works"],
    "arrays": ["method.arrays"],
    "builtin.potential": ["_retired"],
    "case.atoms": ["formats.atoms"],
    "case.case": [],
    "case.force_field": ["case.model_table", "model", "_retired"],
    "case.gsd_frame": ["formats.gsd_frame"],
    "case.lammps_data": ["formats.lammps_data"],
    "case.limits": ["formats.limits"],
    "case.schema": [],
    "case.start_file": ["formats.start_file"],
    "case.text": ["formats.text_file"],
    "case.units": ["model.units"],
    "case.validation": ["method.errors", "method.checks"],
    "component.altitude": ["component.forces.altitude"],
    "component.census": ["component.snapshot.census"],
    "component.electrostatics": ["component.forces.electrostatics", "component.engine.energies"],
    "component.energies": ["component.engine.energies", "component.forces.sampled", "_retired"],
    "component.engine": ["component.engine.for_case"],
    "component.filters": ["component.snapshot.filters"],
    "component.flight_forces": ["component.forces.flight_forces", "_retired"],
    "component.flights": ["component.engine.flights"],
    "component.forces": ["component.forces.description"],
    "component.frame": ["component.snapshot.contents"],
    "component.from_model": ["component.engine.from_model"],
    "component.layout": ["component.snapshot.layout"],
    "component.lending": ["component.engine.lending", "component.engine.nearest_model"],
    "component.pores": ["component.engine.pores"],
    "component.private": ["component.engine.private", "component.snapshot.replacement", "_retired"],
    "component.refusals": ["component.updater.refusals", "component.updater.writers", "_retired"],
    "component.request": ["component.updater.request"],
    "component.restart": ["component.updater.restart"],
    "component.sampler": ["component.engine.sampler"],
    "component.script_log": ["component.updater.script_log"],
    "component.session": ["component.updater.session"],
    "component.system_engine": ["component.engine.system"],
    "component.tally": ["component.updater.tally"],
    "component.upkeep": ["component.snapshot.upkeep"],
    "defaults": ["protocol.defaults"],
    "errors": ["method.errors"],
    "method.engine": ["method.interface"],
    "method.zone": ["method.within"],
    "model": [],
    "reservoir": ["analysis.reservoir"],
    "run.checkpoint": ["formats.checkpoint"],
    "run.engines": ["run.backends"],
    "run.record": ["formats.record"],
    "run.session": ["run.supervision"],
    "run.storage": ["formats.storage"],
    "run.trajectory": ["formats.trajectory_writer"],
    "run.trial_log": ["formats.trial_log"],
    "species": ["model.species"],
    "tuning": ["protocol.tuning"],
}
"""Each module that has gone or has lost a name, and the other modules that hold its names."""

RENAMED = {
    "Coulomb": "CoulombTerm",
    "Exchange": "ExchangeEntry",
    "Frame": "Contents",
    "Limits": "LongRangeLimits",
    "Survey": "Reading",
    "Surveyor": "CensusTaker",
    "Table": "TomlTable",
    "Walls": "SlitWalls",
    "Zone": "Within",
    "analyze": "_analyze",
    "build_force_field": "build_model",
    "stale_writers": "adapt_writers",
}
"""What to look for in those modules when the old name is not there."""

KEYWORDS: dict[str, dict[str, dict[str, str]]] = {
    "case.assembly": {"assemble": {"force_field": "model"}},
    "case.case": {"Case": {"force_field": "model"}},
    "case.walls": {"with_walls": {"force_field": "model"}},
    "component.engine.private": {"PrivateSimulation": {"frame": "contents"}},
    "component.snapshot.layout": {"Placement": {"frame": "contents"}},
    "component.snapshot.replacement": {"replace_particles": {"frame": "contents"}},
    "component.updater.reading": {"Reading": {"frame": "contents"}},
    "component.updater.refusals": {"check_tags": {"frame": "contents"}},
    "component.updater.request": {"Request": {"zones": "withins"}},
    "component.updater.session": {"Session": {"survey": "reading"}},
    "component.updater.writers": {"adapt_writers": {"frame": "contents"}},
    "formats.trajectory_writer": {"TrajectoryWriter": {"force_field": "model"}},
    "method.proposal": {"Proposal": {"zone": "within"}},
}
"""By today's module and function or class: each parameter's old name, and its new one."""

_PREFIX = "hoomd_h4d."
_FORWARDING = (__name__, "hoomd_h4d", "importlib")


class _Forwarder:
    """Finds the modules of the tables, and loads those that have gone as empty ones."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        old = name.removeprefix(_PREFIX)
        if old == name or (old not in MOVED and old not in KEYWORDS):
            return None
        path = Path(__file__).parent.joinpath(*old.split("."))
        for source in filter(Path.exists, (path / "__init__.py", path.with_suffix(".py"))):
            return spec_from_file_location(name, source, loader=_Surviving(name, str(source)))
        return ModuleSpec(name, _Gone()) if old in MOVED else None


class _Surviving(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        names, own = vars(module), module.__name__.removeprefix(_PREFIX)
        if own in MOVED:
            names["__getattr__"] = partial(_forward, module, warn=True)
        for name, keywords in KEYWORDS.get(own, {}).items():
            if isinstance(found := names.get(name), type):
                found.__init__ = _accepting(keywords, found.__init__)  # type: ignore[misc]
            elif found:
                names[name] = _accepting(keywords, found)


class _Gone(Loader):
    def exec_module(self, module: ModuleType) -> None:
        homes = _homes(module)
        public = [name for name in vars(homes[0]) if not name.startswith("_")]
        vars(module).update(__getattr__=partial(_forward, module, warn=False), __all__=public)
        _warn(module.__name__, homes[0].__name__)


def _accepting(keywords: dict[str, str], function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def translated(*arguments: Any, **named: Any) -> Any:
        old = {keywords[name]: named.pop(name) for name in keywords if name in named}
        if old:
            _warn(f"A keyword of {function.__qualname__}", ", ".join(old))
        return function(*arguments, **named, **old)

    vars(translated)["old_keywords"] = keywords
    return translated


def _homes(module: ModuleType) -> list[ModuleType]:
    return [import_module(_PREFIX + new) for new in MOVED[module.__name__.removeprefix(_PREFIX)]]


def _forward(module: ModuleType, name: str, warn: bool) -> Any:
    # Python asks a package for a submodule before it loads one, and that must import nothing.
    is_submodule = any(
        Path(folder, name + ".py").exists() for folder in vars(module).get("__path__", ())
    )
    if not name.startswith("__") and not is_submodule:
        for new in (name, RENAMED.get(name, name)):
            for home in (module, *_homes(module)):
                if new in vars(home):
                    if warn:
                        _warn(f"{module.__name__}.{name}", f"{home.__name__}.{new}")
                    return vars(home)[new]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _warn(old: str, new: str) -> None:
    # Python shows the warning only if it points at the user's line. It skips its import system.
    callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(sys._getframe()))
    counted = (name for name in callers if "importlib._bootstrap" not in name)
    level = next(n for n, name in enumerate(counted, 1) if name not in _FORWARDING)
    warnings.warn(f"{old} has moved to {new}", DeprecationWarning, stacklevel=level)


sys.meta_path.insert(0, _Forwarder())
