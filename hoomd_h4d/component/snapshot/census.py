"""Sort a user's particles into kinds of body, and find each species among them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hoomd_h4d.component.snapshot import inner_groups
from hoomd_h4d.component.snapshot.contents import NO_BODY, Contents
from hoomd_h4d.component.snapshot.filters import Candidates, selects
from hoomd_h4d.component.snapshot.layout import Kind, Layout, Particle
from hoomd_h4d.method.arrays import Ints, Mask
from hoomd_h4d.method.bodies import Unit
from hoomd_h4d.method.errors import InputError
from hoomd_h4d.method.state import NEW, State
from hoomd_h4d.model.species import Species

_SINGLE_PRECISION = 1e-6  # GSD files round to this


@dataclass(frozen=True, eq=False)
class Census:
    """A simulation's particles as the method's bodies, and its species as units."""

    layout: Layout
    state: State
    units: tuple[Unit, ...]
    origin: Contents | None = None
    """What the state's tags refer to. It lacks the groups within exchanged bodies."""

    @property
    def exchanged(self) -> dict[str, Kind]:
        kinds = (self.layout.kinds[index] for unit in self.units for index in unit.kinds)
        return {kind.name: kind for kind in kinds}


class CensusTaker:
    """Knows from an attached integrator what is rigid, what moves and what turns."""

    def __init__(self, integrator: Any, types: tuple[str, ...], charges_matter: bool) -> None:
        self._types, self._charges_matter = types, charges_matter
        self._filters = [method.filter for method in integrator.methods]
        self._turning = bool(integrator.integrate_rotational_dof)
        self._shapes: dict[str, tuple[Particle, ...]] = {}
        for name in types if integrator.rigid is not None else ():
            if body := integrator.rigid._cpp_obj.getBody(name):
                columns = (body[key] for key in ("constituent_types", "positions", "orientations"))
                self._shapes[name] = tuple(
                    Particle(site, 0.0, offset, orientation)
                    for site, offset, orientation in zip(*columns, strict=True)
                )

    def census(
        self, contents: Contents, species: Sequence[Species], remembered: Mapping[str, Kind]
    ) -> Census:
        """`remembered` stands in for the exchanged types whose last particle has gone."""
        centres, present, index = self._classify(contents)
        members = [self._centre_types(one) for one in species]
        for i, found in enumerate(present):
            if len(found.particles) > 1 and any(found.name in names for names in members):
                contents, inner = inner_groups.take_out(contents, centres[index == i])
                present[i] = replace(found, inner=inner)
        wanted: dict[str, Kind] = {}
        for one, names in zip(species, members, strict=True):
            for name in names:
                wanted[name] = self._kind_of(name, one, present, {**remembered, **wanted})
            self._check_overrides(one, [wanted[name] for name in names])
        kinds = sorted({*present, *wanted.values()})
        layout, position = Layout(contents.types, tuple(kinds)), {k: i for i, k in enumerate(kinds)}
        kind = np.array([position[one] for one in present], dtype=np.int64)[index]
        units = tuple(
            Unit(one.name, tuple(position[wanted[name]] for name in names))
            for one, names in zip(species, members, strict=True)
        )
        return Census(layout, layout.read(contents, centres, kind, layout.inertia), units, contents)

    def _classify(self, contents: Contents) -> tuple[Ints, list[Kind], Ints]:
        """Return each body's tag, the distinct kinds, and each body's index among them."""
        particles, (tags, starts) = contents.particles, contents.bodies()
        centres, sizes = tags[starts], np.diff(starts, append=len(tags))
        if not self._shapes and (particles["body"] > NO_BODY).any():
            raise InputError("particles belong to rigid bodies, but the integrator defines none")
        charges = np.zeros((len(centres), sizes.max(initial=1)))
        row = np.repeat(np.arange(len(centres)), sizes)
        charges[row, np.arange(len(tags)) - starts[row]] = particles["charge"][tags]
        typeid = particles["typeid"][centres].astype(np.int64)
        fixed = ~self._moves(Candidates(self._types, typeid, sizes > 1, centres))
        inertia = particles["moment_inertia"][centres] * self._turning
        traits = np.column_stack([typeid, particles["mass"][centres], fixed, inertia, charges])
        # Rows sort ten times faster as bytes. Adding zero makes -0 the same bytes as 0.
        as_bytes = (traits + 0.0).view(f"V{traits.itemsize * traits.shape[1]}").ravel()
        _, examples, index = np.unique(as_bytes, return_index=True, return_inverse=True)
        kinds = []
        for example in examples:
            own = tags[starts[example] : starts[example] + sizes[example]]
            values = (particles[name][own].tolist() for name in ("charge", "mass", "diameter"))
            shape = self._shape(self._types[typeid[example]])
            parts = tuple(
                replace(part, charge=charge, mass=mass, diameter=diameter)
                for part, charge, mass, diameter in zip(shape, *values, strict=True)
            )
            moments = tuple(inertia[example].tolist())
            kinds.append(Kind(parts, parts[0].mass, moments, bool(fixed[example])))
        return centres, kinds, index

    def _moves(self, candidates: Candidates) -> Mask:
        return np.asarray(np.any([selects(rule, candidates) for rule in self._filters], axis=0))

    def _shape(self, name: str) -> tuple[Particle, ...]:
        return (Particle(name), *self._shapes.get(name, ()))

    def _centre_types(self, species: Species) -> Sequence[str]:
        names = species.ions or species.sites or [species.name]
        for name in set(names) - set(self._types):
            raise InputError(
                f"species {species.name} needs the particle type {name!r}, which is not among "
                f"{list(self._types)}"
            )
        if species.ions or len(names) == 1:
            return names
        matches = [
            centre
            for centre, shape in self._shapes.items()
            if sorted(part.type for part in shape) == sorted(names)
        ]
        if not self._shapes:
            raise InputError(
                f"species {species.name} has several sites, but the integrator has no rigid "
                "bodies, and flexible molecules cannot be exchanged. Make it a rigid body, with "
                "hoomd.md.constrain.Rigid"
            )
        if len(matches) != 1:
            raise InputError(
                f"species {species.name}: {len(matches)} of the integrator's rigid bodies have the "
                f"constituents {list(names)}. Give the type of its centre as the only site"
            )
        return matches

    def _kind_of(
        self, name: str, species: Species, present: list[Kind], remembered: Mapping[str, Kind]
    ) -> Kind:
        found = [kind for kind in present if kind.name == name]
        if len(found) > 1:
            raise InputError(
                f"particles of type {name} differ in mass, charge or inertia, or in being "
                "integrated. Those of an exchanged type must be alike"
            )
        kind = found[0] if found else remembered.get(name) or self._from_scratch(name, species)
        rigid = np.array([len(kind.particles) > 1])
        newcomer = Candidates(
            self._types, np.array([self._types.index(name)]), rigid, np.array([NEW])
        )
        if kind.fixed or not self._moves(newcomer)[0]:
            raise InputError(
                f"no integration method would move a new particle of type {name}: add that type "
                "to a method's filter"
            )
        if rigid[0] and not any(kind.inertia):
            raise InputError(
                f"rigid bodies of type {name} do not turn: give them moments of inertia, and the "
                "integrator integrate_rotational_dof=True"
            )
        return kind

    def _from_scratch(self, name: str, species: Species) -> Kind:
        shape = self._shape(name)
        needed = {"masses": [name], "inertia": [name] * (len(shape) > 1)}
        needed["charges"] = [part.type for part in shape[1:] or shape] * self._charges_matter
        for key, names in needed.items():
            for missing in (n for n in names if n not in getattr(species, key)):
                raise InputError(
                    f"there is no particle of type {name} to copy, so species {species.name} "
                    f"needs {key}={{{missing!r}: ...}}"
                )
        parts = tuple(
            replace(
                part,
                charge=float(species.charges.get(part.type, 0.0)),
                mass=float(species.masses.get(part.type, 1.0)),
            )
            for part in shape
        )
        moments = tuple(moment * self._turning for moment in species.inertia.get(name, (0.0,) * 3))
        return Kind(parts, parts[0].mass, moments)

    def _check_overrides(self, species: Species, kinds: list[Kind]) -> None:
        parts = [part for kind in kinds for part in kind.particles]
        actual: dict[str, dict[str, Any]] = {
            "masses": {part.type: part.mass for part in parts},
            "charges": {part.type: part.charge for part in parts},
            "inertia": {kind.name: kind.inertia for kind in kinds},
        }
        for key, values in actual.items():
            for name, given in getattr(species, key).items():
                if name not in values:
                    raise InputError(f"{key} names {name!r}, which is no part of {species.name}")
                if not np.allclose(given, values[name], rtol=_SINGLE_PRECISION, atol=0):
                    raise InputError(
                        f"species {species.name} gives {key}[{name!r}] = {given}, but the "
                        f"simulation has {values[name]}"
                    )
        net, largest = sum(p.charge for p in parts), max(abs(p.charge) for p in parts)
        if self._charges_matter and abs(net) > _SINGLE_PRECISION * len(parts) * largest:
            raise InputError(f"species {species.name} is not neutral: its charge is {net:+.6g}")
