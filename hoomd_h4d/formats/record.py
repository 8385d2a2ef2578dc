"""`run.toml`: what a run is a run of. It is written first, and then only gains warnings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from hoomd_h4d.formats.storage import replacing, require_format
from hoomd_h4d.formats.toml_file import read_toml
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.units import UNITS, Units
from hoomd_h4d.system import InputError

FILE_NAME = "run.toml"
RESOLVED_FILE_NAME = "resolved.toml"
FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Record:
    """The case, the start and the software of a run."""

    engine: str
    versions: dict[str, str]
    case: dict[str, Any]
    """As given, with its preset written out, and without what a resumed run may change."""
    box: list[float]
    """The first box, which fixes the Ewald mesh."""
    counts: dict[str, int]
    """Of each kind of body, at the start."""
    species: dict[str, list[str]]
    """The bodies that make one unit of each exchanged species."""
    start_digest: str | None = None
    """Of the configuration read from `system.file`."""
    kT_kj_per_mol: float | None = None
    warnings: list[str] = field(default_factory=list)
    """Why the results may not be those of the system that was meant."""
    host: dict[str, Any] | None = None
    """Of the fixed atoms in a box without walls: their `types`, `mass` and number of `cells`, and
    by species the share of the room that is `blocked`. Beside a gas, their `void_fraction` too."""
    reservoirs: list[Reservoir] = field(default_factory=list)
    """Those of a `[reservoir]`: one for an open run, and any number for a range."""
    reactions: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each: the names of its `reactants` and `products`, and its `ln_k` unless measured."""
    partners: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By those names: its `count` at the start, its `charge`, and whether it is `bound`."""

    @property
    def units(self) -> Units:
        return UNITS[self.case["model"]["units"]]

    @property
    def pressure_coupling(self) -> str:
        return str(self.case.get("pressure_coupling", "isotropic"))

    @property
    def beta_mu(self) -> dict[str, float | None]:
        """By exchanged species, whether it was given so or as a fugacity. None if measured."""

        def of(table: dict[str, float]) -> float | None:
            if "fugacity" not in table:
                return table.get("beta_mu")
            return self.units.ideal_beta_mu(table["fugacity"], self.case["temperature"])

        return {name: of(table) for name, table in self.case["exchange"].items()}

    @property
    def ln_k(self) -> dict[str, float | None]:
        """By reaction. None if measured."""
        return {name: table.get("ln_k") for name, table in self.reactions.items()}

    @property
    def n_range(self) -> tuple[int, int] | None:
        ranges = (table.get("n_range") for table in self.case["exchange"].values())
        return next(((ends[0], ends[1]) for ends in ranges if ends), None)

    @property
    def measured(self) -> list[str]:
        """The species and reactions that have no constant, in the order of their replicas."""
        return [name for name, value in (self.beta_mu | self.ln_k).items() if value is None]

    @property
    def opened(self) -> list[str]:
        """The species that have a reservoir."""
        return [name for name, value in self.beta_mu.items() if value is not None]

    @property
    def measuring(self) -> bool:
        """Whether the run has replicas. Open species may stand beside the measured ones."""
        return bool(self.measured)

    @property
    def counted_bodies(self) -> list[str]:
        """The columns of `counts.csv`, which an open run of several species or a reaction has."""
        every = [*(body for unit in self.species.values() for body in unit), *self.partners]
        several = len(self.species) > 1 or self.reactions
        return list(dict.fromkeys(every)) if several and not self.measuring else []

    @property
    def in_spheres(self) -> list[str]:
        """The columns of `inside.csv`: the species of an open run whose region is a sphere."""
        return [n for n in self.species if "radius" in self.within(n) and not self.measuring]

    def within(self, name: str) -> dict[str, Any]:
        """The region of a species as it was given, which may be empty."""
        return dict(self.case["exchange"].get(name, {}).get("within", {}))

    def follows(self, name: str) -> bool:
        """Whether that region follows some atoms."""
        return "sites" in self.within(name)

    def blocked_share(self, name: str) -> float | None:
        """Of the room for a species in the host. None if that was not recorded."""
        share: float | None = (self.host or {}).get("blocked", {}).get(name)
        return share

    def blocks_cages(self, name: str) -> bool:
        return bool(self.blocked_share(name) or self.case["exchange"][name].get("block_cages"))

    def write(self, path: Path) -> None:
        values = vars(self) | {"reservoirs": [each.document() for each in self.reservoirs]}
        absent = {key for key in ("reactions", "partners") if not values[key]}
        values = {k: v for k, v in values.items() if v not in (None, []) and k not in absent}
        with replacing(path) as scratch:
            scratch.write_text(tomli_w.dumps({"format": FORMAT, **values}), encoding="utf-8")

    @classmethod
    def read(cls, path: Path) -> "Record":
        damaged = f"{path} is damaged, or is not the record of a run"
        try:
            values = read_toml(path)
        except InputError as error:
            raise InputError(f"{damaged}: {str(error).removeprefix(f'{path}: ')}") from None
        try:
            require_format(path, values.pop("format"), FORMAT)
            reservoirs = [Reservoir(**each) for each in values.pop("reservoirs", ())]
            return cls(**values, reservoirs=reservoirs)
        except (TypeError, KeyError):
            raise InputError(damaged) from None


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """One phrase for each key at which two documents differ."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif isinstance(old, list) and isinstance(new, list) and max(len(old), len(new)) > 12:
        yield from [f"{key} has other values there"] * (old != new)  # a table's, say
    elif old != new:
        yield f"{key} is {_shown(old)} there and {_shown(new)} here"


def _shown(value: object) -> str:
    return "not set" if value is None else "set" if isinstance(value, Mapping) else repr(value)
