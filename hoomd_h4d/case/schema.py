"""The keys of a case file, in the file's own units, and the values that each may take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from hoomd_h4d.formats import limits
from hoomd_h4d.formats.pair_table import read_columns
from hoomd_h4d.model import Coupling
from hoomd_h4d.model.units import UNITS
from hoomd_h4d.system.checks import suggestion

MOST_REPEATS = 1000
HOST_SUFFIX = "_host"
"""What the library adds to the name of a host's type, if a species has that name too."""

_HUGE = 1e9
_TWO, _THREE, _FOUR = (Field(min_length=n, max_length=n) for n in (2, 3, 4))
_LONGEST_STRETCH = 10**6  # of trials, whose rows and bodies are all in memory
_MOST_POINTS = 200
_MOST_ROWS = 40_000  # of all tables together, so that a run's copy of its case is not too large
Number = Annotated[float, Field(ge=-_HUGE, le=_HUGE)]
Positive = Annotated[float, Field(gt=0, ge=1 / _HUGE, le=_HUGE)]
NonNegative = Annotated[float, Field(ge=0, le=_HUGE)]
Steps = Annotated[int, Field(ge=0, le=limits.MAX_STEPS)]
# A spreadsheet would take a name that starts with = or @ for a formula.
Name = Annotated[str, Field(pattern=r"^[^\s\p{C}=@][^\s\p{C}]{0,39}$")]
Names = Annotated[list[Name], Field(min_length=1, max_length=limits.MAX_SITES_PER_SPECIES)]
Point = Annotated[list[Number], _THREE]
Shares = Annotated[list[Annotated[float, Field(ge=0, le=1)]], _THREE]
_Sites = list[Annotated[int, Field(ge=0)]]
TwoSites = Annotated[_Sites, _TWO]
ThreeSites = Annotated[_Sites, _THREE]
FourSites = Annotated[_Sites, _FOUR]
FiveSites = Annotated[_Sites, Field(min_length=5, max_length=5)]
_Weights = Annotated[list[Number], Field(min_length=2, max_length=4)]
_Charge = Annotated[float, Field(ge=-1000, le=1000)]
_Label = Annotated[str, Field(pattern=r"^[^\s\p{C}]{1,8} -?\d{1,9} [^\s\p{C}]{1,8}$")]
_Count = Annotated[int, Field(ge=0, le=limits.MAX_SITES)]
_Trials = Annotated[int, Field(gt=0, le=_LONGEST_STRETCH)]
Growing = _Trials | Annotated[list[_Trials], _TWO]
_Partners = Annotated[list[Name], Field(min_length=1, max_length=limits.MAX_PARTNERS)]
_FEW = Field(max_length=limits.MAX_BONDED_TYPES)


class UnknownKey(ValueError):
    """Its arguments are the key, and advice on what was meant."""


