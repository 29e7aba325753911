"""Reading a history from delimited text: any titles, the labels, and the rows."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from ..errors import InputError, warn
from . import cells, layout, marks
from .dates import DATE
from .table import Table

_NO_MARK = "\x01"  # With a decimal mark that no file has, pandas reads only whole numbers.


class CsvTable(Table):
    """A file's cells. Each row is also kept as text, with quotes only where they are needed."""

    def __init__(self, title: str, text: str, delimiter: str = "") -> None:
        self.title = title
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        self.delimiter = delimiter or layout.find_delimiter(text)
        self._padding = f"{self.delimiter} \t\xa0"
        rows = dict(self._filled_rows(text.replace("\0", "\ufffd")))
        header_cells = self._take_labels(rows) if rows else 0
        self._drop_comments(rows)
        self._lines = [line for line, row in rows.items() if row or len(self.labels) == 1]
        self._rows = [rows[line] for line in self._lines]
        if not self._rows or not self.labels:
            raise InputError(f"{title} must have a row of names and then rows of numbers.")
        self._require_even_rows(header_cells)
        super().__init__(self.labels, self._parsed_columns())

    def _filled_rows(self, text: str) -> Iterator[tuple[int, str]]:
        """The rows that are not blank, by line."""
        between = re.escape(self.delimiter)
        # A line up to its last quote, if all quoted cells hold neither a quote nor a delimiter.
        idle_quotes = re.compile(rf'([^"]*+(?<![^{between}])"[^"{between}]*+"(?![^{between}]))++.?')
        unread = text.split("\n")[::-1]  # Each line is let go as soon as its row is made.
        lines = ((number, unread.pop()) for number in range(1, len(unread) + 1))
        for number, line in lines:
            row = line
            if '"' in line and idle_quotes.fullmatch(line, 0, line.rindex('"') + 2):
                row = line.replace('"', "")
            elif '"' in line:
                row = self._quoted_row(number, chain([line], (f"\n{more}" for _, more in lines)))
            if row.lstrip(self._padding).strip():
                yield number, row
            elif line == '""':  # This is how pandas writes a blank cell in a single column.
                yield number, ""

    def _quoted_row(self, number: int, lines: Iterable[str]) -> str:
        """The first row of these lines. A quote that is left open would swallow those below it."""
        try:
            row = next(cells.split_rows(lines, self.delimiter))
        except csv.Error as error:
            raise InputError(f"{self.title}, line {number}: {error}.") from None
        inner = [part.split(self.delimiter) for cell in row for part in cell.split("\n")[1:]]
        if any(len(part) >= len(row) and cells.has_number(part) for part in inner):
            raise InputError(f"{self.title}, line {number} opens a quote. Close it.")
        written = io.StringIO()
        csv.writer(written, delimiter=self.delimiter).writerow(row)
        return written.getvalue().removesuffix("\r\n")

    def _split(self, row: str) -> list[str]:
        parts = next(cells.split_rows([row], self.delimiter)) if '"' in row else None
        return [cell.strip() for cell in parts or row.split(self.delimiter)]

    def _cell_count(self, row: str) -> int:
        return len(self._split(row)) if '"' in row else row.count(self.delimiter) + 1

    def _take_labels(self, rows: dict[int, str]) -> int:
        """Set the labels, remove the rows down to them, and return the header's cell count."""
        lines = list(islice(rows, layout.TOP_ROWS))
        top = [self._split(rows[line]) for line in lines]
        header = layout.header_position(top)
        names = cells.rejoin_brackets(top[header], self.delimiter)
        self.labels = tuple(names[: cells.filled_width(names)])
        levels = [row for row in top[:header] if len(row) == len(names) and any(row[1:])]
        self.other_labels = [layout.joined([*levels, self.labels])]
        self.note = (
            f" The labels are those on line {lines[header]} of {self.title}. If that is not "
            "the header, read the file with pandas, and tell it which line is."
        )
        if levels and top[header + 1 :] and layout.names_the_index(top[header], top[header + 1]):
            header += 1
            index = top[header][: cells.filled_width(top[header])]
            self.other_labels = [self.labels, *levels]
            self.labels = (*index, *layout.joined([*levels, self.labels])[len(index) :])
        for line in lines[: header + 1]:
            del rows[line]
        return len(names)

    def _drop_comments(self, rows: dict[int, str]) -> None:
        """Rows that start with # are comments, unless the # is part of names such as #1."""
        marked = {line: self._split(row) for line, row in rows.items() if cells.COMMENT.match(row)}
        first = next((self._split(rows[line])[0] for line in rows if line not in marked), None)
        has_names = first is None or not (cells.NUMBER.fullmatch(first) or DATE.match(first))
        for line, row in marked.items():
            if has_names and cells.has_number(row):
                if first is None or row[0][1:].isdigit():
                    continue
                warn(
                    f"{self.title}, line {line} is skipped as a comment. If # is part of a name, "
                    "use pandas.read_csv(path)."
                )
            del rows[line]

    def _require_even_rows(self, header_cells: int) -> None:
        """Refuse rows whose cells may stand under the wrong labels."""
        width = len(self.labels)
        counts = list(map(self._cell_count, self._rows))
        if set(counts) == {width}:
            return
        filled = [self._cell_count(row.rstrip(self._padding)) for row in self._rows]
        is_numeric = [cells.has_number(column) for column in zip(*self.spread(), strict=True)]
        has_gaps = min(filled) < width and is_numeric[-1]
        for at, (row, count) in enumerate(zip(self._rows, counts, strict=True)):
            # A comma too many may have pushed a blank last cell out.
            overlong = self.delimiter == "," and count > header_cells
            if filled[at] > width or (overlong and (has_gaps or marks.SPLIT_THOUSANDS.search(row))):
                raise InputError(
                    f"{self.title}, {self.place(at)} has {count} cells for {width} labels. Name "
                    "every column, and put quotes around any number or text with a comma in it."
                )
            if any(is_numeric[count:]):
                raise InputError(
                    f"{self.title}, {self.place(at)}, column {self.labels[count]}: the row ends "
                    "too early. Complete it, or start it with # if it is a note."
                )

    def _parsed_columns(self) -> list[np.ndarray]:
        """Each column as numbers if they are plain and their decimal mark is sure, else as text."""
        proved = [cells.decimal_marks(column) for column in zip(*self.spread(), strict=True)]
        votes = set().union(*proved) or ({"."} if self.delimiter == "," else set())
        mark = votes.pop() if len(votes) == 1 else _NO_MARK
        frame = self._frame(decimal=mark)
        unproved = [at for at in frame if frame[at].dtype.kind == "f" and not proved[at]]
        if unproved and mark != marks.USUAL_MARK.get(self.delimiter):
            frame[unproved] = self._frame(dtype=str)[unproved]
        return [column.to_numpy() for _, column in frame.items()]

    def _frame(self, **options: Any) -> Any:
        import pandas as pd

        if np.lib.NumpyVersion(pd.__version__) < "3.1.0":  # Its default parser loses a digit.
            options["float_precision"] = "round_trip"
        return pd.read_csv(
            _Lines(row.rstrip(self._padding) for row in self._rows),
            sep=self.delimiter,
            names=range(len(self.labels)),
            skip_blank_lines=False,
            na_filter=False,
            low_memory=False,
            **options,
        )

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int) -> str:
        return f"line {self._lines[row]}"

    def texts(self, rows: Iterable[int]) -> list[list[str]]:
        padding = [""] * len(self.labels)
        return [(self._split(self._rows[row]) + padding)[: len(padding)] for row in rows]

    def _parser(self, columns: Sequence[int]) -> Callable[[str], float]:
        if self.delimiter == ",":
            marks.check_split_numbers(self, self._rows, columns)
        return partial(cells.parse_number, marks=marks.decimal_mark(self, self.delimiter, columns))


class _Lines(io.TextIOBase):
    """Rows as a file for pandas, without a second copy of them all."""

    def __init__(self, rows: Iterator[str]) -> None:
        self._rows = rows

    def read(self, size: int | None = -1) -> str:
        return "\n".join([*islice(self._rows, 100), ""])
