"""Units in which a solver's absolute tolerances suit an LP. Powers of 2 add no round-off."""

import math

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices

_LIKE_SIZE = 1e6  # Quadratic solvers cope with entries that differ by up to this factor.
_COARSE_ROUNDS = 8  # Each round takes a unit one row further.


def cost_unit(costs: Array) -> float:
    """A power of 2 to divide costs by, near the geometric mean of the smallest and the largest."""
    sizes = np.abs(costs[costs != 0])
    if not sizes.size:
        return 1.0
    largest = float(sizes.max())
    smallest = max(float(sizes.min()), largest * tolerances.COST_ZERO)
    # A large penalty must not push the ordinary costs down toward the tolerance.
    unit = min(math.sqrt(largest) * math.sqrt(smallest) / 8, 16 * smallest)
    return float(2.0 ** round(math.log2(unit)))


def equilibrate(
    rows: Indices, columns: Indices, values: Array, shape: tuple[int, int], rounds: int
) -> Array:
    """Units for the variables, and then for the rows, that bring a matrix's entries close to 1.

    This is geometric-mean scaling, of the rows and the columns in turn.
    """
    rows = rows[values != 0]
    columns = columns[values != 0]
    logs = np.log2(np.abs(values[values != 0]))
    row_logs = np.zeros(shape[0])
    column_logs = np.zeros(shape[1])
    for _ in range(rounds):
        row_logs = _group_means(rows, logs + column_logs[columns], shape[0])
        column_logs = _group_means(columns, row_logs[rows] - logs, shape[1])
    return np.asarray(2.0 ** np.round(np.concatenate([column_logs, row_logs])))


def coarse_units(rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]) -> Array:
    """The units of `equilibrate`, or 1 for all if the entries are of like size already.

    Scaling leaves one factor free. We choose it so that a typical variable keeps its own unit.
    """
    sizes = np.abs(values[values != 0])
    if sizes.max(initial=1) <= _LIKE_SIZE * sizes.min(initial=1):
        return np.ones(sum(shape))
    units = equilibrate(rows, columns, values, shape, _COARSE_ROUNDS)
    return np.asarray(units / 2.0 ** np.round(np.median(np.log2(units[np.unique(columns)]))))


def _group_means(groups: Indices, numbers: Array, count: int) -> Array:
    members = np.maximum(np.bincount(groups, minlength=count), 1)
    return np.asarray(np.bincount(groups, numbers, count) / members)
