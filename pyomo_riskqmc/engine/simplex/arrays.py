"""What the compiled simplex method works on: named tuples of arrays, which numba can take."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array, Indices

# A variable's basis status. A nonbasic one's is the direction in which it may leave its bound.
BASIC = 0
AT_LOWER = 1
AT_UPPER = -1
MAX_UPDATES = 48  # After so many pivots, factorising anew is cheaper and more accurate.
_MAX_FILL = 2**21  # Entries that factorising may add. A denser basis is left to HiGHS.


class SparseVectors(NamedTuple):
    """Rows or columns. Vector k has the entries from ``starts[k]`` to ``starts[k + 1]``."""

    starts: np.ndarray
    indices: np.ndarray
    values: np.ndarray


class Problem(NamedTuple):
    """The LP at hand, with `height` rows and `length` variables, slacks included."""

    height: int
    length: int
    columns: SparseVectors
    rows: SparseVectors
    cost: np.ndarray
    value_by_status: np.ndarray  # `upper`, zeros and `lower` end to end, to read without a branch.
    lower: np.ndarray
    upper: np.ndarray
    primal_tolerance: np.ndarray
    dual_tolerance: np.ndarray


class Inverse(NamedTuple):
    """The basis inverse as a product of eta matrices."""

    height: int
    capacity: int  # The most entries that the etas can hold.
    etas: SparseVectors  # Each one's column, without the pivot.
    eta_count: np.ndarray  # One number, in an array so that it can change.
    pivot_rows: np.ndarray
    reciprocals: np.ndarray  # Of the pivots.
    basic: np.ndarray  # The variable that is basic in each row.


class State(NamedTuple):
    """The basis and its solution by variable, then vectors by row, then scratch space."""

    basis_status: np.ndarray
    directions: np.ndarray  # In which a nonbasic variable may move. 0 if it is basic or fixed.
    z: np.ndarray
    reduced_costs: np.ndarray
    pivot_row: np.ndarray
    infeasibilities: np.ndarray  # Of the basic variables: above (+) or below (-) their bounds.
    devex_weights: np.ndarray
    btran_vector: np.ndarray
    ftran_vector: np.ndarray  # All 0 between uses.
    counts: np.ndarray  # While factorising: the entries left in each column and row.
    queue: np.ndarray  # Positions that one step lists for its next loop.
    order: np.ndarray  # While factorising: the column singletons' rows, and then the spikes.
    listed: np.ndarray  # The variables in the pivot row or, while factorising, in the basis.
    pivot_count: np.ndarray  # One number.


class Changes(NamedTuple):
    """For each LP a row of `values`, to be written to the positions `at` of `target`."""

    target: np.ndarray
    at: np.ndarray
    values: np.ndarray


def sparse_vectors(
    vectors: Indices, indices: Indices, values: Array, count: int
) -> tuple[SparseVectors, Indices]:
    """Entries sorted into `count` vectors, and where each entry went."""
    order = np.lexsort((indices, vectors))
    starts = np.searchsorted(vectors[order], np.arange(count + 1)).astype(np.int32)
    return SparseVectors(starts, indices[order].astype(np.int32), values[order]), np.argsort(order)


def workspace(height: int, length: int, entries: int) -> tuple[Inverse, State]:
    """All the memory that the kernel needs, with the basis of all slacks."""
    etas = height + MAX_UPDATES + 1
    size = 2 * entries + min(height * height, _MAX_FILL) + (MAX_UPDATES + 2) * height + 1
    inverse = Inverse(
        height=height,
        capacity=size,
        etas=SparseVectors(np.zeros(etas + 1, np.int32), np.empty(size, np.int32), np.empty(size)),
        eta_count=np.zeros(1, np.int64),
        pivot_rows=np.zeros(etas, np.int32),
        reciprocals=np.zeros(etas),
        basic=np.zeros(height, np.int32),
    )
    return inverse, State(
        basis_status=np.repeat([AT_LOWER, BASIC], [length - height, height]).astype(np.int8),
        directions=np.zeros(length),
        z=np.zeros(length),
        reduced_costs=np.zeros(length),
        pivot_row=np.zeros(length),
        infeasibilities=np.zeros(height),
        devex_weights=np.zeros(height),
        btran_vector=np.zeros(height),
        ftran_vector=np.zeros(height),
        counts=np.zeros(length, np.int64),
        queue=np.zeros(length + 1, np.int32),
        order=np.zeros(height + length, np.int32),
        listed=np.zeros(entries + 1, np.int32),
        pivot_count=np.zeros(1, np.int64),
    )
