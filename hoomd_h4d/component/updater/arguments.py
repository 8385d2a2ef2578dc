"""What the user asked of an `Exchange`, checked and spelled out by species."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np

import hoomd
from hoomd_h4d.component.engine.offloading import FlightEngine
from hoomd_h4d.component.snapshot.template_sources import with_templates_read
from hoomd_h4d.formats import limits
from hoomd_h4d.model.reaction import Reaction
from hoomd_h4d.model.reservoir import Reservoir
from hoomd_h4d.model.species import Species
from hoomd_h4d.model.units import REDUCED
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.within import Slab, Sphere
from hoomd_h4d.plan.reactions import ReactionRequest
from hoomd_h4d.plan.request import Request, chemical_potentials, ranged
from hoomd_h4d.system import InputError, Unit
from hoomd_h4d.system.checks import is_finite, require_choice, require_number

_CLASSES = {"flight": (Flight,), "bias": (Bias,), "within": (Slab, Sphere), "block_cages": (bool,)}
_OF_SPECIES = (*_CLASSES, "beta_mu", "fugacity", "reservoir", "n_range", "ghosts", "leap")


@dataclass(frozen=True)
class Arguments:
    """Those of an `Exchange`, at one time step."""

    species: tuple[Species, ...]
    kT: float
    engine: FlightEngine
    requests: tuple[Request, ...]
    """Until the simulation is read, their units know only how many members they have."""
    reservoir: Reservoir | None = None
    swaps: bool = False
    asked: tuple[Reaction, ...] = field(default=(), compare=False)
    """With a number in place of any variant."""
    reactions: tuple[ReactionRequest, ...] = ()
    """The same, once the simulation is read."""

    @property
    def beta_mu(self) -> dict[str, float]:
        """As in a `Plan`."""
        ln_k = {one.name: one.ln_k for one in self.reactions if one.ln_k is not None}
        return chemical_potentials(self.requests, REDUCED, self.kT) | ln_k

    @property
    def measuring(self) -> bool:
        """Whether anything is measured, so that all trials are made on replicas."""
        return not all([one.open for one in self.requests] + [one.open for one in self.reactions])

    @property
    def n_range(self) -> tuple[int, int] | None:
        return one.n_range if (one := ranged(self.requests)) else None


def species_of(given: object) -> tuple[Species, ...]:
    """One species or several, as a tuple with distinct names."""
    species = _listed(given)
    if not all(isinstance(one, Species) for one in species):
        raise InputError(f"species must be a hoomd_h4d.Species or a list of them, not {given!r}")
    names = [one.name for one in species]
    if len(set(names)) < len(names):
        raise InputError(f"each species needs a name of its own, but they are {names}")
    return tuple(map(with_templates_read, species))


def reactions_of(given: object, species: Sequence[Species]) -> tuple[Reaction, ...]:
    """Likewise, and no species has one of their names."""
    reactions, names = _listed(given), [one.name for one in species]
    if not all(isinstance(one, Reaction) for one in reactions):
        raise InputError(f"reactions must be a list of hoomd_h4d.Reaction, not {given!r}")
    if not (species or reactions):
        raise InputError("species must be a hoomd_h4d.Species or a list of them, or give reactions")
    if len({*(names := names + [one.name for one in reactions])}) < len(names):
        raise InputError(f"each species and reaction needs a name of its own, but they are {names}")

    def read(side: Sequence[Any]) -> list[Any]:
        return [with_templates_read(one) if isinstance(one, Species) else one for one in side]

    return tuple(
        replace(r, reactants=read(r.reactants), products=read(r.products)) for r in reactions
    )


def _listed(given: object) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)


def read_arguments(given: Any, species: tuple[Species, ...], timestep: int) -> Arguments:
    """Check the attributes of an `Exchange`."""
    kT, names = _at(given.kT, timestep), [one.name for one in species]
    require_number("kT", "None" if kT is None else kT)
    require_choice(
        "engine", "None" if given.engine is None else given.engine, get_args(FlightEngine)
    )
    require_choice("swaps", given.swaps, (True, False))
    asked = tuple(replace(one, ln_k=_at(one.ln_k, timestep)) for one in given.reactions)
    for one in (one for one in asked if callable(one.ln_k)):
        raise InputError(f"ln_k of {one.name} must be a number or a variant, not {one.ln_k!r}")
    if not species:
        for key in (key for key in _OF_SPECIES if getattr(given, key) is not None):
            raise InputError(f"{key} is for species, and there are none. See hoomd_h4d.Reaction")
        return Arguments((), float(kT), given.engine, (), asked=asked)
    tables = {
        key: _by_species(key, getattr(given, key), names, *of) for key, of in _CLASSES.items()
    }
    tables |= {key: _numbers(key, given, names, timestep) for key in ("beta_mu", "fugacity")}
    if given.reservoir is not None:
        _open_to(given.reservoir, tables, names, kT)
    opened = tables["beta_mu"].keys() | tables["fugacity"].keys()
    if opened and opened != {*names}:
        raise InputError(
            f"beta_mu must be None, or map each of {names} to a number or a variant, unless it "
            "has a fugacity. Map a species to None to measure it"
        )
    measured = [n for n in names if tables["beta_mu"].get(n) is tables["fugacity"].get(n) is None]
    require_choice("ghosts", given.ghosts, (True, False))
    along = {"n_range": _ends(given.n_range), "ghosts": given.ghosts}
    tables |= {key: {(measured or names)[0]: value} for key, value in along.items()}
    tables["leap"] = _leaps(given.leap, names, (measured or names)[0])
    own: dict[str, Any] = {n: {key: table.get(n) for key, table in tables.items()} for n in names}
    requests = tuple(Request(Unit(s.name, (0,) * len(s.members)), **own[s.name]) for s in species)
    ranged(requests)
    return Arguments(
        species, float(kT), given.engine, requests, given.reservoir, given.swaps is not False, asked
    )


def _open_to(reservoir: Any, tables: dict[str, Any], names: Sequence[str], kT: float) -> None:
    """Give each species that the `reservoir` has its beta_mu, or as a gas its fugacity."""
    if not isinstance(reservoir, Reservoir):
        raise InputError(
            f"reservoir must be one result of hoomd_h4d.find_reservoir, not {reservoir!r:.60}"
        )
    if not (shared := [name for name in names if name in reservoir.beta_mu]):
        raise InputError(
            f"the reservoir has {[*reservoir.beta_mu]}, and none of the species {names}"
        )
    for name in shared:
        if name in tables["beta_mu"] or name in tables["fugacity"]:
            raise InputError(f"the reservoir sets the beta_mu of {name}, so leave out your own")
        if name in reservoir.fugacity:
            tables["fugacity"][name] = kT * math.exp(reservoir.beta_mu[name])
        else:
            tables["beta_mu"][name] = reservoir.beta_mu[name]


def _leaps(given: Any, names: Sequence[str], first: str) -> Mapping[str, Any]:
    table = given if isinstance(given, Mapping) else {first: given}
    for leap in _by_species("leap", table, names, object).values():
        require_number("leap", leap, whole=True)
    return table


def _ends(n_range: Any) -> tuple[int, int] | None:
    if n_range is None:
        return None
    if not isinstance(n_range, list | tuple | np.ndarray) or len(n_range) != 2:
        raise InputError(f"n_range must be two counts, such as (0, 20), not {n_range!r}")
    for count in n_range:
        require_number("n_range", "None" if count is None else count, zero=True, whole=True)
    if n_range[1] > limits.MAX_SITES:
        raise InputError(f"n_range must end at a count of at most {limits.MAX_SITES}")
    return int(n_range[0]), int(n_range[1])


def _numbers(key: str, given: Any, names: Sequence[str], timestep: int) -> dict[str, Any]:
    table = getattr(given, key)
    if not isinstance(table, Mapping):
        if table is not None and len(names) > 1:
            raise InputError(f"{key} must be None, or map each of {names} to a number or a variant")
        table = {} if table is None else {names[0]: table}
    values = {name: _at(entry, timestep) for name, entry in table.items()}
    for name, value in values.items():
        if value is not None and not is_finite(value):
            raise InputError(f"{key} of {name} must be a finite number, not {value!r}")
        require_number(key, value if key == "fugacity" else None)
    return {name: value and float(value) for name, value in values.items()}


def _at(value: Any, timestep: int) -> Any:
    return value(timestep) if isinstance(value, hoomd.variant.Variant) else value


def _by_species(key: str, given: Any, names: Sequence[str], *classes: type) -> Mapping[str, Any]:
    table = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name, value in table.items():
        if name not in names:
            raise InputError(f"{key} names {name!r}, which is not among the species {names}")
        if value is not None and not isinstance(value, classes):
            expected = " or ".join("hoomd_h4d." * (c is not bool) + c.__name__ for c in classes)
            raise InputError(f"{key} must be a {expected}, not {value!r}")
    return table
