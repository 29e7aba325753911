"""Euclidean projections on a polyhedron.

`SparsePolyhedron` leaves them to the solver's QP method, which stops at 1e-7. That is too coarse to
take differences of. `Polyhedron` is exact to the last digits, but dense: it eliminates the
equations, and then uses least-distance programming on scipy's non-negative least squares.

References: Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from ... import tolerances
from ..._checks import Array
from ...errors import InputError, SolveError
from ..lp.model import Box, LinearProgram, LPModel, LPStatus
from ..lp.solver import Solver

_EMPTY = "No point meets all the bounds and constraints."
_STEPS_PER_ROW = 30  # Ten times scipy's default, for degenerate polyhedra.


@dataclass
class SparsePolyhedron:
    """The feasible set of a linear program."""

    program: LinearProgram
    solver: Solver

    @cached_property
    def _model(self) -> LPModel:
        model = self.solver.load(self.program)
        model.add_half_squared_norm()
        return model

    def nearest(self, point: Array) -> Array:
        clipped = np.clip(point, *self.program.bounds)
        activities = self.program.matrix @ clipped
        if (np.clip(activities, *self.program.row_bounds) == activities).all():
            return clipped
        self._model.set_costs(np.arange(len(point)), -point)
        if self._model.solve() is not LPStatus.OPTIMAL:
            raise SolveError("The solver found no nearest plan. Use method='replications'.")
        return np.clip(self._model.values(), *self.program.bounds)


class Polyhedron:
    """The x within `bounds` whose ``matrix @ x`` is within `row_bounds`. Refuses to be empty."""

    def __init__(self, bounds: Box, matrix: Array, row_bounds: Box) -> None:
        self._bounds = bounds
        self._is_box = not len(matrix)
        lower, upper = map(np.concatenate, zip(bounds, row_bounds, strict=True))
        if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            raise InputError(f"{_EMPTY} A lower limit lies above its upper limit.")
        if not self._is_box:
            rows = np.vstack([np.eye(matrix.shape[1]), matrix])
            lengths = np.linalg.norm(rows, axis=1)
            lengths[lengths == 0] = 1
            self._eliminate_equations(rows / lengths[:, None], lower / lengths, upper / lengths)

    def _eliminate_equations(self, rows: Array, lower: Array, upper: Array) -> None:
        """Write x as ``origin + directions @ w``, with ``normals @ w >= offsets``."""
        equal = lower == upper
        self._origin = np.linalg.lstsq(rows[equal], lower[equal])[0]
        self._directions = linalg.null_space(rows[equal]) if equal.any() else np.eye(rows.shape[1])
        self._rows = np.vstack([rows, -rows])
        self._lower = np.append(lower, -upper)
        normals = self._rows @ self._directions
        offsets = self._lower - self._rows @ self._origin
        lengths = np.linalg.norm(normals, axis=1)
        kept = np.isfinite(offsets) & (lengths > tolerances.PROJECTION_DEPENDENT_ROW)
        self._normals = normals[kept] / lengths[kept, None]
        self._offsets = offsets[kept] / lengths[kept]
        try:
            self.nearest(self._origin)
        except SolveError:
            raise InputError(_EMPTY) from None

    def nearest(self, point: Array) -> Array:
        if self._is_box:
            return np.clip(point, *self._bounds)
        start = self._directions.T @ (point - self._origin)
        size = max(np.abs(point).max(), np.abs(self._origin).max())
        round_off = tolerances.PROJECTION_ROUND_OFF * size
        nearest = self._origin + self._directions @ (start + self._shortest_move(start, round_off))
        allowed = tolerances.PROJECTION_FEASIBILITY * np.abs(self._rows) @ np.abs(nearest)
        allowed += tolerances.PROJECTION_LARGEST_ROUND_OFF * round_off
        if not (self._lower - self._rows @ nearest <= allowed).all():
            raise SolveError(
                "Round-off left a projection outside the constraints. Choose units "
                "that bring their numbers and the costs closer in size."
            )
        return np.clip(nearest, *self._bounds)

    def _shortest_move(self, start: Array, round_off: float) -> Array:
        """The least v with ``normals @ (start + v) >= offsets``, or NaN if there is none."""
        violations = self._offsets - self._normals @ start - round_off
        worst = violations.max(initial=0)
        if worst <= 0:
            return np.zeros(len(start))
        columns = np.vstack([self._normals.T, violations / worst])
        columns /= np.linalg.norm(columns, axis=0)
        target = np.append(np.zeros(len(start)), 1)
        weights, _ = optimize.nnls(columns, target, maxiter=_STEPS_PER_ROW * len(violations))
        residual = target - columns @ weights
        if residual[-1] > tolerances.PROJECTION_RESIDUAL:
            return np.asarray(-worst * residual[:-1] / residual[-1])
        return np.full(len(start), np.nan)
