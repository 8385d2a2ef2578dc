"""The user's settings for a flight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from hoomd_h4d.system import InputError
from hoomd_h4d.system.checks import is_list, require_choice, require_number

PathName = Literal["scaled", "paper"]
ScheduleName = Literal["linear", "concave", "convex"]
Electrostatics = Literal["pppm", "ewald", "wolf"]

MAX_STEPS = 10_000_000
MAX_FLYERS = 16
"""In a leap. HOOMD-blue's flight has room for no more."""
_SCREENINGS = ("kappa_sr", "kappa_lr")
_PAPER_KEYS = ("schedule", "exponent", *_SCREENINGS)
_SCALED_KEYS = ("pace", "far_cutoff")
_LENGTHS = ("cutoff", "coulomb_cutoff", "far_cutoff", "region_edge", "tether")


@dataclass(frozen=True, kw_only=True)
class Flight:
    r"""How a unit flies in or out. No setting changes the ensemble, only the acceptance.

    A flight is the short run of MD in which a molecule or a set of ions, the *flyers*, is lowered
    into the box. Their distance from it in the fourth dimension is the *altitude* :math:`w`, and
    they interact with a particle at the distance :math:`r` as if it were at

    .. math:: R = \sqrt{r^2 + w^2}.

    Whatever is left as None takes the best known value for the model.
    :doc:`/explanation/protocol` explains the settings.

    Args:
        path: ``"scaled"`` switches on the flyers' own interactions as they descend. ``"paper"``
            is the path of Kim, Belloni and Rotenberg. Without a `path`, it is implied by
            `schedule`, `exponent`, `kappa_sr` or `kappa_lr`.
        steps: Steps of MD in one flight. 0 is plain grand-canonical Monte Carlo.
        dt: Their time step [time].
        w_max: The altitude at the top [length], or one for each ion of the unit.
        frozen: Whether the flyers keep their place in three dimensions.
        schedule: ``w / w_max`` is :math:`1 - x` (``"linear"``), :math:`1 - x^n` (``"concave"``) or
            :math:`(1 - x)^n` (``"convex"``), as the progress :math:`x` goes from 0 to 1 in an
            insertion.
        exponent: The n of a curved schedule.
        kappa_sr: Paper's path: each flyer screens its real-space Coulomb terms by
            ``exp(-kappa_sr * w)`` [1/length].
        kappa_lr: Paper's path: the whole reciprocal term is screened by ``exp(-kappa_lr * w)``
            [1/length].
        pace: Scaled path: the relative time spent in each of any number of equal parts of the
            path, from the top down.
        ramp: Steps over which the time step grows at the start and shrinks at the end.
        cutoff: The cutoff of all pair forces in flight [length].
        coulomb_cutoff: The same for Coulomb forces alone [length].
        electrostatics: ``"pppm"`` (a mesh), ``"ewald"`` (a direct sum) or ``"wolf"`` (damped
            shifted force, with no reciprocal term).
        accuracy: The accuracy of the electrostatics in flight, which sets the Ewald parameter.
        mesh_every: The reciprocal term acts only at every so many steps, that much harder.
        masses: Masses in flight [mass], by the name of a particle type or rigid molecule.
        inertia: One moment in flight for all axes of a rigid molecule [mass length²], by its name.
        region: Only bodies within about this distance of a flyer move [length]. ``inf`` moves all.
        region_edge: The width of that region's soft edge [length].
        tether: The region stays put, and a spring holds each flyer at about this distance from
            its centre along each axis [length].
        all_pairs: Whether to sum over all pairs in and round the region, with no neighbour lists.
            Still bodies then count within a cutoff of the region's radius.
        far_cutoff: With `all_pairs`, in place of an Ewald sum: Coulomb's law is not split, and
            still charges fade out towards this distance from the region's centre [length].

    Example::

        slow = hoomd_h4d.Flight(steps=2000, dt=0.01)
    """

    path: PathName | None = None
    steps: int | None = None
    dt: float | None = None
    w_max: float | Sequence[float] | None = None
    frozen: bool | None = None
    schedule: ScheduleName | None = None
    exponent: float | None = None
    kappa_sr: float | None = None
    kappa_lr: float | None = None
    pace: Sequence[float] | None = None
    ramp: int | None = None
    cutoff: float | None = None
    coulomb_cutoff: float | None = None
    electrostatics: Electrostatics | None = None
    accuracy: float | None = None
    mesh_every: int | None = None
    masses: Mapping[str, float] | None = None
    inertia: Mapping[str, float] | None = None
    region: float | None = None
    region_edge: float | None = None
    tether: float | None = None
    all_pairs: bool | None = None
    far_cutoff: float | None = None

    def __post_init__(self) -> None:
        require_choice("path", self.path, get_args(PathName))
        require_choice("schedule", self.schedule, get_args(ScheduleName))
        require_choice("electrostatics", self.electrostatics, get_args(Electrostatics))
        for name in ("frozen", "all_pairs"):
            require_choice(name, getattr(self, name), (True, False))
        for name in ("steps", "ramp"):
            require_number(name, getattr(self, name), zero=True, whole=True)
        require_number("mesh_every", self.mesh_every, whole=True)
        for name in ("kappa_sr", "kappa_lr"):
            require_number(name, getattr(self, name), zero=True)
        for name in ("dt", "exponent", "accuracy", *_LENGTHS):
            require_number(name, getattr(self, name))
        if self.region != np.inf:
            require_number("region", self.region)
        self._check_collections()
        self._check_combination()

    def _check_collections(self) -> None:
        if self.pace is not None and not is_list(self.pace):
            raise InputError(f"pace must be a list of numbers, not {self.pace!r}")
        for name in ("w_max", "pace"):
            values = getattr(self, name)
            for value in values if is_list(values) else [values]:
                require_number(name, value)
            if is_list(values):
                object.__setattr__(self, name, tuple(map(float, values)))
        for name in ("masses", "inertia"):
            table = getattr(self, name)
            if not isinstance(table, Mapping | None):
                raise InputError(f"{name} must map names to numbers, not {table!r}")
            for key, value in (table or {}).items():
                require_number(f"{name}.{key}", value)

    def _check_combination(self) -> None:
        if self.steps is not None and self.steps > MAX_STEPS:
            raise InputError(f"steps must be at most {MAX_STEPS}, not {self.steps}")
        if self.accuracy is not None and not 1e-10 <= self.accuracy < 1:
            raise InputError(f"accuracy must be from 1e-10 to below 1, not {self.accuracy}")
        if self.mesh_every is not None and self.electrostatics == "wolf":
            raise InputError("mesh_every has no meaning for 'wolf', which has no reciprocal term")
        if self.far_cutoff and (self.mesh_every or self.electrostatics or self.accuracy):
            raise InputError("far_cutoff leaves no use for electrostatics, accuracy or mesh_every")
        if self.tether and self.frozen:
            raise InputError("tether has no meaning for frozen flyers")
        path = self.implied_path
        for name in _SCALED_KEYS if path == "paper" else _SCREENINGS:
            if getattr(self, name) is not None:
                raise InputError(f"{name} has no meaning on the {path!r} path")
        if self.exponent is not None and self.schedule in (None, "linear"):
            raise InputError("exponent needs a curved schedule: 'concave' or 'convex'")

    @property
    def implied_path(self) -> PathName:
        paper = any(getattr(self, name) is not None for name in _PAPER_KEYS)
        return self.path or ("paper" if paper else "scaled")

    @property
    def local(self) -> bool:
        """Whether only a region moves."""
        return self.region is not None and self.region != np.inf

    @property
    def edge(self) -> float:
        """That of a local flight's region."""
        return self.region_edge or (self.region or 0.0) / 10

    def require_region(self, flyers: int) -> None:
        """Refuse a complete flight whose settings lack the region that they are for."""
        if self.tether and not self.local:
            raise InputError("tether needs a finite region")
        if self.all_pairs and not (self.local and (self.frozen or self.tether)):
            raise InputError("all_pairs needs a finite region, and frozen flyers or a tether")
        if self.far_cutoff and not (self.all_pairs and flyers == 1):
            raise InputError("far_cutoff needs all_pairs, and a unit of one molecule")

    def given(self) -> dict[str, object]:
        """The settings that are not None."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def over(self, defaults: "Flight") -> "Flight":
        """These settings, with `defaults` for the rest."""
        return replace(defaults, **self.given())  # type: ignore[arg-type]
