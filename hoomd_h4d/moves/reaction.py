"""What a move removes, adds and changes."""

from dataclasses import dataclass

from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.within import Within
from hoomd_h4d.system import State, Unit


@dataclass(frozen=True)
class Protocol:
    """How one unit comes and goes. The flight has at least its steps, dt and w_max."""

    unit: Unit
    flight: Flight
    bias: Bias
    within: Within | None = None
    block_cages: bool = False
    easing: Easing | None = None
    """Only for a flight with steps that moves every body, none of which is flexible."""
    shared: frozenset[int] = frozenset()
    """Of a measured unit: the kinds that an open species has too."""

    def count(self, state: State) -> int:
        """The units in a state, by the kinds that no other species changes."""
        own = tuple(kind for kind in self.unit.kinds if kind not in self.shared)
        return Unit(self.unit.name, own).count(state.kind)


@dataclass(frozen=True)
class Reaction:
    """The forward direction of a move. An exchange only `adds`."""

    name: str
    adds: tuple[Protocol, ...] = ()
    removes: tuple[Protocol, ...] = ()
    changes: tuple[tuple[int, int], ...] = ()
    """For each rigid body that changes in place: its kind before, and after."""

    def count(self, state: State) -> int:
        """Of its first product."""
        if self.adds:
            return self.adds[0].count(state)
        return Unit(self.name, (self.changes[0][1],)).count(state.kind)
