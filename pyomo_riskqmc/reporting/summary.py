"""The shape of a result's summary, which both text and HTML show, and the numbers' formats."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal

from .. import tolerances
from ..errors import short
from ..studies.drivers import Driver
from ..studies.out_of_sample import Statistic

Row = tuple[str, str]

_LEAST_SHARE = 0.005  # A driver that explains less would print as 0%.


@dataclass(frozen=True)
class Table:
    """Rows of text under an optional header. The first `words` columns are not numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    footer: Sequence[str] = ()
    words: int = 1


@dataclass(frozen=True)
class Summary:
    """A result in the order in which it is read. Rows without text are not shown.

    Attributes:
        title: The answer, in a line or two.
        rows: The labelled figures that go with the answer.
        doubts: What to beware of. They stand right under the title.
        details: How the answer was found. They stand after the tables.
    """

    title: str
    rows: Sequence[Row] = ()
    tables: Sequence[Table] = ()
    doubts: Sequence[str] = ()
    details: Sequence[Row] = ()


def each_once(texts: Iterable[str]) -> list[str]:
    """The texts that say something, without those that another of them holds.

    >>> each_once(["Too few rows.", "", "Not met. Too few rows."])
    ['Not met. Too few rows.']
    """
    distinct = list(dict.fromkeys(filter(None, texts)))
    return [text for text in distinct if sum(text in other for other in distinct) == 1]


def number(value: float) -> str:
    """A number with about as many digits as a solver gets right."""
    return short(value, 10 if abs(value) >= 1e6 else 7)


def rounded_up(value: float, digits: int) -> str:
    """An upper bound in few digits. Rounding to the nearest could print a false one."""
    rounded = Context(digits, ROUND_CEILING).create_decimal(Decimal(f"{value:.12g}"))
    return short(float(rounded), digits)


def statistic_cells(statistic: Statistic) -> tuple[str, str]:
    """The estimate and the interval, to two digits of its width. The ends are rounded outward.

    >>> statistic_cells(Statistic(225.6294, 225.2212, 226.0307))
    ('225.63', '225.22 to 226.04')
    """
    estimate = statistic.estimate
    low, high = statistic.low, statistic.high
    round_off = tolerances.SHOWN_AS_EQUAL * max(abs(estimate), tolerances.SHOWN_SCALE_FLOOR)
    if low is None or high is None or not high - low > round_off:
        return number(estimate), ""
    if math.isinf(high - low):
        ends = [
            f"{side} {number(end)}"
            for side, end in (("at least", low), ("at most", high))
            if math.isfinite(end)
        ]
        return number(estimate), ends[0] if ends else "any value"
    places = max(1 - math.floor(math.log10(high - low)), 0)
    low = math.floor(low * 10**places) / 10**places
    high = math.ceil(high * 10**places) / 10**places
    return f"{estimate:z.{places}f}", f"{low:z.{places}f} to {high:z.{places}f}"


def statistic_text(statistic: Statistic) -> str:
    """The estimate, with its interval in parentheses if it has one."""
    estimate, interval = statistic_cells(statistic)
    return f"{estimate} ({interval})" if interval else estimate


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or the plural."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def percent(share: float, digits: int = 6) -> str:
    """A level or a probability as a percentage."""
    return f"{short(100 * share, digits)}%"


def and_more(count: int, what: str = "more") -> list[str]:
    """A line that counts what a list leaves out, if it leaves out anything."""
    return [f"and {count:,} {what}"] if count > 0 else []


def by_family(names: Iterable[str]) -> dict[str, list[str]]:
    """Variables' names under the name of their indexed Var.

    >>> by_family(["size", "bid[1]", "bid[2]"])
    {'size': ['size'], 'bid': ['bid[1]', 'bid[2]']}
    """
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(name.partition("[")[0], []).append(name)
    return families


def shown_drivers(drivers: Sequence[Driver], most: int = 5) -> dict[str, Driver]:
    """The first few that explain anything, by their captions."""
    return {
        driver.name + (f" ({driver.members:,} values)" if driver.members > 1 else ""): driver
        for driver in drivers[:most]
        if driver.share >= _LEAST_SHARE
    }


def slope_text(slope: float | None, error: float | None) -> str:
    """A fitted slope with its standard error, as far as they are known."""
    if slope is None:
        return "-"
    return f"{slope:.2f}" if error is None else f"{slope:.2f} +- {error:.2f}"
