"""The values that a key may take, and what all tables have in common."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from hoomd_h4d.formats import limits
from hoomd_h4d.system.checks import suggestion

MOST_REPEATS = 1000
HOST_SUFFIX = "_host"
"""What the library adds to the name of a host's type, if a species has that name too."""

HUGE = 1e9
TWO, THREE, FOUR = (Field(min_length=n, max_length=n) for n in (2, 3, 4))
Number = Annotated[float, Field(ge=-HUGE, le=HUGE)]
Positive = Annotated[float, Field(gt=0, ge=1 / HUGE, le=HUGE)]
NonNegative = Annotated[float, Field(ge=0, le=HUGE)]
# A spreadsheet would take a name that starts with = or @ for a formula.
Name = Annotated[str, Field(pattern=r"^[^\s\p{C}=@][^\s\p{C}]{0,39}$")]
Names = Annotated[list[Name], Field(min_length=1, max_length=limits.MAX_SITES_PER_SPECIES)]
Point = Annotated[list[Number], THREE]
Sites = list[Annotated[int, Field(ge=0)]]
Count = Annotated[int, Field(ge=0, le=limits.MAX_SITES)]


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

    def changed(self, **keys: Any) -> Self:
        """A copy with these values, which are not checked."""
        return self.model_copy(update=keys)

    def document(self) -> dict[str, Any]:
        """The table as TOML would hold it."""
        return self.model_dump(exclude_none=True)
