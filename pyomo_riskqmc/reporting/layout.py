"""The shapes of plain-text reports: blocks, tables and numbers."""

import textwrap
from decimal import ROUND_CEILING, Context, Decimal

_WIDTH = 88
_LABEL = 14
Row = tuple[str, str]


def table(rows: list[list[str]]) -> str:
    """Columns of equal width: the first to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def block(title: str, rows: list[Row]) -> str:
    """A title and its labelled rows, without the empty ones."""
    lines = [
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=f"  {label:<{_LABEL}}",
            subsequent_indent=" " * (2 + _LABEL),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in rows
        if text
    ]
    return "\n".join([title, *lines])


def number(value: float) -> str:
    return f"{value:.10g}" if abs(value) >= 1e6 else f"{value:.7g}"


def rounded_up(value: float, digits: int) -> str:
    """An upper bound in few digits. Rounding to the nearest could print a false one."""
    rounded = Context(digits, ROUND_CEILING).create_decimal(Decimal(f"{value:.12g}"))
    return f"{float(rounded):.12g}"
