"""Splitting a convex quadratic form into squares of linear forms."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ... import tolerances
from ..._checks import Array, Indices


def square_roots(matrix: Any) -> list[tuple[Indices, Array]] | None:
    """Vectors r for which ``z @ matrix @ z`` is the sum of ``(r @ z)**2``, if it is convex.

    The matrix is sparse and symmetric. Each vector comes as its positions and its values, since it
    lies within one diagonal block. A block gets a unit diagonal before its eigendecomposition, or a
    variable in small units would pass for round-off.
    """
    roots: list[tuple[Indices, Array]] = []
    count, labels = connected_components(matrix, directed=False)
    for columns in (np.flatnonzero(labels == label) for label in range(count)):
        block = matrix[columns][:, columns].toarray()
        if (block.diagonal() <= 0).any():
            return None
        sizes = np.sqrt(block.diagonal())
        eigenvalues, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
        round_off = tolerances.ZERO_EIGENVALUE * len(columns) * eigenvalues[-1]
        if eigenvalues[0] < -tolerances.NEGATIVE_EIGENVALUE * round_off:
            return None
        kept = np.flatnonzero(eigenvalues > round_off)
        roots += [(columns, np.sqrt(eigenvalues[at]) * vectors[:, at] * sizes) for at in kept]
    return roots
