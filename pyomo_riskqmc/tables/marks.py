"""What the commas and points in a file's numbers mean: decimals, or thousands."""

import re
from collections.abc import Sequence

from ..errors import InputError, warn
from .cells import MISSING, NO_DELIMITER, NUMBER, TWO_READINGS, decimal_marks
from .table import Table

SPLIT_THOUSANDS = re.compile(r"(^|,) *[+-]?[1-9]\d?\d?,\d\d\d(\.\d+)?,")
_SPLIT_DECIMALS = re.compile(r"(^|,)[+-]?\d+,\d+,")
_HUNDREDS = re.compile(r"[+-]?[1-9]\d\d")  # Beside 980, the mark in 1,250 is likely for thousands.
USUAL_MARK = {",": ".", ";": ",", NO_DELIMITER: "."}  # The decimal mark, by delimiter.
_WAY_OUT = "Say which mark is which, with pandas.read_csv(path, decimal=..., thousands=...)."


def decimal_mark(table: Table, delimiter: str, columns: Sequence[int]) -> str:
    """The one decimal mark of these columns, for parsing those that are still text.

    If no cell proves it, a number such as 1,250 gets a warning or is refused.
    """
    texts = {at: table.column(at) for at in columns if table.is_text(at)}
    sample = table.spread() if texts else []
    used = {row[at] for row in sample for at in columns}.union(*texts.values())
    doubtful = {cell[-4] for cell in used if TWO_READINGS.fullmatch(cell)}
    proved = decimal_marks(used)
    # An unused column is weaker evidence: its 03.12 may be a date.
    shown = proved or decimal_marks(cell for row in sample for cell in row if doubtful & set(cell))
    if len(shown) > 1:
        raise InputError(f"{table.title} has both decimal commas and decimal points. {_WAY_OUT}")
    usual = USUAL_MARK.get(delimiter, "")
    mark = min(shown or doubtful - {usual} or doubtful or {"."})
    ambiguous = (
        (row, at, cell)
        for at in texts
        for row, cell in enumerate(texts[at])
        if mark in cell and TWO_READINGS.fullmatch(cell)
    )
    example = next(ambiguous, None)
    if proved or not example or (mark == usual and (shown or delimiter == ",")):
        return mark
    row, at, cell = example
    doubt = (
        f"{table.title}, {table.place(row)}, column {table.labels[at]}: {cell} may have decimals "
        f"or a thousands separator, and so be {cell.replace(',', '.')} or {cell.replace(mark, '')}."
    )
    if not shown and (mark != usual or any(map(_HUNDREDS.fullmatch, used))):
        raise InputError(f"{doubt} {_WAY_OUT}")
    warn(f"{doubt} It is read as the first. {_WAY_OUT}")
    return mark


def check_split_numbers(table: Table, rows: Sequence[str], columns: Sequence[int]) -> None:
    """Refuse, or warn of, a bare comma in a number, which pushes digits into a column of text."""
    column = next(filter(table.is_text, range(max(columns) + 1, len(table.labels))), None)
    cells = [] if column is None else table.column(column)
    pushed = {at for at, cell in enumerate(cells) if NUMBER.fullmatch(cell)}
    if not 0 < len(pushed) < len(rows):
        return
    doubt = (
        f"{table.title}, {table.place(min(pushed))} has a number in a column of text, as if a "
        "comma had split one. Put quotes around it, or keep the cells with pandas.read_csv(path)."
    )
    has_words = not all(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell) for cell in cells)
    by_thousands = pushed == {at for at, row in enumerate(rows) if SPLIT_THOUSANDS.search(row)}
    if by_thousands and has_words:
        raise InputError(doubt)
    if by_thousands or (has_words and all(_SPLIT_DECIMALS.search(rows[at]) for at in pushed)):
        warn(doubt)
