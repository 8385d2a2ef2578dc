"""What the user asks for each species, and the requests that make no sense in any system."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hoomd_h4d.builtin.hosts.sealed_spaces import blocks_cages
from hoomd_h4d.model import Model
from hoomd_h4d.model.units import Units
from hoomd_h4d.moves.bias import Bias
from hoomd_h4d.moves.flight import MAX_FLYERS, MAX_STEPS, Flight
from hoomd_h4d.moves.within import Following, Within
from hoomd_h4d.system import InputError, Unit


@dataclass(frozen=True)
class Request:
    """One `[exchange.NAME]`, or one species of an `Exchange`. None marks what was left out.

    Two are equal whatever their reservoirs hold, which a script may change at every trial.
    """

    unit: Unit
    beta_mu: float | None = field(default=None, compare=False)
    fugacity: float | None = field(default=None, compare=False)
    n_range: tuple[int, int] | None = None
    flight: Flight | None = None
    bias: Bias | None = None
    within: Within | None = None
    block_cages: bool | None = None
    ghosts: bool | None = None
    leap: int | None = None
    easing: tuple[float, float] | None = None
    """The volume and the entropy that a unit adds."""
    table: str = "exchange"
    """What a message calls it, before its name."""
    open: bool = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "open", self.beta_mu is not None or self.fugacity is not None)
        name, ions = self.unit.name, len(self.unit.kinds) > 1
        if self.fugacity is not None and self.beta_mu is not None:
            raise InputError(f"give {name} either beta_mu or fugacity")
        if self.fugacity is not None and ions:
            raise InputError(f"fugacity is for a gas, but {name} is a set of ions: give beta_mu")
        if self.bias and self.bias.given() and not ions:
            raise InputError(f"a bias keeps ions together, but {name} is a single body")
        if self.n_range is not None:
            self._check_range(*self.n_range)
        elif self.ghosts is not None:
            raise InputError(
                "ghosts needs an n_range. Elsewhere, flight = { steps = 0 } does without flights"
            )
        if self.leaps:
            self._check_leap(self.leap or 1)

    @property
    def leaps(self) -> bool:
        """Whether several units fly together."""
        return (self.leap or 1) > 1

    @property
    def follows(self) -> bool:
        """Whether its region moves with some atoms."""
        return isinstance(self.within, Following)

    @property
    def says_where(self) -> bool:
        """Whether the user has said which of any sealed spaces the species goes to."""
        return self.block_cages is not None or self.within is not None

    def blocks(self, model: Model) -> bool:
        """Whether its trials keep out of a host's sealed cages."""
        return blocks_cages(model, self.within, self.block_cages)

    def _check_range(self, low: int, high: int) -> None:
        if self.open:
            raise InputError(
                "n_range takes the place of beta_mu or fugacity, which you give to analyze later"
            )
        if low >= high:
            raise InputError(f"n_range should go from a lower count to a higher, not {[low, high]}")
        if (leap := self.leap or 1) > high - low:
            raise InputError(
                f"leap = {leap} is longer than n_range, which has {high - low} step(s)"
            )

    def _check_leap(self, leap: int) -> None:
        if (flyers := leap * len(self.unit.kinds)) > MAX_FLYERS:
            raise InputError(
                f"leap = {leap} would fly {flyers} bodies at once, and the limit is {MAX_FLYERS}"
            )
        if (steps := leap * ((self.flight or Flight()).steps or 0)) > MAX_STEPS:
            raise InputError(f"leap = {leap} would fly {steps} steps, and the limit is {MAX_STEPS}")
        if self.open or self.n_range:
            return
        if len(self.unit.kinds) == 1:
            raise InputError(
                f"only a salt can leap at one N, since nothing bounds how the beta_mu of "
                f"{self.unit.name} bends within a leap: give it an n_range"
            )
        if leap % 2 == 0:
            raise InputError(
                f"leap = {leap} must be odd, to be centred on the step from N to N + 1"
            )


def chemical_potentials(
    requests: Sequence[Request], units: Units, temperature: float
) -> dict[str, float]:
    """beta_mu by open species."""
    return {
        one.unit.name: units.ideal_beta_mu(one.fugacity, temperature)
        if one.fugacity
        else one.beta_mu or 0.0
        for one in requests
        if one.open
    }


def ranged(requests: Sequence[Request]) -> Request | None:
    """The one with an `n_range`, if there is one."""
    found = next((one for one in requests if one.n_range), None)
    for other in (one for one in requests if found and one is not found and not one.open):
        raise InputError(
            f"{other.unit.name} needs a beta_mu or a fugacity. Beside an n_range any other species "
            "must be open, since a range has one replica for each count of one species"
        )
    return found


def open_kinds(requests: Sequence[Request]) -> list[int]:
    """The kinds of body that come and go with a reservoir."""
    return [kind for one in requests if one.open for kind in one.unit.kinds]
