"""A force field of point charges, with Lennard-Jones or tabulated pair forces.

Everything here is in consistent units: one of time is length * sqrt(mass / energy).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy
from scipy.optimize import brentq

from hoomd_h4d.model.forms import lennard_jones, switching
from hoomd_h4d.model.molecule import Molecule
from hoomd_h4d.model.tabulated import PairCurve, Topology
from hoomd_h4d.model.units import REDUCED, Units
from hoomd_h4d.system import Body, Box, Floats, InputError, Ints, Mask, State, Unit
from hoomd_h4d.system.bodies import member_kinds, written_kinds

CHARGE_TOLERANCE = 1e-6
CHARGE_ROUNDING = 5e-4
"""How far a charge that is written with three decimals may be off."""
SURFACE_CHARGE_DIGITS = 1e-3
"""The share of the walls' charge that may go unbalanced: one per area is seldom a round number."""
_FORBIDDING = 25.0  # kT
_SLIGHT = 0.1  # kT


@dataclass(frozen=True, eq=False, kw_only=True)
class SlitWalls:
    """Walls at z = ±width / 2, each with u(d) = epsilon [(2/15) (sigma/d)^9 - (sigma/d)^3].

    An engine's box stays periodic. It holds the pore and `padding` of vacuum, and the slab
    correction takes the images along z out of the Coulomb energy.
    """

    width: float
    padding: float
    sigma: Floats
    """By type, as are `epsilon` and `cutoff`."""
    epsilon: Floats
    cutoff: Floats
    """Where u is shifted to zero. It may be infinite."""
    surface_charge: tuple[float, float] = (0.0, 0.0)
    """Per area, of the lower wall and of the upper one."""

    def closest_approach(self, site_type: int, kT: float) -> float:
        """The distance from a wall within which a site is never found."""
        if self.epsilon[site_type] == 0:
            return 0.0
        height = _FORBIDDING * kT / self.epsilon[site_type]
        cube = brentq(lambda x: 2 / 15 * x**3 - x - height, 1.0, 4.0 + 2 * height)
        return float(min(self.sigma[site_type] / np.cbrt(cube), self.cutoff[site_type]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Sites of one body do not interact with each other."""

    type_names: tuple[str, ...]
    sigma: Floats
    """By pair of types, as is `epsilon`."""
    epsilon: Floats
    bodies: tuple[Body, ...]
    cutoff: float
    coulomb_cutoff: float
    shift: bool = True
    switch: float | None = None
    """From here to the cutoff, Lennard-Jones's term is switched off. It goes with no `shift`."""
    tail: bool = False
    given_tail: Floats | float = 0.0
    """By pair of types: what `tail_coefficients` holds beside the usual correction."""
    coulomb_constant: float = 1.0
    """The energy of two unit charges at unit distance, dielectric constant included."""
    accuracy: float = 1e-4
    walls: SlitWalls | None = None
    masses: Floats = field(default_factory=lambda: np.zeros(0))
    """By type, for files. Engines move `bodies`, which have masses of their own."""
    type_charges: Floats = field(default_factory=lambda: np.zeros(0))
    """Likewise those that a case states. Engines read the charge of each site of the `bodies`."""
    species: Mapping[str, Unit] = field(default_factory=dict)
    units: Units = REDUCED
    pair_curves: Mapping[tuple[str, str], PairCurve] = field(default_factory=dict)
    """By pair of type names, in either order. None should reach beyond `cutoff`.

    A curve replaces the pair's Lennard-Jones term, so that its `sigma` and `epsilon` only give the
    scales for the defaults. It ends at zero, whatever `shift` is, and has no tail.
    """
    reaction_field: float | None = None
    """k, for a force of q q' (1 / R^2 - 2 k R) within `coulomb_cutoff`, in place of Ewald's sum."""
    wolf: bool = False
    """Whether Wolf's damped shifted force takes that place, with the kappa of `accuracy`."""
    molecules: Mapping[int, Molecule] = field(default_factory=dict)
    """The flexible ones, by the kind of their first site. Each has a topology of its own."""
    topology: Topology | None = None
    """Of what is bonded and never exchanged, such as a polymer or a gel of any size.

    Its sites are those of a state's bodies of the `bonded_kinds`, which no trial reorders.
    """
    bonded_kinds: tuple[int, ...] = ()
    topology_forms: Ints = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    """For terms that a reaction changes, further sites of `topology`, numbered on from the last.

    Each is a site and a kind, and exists only while that site has that kind.
    """
    topology_shares: Topology | None = field(default_factory=Topology)
    """Those terms as a `Molecule.scaled_coulomb`. None unless that is all that they are."""
    lattice: frozenset[str] = frozenset()
    """The names of the bodies that move, but that their charges hold together as a solid."""
    topology_stiffness: float = 0.0
    """If its largest spring constant is given, a flight takes inner steps to suit that."""
    whole_topology: bool = False
    """Whether those bodies are points, and lie in one piece. Only then are its constraints kept."""

    def __post_init__(self) -> None:
        if self.reaction_field is not None and self.walls and any(self.walls.surface_charge):
            raise InputError(
                "a surface_charge cannot go with a reaction_field: the field of a charged wall "
                "reaches across the whole pore, and so must that of the ions which screen it"
            )
        for (a, b), curve in self.pair_curves.items():
            if self.pair_curves.get((b, a), curve) is not curve:
                raise InputError(f"the types {a} and {b} have two pair curves: give only one")

    @property
    def pore_width(self) -> float | None:
        return None if self.walls is None else self.walls.width

    @property
    def has_step(self) -> bool:
        """Whether Lennard-Jones's term jumps at the cutoff."""
        return not self.shift and self.switch is None

    @cached_property
    def charged(self) -> bool:
        """Whether any site has a charge."""
        return any(body.charges.any() for body in self.bodies)

    @property
    def ewald(self) -> bool:
        """Whether any charges would interact by Ewald's sum, and so beyond the cutoff."""
        return self.reaction_field is None and not self.wolf

    @cached_property
    def charged_guests(self) -> bool:
        """Whether anything that moves has a charge."""
        return any(body.charges.any() for body in self.bodies if not body.fixed)

    @cached_property
    def site_counts(self) -> Ints:
        """By kind and type."""
        types = len(self.type_names)
        return np.array([np.bincount(body.site_types, minlength=types) for body in self.bodies])

    @cached_property
    def net_charges(self) -> Floats:
        """By kind, as is `fixed`."""
        return np.array([body.charges.sum() for body in self.bodies])

    @cached_property
    def fixed(self) -> Mask:
        return np.array([body.fixed for body in self.bodies])

    @cached_property
    def written_kinds(self) -> Ints:
        return written_kinds(self.bodies)

    @cached_property
    def has_host(self) -> bool:
        """Whether single atoms are held still in a box without walls."""
        fixed = [body for body in self.bodies if body.fixed]
        atoms = all(len(body.site_types) == 1 and body.extent == 0 for body in fixed)
        return self.walls is None and bool(fixed) and atoms

    def padded(self, box: Box) -> Box:
        """The periodic box that holds `box`, and any vacuum beside a pore."""
        return box if self.walls is None else replace(box, lz=self.walls.width + self.walls.padding)

    def pair_curve(self, a: str, b: str) -> PairCurve | None:
        """The curve between two types, if they have one."""
        return self.pair_curves.get((a, b), self.pair_curves.get((b, a)))

    @cached_property
    def lj_epsilon(self) -> Floats:
        """`epsilon` for the pairs that have Lennard-Jones's term, and 0 for those with a curve."""
        if not self.pair_curves:
            return self.epsilon
        names = self.type_names
        return np.where(
            [[bool(self.pair_curve(a, b)) for b in names] for a in names], 0, self.epsilon
        )

    def with_charges(self, by_type: Floats) -> "Model":
        """With each site given the charge of its type."""
        bodies = (replace(body, charges=by_type[list(body.site_types)]) for body in self.bodies)
        return replace(self, bodies=tuple(bodies), type_charges=by_type)

    def without_charges(self) -> "Model":
        return self.with_charges(np.zeros(len(self.type_names)))

    def site_charges(self, kind: int) -> Floats:
        return self.bodies[kind].charges

    def charges_in(self, state: State) -> Floats:
        """Of all its sites, in the order of `State.sites`."""
        sizes = self.site_counts.sum(axis=1)
        real = np.arange(sizes.max()) < sizes[:, None]
        table = np.zeros(real.shape)
        table[real] = np.concatenate([body.charges for body in self.bodies])
        return np.asarray(table[state.kind][real[state.kind]])

    def molecule(self, kind: int) -> Molecule | None:
        """The flexible molecule that has a site of this kind, if there is one."""
        return self.molecules.get(member_kinds(self.bodies, kind).start)

    def member_types(self, kind: int) -> list[int]:
        """The types of a body's sites, or of the whole flexible molecule that it belongs to."""
        return list((self.molecule(kind) or self.bodies[kind]).site_types)

    def member_charges(self, kind: int) -> Floats:
        return self._member_charges[member_kinds(self.bodies, kind).start]

    @cached_property
    def _member_charges(self) -> dict[int, Floats]:
        return {
            first: np.concatenate(
                [self.bodies[k].charges for k in member_kinds(self.bodies, first)]
            )
            for first, body in enumerate(self.bodies)
            if not body.place and body.form_of is None
        }

    def require_neutral(self, species: str) -> None:
        """Refuse a species whose charges do not cancel."""
        charge = sum(self.member_charges(kind).sum() for kind in self.species[species].kinds)
        if abs(charge) > CHARGE_TOLERANCE:
            own = (
                (self.member_types(k), self.member_charges(k)) for k in self.species[species].kinds
            )
            sites = list(dict.fromkeys(site for both in own for site in zip(*both, strict=True)))
            each = ", ".join(f"{self.type_names[t]} has {q:g}" for t, q in sites[:12])
            raise InputError(
                f"{species} is not neutral: its charges add up to {charge:+.6g} ({each})"
            )

    def core(self, kind: int) -> int:
        """The type of a body's largest Lennard-Jones site."""
        sigma = np.where(np.diag(self.epsilon) > 0, np.diag(self.sigma), 0.0)
        return max(self.bodies[kind].site_types, key=lambda site: sigma[site])

    def diameter(self, kind: int) -> float:
        """That site's sigma. For a body without one, a length that suits the cutoff."""
        core = self.core(kind)
        return float(self.sigma[core, core]) if self.epsilon[core, core] > 0 else self.cutoff / 2.5

    def repulsive_range(self, kT: float) -> float:
        """The distance beyond which no two sites repel each other much, but for their charges."""
        curves = set(self.pair_curves.values())
        ranges = [c.distances[c.energy() > _SLIGHT * kT].max(initial=0.0) for c in curves]
        ranges.append(2 ** (1 / 6) * self.sigma[self.lj_epsilon > 0].max(initial=0.0))
        return float(min(max(ranges), self.cutoff))

    def tail_coefficients(self) -> Floats:
        """The tail correction is n @ this @ n / V, where n counts the sites of each type."""
        ratio = (self.sigma / self.cutoff) ** 3
        strength = 8 * np.pi / 3 * self.lj_epsilon * self.sigma**3
        beyond = strength * (ratio**3 / 3 - ratio) + self._switched_off()
        return np.asarray(self.tail * beyond + self.given_tail)

    def shift_coefficients(self) -> Floats:
        """Likewise what a shift or a switch takes off the energy of evenly spread sites."""
        ratio = (self.sigma / self.cutoff) ** 6
        at_cutoff = 4 * self.lj_epsilon * (ratio**2 - ratio)
        return np.asarray(
            self.shift * 2 * np.pi / 3 * self.cutoff**3 * at_cutoff + self._switched_off()
        )

    def _switched_off(self) -> Floats | float:
        if self.switch is None:
            return 0.0

        def lost(r: Floats) -> Floats:
            whole = lennard_jones(r, self.lj_epsilon[..., None], self.sigma[..., None])
            return np.asarray(
                2 * np.pi * r**2 * whole * (1 - switching(r, self.switch, self.cutoff))
            )

        return np.asarray(scipy.integrate.fixed_quad(lost, self.switch, self.cutoff, n=32)[0])
