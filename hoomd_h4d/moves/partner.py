"""A reactant or a product, and where it is in a state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hoomd_h4d.system import Ints


@dataclass(frozen=True)
class Partner:
    """A free body or molecule, or one form of a site or of a group of sites.

    `kinds` has those of its bodies, for each place in the model where it can be. A flexible
    molecule that is free goes by its anchor.
    """

    name: str
    kinds: tuple[tuple[int, ...], ...]
    offsets: tuple[tuple[int, ...], ...] = ()
    """For each place: the rows of those bodies, counted from the first. A single one needs none."""
    bound: bool = False
    """Whether it can only change in place, into another form that has the same places."""
    rotors: tuple[tuple[tuple[int, int, int], ...], ...] = ()
    """For each place, or none: the `offsets` of a bond, and of a site without charge on its end."""

    def __post_init__(self) -> None:
        assert len({own[0] for own in self.kinds}) == len(self.kinds), "it would be counted twice"
        object.__setattr__(self, "offsets", self.offsets or ((0,),) * len(self.kinds))

    @classmethod
    def free(cls, name: str, kind: int) -> "Partner":
        return cls(name, ((kind,),))

    @property
    def kind(self) -> int:
        """That of a free one."""
        return self.kinds[0][0]

    def find(self, kind: Ints) -> tuple[Ints, Ints]:
        """The rows (count, bodies) of each among a state's `kind`, and the place of each."""
        kinds, offsets = self._arrays
        first = np.flatnonzero(np.isin(kind, kinds[:, 0]))
        index, place = np.nonzero(kind[first, None] == kinds[:, 0])
        rows = first[index, None] + offsets[place]
        within = ((rows >= 0) & (rows < len(kind))).all(axis=1)
        whole = within & (kind.take(rows, mode="clip") == kinds[place]).all(axis=1)
        return rows[whole], place[whole]

    def count(self, kind: Ints) -> int:
        return len(self.find(kind)[1])

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints]:
        return np.array(self.kinds), np.array(self.offsets)
