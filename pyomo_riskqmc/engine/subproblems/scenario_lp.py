"""One model in the solver that stands for each scenario's subproblem in turn."""

import math
from functools import cached_property, partial
from typing import cast

import numpy as np

from ... import tolerances
from ..._checks import Array
from ...backend import OutOfTime, check_deadline
from ...errors import SolveError
from ..lp.conic import ConicModel
from ..lp.matrices import from_cells
from ..lp.mip import solve_mip
from ..lp.model import RESCALE, LinearProgram, LPModel, LPStatus
from ..lp.singletons import WithoutSingletons
from .batch import Batch
from .layout import Layout

# Rows and columns. Up to here, a feasibility heuristic takes longer than all the rest of a MIP.
_SMALL_MIP = 300


class ScenarioLP:
    """The recourse problem or, if `is_elastic`, the problem of violating its rows least.

    The solver sees the costs divided by `unit`. A spare row and a spare column come last in the
    model, so that it is never empty.
    """

    def __init__(self, layout: Layout, unit: float, *, is_elastic: bool = False) -> None:
        self._layout = layout
        self._unit = unit
        self._is_elastic = is_elastic
        self.is_integer = bool(layout.form.recourse.integer.any())
        program = self._program()
        self._integer = program.integer
        load = layout.form.solver.load
        self._curvature = None if is_elastic else layout.form.recourse.curvature
        if self._curvature:
            self._conic = ConicModel(program, layout.form.solver)
            # The spare column's cost would distort the scaling.
            self._conic.set_costs(np.array([-1]), np.zeros(1))
            self.model = cast(LPModel, self._conic)
        elif self.is_integer:
            gap = tolerances.SOLVER_ZERO
            self.model = load(program, relative_gap=0.0, absolute_gap=gap)
            self.model.configure(feasibility_heuristic=layout.size > _SMALL_MIP)
        else:
            # Exact steepest-edge weights cost more to set up than the few pivots they would save.
            load = partial(load, presolve=False, simplex=True, devex_pricing=True)
            if layout.is_long and not layout.form.recourse_rows.recourse_matrix.entry.size:
                self.model = cast(LPModel, WithoutSingletons(program, load))
            else:
                self.model = load(program)
        self._random_rows = layout.random_positions[len(layout.random_columns) :] - layout.width
        self._batch: Batch | None = None
        self._integer_point: Array | None = None

    def _program(self) -> LinearProgram:
        """The model without its bounds and random numbers, which `load` sets."""
        layout = self._layout
        form = layout.form
        certain = np.zeros((1, len(form.coefficients.places)))
        rows, columns, values = form.recourse_rows.recourse_matrix.cells(certain)
        slack_rows = np.arange(layout.height if self._is_elastic else 0)
        added = 2 * len(slack_rows) + 1
        width = layout.width + added
        height = layout.height + 1
        matrix = from_cells(
            np.concatenate([rows, slack_rows, slack_rows, [layout.height]]),
            np.concatenate([columns, np.arange(layout.width, width)]),
            np.concatenate([values[0], np.repeat([1.0, -1.0], len(slack_rows)), [1.0]]),
            (height, width),
        )
        cost = np.zeros(layout.width) if self._is_elastic else form.recourse.cost.base / self._unit
        return LinearProgram(
            np.append(cost, np.ones(added)),
            (np.zeros(width), np.full(width, np.inf)),
            matrix,
            (np.full(height, -np.inf), np.ones(height)),
            np.append(form.recourse.integer, np.zeros(added, bool)),
        )

    @cached_property
    def elastic(self) -> "ScenarioLP":
        """The problem of least violation, built when a scenario first turns out infeasible."""
        return ScenarioLP(self._layout, 1.0, is_elastic=True)

    def load(self, batch: Batch, scenario: int) -> None:
        """Become the problem of one scenario."""
        if batch is not self._batch:
            self.set_bounds(*batch.bounds(scenario))
            self._batch = batch
        lower, upper = batch.random_bounds[0][scenario], batch.random_bounds[1][scenario]
        split = len(self._layout.random_columns)
        if split:
            self.model.set_column_bounds(self._layout.random_columns, lower[:split], upper[:split])
        if len(self._random_rows):
            self.model.set_row_bounds(self._random_rows, lower[split:], upper[split:])
        cost = self._layout.form.recourse.cost
        if len(cost.at) and not self._is_elastic:
            self.model.set_costs(cost.at, batch.table[scenario, cost.entry] / self._unit)
        if self._curvature:
            curvature = self._curvature.realised(batch.table[[scenario]])[0]
            self._conic.curvature[: len(curvature)] = curvature / self._unit
        matrix = self._layout.form.recourse_rows.recourse_matrix
        if len(matrix.entry):
            self.model.set_entries(matrix.rows, matrix.columns, batch.table[scenario, matrix.entry])

    def set_bounds(self, lower: Array, upper: Array) -> None:
        """Set all bounds on z, until the next `load`."""
        self._batch = None
        width = self._layout.width
        self.model.set_column_bounds(np.arange(width), lower[:width], upper[:width])
        self.model.set_row_bounds(np.arange(self._layout.height), lower[width:], upper[width:])

    def solve(self, deadline: float = math.inf) -> float:
        """The optimal value: inf if the problem is infeasible, and -inf if it is unbounded."""
        if self.is_integer:
            return self._solve_integer(deadline) * self._unit
        status = self.model.solve(deadline)
        if self._curvature:
            is_inexact = (
                status is LPStatus.OPTIMAL and self._conic.error > tolerances.CONIC_LARGEST_ERROR
            )
            if is_inexact or status is LPStatus.STOPPED:
                raise SolveError(f"Clarabel cannot solve a scenario's recourse. {RESCALE}")
        elif status is LPStatus.UNBOUNDED:
            status = self.model.solve_decisively(deadline)
        if status is LPStatus.STOPPED:
            raise OutOfTime
        if status is LPStatus.OPTIMAL:
            return self.model.objective_value() * self._unit
        return math.inf if status is LPStatus.INFEASIBLE else -math.inf

    def _solve_integer(self, deadline: float) -> float:
        result = solve_mip(self.model, self._integer, deadline)
        self._integer_point = result.point
        allowed_gap = tolerances.RECOURSE_MIP_GAP * (1 + abs(result.value))
        if result.value == result.bound or result.value - result.bound < allowed_gap:
            return result.value
        check_deadline(deadline)
        raise SolveError(
            "Round-off in the integer variables keeps a scenario's recourse from being solved. "
            "Make the big-M coefficients as small as the model allows."
        )

    def multipliers(self) -> Array:
        """The optimal duals at the layout's `dual_positions`, as one row."""
        duals = self.model.row_duals()[:-1]
        columns = self._layout.random_columns
        if len(columns):
            duals = np.concatenate([self.model.reduced_costs()[columns], duals])
        return self._unit * duals[None]

    def point(self) -> Array:
        """The solution: the recourse, and then the columns that were added to it."""
        return self.model.values() if self._integer_point is None else self._integer_point

    def violations(self) -> Array:
        """For the elastic problem: by how much each row's activity falls short (+) or over (-)."""
        short, over = np.split(self.point()[self._layout.width : -1], 2)
        return np.asarray(short - over)
