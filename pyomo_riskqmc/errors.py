"""The errors and the warning that the library raises, and helpers that word their messages."""

import inspect
import reprlib
import warnings
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Number

_PLAIN_SIZES = (1e-7, 1e15)  # Outside these, a number is easier to read with an exponent.


class RiskQMCError(Exception):
    """The base of every error that the library raises."""


class InputError(RiskQMCError, ValueError):
    """A model, file or argument breaks a rule. The command line exits with 2."""


class SolveError(RiskQMCError):
    """A solver or a worker failed on valid input. The command line exits with 1."""


class RiskQMCWarning(UserWarning):
    """A doubt about a result that is nevertheless returned."""


def warn(message: str) -> None:
    """Issue a `RiskQMCWarning` that points at the first caller outside the library."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame = frame.f_back
        level += 1
    warnings.warn(message, RiskQMCWarning, stacklevel=level)


def sentences(*parts: str) -> str:
    """One message from those of the parts that are not empty, each once."""
    return " ".join(dict.fromkeys(filter(None, parts)))


def shown(value: object) -> str:
    """A short form of a value for a message: itself if it is simple, and else its type.

    >>> shown([1, 2]), shown(range(9).__iter__())
    ('[1, 2]', 'an object of type range_iterator')
    """
    if value is None or isinstance(value, Number | str | list | tuple):
        return reprlib.repr(value)
    return f"an object of type {type(value).__name__}"


def short(value: float, digits: int = 3) -> str:
    """A number rounded to some digits, without an exponent if it is of an everyday size.

    >>> short(283.4, 2), short(0.000012345), short(3e-12)
    ('280', '0.0000123', '3e-12')
    """
    text = f"{value + 0.0:.{digits}g}"
    least, most = _PLAIN_SIZES
    return f"{Decimal(text):f}" if least <= abs(value) < most else text


def describe_scenario(names: Sequence[str], values: Iterable[float]) -> str:
    """A scenario for messages: by its values, unless their `names` can tell what it is called."""
    if scenario_name := getattr(names, "scenario_name", None):
        return f"the scenario {scenario_name(values)}"
    pairs = [f"{name} = {short(value, 6)}" for name, value in zip(names, values, strict=True)]
    return f"the scenario with {listing(pairs, most=6)}" if pairs else "the only scenario"


def listing(names: Sequence[object], most: int = 5) -> str:
    """Join names for a message, and count those left out.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    first = ", ".join(str(name) for name in names[:most])
    return first if len(names) <= most else f"{first} and {len(names) - most:,} more"
