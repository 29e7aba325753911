"""Plans as tables: a name and a value on each line, as people type and mpi-sppy writes them.

`tables.cells` splits the lines. The model's variable names tell which delimiter is the right one,
which column holds the names, and where the titles end.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from ..errors import InputError
from ..tables import cells
from ..tables.files import filled_lines
from .plan_names import NamedPlan, Spellings, is_threshold_name, quoted

# These limits are far beyond any real plan. They get a wrong file refused quickly.
MAX_LINE_LENGTH = 2000
MAX_COLUMNS = 100
MAX_SPARE_LINES = 10_000

_PROBED_LINES = 200  # The lines that decide the layout: more than any titles take.
_INDEXED = re.compile(r"[^\s\[]++\[.*\]")


class _Row(list[str]):
    """A line's cells, without blank ones at the end."""

    def cell(self, column: int) -> str:
        return self[column] if column < len(self) else ""


@dataclass(frozen=True)
class PlanTable:
    """The text of a table, which can be read once the model's names are known."""

    path: Path
    text: str

    def read(self, names: Sequence[str]) -> NamedPlan:
        """The values by name, for a program whose first-stage variables are `names`."""
        try:
            return _Reader(self.text, names).plan(title=f"The plan in {self.path}")
        except InputError as error:
            raise InputError(f"{self.path}, {error}") from None


