"""Results as short plain-text reports."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace

from . import study_summaries  # noqa: F401  (Registers them with `summarise`.)
from .summaries import parts, summarise
from .summary import Row, Summary, Table, each_once

_WIDTH = 88  # Fits a terminal, and a code block in the manual.
_LABEL_WIDTH = 13  # The longest labels have 12 characters.
_FEW_VARIABLES = 32  # A printed plan should fit on one screen.


def summary_of(result: object, most: int | None = _FEW_VARIABLES) -> Summary:
    """One summary of all parts of a result. A plan of more than `most` variables is cut short.

    The first part gives the answer. The rows of any others are details.
    """
    first, *others = (summarise(part, most) for part in parts(result))
    for other in others:
        figures = [*other.rows, *other.details]
        first = replace(
            first,
            doubts=[*first.doubts, *other.doubts],
            tables=[*first.tables, *other.tables],
            details=[*first.details, *_unsaid(figures, first)],
        )
    return replace(first, doubts=each_once(first.doubts))


def _unsaid(rows: Sequence[Row], earlier: Summary) -> list[Row]:
    return [row for row in rows if row not in [*earlier.rows, *earlier.details]]


def report(result: object, most: int | None = _FEW_VARIABLES, after: object = None) -> str:
    """The text that a result prints as, less what the result that it comes `after` has said."""
    summary = summary_of(result, most)
    earlier = Summary("") if after is None else summary_of(after)
    lines = [summary.title]
    lines += [_row("TAKE CARE", doubt) for doubt in summary.doubts if doubt not in earlier.doubts]
    lines += _rows(_unsaid(summary.rows, earlier))
    lines += [_table(table) for table in summary.tables if table.rows or table.footer]
    if details := _rows(_unsaid(summary.details, earlier)):
        lines += ["Details", *details]
    return "\n".join(lines)


def _rows(rows: Sequence[Row]) -> list[str]:
    return [_row(label, text) for label, text in rows if text]


def _row(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=f"  {label:<{_LABEL_WIDTH}} ",
        subsequent_indent=" " * (_LABEL_WIDTH + 3),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _table(table: Table) -> str:
    """Words go to the left of their columns, and numbers to the right."""
    rows = [table.header, *table.rows] if table.header else table.rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust if at < table.words else str.rjust for at in range(len(widths))]
    lines = [
        "  ".join(side(cell, width) for side, cell, width in zip(sides, row, widths, strict=True))
        for row in rows
    ]
    notes = [line for note in table.footer for line in textwrap.wrap(note, _WIDTH - 2)]
    return "\n".join([table.title, *(f"  {line}".rstrip() for line in [*lines, *notes])])
