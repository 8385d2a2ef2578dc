"""The compiled engine (src/engine/python/module.cc). The builds for wider vectors look the same."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hoomd_h4d.builtin.surroundings import Shells
from hoomd_h4d.builtin.trials.instant import Gas, Start
from hoomd_h4d.builtin.trials.reactions import Stages
from hoomd_h4d.model import Dynamics, Model
from hoomd_h4d.model.tabulated import Topology
from hoomd_h4d.moves.flight import Electrostatics
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.moves.path import Path
from hoomd_h4d.moves.proposal import Proposal
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system.arrays import Floats, Ints, Mask
from hoomd_h4d.system.state import State

Points: TypeAlias = NDArray[np.uint32]

FORCE_TERMS: list[int]
"""The lengths of the real-space force's polynomial that have a kernel."""
STILL: int
MOVING: int

def instruction_sets() -> list[str]: ...
def least_energies(
    levels: Sequence[Floats], floor: float, to_index: Floats, shapes: Floats, ceiling: float, /
) -> Floats:
    """See src/engine/host/host_poses.h."""

def widom_trial(
    rules: object, kinds: list[int], points: Points, inserting: bool, scans: int, seed: int, /
) -> tuple[float, Points, Points]:
    """The mean Boltzmann factor, the last positions, and those of the chosen state."""

def without_mesh(potential: Potential, /) -> Potential: ...
def with_surroundings(
    potential: Potential, state: State, still: Mask, region: Region, shells: Shells, /
) -> Potential:
    """A copy whose systems feel these rows too, and sum over all pairs. It has no energy."""

def slab_energy(potential: Potential, state: State, /) -> float:
    """The slab correction, and the energy in the walls' field. It is 0 without walls."""

class MeshChange:
    def __init__(self, potential: Potential, state: State, /) -> None: ...
    def energy(self, potential: Potential, old: State, new: State, /) -> float:
        """What the reciprocal term gains if the `new` bodies take the place of the `old`."""

class Unstable(Exception): ...

class Curves:
    def __init__(self, curves: Sequence[tuple[float, float, Floats, Floats]], /) -> None:
        """Each is its two ends, and its cubic pieces of force and of energy."""

class Potential:
    def __init__(self, model: Model, class_of_type: Sequence[int], /) -> None:
        """Takes the bodies, walls and cutoffs. Class 0 has no pair force but Coulomb's."""
    def set_lennard_jones(
        self, c6: Sequence[float], c12: Sequence[float], switch: float, /
    ) -> None:
        """By pair of classes. A `switch` of 0 means none."""
    def set_pair_curves(self, curves: Curves, curve_of_pair: Sequence[int], /) -> None: ...
    def set_real_space(
        self,
        range2: float,
        sure_reach: float,
        force_shift: float,
        energy: Sequence[float],
        force: Sequence[float],
        /,
    ) -> None:
        """See RealSpace in src/engine/system/potential.h."""
    def set_reciprocal(
        self,
        method: Electrostatics,
        kappa: float,
        modes: Sequence[int],
        spline_order: int,
        excluded_pair: Curves,
        /,
    ) -> None: ...
    def set_cloud(self, step: float, transform: Floats, /) -> None:
        """See Cloud in src/engine/system/potential.h."""
    def with_host(self, atoms: State, /) -> Potential:
        """A copy whose systems feel these single sites too. Their own energy is left out."""
    def survey(self, kind: int, site: int, cells: Sequence[int], /) -> Floats:
        """A site's unshifted pair energy with the host, in the middle of each cell of a grid."""

class Lone:
    """See src/engine/bonded/lone_molecule.h, as for Envelope, Growth and ConformerChain."""
    def __init__(
        self,
        terms: Topology,
        curves: Curves,
        masses: list[float],
        hands: Sequence[Sequence[int]],
        wells: Sequence[tuple[Sequence[int], float, float]],
        /,
    ) -> None: ...
    def energies(self, conformations: Floats, /) -> Floats: ...
    def forces(self, positions: Floats, /) -> tuple[float, Floats]:
        """The energy, and the forces."""

class Geometry:
    """The constraints and virtual sites of a topology. See src/engine/bonded/constraints.h."""
    def __init__(self, terms: Topology, inverse_mass: Floats, /) -> None: ...
    def shaken(self, positions: Floats, /) -> Floats:
        """The nearby positions that meet the constraints, with the virtual sites in place."""
    def rattled(self, positions: Floats, momenta: Floats, /) -> Floats: ...
    def log_metric(self, positions: Floats, /) -> float: ...

class Envelope:
    def __init__(self, low: float, high: float, log_heights: list[float], /) -> None: ...

