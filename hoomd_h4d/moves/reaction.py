"""What a move removes, adds and changes."""

from dataclasses import dataclass, replace

from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.change import Change
from hoomd_h4d.moves.easing import Easing
from hoomd_h4d.moves.flight import Flight
from hoomd_h4d.moves.partner import Partner
from hoomd_h4d.moves.within import Within
from hoomd_h4d.system import State, Unit

_HASTE, _SHORTEST_FLIGHT = 8, 250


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
    units: int = 1
    """Of a leap: how many units its `unit` holds."""

    @property
    def name(self) -> str:
        return self.unit.name

    @property
    def stages(self) -> list[tuple["Protocol", tuple[Change, ...], bool]]:
        """An exchange is the reaction that only adds."""
        return [(self, (), True)]

    def count(self, state: State) -> int:
        """The units in a state, by the kinds that no other species changes."""
        one = self.unit.kinds[: len(self.unit.kinds) // self.units]
        own = tuple(kind for kind in one if kind not in self.shared)
        return Unit(self.unit.name, own).count(state.kind)

    def times(self, units: int, easing: Easing | None = None) -> "Protocol":
        """So many as one, with the `easing` of each. A bias would crowd them round one ion."""
        flight = self.flight
        w_max = flight.w_max * units if isinstance(flight.w_max, tuple) else flight.w_max
        return replace(
            self,
            unit=replace(self.unit, kinds=self.unit.kinds * units),
            flight=replace(flight, steps=units * (flight.steps or 0), w_max=w_max),
            bias=Bias(),
            easing=easing and easing.times(units),
            units=units,
        )

    def hasty(self) -> "Protocol":
        """A flight that only adds a unit may dissipate far more than one that measures."""
        steps = self.flight.steps or 0
        fewer = max(steps // _HASTE, min(steps, _SHORTEST_FLIGHT))
        return replace(self, flight=replace(self.flight, steps=fewer))


@dataclass(frozen=True)
class ReactionProtocol:
    """How a reaction is made, in its forward direction."""

    name: str
    flight: Flight
    partners: tuple[Partner, ...]
    """Each once, and the first product first."""
    changes: tuple[Change, ...] = ()
    removes: Protocol | None = None
    adds: Protocol | None = None

    def count(self, state: State) -> int:
        """Of its first product."""
        return self.partners[0].count(state.kind)

    @property
    def stages(self) -> list[tuple[Protocol, tuple[Change, ...], bool]]:
        """What flies, what changes on its way down, and whether it goes down.

        The changes share a flight, which costs nothing more and keeps the box neutral.
        """
        if self.removes and not self.adds:
            return [(self.removes, tuple((new, old) for old, new in self.changes), False)]
        nothing = Protocol(Unit(self.name, ()), replace(self.flight, w_max=1.0), Bias())
        last = self.adds or nothing, self.changes, True
        return [(self.removes, (), False), last] if self.removes else [last]


AnyProtocol = Protocol | ReactionProtocol
