"""The keys of a case, but for its model."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from hoomd_h4d.case.schema.model import ModelTable
from hoomd_h4d.case.schema.values import (
    HUGE,
    MOST_REPEATS,
    THREE,
    TWO,
    Count,
    Name,
    Names,
    NonNegative,
    Number,
    Point,
    Positive,
    Sites,
    TomlTable,
)
from hoomd_h4d.formats import limits
from hoomd_h4d.model import Coupling

_LONGEST_STRETCH = 10**6  # of trials, whose rows and bodies are all in memory
_MOST_POINTS = 200
Steps = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]
_Trials = Annotated[int, Field(gt=0, le=_LONGEST_STRETCH)]
Growing = _Trials | Annotated[list[_Trials], TWO]
_Partners = Annotated[list[Name], Field(min_length=1, max_length=limits.MAX_PARTNERS)]


class SystemTable(TomlTable):
    """`[system]`: what the box starts with."""

    counts: dict[Name, Count] | None = None
    box: Annotated[list[Positive], THREE] | None = None
    file: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None
    molecules: list[dict[Name, Count]] | None = None
    types: dict[str, Name] | None = None
    fixed: Names | None = None
    repeat: Annotated[list[Annotated[int, Field(ge=1, le=MOST_REPEATS)]], THREE] | None = None


class WallTypeTable(TomlTable):
    """One entry of `[walls.types]`."""

    sigma: Positive | None = None
    epsilon: NonNegative | None = None
    cutoff: Positive | None = None


def _for_both_walls(value: Any) -> Any:
    return [value, value] if isinstance(value, int | float) else value


class WallsTable(WallTypeTable):
    """`[walls]`: a slit pore."""

    types: dict[Name, WallTypeTable] | None = None
    surface_charge: Annotated[list[Number], TWO, BeforeValidator(_for_both_walls)] | None = None
    fixed: Names | None = None
    padding: Positive | None = None


class MdTable(TomlTable):
    """`[md]`: the dynamics before and between trials."""

    dt: Positive | None = None
    damping: Positive | None = None
    equilibrate: Steps | None = None
    steps: Steps | None = None
    every: Growing | None = None
    gather: Annotated[int, Field(gt=0, le=10**4)] | None = None
    stretches: Annotated[int, Field(gt=0, le=10**4)] | None = None


class WithinTable(TomlTable):
    """The `within` of an exchange: a slab or a sphere."""

    z_min: Number | None = None
    z_max: Number | None = None
    radius: Positive | None = None
    center: Point | None = None
    atoms: Annotated[str, Field(max_length=2000)] | None = None
    species: Name | None = None
    sites: Annotated[Sites, Field(min_length=1)] | None = None
    molecule: Count | None = None


class EasingTable(TomlTable):
    """The `easing` of an exchange that leaps: what each unit adds to the box."""

    volume: Number = 0.0
    entropy: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0


class ExchangeTable(TomlTable):
    """`Flight` and `Bias` check the keys of their own tables."""

    beta_mu: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    fugacity: Annotated[float, Field(gt=0, le=HUGE)] | None = None
    n_range: Annotated[list[Count], TWO] | None = None
    ghosts: bool | None = None
    leap: Annotated[int, Field(gt=0)] | None = None
    easing: EasingTable | None = None
    flight: dict[str, Any] | None = None
    bias: dict[str, Any] | None = None
    within: WithinTable | None = None
    block_cages: bool | None = None


class ReactionTable(TomlTable):
    """One `[reaction.NAME]`."""

    reactants: _Partners
    products: _Partners
    ln_k: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    pKa: Annotated[float, Field(ge=-100, le=100)] | None = None
    model_compound: Name | None = None
    flight: dict[str, Any] | None = None
    within: WithinTable | None = None
    block_cages: bool | None = None


def _one_or_several(number: Any) -> Any:
    """The type of a number, or of a list. The tags keep an error to the one that is meant."""
    several = Annotated[list[number], Field(min_length=1, max_length=_MOST_POINTS), Tag("[key]")]
    tag = Discriminator(lambda value: "[key]" if isinstance(value, list) else "constrained-float")
    return Annotated[Annotated[number, Tag("constrained-float")] | several, tag]


def _or_by_name(alone: Any, each: Any) -> Any:
    by_name = Annotated[dict[Name, each], Field(min_length=1), Tag("[key]")]
    tag = Discriminator(lambda value: "[key]" if isinstance(value, dict) else "constrained-float")
    return Annotated[Annotated[alone, Tag("constrained-float")] | by_name, tag]


def _a_share(value: float) -> float:
    if value > 1:
        raise ValueError(f"give a share of at most 1, such as 0.5 for 50%, and not {value:g}")
    return value


if TYPE_CHECKING:
    _Points = float | list[float]
    _Humidities = _Points
    _Acidities = _Points
    _Salts = _Points | dict[str, _Points]
    _Gas = str | dict[str, float]
else:
    _Share = Annotated[Positive, AfterValidator(_a_share)]
    _Points, _Humidities = _one_or_several(Positive), _one_or_several(_Share)
    _Amounts = _one_or_several(NonNegative)
    _Salts, _Gas = _or_by_name(_Amounts, _Amounts), _or_by_name(Name, _Share)
    _Acidities = _one_or_several(Annotated[float, Field(ge=-1, le=40)])


class ReservoirTable(TomlTable):
    """`[reservoir]`: what the box is open to, as an experiment would state it."""

    gas: _Gas | None = None
    pressure: _Points | None = None
    humidity: _Humidities | None = None
    molality: _Salts | None = None
    molarity: _Salts | None = None
    solvent: Name | Literal[False] | None = None
    open_solvent: bool | None = None
    dielectric: Annotated[float, Field(ge=1, le=1e4)] | None = None
    beta_mu_error: Annotated[float, Field(ge=1e-3, le=1)] | None = None
    pH: _Acidities | None = None
    pKw: Annotated[float, Field(ge=0, le=40)] | None = None
    acid: Name | None = None
    base: Name | None = None
    length_unit: Annotated[float, Field(ge=0.1, le=1e4)] | None = None
    ln_k_error: Annotated[float, Field(ge=1e-3, le=1)] | None = None


class UntilTable(TomlTable):
    """The `until` of `[run]`: the standard errors that are good enough."""

    beta_mu: Positive | None = None
    mean_n: Positive | None = None
    ln_k: Positive | None = None
    degree: Positive | None = None


class RunTable(TomlTable):
    """`[run]`: when to stop, and how often to write a frame."""

    trials: Annotated[int, Field(gt=0, le=10**12)] | None = None
    minutes: Positive | None = None
    until: UntilTable | None = None
    trials_per_frame: Annotated[int, Field(gt=0, le=10**12)] | None = None
    trials_per_row: Growing | None = None
    walkers: Annotated[int, Field(gt=0, le=10**4)] | None = None
    open_trials: Annotated[int, Field(gt=0, le=10**4)] | None = None
    swaps: bool | None = None


class CaseTable(TomlTable):
    """The whole file."""

    temperature: Annotated[float, Field(gt=0, ge=1e-6, le=1e6)]
    pressure: Positive | None = None
    pressure_coupling: Coupling | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    model: ModelTable
    system: SystemTable
    walls: WallsTable | None = None
    reservoir: ReservoirTable | None = None
    md: MdTable = Field(default_factory=MdTable)
    exchange: dict[Name, ExchangeTable] = Field(default_factory=dict)
    reaction: Annotated[dict[Name, ReactionTable], Field(max_length=limits.MAX_TYPES)] | None = None
    run: RunTable = Field(default_factory=RunTable)

    def model_post_init(self, _: Any) -> None:
        self.model._temperature = self.temperature
