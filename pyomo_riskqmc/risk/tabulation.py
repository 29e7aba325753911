"""A user's function of one number as a table, fine enough for straight lines between its points.

The function is called only here. So it may be slow or take one number at a time, its shape is
checked once, and the measure that holds the table pickles without it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._checks import Array, Mask
from ..errors import InputError, shown

MOST_POINTS = 4_000_000  # A function with noise would be refined until memory ran out.
_SPLIT = 0.4871  # Off centre, since a staircase may meet the line at every midpoint.


def name_of(function: Any) -> str:
    """What stands for a function in a measure's text. It does not read back."""
    return f"<{getattr(function, '__name__', type(function).__name__).strip('<>')}>"


def on_arrays(function: Any, role: str) -> Callable[[Array], Array]:
    """The function for an array of points, with inf where it overflows or has no value."""
    if not callable(function):
        raise InputError(f"The {role} must be a function of one number, got {shown(function)}.")

    def at_one(point: float) -> float:
        try:
            return float(function(point))
        except (ArithmeticError, ValueError):
            return math.inf
        except Exception as error:
            raise InputError(
                f"The {role} must give one real number, but at {point:g} it fails with "
                f"{type(error).__name__}: {error}"
            ) from error

    def at_all(points: Array) -> Array:
        if len(points) > 1:
            with suppress(Exception):  # Whatever fails, the function may yet take one number.
                results = np.array(function(points.copy()), float)
                if results.shape == points.shape:
                    return results
        return np.array([at_one(point) for point in points.tolist()])

    def values(points: Array) -> Array:
        with np.errstate(all="ignore"):
            results = at_all(points)
        return np.where(np.isnan(results), math.inf, results)

    return values


def tabulate(
    function: Callable[[Array], Array],
    points: Array,
    too_coarse: Callable[[Array, Array, Array], Mask],
    role: str,
) -> tuple[Array, Array]:
    """Rising points and their values, with more wherever a straight line is too far off.

    ``too_coarse(ends, values, miss)`` gets two rows for the intervals' ends, and how far each
    line passes above the function at a point inside.
    """
    values = function(points)
    batches = [(points, values)]
    ends = np.array([points[:-1], points[1:]])
    heights = np.array([values[:-1], values[1:]])
    while ends.size:
        inner = ends[0] + _SPLIT * (ends[1] - ends[0])
        inside = (ends[0] < inner) & (inner < ends[1])
        ends, heights, inner = (part[..., inside] for part in (ends, heights, inner))
        inner_values = function(inner)
        batches.append((inner, inner_values))
        if sum(len(part) for part, _ in batches) > MOST_POINTS:
            raise InputError(
                f"The {role} is too rough to follow with {MOST_POINTS:,} points. It must be "
                "free of noise, and computed in double precision."
            )
        with np.errstate(all="ignore"):
            share = (inner - ends[0]) / (ends[1] - ends[0])
            miss = (1 - share) * heights[0] + share * heights[1] - inner_values
            split = too_coarse(ends, heights, miss)
        ends = _halves(ends, inner, split)
        heights = _halves(heights, inner_values, split)
    points, values = map(np.concatenate, zip(*batches, strict=True))
    order = np.argsort(points)
    return points[order], values[order]


def _halves(ends: Array, inner: Array, split: Mask) -> Array:
    return np.hstack([[ends[0, split], inner[split]], [inner[split], ends[1, split]]])
