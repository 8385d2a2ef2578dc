"""What the user asked of an `Exchange`, checked and spelled out by species."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import hoomd
from hoomd_h4d.component.engine.lending import FlightEngine
from hoomd_h4d.method.bias import Bias
from hoomd_h4d.method.checks import is_finite, require_choice, require_number
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.flight import Flight
from hoomd_h4d.method.within import Slab, Sphere, Within
from hoomd_h4d.model.species import Species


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


def species_of(given: object) -> tuple[Species, ...]:
    """One species or several, as a tuple with distinct names."""
    species = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not species or not all(isinstance(one, Species) for one in species):
        raise InputError(f"species must be a hoomd_h4d.Species or a list of them, not {given!r}")
    names = [one.name for one in species]
    if len(set(names)) < len(names):
        raise InputError(f"each species needs a name of its own, but they are {names}")
    return species


def make_request(
    species: tuple[Species, ...],
    kT: Any,
    beta_mu: Any,
    flight: Any,
    bias: Any,
    within: Any,
    engine: Any,
    timestep: int = 0,
) -> Request:
    """Check the arguments of an `Exchange`."""
    kT = kT(timestep) if isinstance(kT, hoomd.variant.Variant) else kT
    require_number("kT", "None" if kT is None else kT)
    require_choice("engine", "None" if engine is None else engine, get_args(FlightEngine))
    flights = _by_species("flight", flight, species, Flight)
    biases = _by_species("bias", bias, species, Bias)
    withins = _by_species("within", within, species, Slab, Sphere)
    if any(b and b.given() and not s.ions for b, s in zip(biases, species, strict=True)):
        raise InputError("a bias keeps ions together: give it only for species that have ions")
    measuring = not chemical_potentials(beta_mu, species, 0)
    return Request(species, float(kT), measuring, flights, biases, withins, engine)


def chemical_potentials(given: Any, species: Sequence[Species], timestep: int) -> dict[str, float]:
    """By species, and empty when measuring."""
    if given is None:
        return {}
    names = [one.name for one in species]
    if not isinstance(given, Mapping):
        given = {names[0]: given} if len(names) == 1 else {}
    if set(given) != set(names):
        raise InputError(f"beta_mu must be None, or map each of {names} to a number or a variant")
    values = {}
    for name, entry in given.items():
        value = entry(timestep) if isinstance(entry, hoomd.variant.Variant) else entry
        if not is_finite(value):
            raise InputError(f"beta_mu of {name} must be a finite number, not {value!r}")
        values[name] = float(value)
    return values


def _by_species(
    key: str, given: Any, species: Sequence[Species], *classes: type
) -> tuple[Any, ...]:
    names = [one.name for one in species]
    table = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name, value in table.items():
        if name not in names:
            raise InputError(f"{key} names {name!r}, which is not among the species {names}")
        if value is not None and not isinstance(value, classes):
            expected = " or ".join(f"hoomd_h4d.{cls.__name__}" for cls in classes)
            raise InputError(f"{key} must be a {expected}, not {value!r}")
    return tuple(table.get(name) for name in names)
