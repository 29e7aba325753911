"""Checks of users' arguments, each with its one message, and the package's array types."""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import tolerances
from .errors import InputError, shown

Array = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def number(name: str, value: Any) -> float:
    """Return a finite number as a float."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    raise InputError(f"{name} must be a finite number, got {shown(value)}.")


def positive(name: str, value: Any) -> float:
    """Return a finite number above 0 as a float."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, got {value}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least` as an int. A float such as 1e6 will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {shown(value)}.")
    return int(value)


def fraction(name: str, value: Any, *, allow_zero: bool = False) -> float:
    """Return a probability below 1, and tell those who wrote a percentage what to write."""
    share = number(name, value)
    if 0 < share < 1 or (allow_zero and share == 0):
        return share
    hint = f" For {share:g}% write {share / 100:g}." if 1 < share < 100 else ""
    raise InputError(f"{name} must be in {'[' if allow_zero else '('}0, 1), got {share:g}.{hint}")


def one_of(name: str, value: Any, known: Sequence[str]) -> str:
    """Return one of the known words."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, got {shown(value)}.")
    return value


def flag(name: str, value: Any) -> bool:
    """Return True or False, refusing what is merely truthy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {shown(value)}.")
    return bool(value)


def finite_array(name: str, values: Any) -> Array:
    """Return a float copy of `values`, naming the first entry that is not a finite number."""
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError("some are complex or masked")
        declared_kind = getattr(getattr(values, "dtype", None), "kind", "")  # For zoned times.
        if np.asarray(values).dtype.kind in "mM" or declared_kind == "M":
            raise TypeError("they are times. Give them as hours, or days, since the first")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        fault = _fault(values, error)
        raise InputError(f"{name} must be an array of real numbers, but {fault}.") from None
    if not np.isfinite(array).all():
        entries = np.atleast_1d(array)
        where = np.argwhere(~np.isfinite(entries))[0].tolist()
        raise InputError(f"{name} must be finite, got {entries[*where]} at position {where}.")
    return array


def _fault(values: Any, error: Exception) -> str:
    """Why `values` are no array of real numbers, as the end of a sentence."""
    if hasattr(values, "columns"):
        for label, column in values.items():
            for cell in column:
                if not isinstance(cell, Real):
                    return f"the column {label} holds {cell!r}"
    if not isinstance(values, list | tuple) and not hasattr(values, "__array__"):
        return f"got {shown(values)}"
    return "the rows differ in length" if "inhomogeneous" in str(error) else str(error).rstrip(".")


def probabilities(name: str, values: Any, count: int) -> Array:
    """Return `count` non-negative numbers that add up to 1. None stands for equal ones."""
    if values is None:
        return np.full(count, 1.0 / count)
    array = finite_array(name, values)
    if array.shape != (count,):
        got = array.size if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(f"{name} must hold one number for each of {count} outcomes, got {got}.")
    if array.min() < 0:
        at = array.argmin()
        raise InputError(f"{name} must not be negative, got {array[at]:g} at position {at}.")
    total = array.sum()
    if abs(total - 1) > tolerances.WEIGHT_SUM:
        raise InputError(
            f"{name} must add up to 1, got {total:.9g}. If they are relative, divide by their sum."
        )
    return array if abs(total - 1) < tolerances.WEIGHT_SUM_ROUND_OFF else array / total
