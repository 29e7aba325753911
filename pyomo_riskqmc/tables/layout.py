"""Finding a history's delimiter, and its labels below any titles, by where the numbers are."""

import csv
import re
import statistics
from collections.abc import Sequence
from itertools import accumulate, islice

from .cells import COMMENT, MISSING, NO_DELIMITER, NUMBER, filled_width, has_number, split_rows
from .dates import DATE

Row = Sequence[str]

TOP_ROWS = 100  # The rows that decide the layout: more than any titles take.
_MOST_SITE_ROWS = 5  # More rows of numbers above a row of text are taken for observations.


def find_delimiter(text: str) -> str:
    """The delimiter that splits off a number in most of the top lines, or `NO_DELIMITER`."""
    if declared := re.match(r'\s*"?sep=([^\w\s"]|\t)"?[ \t]*\n', text):  # Excel's line.
        return declared[1]
    lines = [match[0] for match in islice(re.finditer(r"\S.*", text), TOP_ROWS)]
    lone_numbers = [at for at, line in enumerate(lines) if has_number([line])]
    first = lone_numbers[0] if lone_numbers else 0
    if first and 2 * len(lone_numbers) > len(lines) - first:  # Mostly numbers, under a label.
        label = re.sub(r'"[^"]*"|\[[^][]*\]', "", lines[first - 1])  # Less quotes and indices.
        if not re.search("[,;|\t]", label.strip()):
            return NO_DELIMITER
    # Commas come last, since they also stand within numbers.
    votes = {mark: sum(_splits_off_number(line, mark) for line in lines) for mark in "\t;|,"}
    if not any(votes.values()):
        votes = {mark: sum(mark in line for line in lines) for mark in votes}
    return next((mark for mark in votes if 2 * votes[mark] > max(votes.values())), ",")


def _splits_off_number(line: str, delimiter: str) -> bool:
    cells = next(split_rows([line[: csv.field_size_limit()]], delimiter))
    return len(cells) > 1 and has_number(cells)


def header_position(rows: Sequence[Row]) -> int:
    """Which of the top rows holds the labels: the last full row of text above the observations."""
    numeric = [at for at, row in enumerate(rows) if has_number(row)]
    if not numeric:
        return 0
    usual_width = statistics.median_low(filled_width(rows[at]) for at in numeric)
    numeric = [at for at in numeric if filled_width(rows[at]) >= usual_width]
    first, *later = [at for at in numeric if not COMMENT.match(rows[at][0])] or numeric
    for at in later[:_MOST_SITE_ROWS]:
        words = _words_over(rows[at - 1], rows[at])
        if len(set(words) - {cell.casefold() for row in rows[: at - 1] for cell in row}) > 1:
            return at - 1  # New labels for several columns: the numbers above are site data.

    def merit(at: int) -> tuple[bool, bool, int]:
        return filled_width(rows[at]) >= usual_width, bool(_words_over(rows[at], rows[first])), at

    texts = [at for at in range(first) if 2 * filled_width(rows[at]) > usual_width]
    header = max((at for at in texts if not has_number(rows[at])), key=merit, default=numeric[0])
    words = _words_over(_spanned(rows[header]), rows[first])
    all_repeat = words and all(words.count(word) > 1 for word in words)
    return first if all_repeat else header  # The labels may be 0, 1 under price, price.


def _words_over(row: Row, below: Row) -> list[str]:
    """The labels that a row gives the numbers and dates below it. An observation gives none."""
    if has_number(row) or COMMENT.match(row[0]) or (DATE.match(row[0]) and DATE.match(below[0])):
        return []
    pairs = zip(row, below, strict=False)
    over = (cell for cell, value in pairs if NUMBER.fullmatch(value) or DATE.match(value))
    return [cell.casefold() for cell in over if not MISSING.fullmatch(cell)]


def names_the_index(labels: Row, row: Row) -> bool:
    """Whether this row holds just the index's name, as pandas writes it below levels of labels."""
    count = filled_width(row)
    is_beside = count < filled_width(labels) and not any(labels[1:count])
    return is_beside and not (has_number(row) or COMMENT.match(row[0]) or DATE.match(row[0]))


def joined(levels: Sequence[Row]) -> tuple[str, ...]:
    """Each column's labels as one, such as price,north."""
    columns = zip(*map(_spanned, levels[:-1]), levels[-1], strict=False)
    return tuple(",".join(filter(None, column)) for column in columns)


def _spanned(row: Row) -> Row:
    """A merged cell spans the blanks after it."""
    return list(accumulate(row, lambda left, cell: cell or left, initial=""))[1:]
