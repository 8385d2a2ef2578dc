"""What the user asked of an `Exchange`, checked and spelled out by species."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

import hoomd
from hoomd_h4d.component.engine.offloading import FlightEngine
from hoomd_h4d.component.snapshot.template_sources import with_templates_read
from hoomd_h4d.formats import limits
from hoomd_h4d.model.species import Species
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.within import Slab, Sphere, Within
from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import is_finite, require_choice, require_number


@dataclass(frozen=True)
class Request:
    """Each tuple has one entry for each species."""

    species: tuple[Species, ...]
    kT: float
    measuring: bool
    flights: tuple[Flight | None, ...]
    biases: tuple[Bias | None, ...]
    withins: tuple[Within | None, ...]
    engine: FlightEngine
    n_range: tuple[int, int] | None
    block_cages: tuple[bool | None, ...]


def species_of(given: object) -> tuple[Species, ...]:
    """One species or several, as a tuple with distinct names."""
    species = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not species or not all(isinstance(one, Species) for one in species):
        raise InputError(f"species must be a hoomd_h4d.Species or a list of them, not {given!r}")
    names = [one.name for one in species]
    if len(set(names)) < len(names):
        raise InputError(f"each species needs a name of its own, but they are {names}")
    return tuple(map(with_templates_read, species))


def make_request(given: Any, species: tuple[Species, ...], timestep: int) -> Request:
    """Check the attributes of an `Exchange`."""
    kT = _at(given.kT, timestep)
    require_number("kT", "None" if kT is None else kT)
    require_choice(
        "engine", "None" if given.engine is None else given.engine, get_args(FlightEngine)
    )
    flights = _by_species("flight", given.flight, species, Flight)
    biases = _by_species("bias", given.bias, species, Bias)
    withins = _by_species("within", given.within, species, Slab, Sphere)
    if any(b and b.given() and not s.ions for b, s in zip(biases, species, strict=True)):
        raise InputError("a bias keeps ions together: give it only for species that have ions")
    measuring = not chemical_potentials(given, species, timestep)
    ends = _ends(given.n_range, species, measuring)
    blocks = _by_species("block_cages", given.block_cages, species, bool)
    return Request(
        species, float(kT), measuring, flights, biases, withins, given.engine, ends, blocks
    )


def _ends(n_range: Any, species: Sequence[Species], measuring: bool) -> tuple[int, int] | None:
    if n_range is None:
        return None
    if not isinstance(n_range, list | tuple | np.ndarray) or len(n_range) != 2:
        raise InputError(f"n_range must be two counts, such as (0, 20), not {n_range!r}")
    for count in n_range:
        require_number("n_range", "None" if count is None else count, zero=True, whole=True)
    if not n_range[0] < n_range[1] <= limits.MAX_SITES:
        raise InputError(
            f"n_range must go from a lower count to a higher, of at most {limits.MAX_SITES}, "
            f"not {n_range!r}"
        )
    if not measuring:
        raise InputError("n_range takes the place of beta_mu, which you give to analyze later")
    if len(species) > 1:
        raise InputError("with an n_range, no other species can be exchanged")
    return int(n_range[0]), int(n_range[1])


def chemical_potentials(given: Any, species: Sequence[Species], timestep: int) -> dict[str, float]:
    """From the `beta_mu` and the `fugacity` of an `Exchange`, by species. Empty when measuring."""
    if given.beta_mu is None and given.fugacity is None:
        return {}
    names = [one.name for one in species]
    values, gases = (_numbers(key, given, names, timestep) for key in ("beta_mu", "fugacity"))
    for name in values.keys() & gases.keys():
        raise InputError(f"give {name} either beta_mu or fugacity")
    if values.keys() | gases.keys() != set(names):
        raise InputError(
            f"beta_mu must be None, or map each of {names} to a number or a variant, unless it "
            "has a fugacity"
        )
    for one in (one for one in species if one.name in gases):
        if one.ions:
            raise InputError(
                f"fugacity is for a gas, but {one.name} is a set of ions: give beta_mu"
            )
        require_number("fugacity", gases[one.name])
        values[one.name] = UNITS["lj"].ideal_beta_mu(gases[one.name], _at(given.kT, timestep))
    return values


def _numbers(key: str, given: Any, names: Sequence[str], timestep: int) -> dict[str, float]:
    table = getattr(given, key)
    if not isinstance(table, Mapping):
        if table is not None and len(names) > 1:
            raise InputError(f"{key} must be None, or map each of {names} to a number or a variant")
        table = {} if table is None else {names[0]: table}
    values = {name: _at(entry, timestep) for name, entry in table.items()}
    for name, value in values.items():
        if not is_finite(value):
            raise InputError(f"{key} of {name} must be a finite number, not {value!r}")
    return {name: float(value) for name, value in values.items()}


def _at(value: Any, timestep: int) -> Any:
    return value(timestep) if isinstance(value, hoomd.variant.Variant) else value


def _by_species(
    key: str, given: Any, species: Sequence[Species], *classes: type
) -> tuple[Any, ...]:
    names = [one.name for one in species]
    table = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name, value in table.items():
        if name not in names:
            raise InputError(f"{key} names {name!r}, which is not among the species {names}")
        if value is not None and not isinstance(value, classes):
            expected = " or ".join("hoomd_h4d." * (c is not bool) + c.__name__ for c in classes)
            raise InputError(f"{key} must be a {expected}, not {value!r}")
    return tuple(table.get(name) for name in names)
