"""A history is a table of observations. Its laws take their columns once the Params are known."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks, tolerances
from ..._checks import Array
from ...errors import InputError, listing, shown
from ...tables import data_warnings
from ...tables.cells import NUMBER, has_number
from ...tables.csv_files import CsvTable
from ...tables.dates import DATE_LABEL, newest_first
from ...tables.files import packed_suffix, read_text, reading, require_size
from ...tables.labels import Labels, column_labels, in_order_of, numbering, positions, row_labels
from ...tables.table import Table
from ...tables.workbooks import WORKBOOKS, sheet_text
from ..law import Evidence, Law

MAX_BYTES = 2**30  # A file is held in memory whole.
# The second is for tables in which a Param is called "weight".
WEIGHT_COLUMNS = ("weight", "scenario weight")


@dataclass(frozen=True, eq=False)
class History:
    """Some rows of a table, with their probabilities.

    Attributes:
        labels: Each column's label, blank if no Param may claim it. None for an array.
        numeric: The columns to use where no Params choose them.
        assumed_equal: Whether nobody said what the weights are.
        hints: As `Law._hints`.
    """

    table: Table
    rows: range
    chances: Array
    labels: Labels | None
    numeric: tuple[int, ...]
    assumed_equal: bool
    hints: Labels | None

    @classmethod
    def read(cls, given: Any, weights: Any) -> "History":
        """All rows of an array, a DataFrame or a file."""
        given = _without_blank_rows(_opened(given))
        table, width = _table_of(given)
        column = _weight_column(table.labels, weights)
        chances = _chances(table, column, _in_row_order(given, table, weights))
        labels = tuple("" if at == column else label for at, label in enumerate(table.labels))
        if column is not None and not any(labels):
            raise InputError("The rows of Empirical hold nothing but their weights.")
        return cls(
            table,
            range(len(table)),
            chances,
            None if width else labels,
            tuple(range(width)) or _numeric_columns(table, labels),
            weights is None and column is None,
            numbering(getattr(given, "columns", None)),
        )

    def values(self, columns: Sequence[int]) -> Array:
        """These columns as numbers, once the rest of the table has raised no objection."""
        if not columns:
            raise InputError(f"{self.table.title} has no named column of numbers.{self.table.note}")
        unused = sorted(set(range(len(self.table.labels))) - set(columns))
        values = self.table.numbers(columns)
        with np.errstate(all="ignore"):
            data_warnings.check_marked_summary(self.table, unused, values)
            data_warnings.warn_of_missing_value_code(self.table, columns, values)
            if self.assumed_equal and self.labels:
                data_warnings.require_no_probabilities(self.table, unused)
                data_warnings.warn_of_unmarked_summary(self.table, values)
        return values[self.rows.start : self.rows.stop]

    def evidence(self, columns: Sequence[int], prefix: str = "") -> Evidence:
        """What a law of these columns stands on."""
        count = int(np.count_nonzero(self.chances))
        equal = np.ptp(self.chances[self.chances > 0]) < tolerances.SAME_PROBABILITY
        kind = "observed" if equal else "weighted"
        phrase = f"{prefix}{count:,} {kind} {'row' if count == 1 else 'rows'}"
        table = self.labels and repr((self.labels, len(self.table), self.table.texts([0])))
        return Evidence(phrase, count, table or None, frozenset(columns))

    def split(self, holdout: float) -> tuple["History", "History"]:
        """The earlier rows, and the latest."""
        total = len(self.rows)
        if isinstance(holdout, int | np.integer):
            count = _checks.whole("holdout", holdout)
        else:
            count = int(_checks.fraction("holdout", holdout) * total + 0.5)
        if not 0 < count < total:
            raise InputError(
                f"Both parts of a split need a row, but holdout={holdout} takes {count:,} of "
                f"{total:,}. Give a share such as 0.25, or a count below {total:,}."
            )
        if newest_first(self.table):
            return self._part(slice(count, None)), self._part(slice(count))
        return self._part(slice(-count)), self._part(slice(-count, None))

    def _part(self, span: slice) -> "History":
        total = self.chances[span].sum()
        if not total:
            raise InputError("One part of the split has only weights of 0. Change holdout.")
        return replace(self, rows=self.rows[span], chances=self.chances[span] / total)


def _opened(given: Any) -> Any:
    """A file's DataFrame or table. Anything else is returned as it is."""
    if not isinstance(given, str | os.PathLike):
        return given
    path = Path(os.path.expanduser(given))
    suffix = packed_suffix(path)
    if suffix in WORKBOOKS:
        return CsvTable(str(path), sheet_text(path), delimiter="\t")
    if suffix != ".parquet":
        return CsvTable(str(path), read_text(path, MAX_BYTES))
    import pandas as pd

    require_size(path, path.stat().st_size, MAX_BYTES)
    with reading(path):
        return pd.read_parquet(path.absolute())