class Growth:
    def __init__(
        self,
        grafts: Sequence[tuple[int, int, int, int, Envelope, Envelope, Envelope]],
        kT: float,
        floor: float,
        /,
    ) -> None: ...
    def candidates(self, molecule: Lone, count: int, seed: int, /) -> tuple[Floats, Floats]:
        """With ln of the odds of keeping each."""
    def draw(self, molecule: Lone, count: int, seed: int, /) -> Floats: ...

class ConformerChain:
    def __init__(
        self,
        turns: Sequence[tuple[int, int, bool, list[int]]],
        kT: float,
        dt: float,
        steps: int,
        heated_steps: int,
        /,
    ) -> None: ...
    def sweep(
        self, molecule: Lone, starts: Floats, sweeps: int, seed: int, /
    ) -> tuple[Floats, float]:
        """With the share of plain trajectories that were kept."""

class HostField:
    def __init__(
        self,
        potential: Potential,
        kind_and_site: tuple[int, int] | None,
        points: Sequence[int],
        core: float,
        kT: float,
        /,
    ) -> None:
        """The pair energy of that site with the potential's host, or else that of a charge."""
    def energies(self, points: Floats, /) -> Floats: ...
    def added_to(self, potential: Potential, /) -> Potential:
        """A copy in which the bodies that move, but for flyers, take that force from the grid."""

class _Motion(Protocol):
    @property
    def role(self) -> Ints:
        """By body: STILL, MOVING, or its number among the flyers."""
    @property
    def inverse_mass(self) -> Floats: ...
    @property
    def inverse_moments(self) -> Floats: ...
    @property
    def molecule_size(self) -> Ints: ...
    @property
    def flyers(self) -> Ints: ...
    @property
    def inner_steps(self) -> int: ...
    @property
    def changing(self) -> Sequence[tuple[int, int, int, bool]]: ...
    @property
    def blended(self) -> Topology | None: ...

class System:
    def __init__(
        self,
        potential: Potential,
        state: State,
        motion: _Motion,
        stride: float,
        threads: int,
        topology: Topology | None,
        bonded_curves: Curves | None,
        /,
    ) -> None: ...
    def energy(self, path: Path | None = None, index: int = 0) -> tuple[float, float, float]:
        """All but Coulomb's, what an unshifted potential adds to that, and Coulomb's."""
    def bonded_energy(self) -> float:
        """The part of the first that bonds, angles and torsions have."""
    def forces(self, path: Path | None = None, index: int = 0) -> tuple[Floats, Floats]: ...
    def advance(
        self, dynamics: Dynamics, shifted: bool, tail_times_volume: float, steps: int, seed: int, /
    ) -> tuple[int, int]:
        """Returns how many blocks of steps were kept, and how many undone."""
    def fly(self, path: Path, region: Region | None, abandoned: Mask | None, /) -> None: ...
    def result(self) -> tuple[tuple[float, ...], Floats, Floats, Floats, Floats]:
        """The box's lengths and tilts, positions, orientations, momenta and angular momenta."""

_Means: TypeAlias = tuple[float, float, float]
InstantRow: TypeAlias = tuple[int, bool, int, float, float | None, bool, int, float, _Means]
"""Species, inserting, n, volume, work, accepted, outcome, energy and the means of its span."""
InstantEnd: TypeAlias = tuple[int, Ints, Ints, Floats, Floats]
"""Which start it came from, and its bodies' ids, kinds, positions and orientations.

An id is a row of the start's guests, or is beyond them for a body that was inserted.
"""

class PoseAim:
    """See src/engine/trials/poses.h. The `weights` are by z, y and x."""
    def __init__(
        self,
        poses: int,
        leak: float,
        fields: Sequence[HostField],
        probes: Floats,
        radii: Sequence[Floats],
        weights: Floats,
        /,
    ) -> None: ...

class InstantLoop:
    """As hoomd_h4d.ensembles.stretches.Loop. It takes only uniform numbers from a generator."""

    def __init__(
        self,
        proposals: Sequence[Proposal],
        model: Model,
        kT: float,
        gases: dict[int, Gas],
        aims: Sequence[PoseAim | None],
        partners: Sequence[Partner],
        reactions: Sequence[Stages],
        /,
    ) -> None:
        """`gases` is by the anchor of each flexible molecule that is exchanged.

        The `proposals` of the species come first, and then those of the reactions' stages.
        """
    def exchange(
        self,
        start: Start,
        beta_mu: Sequence[float],
        rows: int,
        span: int,
        rng: np.random.Generator,
        /,
    ) -> tuple[list[InstantRow], InstantEnd]: ...
    def measure(
        self, starts: Sequence[Start], rows: int, span: int, rng: np.random.Generator, /
    ) -> tuple[list[InstantRow], list[InstantEnd]]: ...
