"""The numbers on a line of a text file, with errors that name the line."""

import math
from dataclasses import dataclass, replace
from typing import Self

from hoomd_h4d.system import InputError


@dataclass(frozen=True)
class Line:
    """The words of one line."""

    number: int
    words: list[str]

    def fail(self, problem: str) -> InputError:
        return InputError(f"line {self.number}: {problem}")

    def having(self, *words: str) -> Self:
        """Other words, whose errors name the same line."""
        return replace(self, words=list(words))

    def after(self, skipped: int) -> Self:
        return self.having(*self.words[skipped:])

    def numbers_or_nans(self, first: int = 0) -> list[float]:
        return [self.number_or_nan(column) for column in range(first, len(self.words))]

    def number_or_nan(self, column: int) -> float:
        try:
            return float(self.words[column].lower().replace("d", "e"))  # Fortran's exponent
        except (ValueError, IndexError):
            return math.nan

    def real(self, column: int) -> float:
        word, value = self.words[column], self.number_or_nan(column)
        if not abs(value) < 1e12:
            raise self.fail(f"{word!r:.40} is not a finite number of a sensible size")
        return value

    def whole(self, column: int) -> int:
        value = self.real(column)
        if not value.is_integer():
            raise self.fail(f"{self.words[column]!r} is not a whole number")
        return int(value)

    def reals(self, what: str, count: int) -> list[float]:
        """The whole line, which must be so many numbers."""
        if len(self.words) != count:
            raise self.fail(f"{what} needs {count} numbers")
        return [self.real(column) for column in range(count)]
