"""An LP whose rows with one entry, such as ``output <= capacity``, reach the solver as bounds.

Presolve does the same, but a warm solve skips it. On a long horizon most rows are of this kind, and
a warm solve spends most of its time on setting up for each row.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array, Indices
from .model import Box, LinearProgram, LPModel, LPStatus


class WithoutSingletons:
    """The part of `LPModel` that a subproblem uses, but for bunching. No entry may change.

    Args:
        load: Puts the smaller program into a solver.
    """

    def __init__(self, program: LinearProgram, load: Callable[[LinearProgram], LPModel]) -> None:
        matrix = sparse.csr_array(program.matrix)
        height = matrix.shape[0]
        single = np.flatnonzero(np.diff(matrix.indptr) == 1)
        self._columns, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
        self._rows = single[first]  # Only a column's first singleton becomes its bound.
        self._factors = matrix.data[matrix.indptr[self._rows]]
        self._kept = np.setdiff1d(np.arange(height), self._rows)
        self._place = np.full(height, -1)  # Of each kept row, in the smaller program.
        self._place[self._kept] = np.arange(len(self._kept))
        self._bounds = np.array(program.bounds)
        self._row_bounds = np.array(program.row_bounds)
        self._has_new_bounds = True
        row_bounds = program.row_bounds[0][self._kept], program.row_bounds[1][self._kept]
        self._cost = program.cost.copy()
        self._matrix = matrix[self._kept]
        self._model = load(replace(program, matrix=self._matrix, row_bounds=row_bounds))

    def __getattr__(self, name: str) -> object:
        """The values and the basis are those of the smaller program."""
        return getattr(self._model, name)

    def set_costs(self, columns: Indices, costs: Array) -> None:
        self._cost[columns] = costs
        self._model.set_costs(columns, costs)

    def set_column_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        self._bounds[:, columns] = lower, upper
        self._has_new_bounds = True

    def set_row_bounds(self, rows: Indices, lower: Array, upper: Array) -> None:
        self._row_bounds[:, rows] = lower, upper
        kept = self._place[rows] >= 0
        self._model.set_row_bounds(self._place[rows[kept]], lower[kept], upper[kept])
        self._has_new_bounds |= not kept.all()

    def _implied(self) -> Box:
        """The bounds that the rows put on their columns."""
        ends = self._row_bounds[:, self._rows] / self._factors
        return np.where(self._factors > 0, *ends), np.where(self._factors > 0, *ends[::-1])

    def solve(self, deadline: float = math.inf) -> LPStatus:
        if self._has_new_bounds:
            self._pass_bounds(0.0)
        status = self._model.solve(deadline)
        if status is LPStatus.INFEASIBLE and (np.abs(self._factors) < 1).any():
            # As a bound, a row with a small entry has lost most of its tolerance.
            self._pass_bounds(tolerances.SOLVER_FEASIBILITY)
            status = self._model.solve(deadline)
        return status

    def _pass_bounds(self, slack: float) -> None:
        """Give the solver the columns' bounds, where each row may be missed by `slack`."""
        lower, upper = self._bounds.copy()
        low, high = self._implied()
        margins = slack / np.abs(self._factors)
        lower[self._columns] = np.maximum(lower[self._columns], low - margins)
        upper[self._columns] = np.minimum(upper[self._columns], high + margins)
        self._model.set_column_bounds(np.arange(len(lower)), lower, upper)
        self._has_new_bounds = slack > 0

    def _duals(self) -> tuple[Array, Array]:
        """A reduced cost belongs to the row if that gives the tighter bound."""
        kept_duals = self._model.row_duals()
        reduced_costs = self._cost - kept_duals @ self._matrix  # Faster than asking the solver.
        shared = reduced_costs[self._columns]
        lower, upper = self._bounds[:, self._columns]
        low, high = self._implied()
        row_binds = np.where(shared > 0, low > lower, high < upper)
        row_duals = np.zeros(len(self._place))
        row_duals[self._kept] = kept_duals
        row_duals[self._rows] = row_binds * shared / self._factors
        reduced_costs[self._columns[row_binds]] = 0
        return reduced_costs, row_duals

    def reduced_costs(self) -> Array:
        return self._duals()[0]

    def row_duals(self) -> Array:
        return self._duals()[1]
