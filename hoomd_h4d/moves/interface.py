"""What the method asks of an engine."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from hoomd_h4d.moves.change import Changing
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.free_volume import FreeVolume
from hoomd_h4d.moves.path import Path
from hoomd_h4d.moves.region import Region
from hoomd_h4d.system import Body, Floats, Inertia, Ints, Mask, State

Stirred = tuple[State, Mask]
"""A state, and those of its bodies that a flight moves."""


@dataclass(frozen=True, eq=False)
class Switch:
    """One flight, ready to fly: velocity Verlet and NO_SQUISH, with no thermostat or barostat."""

    flyers: Ints
    """Their rows in the state, in the order of the path's altitudes.

    A flexible molecule is named by its anchor. All its sites fly at that altitude, and its inner
    energy is not scaled.
    """
    path: Path
    inertia: Inertia
    """The masses in flight. The state's momenta have already been scaled to them."""
    flight: Flight
    """For `frozen`, the cutoffs, `electrostatics` and `accuracy`; None means the model's own.

    Frozen flyers keep their position and momentum, but may turn. Of a flexible molecule, only the
    anchor is frozen.
    """
    moving: Mask | None = None
    """Bodies outside this mask keep their positions, orientations and momenta."""
    region: Region | None = None
    """With `moving`: the potential that holds the moving bodies near the flyers."""
    abandoned: Mask | None = None
    """One flag. Once another thread has set it, the engine may give up and return None."""
    changing: Changing | None = None
    """Bodies whose parameters go from one kind's to another's, in step with the flyers' charges."""


class Engine(Protocol):
    """Each call is a function of its arguments alone, and leaves them as they were."""

    @property
    def bodies(self) -> tuple[Body, ...]:
        """The kinds that a state's `kind` refers to."""

    @property
    def pore_width(self) -> float | None:
        """The distance between the walls of a slit pore. The rest of a state's box is vacuum."""

    def advance(self, state: State, steps: int, seed: int) -> State:
        """Run MD that samples the ensemble at fixed N. Raises RunError if it blows up."""

    def energy(self, state: State, moving: Mask | None = None) -> float:
        """The equilibrium potential energy, in double precision and with any tail correction.

        Terms that involve no body in `moving` may be left out.
        """

    def fly(self, state: State, switch: Switch) -> State | None:
        """The state at the end of the flight, in the same rows, or None if it blew up."""


@runtime_checkable
class LocalEngine(Engine, Protocol):
    """An engine that finds a local change in the energy without summing over the whole box."""

    def energy_change(self, start: Stirred, end: Stirred, centres: Floats) -> float:
        """From one state to another that has the same still bodies, in the same order.

        It is quickest if the others are near `centres`, and the last call had the same `start`.
        """


class Conformations(Protocol):
    """The ideal gas of one flexible molecule, at the engine's kT."""

    @property
    def mean_energy(self) -> float:
        """The mean of `energy` in that gas."""

    def draw(self, rng: np.random.Generator, count: int = 1) -> Floats:
        """Independent conformations (count, sites, 3), turned at random round the anchor."""

    def energy(self, positions: Floats) -> float:
        """The inner energy: that of this one molecule in vacuum."""

    def constrained(self, positions: Floats, momenta: Floats) -> Floats:
        """`momenta`, less what would stretch a distance constraint."""


class FlexibleEngine(Engine, Protocol):
    """An engine whose bodies may be the sites of flexible molecules."""

    def conformations(self, kind: int) -> Conformations:
        """For the molecule that has a site of this kind."""


class Constraints(Protocol):
    """The distance constraints and virtual sites of one state, which join its rows in clusters.

    Inverse masses are by row, and one of 0 holds its row still.
    """

    @property
    def rows(self) -> Ints:
        """Those of all the clusters."""

    def in_whole_clusters(self, moving: Mask) -> Mask:
        """`moving`, without the clusters that it has only a part of."""

    def thermalized(
        self, state: State, inverse_mass: Floats, kT: float, rng: np.random.Generator
    ) -> State:
        """With fresh momenta for those rows, among those that keep the constraints."""

    def log_metric(self, state: State, inverse_mass: Floats) -> float:
        """ln of Fixman's factor, but for a constant: how MD with these masses weighs a shape."""


@runtime_checkable
class ConstrainedEngine(Engine, Protocol):
    """An engine whose flights keep constraints, if their momenta start in keeping with them."""

    def constraints(self, state: State) -> Constraints | None: ...


@runtime_checkable
class HostEngine(Engine, Protocol):
    """An engine whose fixed bodies may be a periodic host, which never changes."""

    @property
    def has_host(self) -> bool: ...

    def free_volume(self, state: State, kind: int) -> FreeVolume:
        """Where the host has room for this kind of body."""


@runtime_checkable
class ThreadedEngine(Engine, Protocol):
    """An engine that several threads may call at once, with the results that one would get."""

    @property
    def threads(self) -> int: ...

    def on_one_thread(self) -> Engine:
        """The same engine, for when the other cores are busy with other calls."""
