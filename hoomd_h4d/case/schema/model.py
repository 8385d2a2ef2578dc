"""The keys of `[model]`."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from hoomd_h4d.case.schema.values import (
    FOUR,
    THREE,
    TWO,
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
from hoomd_h4d.formats.pair_table import read_columns
from hoomd_h4d.model.units import UNITS

_MOST_ROWS = 40_000  # of all tables together, so that a run's copy of its case is not too large
Shares = Annotated[list[Annotated[float, Field(ge=0, le=1)]], THREE]
TwoSites = Annotated[Sites, TWO]
ThreeSites = Annotated[Sites, THREE]
FourSites = Annotated[Sites, FOUR]
FiveSites = Annotated[Sites, Field(min_length=5, max_length=5)]
_Weights = Annotated[list[Number], Field(min_length=2, max_length=4)]
_Charge = Annotated[float, Field(ge=-1000, le=1000)]
_Label = Annotated[str, Field(pattern=r"^[^\s\p{C}]{1,8} -?\d{1,9} [^\s\p{C}]{1,8}$")]
_SiteTypes = Annotated[list[Name], Field(min_length=1, max_length=limits.MAX_SITES_PER_MOLECULE)]
_Map = Annotated[list[list[Number]], Field(min_length=4)]
_FEW, _SERIES = Field(max_length=limits.MAX_BONDED_TYPES), Field(min_length=1, max_length=13)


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
    cosines: Annotated[list[Number], _SERIES] | None = None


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
    periodic: Annotated[list[PeriodicTable], _SERIES, BeforeValidator(_listed)] | None = None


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
    parents: Annotated[Sites, Field(min_length=2, max_length=4)]
    weights: _Weights
    a: _Weights | None = None
    b: _Weights | None = None
    cross: Number = 0.0
    local: Point | None = None


class SpeciesTable(TomlTable):
    """One entry of `[model.species]`."""

    sites: _SiteTypes | None = None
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
    is_flat = isinstance(value, list) and not any(isinstance(each, list) for each in value)
    return [value] if is_flat else value


class GroupTable(TomlTable):
    """One entry of `[model.groups]`: sites as they are written, or another form for them."""

    species: Name | None = None
    sites: Annotated[list[Sites], Field(min_length=1), BeforeValidator(_nested)] | None = None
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
    cmaps: Annotated[dict[Name, _Map], _FEW] | None = None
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
