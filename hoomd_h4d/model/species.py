"""What `hoomd_h4d.update.Exchange` exchanges."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import is_finite, require_name, require_number


@dataclass(frozen=True)
class Species:
    """A particle, a molecule or a neutral set of ions, by HOOMD-blue's types or by a template.

    New particles copy those of their type in the simulation, rigid molecules take their shape from
    the integrator's `rigid`, and flexible ones copy a molecule of the state. So `masses`,
    `charges`, `inertia` and `template` are needed only for what the simulation starts without.

    Args:
        name: Names the species in logs. With no `ions`, `sites` or `template`, it is also its type.
        ions: For each ion its type, that of its centre if it is a rigid body, or a `Species`.
        sites: The type of a single particle or of a rigid body's centre. Or else the types of a
            rigid body's constituents, or of the particles of a bonded molecule in the state.
        masses: A mapping by type [mass]. That of a centre is the mass of its whole body.
        charges: A mapping by type [charge], in HOOMD-blue's units.
        inertia: The three principal moments [mass length²], by the type of a centre.
        template: What holds a flexible molecule: the name of a GSD file, whose last frame is read,
            a ``gsd.hoomd.Frame``, a `hoomd.Snapshot` or a simulation's ``state``. It is read when
            the `Exchange` is made, and must be in the simulation's units.
        tag: That of any particle of the molecule, if `template` holds more than the molecule.
        isomer_barrier: A flexible molecule's bond stays cis or trans if its barrier is above this
            [kT]. The default is 15.
        inversion_barrier: Likewise for a centre to keep its hand [kT]. The default is 10.

    Example::

        hoomd_h4d.Species("solvent")
        hoomd_h4d.Species("water", sites=["O", "H", "H"])
        hoomd_h4d.Species("salt", ions=["Ca", "Cl", "Cl"], masses={"Ca": 40}, charges={"Ca": 36.4})
        hoomd_h4d.Species("pentane", template="pentane.gsd")
        tail = hoomd_h4d.Species("surfactant", sites=["head", "tail", "tail", "tail"])
        hoomd_h4d.Species("soap", ions=[tail, "Na"])
    """

    name: str
    _: KW_ONLY
    ions: Sequence["str | Species"] | None = None
    sites: Sequence[str] | None = None
    masses: Mapping[str, float] = field(default_factory=dict, hash=False)
    charges: Mapping[str, float] = field(default_factory=dict, hash=False)
    inertia: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    template: Any = field(default=None, hash=False, repr=False)
    tag: int | None = None
    isomer_barrier: float | None = None
    inversion_barrier: float | None = None

    def __post_init__(self) -> None:
        require_name("species", self.name)
        if self.ions is not None and self.sites is not None:
            raise InputError(f"species {self.name} has either ions or sites, not both")
        for key, fewest in (("ions", 2), ("sites", 1)):
            types = getattr(self, key)
            if types is None:
                continue
            valid = (str, Species) if key == "ions" else str
            if not isinstance(types, list | tuple) or not all(isinstance(t, valid) for t in types):
                raise InputError(f"{key} must be a list of particle types, not {types!r}")
            if len(types) < fewest:
                raise InputError(f"{key} of species {self.name} must list at least {fewest}")
            object.__setattr__(self, key, tuple(types))
        self._check_template()
        self._check_properties()

    @cached_property
    def members(self) -> tuple["Species", ...]:
        """Each ion as a species with all that is given for it, or else this species alone."""
        ions = (Species(self.name, sites=[i]) if isinstance(i, str) else i for i in self.ions or ())
        return tuple(map(self._with_own_properties, ions)) or (self,)

    @property
    def barriers(self) -> dict[str, Any]:
        """Those that are given, by name."""
        keys = "isomer_barrier", "inversion_barrier"
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def _with_own_properties(self, ion: "Species") -> "Species":
        masses, charges = {**self.masses, **ion.masses}, {**self.charges, **ion.charges}
        return replace(ion, masses=masses, charges=charges, inertia={**self.inertia, **ion.inertia})

    def _check_template(self) -> None:
        if any(isinstance(ion, Species) and ion.ions for ion in self.ions or ()):
            raise InputError(f"an ion of {self.name} has ions itself: list them all in one species")
        if self.template is not None and (self.ions or self.sites):
            raise InputError(f"species {self.name} has a template, so it takes no ions or sites")
        if self.tag is not None and self.template is None:
            raise InputError(f"the tag of species {self.name} needs a template to look it up in")
        if self.tag is not None and (not isinstance(self.tag, Integral) or self.tag < 0):
            raise InputError(f"tag must be a whole number of zero or more, not {self.tag!r}")

    def _check_properties(self) -> None:
        for key in ("masses", "charges", "inertia"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} must be a mapping by type, not {getattr(self, key)!r}")
        for key, barrier in self.barriers.items():
            require_number(key, barrier)
        for name, mass in self.masses.items():
            require_number(f"masses[{name!r}]", mass)
        for name, charge in self.charges.items():
            if not is_finite(charge):
                raise InputError(f"charges[{name!r}] must be a finite number, not {charge!r}")
        for name, moments in self.inertia.items():
            if not hasattr(moments, "__len__") or len(moments) != 3:
                raise InputError(f"inertia[{name!r}] must be three moments, not {moments!r}")
            for moment in moments:
                require_number(f"inertia[{name!r}]", moment, zero=True)
        inertia = {name: tuple(map(float, moments)) for name, moments in self.inertia.items()}
        object.__setattr__(self, "inertia", inertia)
