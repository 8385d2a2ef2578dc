"""What the readers of configuration files hand on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hoomd_h4d.method.arrays import Floats, Ints
from hoomd_h4d.method.box import Box

NO_MOLECULE = -1


@dataclass(frozen=True)
class PairCoefficients:
    """What a file says of the interaction of two types, in its own units."""

    epsilon: float
    sigma: float
    cutoff: float | None = None
    other_style: str | None = None
    """The potential's name, if it is not Lennard-Jones 12-6."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Atoms:
    """A file's atoms in the order of their ids, before any model gives them a meaning."""

    box: Box
    type_names: tuple[tuple[str, ...], ...]
    """For each of the file's types, the names that it goes by: a number, a label or both."""
    type: Ints
    position: Floats
    charge: Floats
    molecule: Ints
    """Any number shared by the atoms of one molecule, or NO_MOLECULE."""
    bonds: Ints
    """Pairs of rows."""
    describe: Callable[[int], str]
    """Tells the user where in the file a row is."""
    mass: Floats | None = None
    """NaN where the file gives none."""
    pairs: Mapping[tuple[int, int], PairCoefficients] = field(default_factory=dict)
    """By the file's types."""
