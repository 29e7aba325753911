"""How the plan and the scenario move the bounds of the recourse problem.

Write that problem over z = (y, row activities). The plan shifts the rows' bounds by a product
with the technology matrix. The scenario moves some bounds further, linearly in its *features*:
the random bounds themselves, and what the random technology entries add to their rows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array, Indices
from .form import MatrixForm


@dataclass(frozen=True)
class Duals:
    """Dual solutions, one per row, each as an affine function of the plan and the features."""

    level: Array
    on_plan: Array
    on_features: Array

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, chosen: Any) -> "Duals":
        return Duals(self.level[chosen], self.on_plan[chosen], self.on_features[chosen])

    def followed_by(self, other: "Duals") -> "Duals":
        """Both sets, one after the other."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Duals(*map(np.concatenate, pairs))

    def values(self, plan: Array, features: Array) -> Array:
        """The value of each (a column) in each scenario (a row)."""
        values = features @ self.on_features.T
        values += self.level + self.on_plan @ plan
        return values


def compact(matrix: Any) -> Any:
    """A small sparse matrix as a dense one, whose products cost far less to call."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= 50_000 else matrix.tocsr()


def _ones(rows: Indices, columns: Indices, shape: tuple[int, int], value: float = 1.0) -> Any:
    return sparse.coo_array((np.full(len(rows), value), (rows, columns)), shape=shape)


class Layout:
    """The structure of one form's recourse problem.

    Attributes:
        moving: The positions in z whose bounds depend on the scenario, columns first.
        moving_columns: How many of those are columns.
        lower_map, upper_map: Their bounds' change with each feature.
    """

    def __init__(self, form: MatrixForm) -> None:
        self.form = form
        self.width = len(form.recourse)
        self._lower = lower = form.recourse.lower.followed_by(form.links.lower)
        self._upper = upper = form.recourse.upper.followed_by(form.links.upper)
        self._technology = compact(form.links.on_plan.base)
        self._bound_entries = np.union1d(lower.entry, upper.entry)
        random = form.links.on_plan
        shifted, feature_of = np.unique(random.rows + self.width, return_inverse=True)
        self._shift_feature = len(self._bound_entries) + feature_of
        self.feature_count = len(self._bound_entries) + len(shifted)
        self.moving = np.union1d(np.union1d(lower.at, upper.at), shifted).astype(np.int32)
        self.moving_columns = int(np.searchsorted(self.moving, self.width))
        shape = (len(self.moving), self.feature_count)
        shift_features = np.arange(len(self._bound_entries), self.feature_count)
        shifts = _ones(np.searchsorted(self.moving, shifted), shift_features, shape, -1.0)
        self.lower_map, self.upper_map = (
            compact(
                shifts
                + _ones(
                    np.searchsorted(self.moving, side.at),
                    np.searchsorted(self._bound_entries, side.entry),
                    shape,
                )
            )
            for side in (lower, upper)
        )
        cells = np.arange(len(random.entry))
        self._into_rows = compact(_ones(cells, feature_of, (len(cells), len(shifted))))
        self._into_columns = compact(_ones(cells, random.columns, (len(cells), len(form.plan))))

    @cached_property
    def moving_system(self) -> Any:
        """The moving columns of the certain equations ``recourse matrix @ y - activities = 0``."""
        matrix = self.form.links.on_recourse.base
        system = sparse.hstack([matrix, -sparse.eye_array(matrix.shape[0])], format="csc")
        return compact(system[:, self.moving])

    def name(self, position: int) -> str:
        """The constraint, or the variable's bounds, at a position in z."""
        if position < self.width:
            return f"the bounds of {self.form.recourse.names[position]}"
        return self.form.links.names[position - self.width]

    def bounds(self, plan: Array) -> tuple[Array, Array]:
        """The bounds on z where all features are 0."""
        shift = np.concatenate([np.zeros(self.width), self._technology @ plan])
        return self._lower.base - shift, self._upper.base - shift

    def features(self, table: Array, plan: Array) -> Array:
        """The features of each scenario, one row each."""
        random = self.form.links.on_plan
        if not len(random.entry):
            return table[:, self._bound_entries]
        shifts = (table[:, random.entry] * plan[random.columns]) @ self._into_rows
        return np.hstack([table[:, self._bound_entries], shifts])

    def duals(
        self, values: Array, column_duals: Array, row_duals: Array, plan: Array, features: Array
    ) -> Duals:
        """Dual solutions from the LPs that had these optimal values and features.

        `column_duals` are those of the moving columns only.
        """
        on_rows = row_duals[:, self.moving[self.moving_columns :] - self.width]
        moving = np.hstack([column_duals, on_rows])
        on_features = (
            np.maximum(moving, 0) @ self.lower_map + np.minimum(moving, 0) @ self.upper_map
        )
        on_plan = -(row_duals @ self._technology)
        level = values - on_plan @ plan - np.einsum("kf,kf->k", on_features, features)
        return Duals(level, on_plan, on_features)

    def tangents(
        self, duals: Duals, chosen: Indices, table: Array, plan: Array, features: Array
    ) -> tuple[Array, Array]:
        """For each scenario, the value of its chosen dual solution and the gradient in the plan."""
        on_features, gradients = duals.on_features[chosen], duals.on_plan[chosen]
        values = (duals.level + duals.on_plan @ plan)[chosen]
        values += np.einsum("sf,sf->s", on_features, features)
        if len(entries := self.form.links.on_plan.entry):
            gradients += (
                on_features[:, self._shift_feature] * table[:, entries]
            ) @ self._into_columns
        return values, gradients
