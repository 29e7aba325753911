"""The star and L2-star discrepancies: how far points are from filling the unit cube evenly."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from ... import _checks
from ..._checks import Array
from ...errors import InputError

_MOST_BOXES = 2**29  # Limits the time of the star discrepancy,
_MOST_BOXES_AT_ONCE = 2**24  # and this its memory.
_MOST_PAIRS = 2**34  # Limits the time of the L2 discrepancy.
_MOST_L2_DIMENSIONS = 500  # Its formula holds 3^-d, which underflows not far beyond.


def discrepancy(points: ArrayLike, kind: str = "l2") -> float:
    """How far points are from filling the unit cube evenly.

    For each box with a corner at 0, it takes the difference between the box's volume and the share
    of the points inside.

    Args:
        points: n by d, in the unit cube.
        kind: ``"star"`` is the largest difference. It is exact, and takes time n^d, so it is for
            few dimensions. ``"l2"`` is the root mean square difference, and takes time d n^2.

    >>> discrepancy([[0.25], [0.75]], "star")
    0.25
    """
    table = _checks.finite_array("points", points)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size:
        raise InputError(f"points must be a non-empty n by d table, got shape {table.shape}.")
    if table.min() < 0 or table.max() > 1:
        raise InputError(
            f"points must be in [0, 1], but run from {table.min():g} to {table.max():g}."
        )
    n, d = table.shape
    if str(kind).lower() == "star":
        return _star(table)
    if str(kind).lower() != "l2":
        raise InputError(f"kind must be 'star' or 'l2', got {kind!r}.")
    if n * n * d > _MOST_PAIRS or d > _MOST_L2_DIMENSIONS:
        raise InputError(
            f"The L2 discrepancy is computed for d up to {_MOST_L2_DIMENSIONS} and d n^2 up to "
            f"{_MOST_PAIRS:,}, got {n:,} points in {d} dimensions."
        )
    return float(qmc.discrepancy(table, method="L2-star"))


def _star(points: Array) -> float:
    """The largest difference is at a box whose sides end at coordinates of points, or at 1."""
    n, d = points.shape
    if d == 1:
        return float(0.5 / n + np.abs(np.sort(points[:, 0]) - (np.arange(n) + 0.5) / n).max())
    grids = [np.union1d(column, [1.0]) for column in points.T]
    shape = [len(grid) for grid in grids]
    if math.prod(shape) > _MOST_BOXES or math.prod(shape[1:]) > _MOST_BOXES_AT_ONCE:
        raise InputError(
            f"The star discrepancy of {n:,} points in {d} dimensions needs about "
            f"10^{math.log10(math.prod(shape)):.0f} boxes, which is past the limit. Use kind='l2'."
        )
    cells = np.column_stack([np.searchsorted(*pair) for pair in zip(grids, points.T, strict=True)])
    areas = np.asarray(math.prod(np.ix_(*grids[1:])))
    # shares[i + 1, j + 1, ...] counts the points swept so far in the closed box that ends at grid
    # (i, j, ...), and so shares[i, j, ...] counts those in the open one.
    shares = np.zeros([size + 1 for size in shape[1:]])
    opened = shares[(slice(-1),) * (d - 1)]
    closed = shares[(slice(1, None),) * (d - 1)]
    worst = 0.0
    for position, length in enumerate(grids[0]):
        volumes = length * areas
        worst = max(worst, (volumes - opened).max())
        for cell in cells[cells[:, 0] == position, 1:]:
            shares[tuple(slice(at + 1, None) for at in cell)] += 1 / n
        worst = max(worst, (closed - volumes).max())
    return float(worst)
