"""A table of delimited text, however a spreadsheet saved it. Each row is one line."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from hoomd_h4d.system import InputError

_DELIMITERS = ",;\t|"
_ROWS_SAMPLED = 1000
_LONGEST_SHOWN = 40
_LAST_MARK = re.compile(r"[.,](?=[^.,]*$)")
_THOUSANDS = {".": re.compile(r"[,'’\s]"), ",": re.compile(r"[.'’\s]")}  # by decimal mark
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_YES = ("true", "yes", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar")
_NO = ("false", "no", "falsch", "faux", "falso", "onwaar")
_TRUTHS = {**dict.fromkeys(_YES, True), **dict.fromkeys(_NO, False)}

Cells = dict[str, str]


class Sheet:
    """Finds its header, its delimiter and its decimal mark.

    Args:
        text: The whole file.
        required: Columns that the header must name, in any order and either case.
        fractional: Those of them whose numbers show the decimal mark.

    Attributes:
        lines: The last is empty if the text ends with a newline.
        names: Of its columns: as `required` spells them, and any others in lower case.
        header_index: Which line is the header. A title may precede it, or sorting move it.
    """

    def __init__(self, text: str, required: Sequence[str], fractional: Sequence[str]) -> None:
        self.lines = re.split(r"\r\n?|\n", text)
        self.header_index, self._delimiter = _find_header(self.lines, required)
        self.names = _names(self.lines[self.header_index], self._delimiter, required)
        if twice := [name for name in required if self.names.count(name) > 1]:
            raise InputError(f"it has two columns {twice[0]!r}")
        rows = (_split(line, self._delimiter) for _, line in islice(self.rows(), _ROWS_SAMPLED))
        columns = [self.names.index(name) for name in fractional]
        cells = (row[column] for row in rows for column in columns if column < len(row))
        marks = Counter(mark for cell in cells for mark in _LAST_MARK.findall(cell))
        self._decimal_mark = max(".,", key=marks.__getitem__)

    def rows(self) -> Iterator[tuple[int, str]]:
        """Each line with its index, but for headers and empty rows."""
        header, filler = self.lines[self.header_index], self._delimiter + ' \t"'
        for index, line in enumerate(self.lines):
            if line.strip(filler) and line.removeprefix("\ufeff") != header:
                yield index, line

    def cells(self, line: str) -> Cells:
        """By column. Those that a short row lacks are empty."""
        cells = _split(line, self._delimiter)
        if any(cells[len(self.names) :]):
            raise InputError("it has more cells than the header")
        return dict(zip(self.names, cells + [""] * len(self.names), strict=False))

    def number(self, cells: Cells, column: str) -> float:
        """Thousands may be grouped, but only in threes, so a misplaced mark is never guessed at."""
        mark = self._decimal_mark
        text = _THOUSANDS[mark].sub("_", cells[column]).replace(mark, ".").replace("−", "-")
        try:
            if "_" not in text or _GROUPED.fullmatch(text):
                return float(text)
        except ValueError:
            pass
        raise bad_cell(cells, column, f"a number with the file's decimal mark {mark!r}")

    def count(self, cells: Cells, column: str) -> int:
        number = self.number(cells, column)
        if not (0 <= number < 2**53 and number.is_integer()):
            raise bad_cell(cells, column, "a whole number from 0 up")
        return int(number)

    def truth(self, cells: Cells, column: str) -> bool:
        if (truth := _TRUTHS.get(cells[column].lower())) is not None:
            return truth
        if not re.fullmatch(r"[01]([.,]0*)?", cells[column]):
            raise bad_cell(cells, column, "0 or 1")
        return cells[column][0] == "1"


def bad_cell(cells: Cells, column: str, expected: str) -> InputError:
    """The error for a cell, whose control characters it escapes."""
    return InputError(f"{column} should be {expected}, not {cells[column][:_LONGEST_SHOWN]!r}")


def _find_header(lines: Sequence[str], required: Sequence[str]) -> tuple[int, str]:
    missing = list(required)
    for index, line in enumerate(lines):
        if not any(name.lower() in line.lower() for name in required):
            continue
        for delimiter in _DELIMITERS:
            names = _names(line, delimiter, required)
            missing = min(missing, [name for name in required if name not in names], key=len)
            if not missing:
                return index, delimiter
    raise InputError(
        f"it has no column {missing[0]!r}, in a header with commas, semicolons or tabs"
    )


def _names(line: str, delimiter: str, required: Sequence[str]) -> list[str]:
    """Case and spaces matter only between two that differ in nothing else, as n_CO and n_Co."""

    def plain(name: str) -> str:
        return name.strip().lower().replace(" ", "_")

    known, cells = {plain(name): name for name in required}, _split(line, delimiter)
    return [cell if cell in required else known.get(plain(cell), plain(cell)) for cell in cells]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(str(error)) from None
    return [cell.strip() for cell in cells]
