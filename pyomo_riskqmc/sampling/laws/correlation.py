"""Making and repairing correlation matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ...errors import InputError, SolveError
from ...tables.labels import column_labels
from .covariance import correlations, square

_MOST_ROWS = 2**13
_MOST_ROUNDS = 10_000


def time_correlation(times: int | ArrayLike, rho: float, *, across: Any = None) -> Array:
    """Correlation that fades with time: ``rho ** abs(s - t)``, as in an AR(1) process.

    Args:
        times: The times, or the number of equally spaced ones.
        rho: The correlation at a distance of 1.
        across: The correlation between several such series at one time. The result then runs
            through all times of the first series, all times of the second, and so on.

    >>> time_correlation([0, 1, 3], 0.5)[0]
    array([1.   , 0.5  , 0.125])
    """
    count = _checks.whole("times", times) if np.ndim(times) == 0 else np.size(times)
    series = np.ones((1, 1)) if across is None else correlations("across", across)[0]
    if not 0 < count * len(series) <= _MOST_ROWS:
        raise InputError(
            f"The matrix must have 1 to {_MOST_ROWS} rows, got {count * len(series):,}."
        )
    when = np.arange(count) if np.ndim(times) == 0 else _checks.finite_array("times", times).ravel()
    lags = np.abs(np.subtract.outer(when, when))
    if not -1 <= _checks.number("rho", rho) <= 1:
        raise InputError(f"rho must be in [-1, 1], got {rho:g}.")
    if rho < 0 and (lags % 1).any():
        raise InputError(f"A negative rho needs times that are whole steps apart, got {rho:g}.")
    return np.kron(series, float(rho) ** lags).astype(float)


def nearest_correlation(matrix: Any) -> Any:
    """The valid correlation matrix nearest to a symmetric one, in the Frobenius norm.

    Correlations that were estimated or guessed pair by pair often contradict one another. This
    repairs them by alternating projections with Dykstra's correction, as Higham proposed. The
    result is usually singular, which the laws accept. A DataFrame keeps its labels.

    >>> nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])[0].round(4)
    array([1.    , 0.7607, 0.1573])
    """
    current, _ = square("The matrix", matrix)
    correction = np.zeros_like(current)
    for _ in range(_MOST_ROUNDS):
        shifted = current - correction
        sizes, directions = np.linalg.eigh(shifted)
        definite = (directions * np.maximum(sizes, 0)) @ directions.T
        correction, before, current = definite - shifted, current, definite.copy()
        np.fill_diagonal(current, 1)
        if max(np.abs(current - definite).max(), np.abs(current - before).max()) < 1e-10:
            break
    else:
        raise SolveError("No nearest correlation matrix was found. Are the entries in [-1, 1]?")
    # Scaling keeps the matrix semidefinite, which overwriting its diagonal would not.
    deviations = np.sqrt(np.diag(definite))
    nearest = np.clip((definite + definite.T) / 2 / np.outer(deviations, deviations), -1, 1)
    np.fill_diagonal(nearest, 1)
    if not hasattr(matrix, "columns"):
        return nearest
    labels = matrix.columns if column_labels(matrix) else matrix.index
    return type(matrix)(nearest, index=labels, columns=labels)