class _Reader:
    """Finds a table's layout, and its entries: the rows below any titles and header, by line."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.spellings = Spellings(names, typed=True)
        lines = dict(self._lines(text, len(names) + MAX_SPARE_LINES))
        self.delimiter, self.name_column = self._layout(list(lines.values())[:_PROBED_LINES])
        self.entries: dict[int, _Row] = {}
        header = _Row()
        for number, line in lines.items():
            row = self._split(line, self.delimiter)
            if len(row) > MAX_COLUMNS:
                raise InputError(f"line {number} has over {MAX_COLUMNS} columns, the limit.")
            if self.entries or self._is_entry(row):
                self.entries[number] = row
            else:
                header = row
        if not self.entries:
            raise InputError(
                "each line needs a name and a value, with a comma, a semicolon or a tab between "
                "them, but the file has none."
            )
        self.value_column, self.no_number_columns = self._value_columns(header)
        values = self._column(self.value_column)
        # The decimal marks that the values prove. Between commas, only a point can be one.
        self.marks = "".join(cells.decimal_marks(values)) or ("." if self.delimiter == "," else "")
        self.has_thousands = any("." in value and "," in value for value in values)

    def plan(self, title: str) -> NamedPlan:
        """The entries' values by name."""
        values = {}
        lines = {}
        for key, (line, row) in zip(self._keys(), self.entries.items(), strict=True):
            if key in values and (variables := self.spellings.matches(key)):
                raise InputError(f"line {line} sets {variables[0]} a second time. Keep one.")
            values[key] = self._value(line, row)
            lines[key] = line
        return NamedPlan(values, title, typed=True, lines=lines)

    def _lines(self, text: str, most: int) -> Iterator[tuple[int, str]]:
        """The numbered lines that are neither blank nor comments."""
        for count, (number, line) in enumerate(filled_lines(text, padding=',;"')):
            if count == most or len(line) > MAX_LINE_LENGTH:
                raise InputError(
                    f"line {number}: no line may have over {MAX_LINE_LENGTH:,} characters, and no "
                    f"plan over {MAX_SPARE_LINES:,} more lines than first-stage variables."
                )
            first = re.split("[,;\t]", line.lstrip(), maxsplit=1)[0]
            if not first.startswith("#") or self.spellings.matches(first):
                yield number, line

    def _is_variable(self, cell: str) -> bool:
        inner = cell.partition(".")[2]  # With bundles, mpi-sppy leaves a scenario's name in front.
        return any(map(self.spellings.matches, (cell, inner))) or is_threshold_name(cell)

    def _split(self, line: str, delimiter: str) -> _Row:
        """A line's cells. A name such as x[1,2] needs no quotes."""
        # A variable's name is taken whole, even if the brackets within its index do not pair up.
        name, _, value = line.rpartition(delimiter)
        component, bracket, _ = name.partition("[")
        indexed = bracket and name.endswith("]") and delimiter not in component
        if indexed and '"' not in line and self._is_variable(name):
            return _Row([name.strip(), value.strip()])
        row = cells.rejoin_brackets(next(cells.split_rows([line], delimiter)), delimiter)
        return _Row(cell.strip() for cell in row[: cells.filled_width(row)])

    def _layout(self, lines: list[str]) -> tuple[str, int]:
        """The delimiter and the column of names that make the most sense of these lines."""
        votes = Counter({("\t", 0): 0})  # The layout if there are no votes.
        for delimiter, line in product("\t;,", lines):
            row = self._split(line, delimiter)
            for column, cell in enumerate(row[:MAX_COLUMNS]):
                has_value = bool(cell) and not _is_number(cell) and _is_number(row.cell(column + 1))
                votes[delimiter, column] += has_value
                if self._is_variable(cell):  # That outweighs the values on all other lines.
                    evidence = 1 + has_value + (delimiter in line)
                    votes[delimiter, column] += evidence * (_PROBED_LINES + 1)
        return max(votes, key=votes.__getitem__)

    def _is_entry(self, row: _Row) -> bool:
        name = row.cell(self.name_column)
        has_value = name and any(map(_is_number, row[self.name_column + 1 :]))
        return bool(has_value or self._is_variable(name) or _INDEXED.fullmatch(name))

    def _column(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.entries.values()]

    def _value_columns(self, header: _Row) -> tuple[int, set[int]]:
        """The column of values, and the columns in which a number would make a value ambiguous."""
        titles = [cell.casefold() for cell in header]
        if titles.count("value") != 1 or titles.index("value") == self.name_column:
            counting = [str(count) for count in range(len(self.entries) + 1)]
            row_numbers = counting[:-1], counting[1:]
            before = {at for at in range(self.name_column) if self._column(at) not in row_numbers}
            return self.name_column + 1, before | set(range(self.name_column + 2, MAX_COLUMNS))
        column = titles.index("value")
        no_numbers = set(range(len(titles), MAX_COLUMNS))
        beside = self._column(column + 1)  # What follows a decimal comma lands there.
        stray_digits = any(map(str.isdigit, beside)) and not all(map(_is_number, beside))
        if self.delimiter == "," and stray_digits:
            no_numbers.add(column + 1)
        return column, no_numbers

    def _keys(self) -> list[str]:
        """The entries' names, without a scenario's name that stands in front of them all."""
        keys = self._column(self.name_column)
        inner = [key.partition(".")[2] for key in keys]
        nested = all(inner) and len({key.partition(".")[0] for key in keys}) == 1
        if nested and not any(map(self.spellings.matches, keys)):
            return inner if any(map(self.spellings.matches, inner)) else keys
        return keys

    def _value(self, line: int, row: _Row) -> float:
        name = row.cell(self.name_column)
        cell = row.cell(self.value_column)
        column = f"column {self.value_column + 1}"
        value = cells.parse_number(cell, self.marks + ".,")
        if not name:
            raise InputError(f"line {line} has no name: column {self.name_column + 1} is blank.")
        if not _is_number(cell) or not math.isfinite(value):
            content = f"holds {quoted(cell)}" if cell else "is blank"
            raise InputError(
                f"line {line} must be a name and a number, but after {quoted(name)} {column} "
                f"{content}. Give each variable a line such as x,1200.5, with one separator and "
                "no units, or give the values' column the title 'value'."
            )
        strays = [
            at for at, other in enumerate(row) if at in self.no_number_columns and _is_number(other)
        ]
        if strays:
            raise InputError(
                f"line {line} has numbers in {column} ({quoted(cell)}) and column {strays[0] + 1}, "
                "so its value is unclear. Keep one, or give every column a title and the right "
                "one the title 'value'. Between commas, a number takes a decimal point."
            )
        is_settled = len(self.marks) == 1 and (self.marks in cell or self.has_thousands)
        if cells.TWO_READINGS.fullmatch(cell) and not is_settled:
            raise InputError(
                f"line {line}, {column}: the mark in {cell} may be for decimals or thousands. "
                f"Write {cell}0 or {cell[:-4]}{cell[-3:]}."
            )
        return value


def _is_number(cell: str) -> bool:
    """Whether a cell is a number. ",5" is none, since its comma may be a delimiter."""
    return bool(cells.NUMBER.fullmatch(cell)) and not re.match(r"\W?,", cell)
