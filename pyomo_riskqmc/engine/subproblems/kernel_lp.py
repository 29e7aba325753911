"""The subproblems of a batch, scaled and handed to the simplex kernel in one call.

HiGHS spends most of a warm solve on setting up. The kernel does not, but it settles only what is
plainly optimal, and leaves the rest to HiGHS. Importing this module loads numba.
"""

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices
from ..lp.scaling import equilibrate
from ..simplex import dual_simplex, jit
from ..simplex.arrays import Changes, Problem, sparse_vectors, workspace
from .batch import Batch, KernelResult
from .layout import Layout

_SCALING_ROUNDS = 4  # Geometric-mean scaling gains little after the first few.
_EXPENSIVE = 1e3  # A variable that costs more than this times the cheapest gets less tolerance.
_BOX_FACTOR = 1e3  # A missing bound is first put this far beyond the largest real one.
_HUGE_BOUND = 1e12  # Larger bounds stand for infinity, and do not count as real ones.


def is_compiled() -> bool:
    """Whether the first call will be quick."""
    return jit.is_ready(dual_simplex.solve_each)


class KernelLP:
    """The recourse problem over z, which the kernel sees as ``z / scales``, at ``cost / unit``."""

    def __init__(self, layout: Layout, unit: float, entry_sizes: Array) -> None:
        """`entry_sizes` are the typical sizes of the random coefficients."""
        self._layout = layout
        self._unit = unit
        shape = height, width = layout.height, layout.width
        rows, columns, values = layout.system_cells(entry_sizes)
        in_w = columns < width
        scales = equilibrate(rows[in_w], columns[in_w], values[in_w], shape, _SCALING_ROUNDS)
        self._scales = scales
        factors = -scales[columns] / scales[width + rows]  # The kernel wants [-W, identity].
        self._entry_factors = factors[: len(layout.form.recourse_rows.recourse_matrix.entry)]
        values = values * factors
        by_column, self._column_order = sparse_vectors(columns, rows, values, layout.size)
        by_row, self._row_order = sparse_vectors(rows, columns, values, height)

        # An expensive variable that strays past its bound would lower the cost by too much.
        cost = layout.form.recourse.cost
        prices = np.abs(np.pad(cost.realised(entry_sizes[None])[0], (0, height))) * scales
        expense = np.maximum(prices / prices[prices > 0].min(initial=np.inf) / _EXPENSIVE, 1)
        tolerance = tolerances.KERNEL_FEASIBILITY
        loosest = tolerances.SOLVER_FEASIBILITY / scales
        upper, _, lower = value_by_status = np.zeros((3, layout.size))
        self._lp = Problem(
            height=height,
            length=layout.size,
            columns=by_column,
            rows=by_row,
            cost=np.pad(cost.base, (0, height)) * scales / unit,
            value_by_status=value_by_status.ravel(),
            lower=lower,
            upper=upper,
            primal_tolerance=np.minimum(tolerance / expense, loosest),
            dual_tolerance=tolerance * np.minimum(scales, 1),
        )
        self._inverse, self._state = workspace(height, layout.size, len(values))

    def solve(
        self, batch: Batch, scenarios: Indices, starts: np.ndarray, with_points: bool = False
    ) -> KernelResult:
        """Solve most of the scenarios that have an optimum. Only `bytes` serve as `starts`."""
        lp = self._lp
        lp.lower[:] = batch.lower / self._scales
        lp.upper[:] = batch.upper / self._scales
        changes = self._changes(batch, scenarios)
        bounds = np.abs(np.hstack([lp.lower, lp.upper, changes[0].values[0], changes[1].values[0]]))
        box = _BOX_FACTOR * bounds[bounds < _HUGE_BOUND].max(initial=1)
        warm = np.array([type(start) is bytes for start in starts], bool)
        bases = np.empty((len(starts), lp.length), np.int8)
        bases[warm] = np.frombuffer(b"".join(starts[warm]), np.int8).reshape(-1, lp.length)
        wanted = self._layout.dual_positions.astype(np.int32)
        endings = np.empty(len(scenarios), np.int8)
        costs = np.empty(len(scenarios))
        duals = np.empty((len(scenarios), len(wanted)))
        points = np.empty((len(scenarios), self._layout.width if with_points else 0))
        self._state.pivot_count[0] = 0
        outputs = endings, costs, wanted, duals, points
        dual_simplex.solve_each(lp, self._inverse, self._state, changes, box, bases, warm, *outputs)

        duals *= self._unit / self._scales[wanted]
        solved = (endings == dual_simplex.OPTIMAL) & np.isfinite(costs + duals.sum(axis=1))
        failures = int(np.count_nonzero(~solved & (endings != dual_simplex.LOOKS_INFEASIBLE)))
        pivots = int(self._state.pivot_count[0])
        costs *= self._unit
        kept = slice(None) if solved.all() else solved
        as_bytes = bases[kept].view(f"V{lp.length}")[:, 0].astype(object)
        points = points[kept] * self._scales[: points.shape[1]]
        return KernelResult(
            scenarios[kept], costs[kept], duals[kept], as_bytes, failures, pivots, points
        )

    def _changes(self, batch: Batch, scenarios: Indices) -> tuple[Changes, ...]:
        """The bounds, the costs, and last the matrix entries of each scenario."""
        lp = self._lp
        form = self._layout.form
        positions = self._layout.random_positions
        cost = form.recourse.cost
        table = batch.table[scenarios]
        entries = table[:, form.recourse_rows.recourse_matrix.entry] * self._entry_factors
        lower, upper = (side[scenarios] / self._scales[positions] for side in batch.random_bounds)
        parts = [
            (lp.lower, positions, lower),
            (lp.upper, positions, upper),
            (lp.cost, cost.at, table[:, cost.entry] * (self._scales[cost.at] / self._unit)),
            (lp.rows.values, self._row_order[: entries.shape[1]], entries),
            (lp.columns.values, self._column_order[: entries.shape[1]], entries),
        ]
        return tuple(
            Changes(target, at.astype(np.int32), np.ascontiguousarray(values))
            for target, at, values in parts
        )
