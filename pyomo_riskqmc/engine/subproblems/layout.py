"""The recourse problem as a parametric LP, in which the plan and the scenario move only bounds.

    minimise q @ y  subject to  W @ y - activities = 0,  with z = (y, activities) within bounds.

The plan x shifts the activities' bounds by ``-T @ x``, for the certain part of T. The scenario
moves some bounds further, linearly in its *features*: the random bounds themselves, and what the
random entries of T add to their rows. So a dual solution's objective is affine in x and features.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, Indices
from ..form.matrix_form import MatrixForm, Vector
from ..lp.matrices import compact, dense, from_cells
from ..lp.model import Box

_LONG = 1000  # Rows. From here on, `is_long`.
_MAX_DENSE_CELLS = 100_000  # Variables times (variables + rows). Up to here, `suits_dense_solver`.


@dataclass(frozen=True)
class Duals:
    """Dual solutions, one per row, each as its objective: affine in the plan and the features."""

    intercepts: Array
    plan_slopes: Array
    feature_slopes: Array

    def __len__(self) -> int:
        return len(self.intercepts)

    def __getitem__(self, rows: Any) -> "Duals":
        return Duals(*(array[rows] for array in self.arrays))

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.intercepts, self.plan_slopes, self.feature_slopes

    @classmethod
    def joined(cls, parts: Sequence["Duals"]) -> "Duals":
        fields = zip(*(part.arrays for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, fields))

    def values(self, plan: Array, features: Array) -> Array:
        """The objective of each (a column) in each scenario (a row)."""
        values = features @ self.feature_slopes.T
        values += self.intercepts + self.plan_slopes @ plan
        return values


class Layout:
    """Where the plan and the features enter one form's recourse problem.

    Attributes:
        width, height, size: The numbers of recourse variables, of rows, and of both.
        is_long: Whether there are so many rows that no two scenarios will share a basis.
        suits_dense_solver: Whether it is so small that dense algebra beats sparse.
        random_positions: The positions in z whose bounds depend on the scenario, in order.
        random_columns: Those among them that are recourse variables.
        dual_positions: The positions whose duals a cut needs: those columns, and all rows.
        random_duals: Where the random positions are among the dual positions.
        technology: The certain part of T.
        feature_of_entry: The feature to which each random entry of T adds.
        sum_by_column: The matrix that sums those entries by their column of T.
        lower_map, upper_map: How the bounds at the random positions change with each feature.
    """

    def __init__(self, form: MatrixForm) -> None:
        rows = form.recourse_rows
        self.form = form
        self.width = len(form.recourse)
        self.height = len(rows)
        self.size = self.width + self.height
        self.basis_size = self.size // 8  # In doubles. A basis takes a byte for each position.
        self.is_long = self.height >= _LONG
        self.suits_dense_solver = self.width * self.size <= _MAX_DENSE_CELLS
        self._lower = lower = form.recourse.lower.followed_by(rows.lower)
        self._upper = upper = form.recourse.upper.followed_by(rows.upper)
        technology = rows.technology
        self.technology = compact(technology.base)

        # The features: first the random bounds, then one for each row that has random entries in T.
        self._bound_entries = np.union1d(lower.entry, upper.entry)
        shifted, row_of_entry = np.unique(technology.rows + self.width, return_inverse=True)
        self.feature_of_entry = len(self._bound_entries) + row_of_entry
        self.feature_count = len(self._bound_entries) + len(shifted)

        self.random_positions = np.union1d(np.union1d(lower.at, upper.at), shifted).astype(np.int32)
        self.random_columns = self.random_positions[self.random_positions < self.width]
        self.dual_positions: Indices = np.r_[self.random_columns, self.width : self.size]
        self.random_duals = np.searchsorted(self.dual_positions, self.random_positions)
        self.lower_map = self._bound_map(lower, shifted)
        self.upper_map = self._bound_map(upper, shifted)
        self._sum_by_row = _indicators(row_of_entry, len(shifted))
        self.sum_by_column = _indicators(technology.columns, len(form.plan))

    def _bound_map(self, bound: Vector, shifted: Indices) -> Any:
        bound_features = np.searchsorted(self._bound_entries, bound.entry)
        shift_features = np.arange(len(self._bound_entries), self.feature_count)
        return from_cells(
            np.searchsorted(self.random_positions, np.concatenate([bound.at, shifted])),
            np.concatenate([bound_features, shift_features]),
            np.repeat([1.0, -1.0], [len(bound.at), len(shifted)]),
            (len(self.random_positions), self.feature_count),
        )

    @cached_property
    def system(self) -> Any:
        """``[W, -identity]``, for the certain part of W."""
        rows, columns, values = self.system_cells(np.zeros(len(self.form.coefficients.places)))
        return from_cells(rows, columns, values, (self.height, self.size))

    def system_cells(self, coefficients: Array) -> tuple[Indices, Indices, Array]:
        """The cells of ``[W, -identity]`` for one row of the table. The random ones come first."""
        rows, columns, values = self.form.recourse_rows.recourse_matrix.cells(coefficients[None])
        diagonal = np.arange(self.height)
        values = np.append(values, -np.ones(self.height))
        return np.append(rows, diagonal), np.append(columns, self.width + diagonal), values

    @cached_property
    def bound_slopes(self) -> Array:
        """How the lower bounds on z, and the upper ones, change with the features and the plan."""
        count = self.feature_count
        slopes = np.zeros((2, self.size, count + len(self.form.plan)))
        slopes[:, self.random_positions, :count] = dense(self.lower_map), dense(self.upper_map)
        slopes[:, self.width :, count:] = -dense(self.technology)
        return slopes

    def name(self, position: int) -> str:
        """The constraint, or the variable's bounds, at a position in z."""
        if position < self.width:
            return f"the bounds of {self.form.recourse.names[position]}"
        return self.form.recourse_rows.names[position - self.width]

    def bounds(self, plan: Array) -> Box:
        """The bounds on z where all features are 0."""
        shift = np.concatenate([np.zeros(self.width), self.technology @ plan])
        return self._lower.base - shift, self._upper.base - shift

    def features(self, table: Array, plan: Array) -> Array:
        """The features of each scenario, one row each."""
        technology = self.form.recourse_rows.technology
        if not len(technology.entry):
            return table[:, self._bound_entries]
        shifts = (table[:, technology.entry] * plan[technology.columns]) @ self._sum_by_row
        return np.hstack([table[:, self._bound_entries], shifts])


def _indicators(groups: Indices, count: int) -> Any:
    """The matrix that sums numbers by their groups."""
    return from_cells(np.arange(len(groups)), groups, np.ones(len(groups)), (len(groups), count))
