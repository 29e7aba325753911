"""The rows of the speed benchmark, and their place between marker comments in a page."""

import fcntl
import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from timing import Run

MISSED = "**Missed.**"

Cells = tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """It stands between ``<!-- marker -->`` and ``<!-- /marker -->``.

    The first `keys` cells of a row say which row it is.
    """

    marker: str
    header: Cells
    keys: int = 1

    def text(self, rows: Iterable[Cells]) -> str:
        lines = [line(self.header), "|---" * len(self.header) + "|"]
        return "\n".join([*lines, *map(line, sorted(rows, key=self._rank))])

    def rows_in(self, text: str) -> list[Cells]:
        """There are no rows if the columns are not this table's."""
        lines = [row.strip() for row in text.splitlines() if row.startswith("|")]
        rows = [tuple(cell.strip() for cell in row[1:-1].split("|")) for row in lines]
        return rows[2:] if rows[:1] == [self.header] else []

    def _rank(self, cells: Cells) -> tuple[bool, str]:
        """Rows with a target come first. The order in which the cases ran plays no part."""
        untargeted = "Target" in self.header and not cells[self.header.index("Target")]
        name = " ".join(cells[: self.keys]).casefold().replace(",", "")
        return untargeted, re.sub(r"\d+", lambda number: number[0].zfill(12), name)


@dataclass(frozen=True)
class Row:
    table: Table
    cells: Cells
    missed: bool = False


SPEED = Table(
    "speed",
    ("Work", "Baseline", "Its time", "Our time", "Our first call", "Ratio", "Target", "Note"),
    keys=2,
)


def line(cells: Cells) -> str:
    return f"| {' | '.join(cells)} |"


def duration(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 99.95 else f"{seconds:#.3g} s"


def _rounded_down(ratio: float) -> str:
    """Rounding up would overstate a lower bound, and could hide a missed target."""
    if ratio >= 100:
        digits = 0
    elif ratio >= 10:
        digits = 1
    elif ratio >= 0.1:
        digits = 2
    else:
        digits = 4
    return f"{math.floor(round(ratio * 10**digits, 6)) / 10**digits:,.{digits}f}"


def comparison(
    work: str,
    baseline: str,
    theirs: Run,
    ours: float,
    target: float | None = None,
    *,
    first_call: float | None = None,
    note: str = "",
    sound: bool = True,
) -> Row:
    """A row of the speed table. Unless it is `sound`, it misses its target whatever its ratio."""
    ratio = theirs.seconds / ours
    at_least = "≥ " if theirs.stopped else ""
    short = target is not None and ratio < target
    missed = short or not sound
    notes = []
    if missed:
        notes.append("**Not shown.**" if sound and theirs.stopped else MISSED)
    if theirs.stopped and theirs.result is None:
        notes.append("The baseline was stopped.")
    if theirs.method:
        notes.append(f"HiGHS used {theirs.method}.")
    if note:
        notes.append(note)
    cells = (
        work,
        baseline,
        at_least + duration(theirs.seconds),
        duration(ours),
        "" if first_call is None else duration(first_call),
        at_least + _rounded_down(ratio),
        "" if target is None else f"{target:,.{4 if target >= 1 else 2}g}",
        " ".join(notes),
    )
    return Row(SPEED, cells, missed)


def merged(page: str, row: Row) -> str:
    """The page with this row in place of its namesake. A missing table is added at the end."""
    table = row.table
    opening = f"<!-- {table.marker} -->"
    closing = f"<!-- /{table.marker} -->"
    if opening not in page and closing not in page:
        page += f"\n{opening}\n{closing}\n"
    before, _, rest = page.partition(opening)
    inside, closed, after = rest.partition(closing)
    if not closed:
        raise ValueError(f"The page must have {opening} and then {closing}, or neither.")
    rows = {cells[: table.keys]: cells for cells in [*table.rows_in(inside), row.cells]}
    return f"{before}{opening}\n\n{table.text(rows.values())}\n\n{closing}{after}"


def write(path: Path, rows: Sequence[Row]) -> None:
    """Put the rows into the page in one step. Several processes may do so at once."""
    folder = os.open(path.parent, os.O_RDONLY)  # A lock on the file would be replaced with it.
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        page = path.read_text(encoding="utf-8") if path.exists() else ""
        for row in rows:
            page = merged(page, row)
        draft = path.with_name(f".{path.name}.draft")
        draft.write_text(page, encoding="utf-8")
        draft.replace(path)
    finally:
        os.close(folder)
