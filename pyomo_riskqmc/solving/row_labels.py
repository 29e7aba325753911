"""Naming the rows of a holdout as the user knows them: by date, by index, or else by line."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import Outcomes
from ..errors import listing
from ..parallel.tasks import infeasible_message
from ..sampling.laws.empirical import Empirical
from ..sampling.scenarios import Scenarios
from ..tables.cells import NUMBER
from ..tables.csv_files import CsvTable
from ..tables.dates import DATE, DATE_LABEL
from ..tables.table import Table

_LONGEST = 60  # A label comes from a file, so it may be of any length.
_ZERO_TIME = re.compile(r"(?:[T ]00:00:00|(?<=:\d\d))(\.0+)?$")  # As numpy writes a timestamp.
_SAVED_INDEX = ("", "Unnamed: 0")  # The headings that pandas gives an index in a file.


def infeasible_rows(given: Any, outcomes: Outcomes, scenarios: Scenarios) -> tuple[str, ...]:
    """The labels of the `given` rows without feasible recourse. Drawn scenarios have none."""
    rows = np.flatnonzero(np.isposinf(outcomes.costs) & (scenarios.weights > 0)).tolist()
    if given is None or not rows:
        return ()
    if isinstance(given, Empirical):
        return _labels(given._history.table, [given._history.rows[row] for row in rows])
    if given._index is not None:
        return _labels(Table((), [], given._index), rows)
    return tuple(map(str, rows))


def failure_note(given: Any, outcomes: Outcomes, scenarios: Scenarios) -> str:
    """How often a plan has no feasible recourse, where and why. Nothing if it always has."""
    share = outcomes.infeasible_share(scenarios.weights)
    if not share:
        return ""
    note = infeasible_message(share, outcomes.fault)
    if rows := infeasible_rows(given, outcomes, scenarios):
        note += f" It fails in the given {'row' if len(rows) == 1 else 'rows'} {listing(rows)}."
    return note


def _labels(table: Table, rows: Sequence[int]) -> tuple[str, ...]:
    """Each row's label. Unless the labels are unique, its line or its index is added."""
    places = [table.place(row).removeprefix("row ") for row in rows]
    column = _label_column(table)
    if column is None:
        return tuple(map(_tidy, places))
    cells = table.column(column)
    is_key = len(set(cells)) == len(cells) and all(cells)
    return tuple(
        _tidy(cells[row]) if is_key else f"{_tidy(cells[row])} ({_tidy(place)})".lstrip()
        for row, place in zip(rows, places, strict=True)
    )


def _label_column(table: Table) -> int | None:
    """The first column of dates. Or else a file's first column, if it is an index or is text."""
    columns = list(zip(*table.spread(), strict=True))
    for at, (heading, cells) in enumerate(zip(table.headings, columns, strict=True)):
        mostly_dates = 2 * sum(bool(DATE.match(cell)) for cell in cells) > len(cells)
        if mostly_dates or DATE_LABEL.fullmatch(heading):
            return at
    is_text = not any(map(NUMBER.fullmatch, columns[0]))
    if not isinstance(table, CsvTable):  # A DataFrame's own index comes before a column of text.
        return 0 if is_text and table.place(0) == "row 0" else None
    return 0 if is_text or table.headings[0] in _SAVED_INDEX else None


def _tidy(label: str) -> str:
    printable = "".join(filter(str.isprintable, label.strip()[:_LONGEST]))
    return _ZERO_TIME.sub("", printable)
