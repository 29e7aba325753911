"""Splitting delimited text into cells, and reading the numbers in them, for histories and plans."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

NO_DELIMITER = "\x1f"  # That of a file with one column. It splits nothing.
_MINUS = "\N{MINUS SIGN}"
_SIGN = f"[-+{_MINUS}]?"
_GROUPERS = "'\u2019\xa0\u202f"  # Apostrophes and no-break spaces only ever separate thousands.


def _grammar(point: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark and this thousands separator."""
    grouped = rf"[1-9]\d{{0,2}}([{thousands}{_GROUPERS}]\d{{3}})++([{point}]\d*+)?"
    plain = rf"(\d++([{point}]\d*+)?|[{point}]\d++)([eE]{_SIGN}\d++)?"
    return re.compile(f"{_SIGN}({grouped}|{plain})", re.ASCII)


# By decimal mark. float() would also take "nan" and "1_0".
_NUMBER_WITH = {".": _grammar(".", ","), ",": _grammar(",", ".")}
NUMBER = re.compile("|".join(form.pattern for form in _NUMBER_WITH.values()), re.ASCII)
# 1,234 is a thousand times larger in some countries than in others.
TWO_READINGS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}", re.ASCII)
COMMENT = re.compile(r' *"?(//|#(?!N/A|NV\b|[A-Z/0]+[!?]|#+$))')  # #N/A is a spreadsheet's error.
MISSING = re.compile(r"[-.?*]*|[nk][./][a-z]\.?|nan?|null|none|#\S+", re.IGNORECASE)


def split_rows(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader` of the lines. Blanks may stand before a quoted cell."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def filled_width(cells: Sequence[str]) -> int:
    """How many cells there are up to the last that is not blank."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


def has_number(cells: Iterable[str]) -> bool:
    """Whether any of the cells is a number."""
    return any(NUMBER.fullmatch(cell.strip()) for cell in cells)


def rejoin_brackets(cells: Sequence[str], delimiter: str) -> list[str]:
    """The cells with unquoted indices mended, up to any bracket that is never closed.

    >>> rejoin_brackets(["wind[north", "3]", "7", "see [1", "2"], ",")
    ['wind[north,3]', '7', 'see [1', '2']
    """
    mended = []
    start = 0
    depth = 0
    for end, cell in enumerate(cells, start=1):
        depth = max(depth + cell.count("[") - cell.count("]"), 0)
        if not depth:
            mended.append(delimiter.join(cells[start:end]))
            start = end
    return [*mended, *cells[start:]]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks of those numbers that can have only one.

    >>> decimal_marks(["1,250", "7", "1,539.49"])
    {'.'}
    """
    fits = ([mark for mark in ".," if _NUMBER_WITH[mark].fullmatch(cell)] for cell in cells)
    return {marks[0] for marks in fits if len(marks) == 1}


def parse_number(cell: str, marks: str = ".,") -> float:
    """The number in a cell, with the first of these decimal marks that fits. NaN if none does."""
    mark = next((mark for mark in marks if _NUMBER_WITH[mark].fullmatch(cell)), None)
    if mark is None:
        return math.nan
    ungrouped = re.sub(f"[^-+{_MINUS}0-9eE{mark}]", "", cell)
    return float(ungrouped.replace(mark, ".").replace(_MINUS, "-"))