class TomlTable(BaseModel):
    """A table that takes no unknown key and converts no value."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _with_known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKey(str(key), suggestion(str(key), cls.model_fields))
        return table

    def document(self) -> dict[str, Any]:
        """The table as TOML would hold it."""
        return self.model_dump(exclude_none=True)


class TypeTable(TomlTable):
    """One entry of `[model.types]`."""

    mass: NonNegative
    charge: _Charge | Literal["file"] = 0.0
    sigma: NonNegative | None = None
    epsilon: NonNegative | None = None
    eqeq: list[Number] | None = None
    """In place of the file's charges: one for each of its atoms, or none until they are found."""

    @model_validator(mode="before")
    @classmethod
    def _with_eqeq(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("charge") == "eqeq":
            return {"eqeq": []} | table | {"charge": "file"}
        if isinstance(table, dict) and "eqeq" in table and table.get("charge") != "file":
            raise ValueError('eqeq goes with charge = "eqeq"')
        return table


class ColumnsTable(TomlTable):
    """The `table` of a pair. A file's numbers take the place of its name, so a run keeps them."""

    r: Annotated[list[NonNegative], Field(min_length=2)]
    U: list[float]
    F: list[float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, table: Any, info: ValidationInfo) -> Any:
        match {"file": table} if isinstance(table, str) else table:
            case {"file": str(file), "section": str(section), **others} if not others:
                return read_columns(Path(info.context or "", file), section)
            case {"file": str(file), **others} if not others:
                return read_columns(Path(info.context or "", file))
            case {"file": _}:
                raise ValueError("give the name of a file, and with it only that of a section")
        return table


class PairTable(TomlTable):
    """One entry of `[model.pairs]`, which overrides the mixing rule."""

    sigma: NonNegative | None = None
    epsilon: NonNegative | None = None
    table: ColumnsTable | None = None


class FeneTable(TomlTable):
    """The `fene` of a bond."""

    k: Positive
    r0: Positive
    epsilon: NonNegative = 0.0
    sigma: NonNegative = 0.0


class BondTable(TomlTable):
    """One entry of `[model.bonds]`."""

    k: Positive | None = None
    r0: NonNegative | None = None
    fene: FeneTable | None = None
    length: Positive | None = None


class AngleTable(TomlTable):
    """One entry of `[model.angles]`."""

    k: NonNegative | None = None
    degrees: Annotated[float, Field(ge=0, le=180)] | None = None
    cosines: Annotated[list[Number], Field(min_length=1, max_length=13)] | None = None


class PeriodicTable(TomlTable):
    """One term of the `periodic` of a torsion."""

    k: Number
    n: Annotated[int, Field(ge=0, le=12)]
    d: Literal[1, -1] = 1
    degrees: Annotated[float, Field(ge=-360, le=360)] = 0.0


class HarmonicTable(TomlTable):
    """The `harmonic` of a torsion, which tells its two signs apart."""

    k: NonNegative
    degrees: Annotated[float, Field(ge=-360, le=360)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


class TorsionTable(AngleTable):
    """One entry of `[model.dihedrals]` or `[model.impropers]`."""

    harmonic: HarmonicTable | None = None
    opls: Annotated[list[Number], Field(min_length=3, max_length=4)] | None = None
    periodic: (
        Annotated[list[PeriodicTable], Field(min_length=1, max_length=13), BeforeValidator(_listed)]
        | None
    ) = None


class SpecialBondsTable(TomlTable):
    """What is left of the pair terms between sites that are one, two and three bonds apart."""

    lj: Shares = Field(default_factory=lambda: [0.0] * 3)
    coulomb: Shares = Field(default_factory=lambda: [0.0] * 3)


class SpecialPairTable(TomlTable):
    """One entry of `[model.special_pairs]`: what takes the place of two sites' pair terms."""

    sigma: NonNegative = 0.0
    epsilon: NonNegative = 0.0
    coulomb: Number = 0.0


class VirtualSiteTable(TomlTable):
    """One of the `virtual_sites` of a flexible molecule."""

    site: Annotated[int, Field(ge=0)]
    parents: Annotated[_Sites, Field(min_length=2, max_length=4)]
    weights: _Weights
    a: _Weights | None = None
    b: _Weights | None = None
    cross: Number = 0.0
    local: Point | None = None


class SpeciesTable(TomlTable):
    """One entry of `[model.species]`."""

    sites: (
        Annotated[list[Name], Field(min_length=1, max_length=limits.MAX_SITES_PER_MOLECULE)] | None
    ) = None
    charges: list[_Charge] | None = None
    labels: list[_Label] | None = None
    positions: list[Point] | None = None
    ions: Names | None = None
    lattice: bool | None = None
    bonds: dict[Name, list[TwoSites]] | None = None
    angles: dict[Name, list[ThreeSites]] | None = None
    dihedrals: dict[Name, list[FourSites]] | None = None
    impropers: dict[Name, list[FourSites]] | None = None
    urey_bradley: dict[Name, list[TwoSites]] | None = None
    cmaps: dict[Name, list[FiveSites]] | None = None
    special_bonds: SpecialBondsTable | None = None
    special_pairs: dict[Name, list[TwoSites]] | None = None
    exclusions: list[TwoSites] | None = None
    virtual_sites: list[VirtualSiteTable] | None = None


def _nested(value: Any) -> Any:
    return (
        [value]
        if isinstance(value, list) and not any(isinstance(v, list) for v in value)
        else value
    )


class GroupTable(TomlTable):
    """One entry of `[model.groups]`: sites as they are written, or another form for them."""

    species: Name | None = None
    sites: Annotated[list[_Sites], Field(min_length=1), BeforeValidator(_nested)] | None = None
    residue: Name | None = None
    atoms: Names | None = None
    types: Names | None = None
    charges: Annotated[list[_Charge], Field(min_length=1)] | None = None


class ModelTable(TomlTable):
    """A `[model]` once its preset, if it names one, has been filled in."""

    name: str | None = None
    units: Literal["lj", "real"]
    cutoff: Positive
    coulomb_cutoff: Positive
    shift: bool
    switch: Positive | None = None
    tail: bool = False
    dielectric: Positive = 1.0
    reaction_field: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    accuracy: Annotated[float, Field(ge=1e-10, le=0.1)] = 1e-4
    mixing: Literal["lorentz-berthelot", "geometric"] = "lorentz-berthelot"
    number_density: Positive | None = None
    types: Annotated[dict[Name, TypeTable], Field(min_length=1, max_length=limits.MAX_TYPES)]
    pairs: dict[Name, dict[Name, PairTable]] | None = None
    bonds: Annotated[dict[Name, BondTable], _FEW] | None = None
    angles: Annotated[dict[Name, AngleTable], _FEW] | None = None
    dihedrals: Annotated[dict[Name, TorsionTable], _FEW] | None = None
    impropers: Annotated[dict[Name, TorsionTable], _FEW] | None = None
    cmaps: (
        Annotated[dict[Name, Annotated[list[list[Number]], Field(min_length=4)]], _FEW] | None
    ) = None
    special_bonds: SpecialBondsTable | None = None
    special_pairs: Annotated[dict[Name, SpecialPairTable], _FEW] | None = None
    constraints: Literal["none", "h-bonds"] | None = None
    isomer_barrier: Positive | None = None
    inversion_barrier: Positive | None = None
    species: Annotated[dict[Name, SpeciesTable], Field(min_length=1, max_length=limits.MAX_TYPES)]
    groups: Annotated[dict[Name, GroupTable], Field(max_length=limits.MAX_TYPES)] | None = None
    _temperature: float = 1.0

    @property
    def kT(self) -> float:
        """That of its case, which tells how much of a table a pair can reach."""
        return self._temperature * UNITS[self.units].temperature

    @model_validator(mode="before")
    @classmethod
    def _with_dependent_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if "reaction_field" in table and "coulomb_cutoff" not in table:
            raise ValueError("reaction_field needs a coulomb_cutoff, the radius of its sphere")
        # A tail correction completes the unshifted potential.
        shift = not (table.get("tail") or table.get("switch"))
        return {"coulomb_cutoff": table.get("cutoff"), "shift": shift} | table

    @model_validator(mode="after")
    def _with_settings_that_agree(self) -> Self:
        if self.switch and self.switch >= self.cutoff:
            raise ValueError(
                f"switch = {self.switch:g} should be below the cutoff of {self.cutoff:g}"
            )
        if self.constraints == "h-bonds" and self.units != "real":
            raise ValueError("reduced units know no hydrogen: give the length of each rigid bond")
        if self.switch and self.shift:
            raise ValueError("give either a switch or shift = true")
        return self

    @model_validator(mode="after")
    def _with_few_enough_rows(self) -> Self:
        pairs = (pair for partners in (self.pairs or {}).values() for pair in partners.values())
        if (rows := sum(len(pair.table.r) for pair in pairs if pair.table)) > _MOST_ROWS:
            raise ValueError(f"its tables have {rows:,} rows, and the limit is {_MOST_ROWS:,}")
        return self


class SystemTable(TomlTable):
    """`[system]`: what the box starts with."""

    counts: dict[Name, _Count] | None = None
    box: Annotated[list[Positive], _THREE] | None = None
    file: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None
    molecules: list[dict[Name, _Count]] | None = None
    types: dict[str, Name] | None = None
    fixed: Names | None = None
    repeat: Annotated[list[Annotated[int, Field(ge=1, le=MOST_REPEATS)]], _THREE] | None = None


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
    surface_charge: Annotated[list[Number], _TWO, BeforeValidator(_for_both_walls)] | None = None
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
    sites: Annotated[_Sites, Field(min_length=1)] | None = None
    molecule: _Count | None = None


class EasingTable(TomlTable):
    """The `easing` of an exchange that leaps: what each unit adds to the box."""

    volume: Number = 0.0
    entropy: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0


class ExchangeTable(TomlTable):
    """`Flight` and `Bias` check the keys of their own tables."""

    beta_mu: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    fugacity: Annotated[float, Field(gt=0, le=_HUGE)] | None = None
    n_range: Annotated[list[_Count], _TWO] | None = None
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