def _without_blank_rows(given: Any) -> Any:
    """As in a file, a blank row is skipped unless it has a name, or is a single cell."""
    if not hasattr(given, "iloc") or given.ndim < 2 or given.shape[1] < 2:
        return given
    is_numbered = given.index.name is None and given.index.dtype.kind == "i"
    is_blank = given.isna().all(axis=1)
    return given[~is_blank] if is_numbered and is_blank.any() else given


def _in_row_order(given: Any, table: Table, weights: Any) -> Any:
    """Labelled weights go by a DataFrame's index, or by the column of a file that they name."""
    names = row_labels(weights) if hasattr(weights, "iloc") else None
    if not names or not isinstance(given, CsvTable):
        return in_order_of(given, weights, "The rows and their weights")
    for cells in map(table.column, range(len(table.labels))):
        if sorted(cells) == sorted(names) and not has_number(cells):
            return weights.iloc[positions(names, cells, "The rows and their weights")]
    return weights


def _table_of(given: Any) -> tuple[Table, int]:
    """The table, and its number of columns if they have no labels."""
    if isinstance(given, CsvTable):
        return given, 0
    if column_labels(given) and hasattr(given, "iloc") and len(given):
        return Table.of_frame(given), 0
    name = "The rows of Empirical"
    array = _checks.finite_array(name, given)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name} must be a non-empty table, got shape {array.shape}.")
    columns = list(array.reshape(len(array), -1).T)
    labels = column_labels(given) or ()
    index = given.index if hasattr(given, "iloc") else None
    return Table(labels, columns, index), 0 if labels else len(columns)


def _weight_column(labels: Labels, weights: Any) -> int | None:
    named = isinstance(weights, str) and weights != "equal"
    if not named and weights is not None:
        return None
    for name in [weights] if named else reversed(WEIGHT_COLUMNS):
        alike = [at for at, label in enumerate(labels) if label and label.lower() == name.lower()]
        matches = [at for at in alike if labels[at] == name] or alike
        if len(matches) > 1:
            raise InputError(f"The label {name} appears {len(matches)} times. Rename all but one.")
        if matches:
            return matches[0]
    if named:
        known = listing([label for label in labels if label]) or "not labelled"
        raise InputError(f"There is no column {shown(weights)}. The columns are {known}.")
    return None


def _chances(table: Table, column: int | None, weights: Any) -> Array:
    if column is None:
        equal = isinstance(weights, str)
        return _checks.probabilities("weights", None if equal else weights, len(table))
    shares = table.numbers([column])
    name = f"The column {table.labels[column]}, unless you pass weights='equal',"
    with np.errstate(over="ignore"):
        data_warnings.check_marked_summary(table, range(len(table.labels)), shares)
        return _checks.probabilities(name, shares[:, 0], len(table))


def _numeric_columns(table: Table, labels: Labels) -> tuple[int, ...]:
    """The named columns that hold any number, but for dates and a saved index."""
    rows = table.spread(50)
    return tuple(
        at
        for at, label in enumerate(labels)
        if label
        and label != "Unnamed: 0"
        and not DATE_LABEL.fullmatch(label)
        and any(NUMBER.fullmatch(row[at]) for row in rows)
    )


class HistoryLaw(Law):
    """A law that gives whichever columns of a history are asked of it.

    Used without Params, it gives all columns of numbers. A subclass fills in `_law_of`.
    """

    _prefix = ""

    def __init__(self, history: History) -> None:
        self._history = history
        self.dimension = len(history.numeric)
        self._hints = history.hints
        self.labels = history.labels and tuple(history.labels[at] for at in history.numeric)
        self._evidence = history.evidence(history.numeric, self._prefix)

    @abstractmethod
    def _law_of(self, values: Array, columns: Sequence[int], evidence: Evidence) -> Law:
        """The law of these values, which are these columns of the history."""

    def _of_columns(self, columns: Sequence[int]) -> Law:
        """The law of these columns alone. It holds nothing else of the table."""
        values = self._history.values(columns)
        evidence = self._history.evidence(columns, self._prefix)
        evidence = replace(evidence, values=values[self._history.chances > 0])
        return self._law_of(values, columns, evidence)

    @cached_property
    def _all_columns(self) -> Law:
        return self._of_columns(self._history.numeric)

    def _wrapped(self) -> Sequence[Law]:
        return (self._all_columns,)

    @property
    def coordinates(self) -> int:
        return self._all_columns.coordinates

    def transform(self, points: Array) -> Array:
        return self._all_columns.transform(points)

    @property
    def outcome_count(self) -> int | None:
        return self._all_columns.outcome_count

    def outcomes(self) -> tuple[Array, Array]:
        return self._all_columns.outcomes()

    def smoothed(self, delta: float) -> Law:
        twin = self._all_columns.smoothed(delta)
        return self if twin is self._all_columns else twin

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.origin}>"
