"""Recognising dates, and which way time runs in a history, so that a holdout is its latest rows."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, warn
from .cells import NUMBER, parse_number
from .table import Table

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_PERIOD = re.compile(r"(\d{4})[- ]?[qw](\d\d?)|[qw](\d\d?)[-/ ](\d{4})", re.IGNORECASE)
DATE = re.compile(
    r"([a-z]{3,9},? )?(\d{4}[-/]\d\d?\b|\d{1,4}([-/.])\d\d?\3\d{1,4}|\d\d?/\d{4}"
    rf"|\d\d?[-. ]+{_MONTH}[-., ]+\d\d|{_MONTH}[-. ]+\d|{_PERIOD.pattern})",
    re.IGNORECASE,
)
DATE_LABEL = re.compile(
    r"(.*[ _])?(date|datetime|timestamp|datum|fecha)( ?\(.*\))?|year|jahr", re.IGNORECASE
)
# From coarse to fine, since a finer one starts again wherever a coarser one moves on.
_CALENDAR_UNITS = ("quarter", "month", "monat", "week", "day", "period", "time")


def newest_first(table: Table) -> bool:
    """Whether the table's dates fall. Warns if they neither fall nor rise."""
    columns = zip(table.headings, zip(*table.spread(), strict=True), strict=True)
    varying = [(label, cells) for label, cells in columns if len(set(cells)) > 1]
    for label, cells in varying:
        dates = [cell for cell in cells if DATE.match(cell)]
        if 2 * len(dates) > len(cells):
            return _falls(_readings(dates), f"{table.title}: the dates in {label or 'the index'}")
    named = [column for column in varying if DATE_LABEL.fullmatch(column[0])]
    named += [
        column for unit in _CALENDAR_UNITS for column in varying if column[0].casefold() == unit
    ]
    for label, cells in named:
        numbers = [parse_number(cell) for cell in cells if NUMBER.fullmatch(cell)]
        if numbers or DATE_LABEL.fullmatch(label):
            return _falls([np.array(numbers, float)], f"{table.title}: the dates in {label}")
    return False


def _readings(dates: Sequence[str]) -> list[np.ndarray]:
    """The times in each way to read them: the month first, the day first, or Jan-24 as a month."""
    import pandas as pd

    periods = list(filter(None, map(_PERIOD.fullmatch, dates)))
    if periods:  # Week 7 of 2025 becomes 202507, whichever part is written first.
        return [np.array([100 * int(p[1] or p[4]) + int(p[2] or p[3]) for p in periods])]
    ways = [("mixed", False), ("%b-%y", False)]
    if not dates[0][:4].isdigit():
        ways.append(("mixed", True))
    with warnings.catch_warnings(action="ignore"):
        readings = [
            pd.to_datetime(dates, format=form, dayfirst=first, errors="coerce", utc=True)
            for form, first in ways
        ]
    return [times.dropna().asi8 for times in readings]


def _falls(readings: list[np.ndarray], what: str) -> bool:
    """Whether the times fall in some reading. Refuses them if they rise in another."""
    steps = [np.diff(times) for times in readings]
    rises = any(step.any() and (step >= 0).all() for step in steps)
    falls = any(step.any() and (step <= 0).all() for step in steps)
    if rises and falls:
        raise InputError(
            f"{what} rise or fall according to which part is the day, so the latest "
            "rows are unknown. Write them as 2024-01-31."
        )
    if not rises and not falls:
        warn(
            f"{what} are out of order or unreadable, so the holdout is the last rows, which may "
            "not be the latest. Sort the rows by date, and write dates as 2024-01-31."
        )
    return falls
