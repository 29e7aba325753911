"""Small quadratic subproblems in DAQP, a dense active-set solver, in place of the simplex kernel.

Each starts from the active set of the one before. An answer counts only if it is feasible and its
multipliers prove it optimal. The rest is left to the interior-point solver.

References: Arnström, Bemporad and Axehill, "A dual active-set solver for embedded quadratic
programming using recursive LDL' updates".
"""

import daqp
import numpy as np

from ... import tolerances
from ..._checks import Array, Indices, Mask
from ..lp.model import Box
from .batch import Batch, KernelResult
from .layout import Layout

_INFEASIBLE = -1  # DAQP's exit flag.
# A singular Hessian takes proximal steps. With the default ones, many answers are inexact.
_SETTINGS = {"primal_tol": tolerances.KERNEL_FEASIBILITY, "eps_prox": -1e-3, "eta_prox": 1e-10}


class KernelQP:
    """The recourse problem, with its costs divided by `unit`."""

    def __init__(self, layout: Layout, unit: float) -> None:
        self._layout = layout
        self._unit = unit
        self._matrix = layout.form.recourse_rows.recourse_matrix
        self._certain_matrix = self._matrix.base.toarray()

    def solve(self, batch: Batch, scenarios: Indices, starts: np.ndarray) -> KernelResult:
        """Solve most of the scenarios that have an optimum."""
        layout = self._layout
        recourse = layout.form.recourse
        assert recourse.curvature is not None
        # Scenarios that are alike have nearly the same active set.
        scenarios = scenarios[np.argsort(batch.table[scenarios].sum(axis=1), kind="stable")]
        table = batch.table[scenarios]
        costs = recourse.cost.realised(table) / self._unit
        curvatures = recourse.curvature.realised(table) / self._unit
        entries = table[:, self._matrix.entry]
        lower, upper = (np.tile(side, (len(table), 1)) for side in (batch.lower, batch.upper))
        lower[:, layout.random_positions] = batch.random_bounds[0][scenarios]
        upper[:, layout.random_positions] = batch.random_bounds[1][scenarios]

        points, multipliers, flags = self._run(costs, curvatures, entries, (lower, upper))
        with np.errstate(all="ignore"):
            points = np.clip(points, lower[:, : layout.width], upper[:, : layout.width])
            values = ((costs + curvatures * points) * points).sum(axis=1)
            slopes = costs + 2 * curvatures * points
            solved = self._are_optimal(points, multipliers, slopes, entries, (lower, upper))
        failures = int(np.count_nonzero(~solved & (flags != _INFEASIBLE)))
        multipliers = self._unit * multipliers[solved][:, layout.dual_positions]
        values = self._unit * values[solved]
        return KernelResult(scenarios[solved], values, multipliers, starts[solved], failures)

    def _run(
        self, costs: Array, curvatures: Array, entries: Array, bounds: Box
    ) -> tuple[Array, Array, Indices]:
        """Each scenario's point, its multipliers on z, and its exit flag."""
        lower, upper = bounds
        points = np.full(costs.shape, np.nan)
        multipliers = np.zeros(lower.shape)
        flags = np.zeros(len(costs), int)
        recourse = self._layout.form.recourse
        keeps_matrices = not entries.size and (curvatures == curvatures[0]).all()
        matrix = self._certain_matrix.copy()
        model = None
        for s in range(len(costs)):
            if model and keeps_matrices:
                cost = costs[s] if len(recourse.cost.at) else None
                flags[s] = model.update(f=cost, bupper=upper[s], blower=lower[s])
            else:
                matrix[self._matrix.rows, self._matrix.columns] = entries[s]
                hessian = np.diag(2 * curvatures[s])
                model = daqp.Model()
                model.settings = _SETTINGS
                flags[s], _ = model.setup(hessian, costs[s], matrix, upper[s], lower[s])
            if flags[s] >= 0:
                points[s], _, flags[s], details = model.solve()
                multipliers[s] = details["lam"]
            if flags[s] < 0:
                model = None
        return points, -multipliers, flags

    def _are_optimal(
        self, points: Array, multipliers: Array, slopes: Array, entries: Array, bounds: Box
    ) -> Mask:
        """Whether each point is feasible, and its duality gap is round-off."""
        lower, upper = bounds
        width = self._layout.width
        rows, columns = self._matrix.rows, self._matrix.columns
        activities = points @ self._certain_matrix.T
        np.add.at(activities.T, rows, (entries * points[:, columns]).T)
        z = np.hstack([points, activities])
        violations = np.maximum(lower - z, z - upper)
        is_feasible = (violations <= tolerances.SOLVER_FEASIBILITY).all(axis=1)

        row_duals = multipliers[:, width:]
        residuals = slopes - multipliers[:, :width] - row_duals @ self._certain_matrix
        np.subtract.at(residuals.T, columns, (entries * row_duals[:, rows]).T)
        binding = np.select([multipliers > 0, multipliers < 0], [lower, upper], z)
        gaps = np.abs(multipliers * (z - binding)).sum(axis=1)
        gaps += (np.abs(residuals) * (1 + np.abs(points))).sum(axis=1)
        sizes = 1 + np.abs(slopes * points).sum(axis=1)
        return np.asarray(is_feasible & (gaps <= tolerances.CONIC_ERROR * sizes))
