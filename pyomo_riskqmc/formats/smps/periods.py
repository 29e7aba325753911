"""The SMPS time file: which columns of the core are the first-stage variables."""

from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, listing
from .core import Core
from .lines import Line, Section, brief, sections


@dataclass(frozen=True)
class Periods:
    """The two periods' names, which may hold blanks, and the columns of the first."""

    names: tuple[str, ...]
    first_stage: tuple[str, ...]


def read_periods(path: Path, core: Core) -> Periods:
    """Read a time file. The rows' periods are not needed: a row's terms decide."""
    by_name: dict[str, Section] = {}
    for section in sections(path, ["TIME", "NAME", "PERIODS", "ROWS", "COLUMNS"]):
        if by_name.setdefault(section.name, section) is not section:
            raise section.header.error(f"this is a second {section.name} section.")
        if section.name in ("TIME", "NAME") and section.lines:
            raise section.lines[0].error("expected the section PERIODS.")
    if "PERIODS" not in by_name:
        raise InputError(f"{path} has no PERIODS section.")
    header = by_name["PERIODS"].header
    lines = by_name["PERIODS"].lines
    names = tuple(_name(line, core) for line in lines)
    if len(names) != 2:
        culprit = lines[2] if len(lines) > 2 else header
        raise culprit.error(
            f"the problem has {len(names)} stages ({listing(names) or 'none'}), but only "
            "two-stage problems are supported."
        )
    if "COLUMNS" in by_name or header.word(-1) == "EXPLICIT":
        return Periods(names, _explicit(by_name.get("COLUMNS", Section(header)), names, core))
    return Periods(names, _implicit(lines, core))


def _name(line: Line, core: Core) -> str:
    """The period on a line of PERIODS: all of it, or what follows a column and a row."""
    is_implicit = len(line.fields) > 2 and line.fields[0] in core.columns
    return " ".join(line.fields[2:] if is_implicit else line.fields)


def _implicit(lines: list[Line], core: Core) -> tuple[str, ...]:
    """The implicit form: each period names its first column."""
    columns = list(core.columns)
    for line in lines:
        line.expect_at_least(3, "a column, a row and a period")
        core.row(line, line.fields[1])
    first, second = (columns.index(core.column(line, line.fields[0])) for line in lines)
    if first:
        raise lines[0].error(f"the first period must start at the first column, {columns[0]}.")
    if not second:
        raise lines[1].error("both periods start at the same column, so nothing is decided first.")
    return tuple(columns[:second])


def _explicit(section: Section, names: tuple[str, ...], core: Core) -> tuple[str, ...]:
    """The explicit form: each column names its period."""
    if names[0] == names[1]:
        raise section.header.error(f"both periods are called {brief(names[0])}.")
    period_of: dict[str, str] = {}
    for line in section.lines:
        line.expect_at_least(2, "a column and a period")
        column = core.column(line, line.fields[0])
        period = " ".join(line.fields[1:])
        if period not in names:
            raise line.error(f"the period {brief(period)} is not one of {listing(names)}.")
        if period_of.setdefault(column, period) != period:
            raise line.error(f"the column {column} is given two periods.")
    if missing := [column for column in core.columns if column not in period_of]:
        raise section.header.error(f"no period is given for the columns {listing(missing)}.")
    return tuple(column for column in core.columns if period_of[column] == names[0])
