"""What `hoomd_h4d.update.Exchange` exchanges."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

from hoomd_h4d.method.checks import require_number
from hoomd_h4d.method.errors import InputError


@dataclass(frozen=True)
class Species:
    """A particle, a rigid molecule or a neutral set of ions, by HOOMD-blue's particle types.

    New particles copy those of their type in the simulation, and molecules take their shape from
    the integrator's `rigid`. So `masses`, `charges` and `inertia` are needed only for a type of
    which the simulation starts with no particle.

    Args:
        name: Names the species in logs. With neither `ions` nor `sites`, it is also its type.
        ions: The type of each ion, or of its centre if it is a rigid body.
        sites: The type of a single particle or of a rigid body's centre, or else the types of a
            rigid body's constituents.
        masses: A mapping by type [mass]. That of a centre is the mass of its whole body.
        charges: A mapping by type [charge], in HOOMD-blue's units.
        inertia: The three principal moments [mass length²], by the type of a centre.

    Example::

        hoomd_h4d.Species("solvent")
        hoomd_h4d.Species("water", sites=["O", "H", "H"])
        hoomd_h4d.Species("salt", ions=["Ca", "Cl", "Cl"], masses={"Ca": 40}, charges={"Ca": 36.4})
    """

    name: str
    _: KW_ONLY
    ions: Sequence[str] | None = None
    sites: Sequence[str] | None = None
    masses: Mapping[str, float] = field(default_factory=dict, hash=False)
    charges: Mapping[str, float] = field(default_factory=dict, hash=False)
    inertia: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not self.name.isprintable():
            raise InputError(f"a species needs a name of printable text, not {self.name!r}")
        if self.ions is not None and self.sites is not None:
            raise InputError(f"species {self.name} has either ions or sites, not both")
        for key, fewest in (("ions", 2), ("sites", 1)):
            types = getattr(self, key)
            if types is None:
                continue
            if not isinstance(types, list | tuple) or not all(isinstance(t, str) for t in types):
                raise InputError(f"{key} must be a list of particle types, not {types!r}")
            if len(types) < fewest:
                raise InputError(f"{key} of species {self.name} must list at least {fewest}")
            object.__setattr__(self, key, tuple(types))
        self._check_properties()

    def _check_properties(self) -> None:
        for key in ("masses", "charges", "inertia"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} must be a mapping by type, not {getattr(self, key)!r}")
        for name, mass in self.masses.items():
            require_number(f"masses[{name!r}]", mass)
        for name, charge in self.charges.items():
            if not isinstance(charge, Real) or not math.isfinite(charge):
                raise InputError(f"charges[{name!r}] must be a finite number, not {charge!r}")
        for name, moments in self.inertia.items():
            if not hasattr(moments, "__len__") or len(moments) != 3:
                raise InputError(f"inertia[{name!r}] must be three moments, not {moments!r}")
            for moment in moments:
                require_number(f"inertia[{name!r}]", moment, zero=True)
        inertia = {name: tuple(map(float, moments)) for name, moments in self.inertia.items()}
        object.__setattr__(self, "inertia", inertia)
