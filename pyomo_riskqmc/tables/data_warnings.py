"""Traps in a history: a row of totals, a code for missing values, and ignored probabilities."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from .. import tolerances
from .._checks import Array
from ..errors import InputError, warn
from .cells import NUMBER, has_number, parse_number
from .dates import DATE
from .table import Table

_TOTAL = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt\w*|somme)\b.{0,20}|.{1,30} (total|ergebnis)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(  # A total or a statistic.
    r"(?=[^a-z]*+[a-z])"  # This turns most dates away at once.
    rf"({_TOTAL.pattern}|(average|avg|mean|median|min(imum)?|max(imum)?|std|st\.? ?dev|count|"
    r"mittelwert|durchschnitt|moyenne)\W{0,2})",
    re.IGNORECASE,
)
# Labels of probabilities. The long ones are recognised even if they are misspelt.
_LONG_LABELS = ("weight", "weights", "probability", "probabilities", "likelihood")
_SHORT_LABELS = ("prob", "probs", "proba", "pr", "wt", "wgt", "chance", "gewicht")
_LEAST_LIKENESS = 0.8  # On difflib's scale. It lets "wieght" pass for "weight".
_FEW_ROWS = 5  # A table this short may hold named cases, such as low, high and average.
_TELLING_COLUMNS = 16  # Enough that they do not all match a sum or a mean by chance.
_FAR = 4  # A missing-value code lies this many standard deviations from the nearest other value.


def check_marked_summary(table: Table, unused: Sequence[int], values: Array) -> None:
    """Refuse, or warn of, a row that is marked as a total or a statistic.

    In a column of names, a mark such as Max may be a name. It then counts only in the last rows,
    and is refused only if the row's numbers are such a statistic.
    """
    for column in filter(table.is_text, unused):
        cells = table.column(column)
        marked = [row for row, cell in enumerate(cells) if _SUMMARY.fullmatch(cell)]
        others = set(cells) - {cells[row] for row in marked}
        is_key = marked and (column == 0 or not table.labels[column])
        no_names = is_key and (others == {""} or has_number(others) or any(map(DATE.match, others)))
        for at, row in enumerate(marked):
            mark = cells[row]
            doubt = (
                f"{table.title}, {table.place(row)} is marked {mark!r}, but every row counts as an "
                "observation. Remove it, as pandas.read_csv(skipfooter=...) does, or rename it."
            )
            is_last = row > 0 and len(cells) - row == len(marked) - at and cells.count(mark) == 1
            suspect = is_last and (len(cells) > _FEW_ROWS or _TOTAL.fullmatch(mark))
            if no_names or (suspect and _is_statistic(values[row], values[:row])):
                raise InputError(doubt)
            if suspect and mark.casefold() not in ("min", "max"):  # Others may have been rounded.
                warn(doubt)


def _is_statistic(row: Array, above: Array) -> bool:
    statistics = above.sum(axis=0), above.mean(axis=0), above.min(axis=0), above.max(axis=0)
    return any(
        np.allclose(row, statistic, rtol=tolerances.TABLE_SUM, atol=0) for statistic in statistics
    )


def warn_of_unmarked_summary(table: Table, values: Array) -> None:
    """Warn if the last row is the sum or the mean of the others."""
    if len(values) <= _FEW_ROWS:
        return
    varying = np.flatnonzero((values[:-1] != values[0]).any(axis=0))[:_TELLING_COLUMNS]
    above = values[:-1, varying]
    last = values[-1, varying]
    is_sum = np.isclose(last, above.sum(axis=0), rtol=tolerances.TABLE_SUM, atol=0).all()
    is_sum &= (np.abs(last) > 2 * np.abs(above).max(axis=0)).any()  # A sum stands out.
    slack = tolerances.MEAN_OF_COLUMNS if len(last) > 2 else tolerances.MEAN_OF_ONE_COLUMN
    is_mean = (np.abs(last - above.mean(axis=0)) < slack * above.std(axis=0)).all()
    # One or two round numbers, such as 3 or 2.25, may hit the mean exactly by chance.
    is_mean &= len(last) > 2 or (last * 4 % 1 != 0).any()
    if is_sum or is_mean:
        warn(
            f"{table.title}, {table.place(len(above))} holds the {'sum' if is_sum else 'mean'} of "
            "the rows above it, yet counts as an observation. Remove it unless it is one."
        )


def warn_of_missing_value_code(table: Table, columns: Sequence[int], values: Array) -> None:
    """Warn of a column's least or greatest value, other than 0, if it repeats far from the rest."""
    for ends in values.min(axis=0), values.max(axis=0):
        counts = np.count_nonzero(values == ends, axis=0)
        for at in np.flatnonzero((counts > 1) & (ends != 0)).tolist():
            rest = values[values[:, at] != ends[at], at]
            if len(np.unique(rest)) > _FEW_ROWS and abs(rest - ends[at]).min() > _FAR * rest.std():
                warn(
                    f"{table.title}, column {table.labels[columns[at]] or at} holds {ends[at]:g} "
                    f"{counts[at]} times, far from its other values. If it stands for a missing "
                    f"value, use pandas.read_csv(path, na_values=[{ends[at]:.15g}]).dropna()."
                )


def require_no_probabilities(table: Table, unused: Sequence[int]) -> None:
    """Refuse to ignore a column that is named like weights. Warn of one that adds up to 1."""
    for column in (column for column in unused if table.labels[column]):
        label = table.labels[column]
        way_out = f"Pass weights={label!r} to use it, or weights='equal' to ignore it."
        word = re.sub(r"scenario|\(.*|[\W_]", "", label[:50].casefold())
        near = difflib.get_close_matches(word, _LONG_LABELS, 1, _LEAST_LIKENESS)
        is_named = word in _SHORT_LABELS or any(word[0] == name[0] for name in near)
        if is_named and any(map(NUMBER.match, table.column(column))):
            raise InputError(f"The column {label} may hold the rows' probabilities. {way_out}")
        shares = table.cells[column]
        if table.is_text(column):
            if not NUMBER.fullmatch(table.texts([0])[0][column]):
                continue
            shares = np.array([*map(parse_number, table.column(column))])
        if 0 <= shares.min() < shares.max() < 1 and abs(shares.sum() - 1) < tolerances.TABLE_SUM:
            warn(f"The column {label} adds up to 1, but the rows count equally. {way_out}")
