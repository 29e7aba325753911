"""Variables that stand for sums of squares, and the second-order cones that say so."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._checks import Array, Indices, Mask

_SMALLEST_CONE = 1e-6  # Of the mean sum of squares. A cone whose squares are 0 needs a scale too.


@dataclass(frozen=True)
class Epigraphs:
    """Each ``z[j]`` is at least the sum of ``(roots @ z + shifts)**2`` where `owners` is j."""

    roots: Any
    shifts: Array
    owners: Indices

    def part(self, chosen: Mask) -> "Epigraphs":
        return Epigraphs(self.roots[chosen], self.shifts[chosen], self.owners[chosen])

    def sums(self, point: Array) -> Array:
        """Each variable's sum of squares, which is 0 if it owns none."""
        squares = (self.roots @ point + self.shifts) ** 2
        return np.bincount(self.owners, squares, len(point)).astype(float)

    def cones(self, point: Array) -> tuple[Any, Array, list[int]]:
        """Second-order cones on the step from a point, scaled by the sums of squares there.

        For any size c, ``r @ r <= t`` is the same as ``|(t/c - 1, 2 r/sqrt(c))| <= t/c + 1``.
        Returns M, b and the cones' lengths, where ``b - M @ step`` must lie in the cones.
        """
        columns, counts = np.unique(self.owners, return_counts=True)
        sums = self.sums(point)
        sizes = np.maximum(sums, _SMALLEST_CONE * sums[columns].mean()) if sums.any() else sums + 1
        cells = np.arange(len(columns)), columns
        on_sum = sparse.csr_array((1 / sizes[columns], cells), shape=(len(columns), len(point)))
        factors = 2 / np.sqrt(sizes[self.owners])
        matrix = sparse.vstack([on_sum, on_sum, sparse.diags_array(factors) @ self.roots], "csr")
        ones = np.ones(len(columns))
        constants = matrix @ point + np.concatenate([ones, -ones, factors * self.shifts])
        order = np.argsort(np.concatenate([columns, columns, self.owners]), kind="stable")
        return -matrix[order], constants[order], (counts + 2).tolist()
