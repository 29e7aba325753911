"""Tables of numbers in CSV files: one row of names, and then the numbers."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from .._checks import Array
from ..errors import InputError
from .files import read_text
from .labels import Labels

MAX_BYTES = 2**30

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
# 1,234 is a thousand times larger in some countries than in others.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_QUOTED_OR_INDEX = re.compile(r'"[^"]*"|\[[^][]*\]')
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(file: TextIO, names: Sequence[str], rows: Array) -> None:
    """Write numbers with all their digits. A name that a spreadsheet would run is made text."""
    header = [f"'{name}" if name.startswith(_FORMULA_STARTS) else name for name in names]
    # Quoted wherever any program might split a name.
    quoted = (
        '"' + name.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', name) else name
        for name in header
    )
    file.write(",".join(quoted) + "\n")
    for start in range(0, len(rows), 1024):
        file.writelines(
            ",".join(map(repr, row)) + "\n" for row in rows[start : start + 1024].tolist()
        )


def read_csv(path: Path) -> tuple[Labels, Array]:
    """The names and the numbers. Commas, semicolons or tabs may separate the cells."""
    text = read_text(path, MAX_BYTES)
    delimiter, lines = _rows(path, text)
    _, names = next(lines, (0, []))
    while names and not names[-1]:
        names.pop()
    if "" in names:
        raise InputError(
            f"{path}: column {names.index('') + 1} has no name. If it only numbers the rows, "
            "leave it out, as with to_csv(index=False)."
        )
    cells = _Cells(path, names, delimiter)
    rows = np.fromiter((x for line, row in lines for x in cells.numbers(line, row)), float)
    if not rows.size:
        raise InputError(f"{path} must have a row of names and then rows of numbers.")
    cells.require_one_reading()
    return tuple(names), rows.reshape(-1, len(names))


def _rows(path: Path, text: str) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """The delimiter, and the rows that are not blank with their line numbers."""
    first = re.search(r"[^\s,;][^\r\n]*", text)
    header = _QUOTED_OR_INDEX.sub("", first[0]) if first else ""
    declared = re.fullmatch(r"sep=(.)", header)  # A line that Excel understands.
    delimiter = declared[1] if declared else next((d for d in "\t;," if d in header), ",")

    def rows() -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                lone_blank = row == [""] and delimiter not in header  # As pandas writes one.
                if any(cells) or lone_blank:
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}.") from None

    found = rows()
    if declared:
        next(found)
    return delimiter, found


class _Cells:
    """Turns cells into numbers, and keeps track of which decimal mark the file uses."""

    def __init__(self, path: Path, names: list[str], delimiter: str) -> None:
        self._path, self._names, self._delimiter = path, names, delimiter
        self._certain: dict[str, str] = {}
        self._doubtful: dict[str, str] = {}

    def numbers(self, line: int, cells: list[str]) -> list[float]:
        if any(cells[len(self._names) :]):
            raise InputError(
                f"{self._path}, line {line} has {len(cells)} cells, but the first row names "
                f"{len(self._names)} columns. That row must hold the names, with no title above it."
            )
        cells = cells + [""] * (len(self._names) - len(cells))
        return [self._number(line, *pair) for pair in zip(self._names, cells, strict=False)]

    def _number(self, line: int, name: str, cell: str) -> float:
        number = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(number):
            got = repr(cell[:40]) if cell else "a blank cell"
            raise InputError(
                f"{self._path}, line {line}, column {name}: expected a number, got {got}."
            )
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark not in self._certain:
            seen = self._doubtful if _EITHER.fullmatch(cell) else self._certain
            seen.setdefault(mark, f"line {line}, column {name}: {cell}")
        return number

    def require_one_reading(self) -> None:
        """Refuse a file in which a mark may be separating thousands."""
        marks = self._doubtful | self._certain
        if len(marks) > 1:
            raise InputError(
                f"{self._path} has both decimal commas ({marks[',']}) and points ({marks['.']}). "
                "Save it with one decimal mark and without thousands separators."
            )
        if (
            marks
            and not self._certain
            and (self._delimiter, *marks) not in [(",", "."), (";", ",")]
        ):
            raise InputError(
                f"{self._path}, {next(iter(marks.values()))} may have decimals or a thousands "
                "separator. Save it with commas between the cells and decimal points."
            )
