"""The table of a history. Only the columns in use must hold numbers."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ..errors import InputError
from .cells import parse_number
from .labels import Labels, label_text


class Table:
    """Columns under labels, of which some may be blank.

    The levels of a DataFrame's index follow as further columns, with blank labels.

    Attributes:
        headings: The labels, and also the names of the index, which no Param may claim.
        other_labels: Other ways to label the columns, if the labels have several levels.
        title: The table, as messages name it.
        note: What to add to a message about its labels.
    """

    other_labels: Sequence[Sequence[str]] = ()
    title = "The table"
    note = ""

    def __init__(self, labels: Labels, columns: Sequence[np.ndarray], index: Any = None) -> None:
        levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
        self.cells = [*columns, *(level.to_numpy(copy=True) for level in levels)]
        self._width = len(columns)
        self.labels = labels + ("",) * (len(self.cells) - len(labels))
        index_names = () if index is None else tuple(str(name or "") for name in index.names)
        self.headings = self.labels[: self._width] + index_names

    @staticmethod
    def of_frame(frame: Any) -> "Table":
        """A copy of a DataFrame."""
        labels = tuple(label_text(label).strip().rstrip(",") for label in frame.columns)
        table = Table(labels, [data.to_numpy(copy=True) for _, data in frame.items()], frame.index)
        table.other_labels = frame.columns.to_frame().T.map(label_text).to_numpy().tolist()
        return table

    def __len__(self) -> int:
        return len(self.cells[0])

    def is_text(self, column: int) -> bool:
        """Whether a column is stored as anything but numbers. One bad cell is enough for that."""
        return self.cells[column].dtype.kind not in "biuf"

    def numbers(self, columns: Sequence[int]) -> Array:
        """These columns, in which every cell must be a finite number."""
        parse = self._parser(columns)
        parsed = {at: list(map(parse, self.column(at))) for at in columns if self.is_text(at)}
        values = np.stack([parsed.get(at, self.cells[at]) for at in columns], axis=1, dtype=float)
        if not np.isfinite(values).all():
            row, at = np.argwhere(~np.isfinite(values))[0]
            cell = _text(self.cells[columns[at]][row])
            raise InputError(
                f"{self.title}, {self.place(row)}, column {self.labels[columns[at]]}: expected a "
                f"number, got {repr(cell[:40]) if cell else 'a blank cell'}. Put a plain number "
                "there, or use pandas.read_csv(path, thousands=..., na_values=...).dropna()."
            )
        return values

    def _parser(self, columns: Sequence[int]) -> Callable[[str], float]:
        return lambda text: math.nan if "," in text else parse_number(text, ".")

    def texts(self, rows: Iterable[int]) -> list[list[str]]:
        """These rows' cells as text."""
        return [[_text(cells[row]) for cells in self.cells] for row in rows]

    def spread(self, most: int = 200) -> list[list[str]]:
        """At most `most` rows as text, evenly spaced from the first to the last."""
        return self.texts(np.linspace(0, len(self) - 1, min(most, len(self))).round().astype(int))

    def column(self, column: int) -> list[str]:
        """One column's cells as text."""
        return list(map(_text, self.cells[column]))

    def place(self, row: int) -> str:
        """A row as messages name it: by its line or its index."""
        index = ", ".join(_text(cells[row]) for cells in self.cells[self._width :])
        return f"row {index or row}"


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    text = str(int(cell) if isinstance(cell, bool | np.bool_) else cell)
    return "" if text in ("nan", "None", "<NA>", "NaT") else text
