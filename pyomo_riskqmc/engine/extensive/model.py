"""An extensive form in the solver: the scenarios' constraints, and the risk measures' rows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..._checks import Array, Indices
from ...backend import Outcomes, SolveOptions
from ..form.first_stage import box_within
from ..lp.conic import ConicModel
from ..lp.epigraphs import Epigraphs
from ..lp.mip import SolverResult, dive, solve_mip
from ..lp.model import LinearProgram, LPModel, LPStatus, StoppingRule
from ..lp.solver import Solver
from .risk_rows import RiskRows

# With smaller factors from a measure, presolve has called feasible integer programs infeasible.
_TINY_FACTOR = 1e-6
# A solver asks whether to stop after each round of cuts and each node. An easy MIP ends by then.
_EASY_MIP = 50


@dataclass(frozen=True)
class ScenarioCosts:
    """``matrix @ z + constants``: each scenario's own cost, and last the cost common to all.

    The solver sees them, and the columns that a measure adds, divided by `unit`.
    """

    matrix: Any
    constants: Array
    unit: float

    def totals(self, point: Array) -> Array:
        """The total in each scenario."""
        values = self.matrix @ point[: self.matrix.shape[1]] + self.constants
        return np.asarray(values[:-1] + values[-1])


class ExtensiveModel:
    """A `Relaxation`. The first `width` columns of the `constraints` are the plan.

    `costs` are the objective's, and then each constrained expression's. The objective is multiplied
    by the number of scenarios, so that it stays clear of the tolerances however many there are.

    Attributes:
        program: What the solver is given, before any cut.
        objective_unit: What one unit of its objective is worth.
        point: The latest solution.
        start: A known solution for a MIP to begin with: the values of the `constraints`' columns.
    """

    def __init__(
        self,
        constraints: LinearProgram,
        width: int,
        risk_rows: RiskRows,
        costs: Sequence[ScenarioCosts],
        solver: Solver,
        epigraphs: Epigraphs | None = None,
    ) -> None:
        self._epigraphs = epigraphs
        self._stopping_options: SolveOptions | None = None  # Set by `stop_on_bound`.
        self._solver = solver
        self._risk_rows = risk_rows
        self._costs = costs
        self._width = width
        parts = risk_rows.parts
        self._part_costs = [
            costs[0 if part.expression is None else 1 + part.expression] for part in parts
        ]

        # The measures' columns follow the model's. A spare comes last, so that the LP has a column.
        added_lower = [
            np.array(part.formulation.rows.lower_bounds) / part_costs.unit
            for part, part_costs in zip(parts, self._part_costs, strict=True)
        ]
        self._first_columns = len(constraints.cost) + np.cumsum([0, *map(len, added_lower)])
        lower = np.concatenate([constraints.bounds[0], *added_lower, [0.0]])
        added = len(lower) - len(constraints.cost)
        upper = np.concatenate([constraints.bounds[1], np.full(added - 1, np.inf), [0.0]])

        count = len(risk_rows.weights)
        self._ill_scaled = False
        unit, cost, offset = self._objective(count)
        self.objective_unit = unit / count

        self._bound_rows: list[int] = []  # For each part, its last row before any cut: its bound.
        rows, row_lower = self._new_risk_rows()
        self._first_risk_row = constraints.matrix.shape[0]
        matrix = sparse.coo_array(constraints.matrix)
        matrix.resize((matrix.shape[0], len(lower)))
        row_upper = np.append(constraints.row_bounds[1], np.full(len(row_lower), np.inf))
        self.program = LinearProgram(
            count * cost,
            (lower, upper),
            sparse.vstack([matrix, rows]),
            (np.append(constraints.row_bounds[0], row_lower), row_upper),
            np.pad(constraints.integer, (0, added)),
            count * offset,
        )
        self.point = np.zeros(len(lower))
        self.start: Array | None = None

    def _objective(self, count: int) -> tuple[float, Array, float]:
        """The unit of the parts' weighted sum, and in that unit its factors and its constant."""
        unit = 0.0
        factors = np.zeros(self._first_columns[-1] + 1)
        constant = 0.0
        for at, part in enumerate(self._risk_rows.parts):
            if not part.weight:
                continue
            part_unit = self._part_costs[at].unit
            unit = unit or part.weight * part_unit
            scale = part.weight * part_unit / unit
            row = sparse.csr_array(part.value.dense(part.formulation.rows.width)[None])
            cost, offset = self._in_model_columns(at, row)
            factors += scale * cost.toarray().ravel()
            constant += scale * (float(offset[0]) + part.value.constant / part_unit)
            self._ill_scaled |= bool((count * part.value.factors < _TINY_FACTOR).any())
        return unit, factors, constant

    @cached_property
    def _model(self) -> LPModel:
        if self._epigraphs is None:
            return self._solver.load(self.program)
        roots = sparse.csr_array(self._epigraphs.roots)
        roots.resize((roots.shape[0], len(self.program.cost)))
        caps_squares = any(part.expression is None for part in self._risk_rows.parts[1:])
        epigraphs = replace(self._epigraphs, roots=roots)
        return cast(LPModel, ConicModel(self.program, self._solver, epigraphs, caps_squares))

    def stop_on_bound(self, options: SolveOptions) -> SolveOptions:
        """Let a MIP stop at `options.mip_gap`. Returns the looser options to judge it by."""
        self._stopping_options = options
        return options.with_relative_gap(options.mip_gap, options.candidate_value)

    def _stopping_rule(self, options: SolveOptions) -> StoppingRule:
        """Stop once the gap is small beside the candidate's or, in a hard MIP, beside the risk."""
        questions = itertools.count()

        def rule(value: float, bound: float) -> bool:
            lower = self.objective_unit * bound
            upper = self.objective_unit * value
            is_hard = next(questions) >= _EASY_MIP
            is_near = upper - lower <= options.mip_gap * abs(upper) < math.inf
            return options.gap_closed(lower, upper) or (is_hard and is_near)

        return rule

    def _in_model_columns(self, part: int, rows: Any) -> tuple[Any, Array]:
        """A measure's rows with the costs substituted in, and the constants that this leaves."""
        costs = self._part_costs[part]
        on_costs = rows[:, : len(costs.constants)]
        on_added = rows[:, len(costs.constants) :]
        on_model = on_costs @ costs.matrix / costs.unit
        first = self._first_columns
        before = sparse.csr_array((rows.shape[0], first[part] - on_model.shape[1]))
        after = sparse.csr_array((rows.shape[0], first[-1] - first[part + 1] + 1))
        matrix = sparse.hstack([on_model, before, on_added, after], format="csr")
        return matrix, on_costs @ costs.constants / costs.unit

    def _new_risk_rows(self) -> tuple[Any, Array]:
        blocks = []
        lower_bounds = []
        for at, part in enumerate(self._risk_rows.parts):
            rows, lower = part.formulation.rows.new_rows()
            self._ill_scaled |= bool((np.abs(rows.data) < _TINY_FACTOR).any())
            matrix, constants = self._in_model_columns(at, rows)
            blocks.append(matrix)
            lower_bounds.append(lower / self._part_costs[at].unit - constants)
        if not self._bound_rows:
            self._bound_rows = list(np.cumsum([len(lower) for lower in lower_bounds]) - 1)
        return sparse.vstack(blocks, format="csr"), np.concatenate(lower_bounds)

    def add_rows(self, rows: Any, lower: Array) -> None:
        """Require ``rows @ z >= lower`` from now on."""
        self._model.add_rows(rows, lower, np.full(len(lower), np.inf))

    def solve(self, options: SolveOptions, reach: float = math.inf) -> SolverResult:
        model = self._model
        if not self._risk_rows.complete:
            self.add_rows(*self._new_risk_rows())
            lower, upper = (side[: self._width] for side in self.program.bounds)
            model.set_column_bounds(np.arange(self._width), *box_within((lower, upper), reach))
        unit = self.objective_unit
        gap = (self._stopping_options or options).tolerance / 2
        model.configure(relative_gap=gap, absolute_gap=gap / unit)
        if self._stopping_options:
            model.configure(stopping_rule=self._stopping_rule(self._stopping_options))
        if self._ill_scaled and self.program.integer.any():
            model.configure(presolve=False)
        integers = np.flatnonzero(self.program.integer)
        if self.start is not None and len(integers) and np.isfinite(self.start[integers]).all():
            model.set_start(integers, self.start[integers])
        result = solve_mip(model, self.program.integer, options.deadline)
        if result.point is None:
            return SolverResult(None, unit * result.value, unit * result.bound)
        self.point = result.point
        return SolverResult(result.point[: self._width], unit * result.value, unit * result.bound)

    def outcomes(self) -> Outcomes:
        costs, *constrained = (costs.totals(self.point) for costs in self._costs)
        return Outcomes(costs, constrained_values=tuple(constrained))

    def row_duals(self) -> Array:
        """After an LP, the rate at which the risk rises with each row's bounds."""
        return self.objective_unit * self._model.row_duals()

    def limit_prices(self, deadline: float) -> tuple[float, ...]:
        """The shadow price of each risk constraint, with any integer variables held where they are.

        It is empty if the solver finds none.
        """
        model = self._model
        if self.program.integer.any():
            with_cuts = replace(model.program(), integer=self.program.integer)
            model = self._solver.load(with_cuts.with_integers_fixed(self.point))
            if model.solve(deadline) is not LPStatus.OPTIMAL:
                return ()
        # A constraint without a bound has no row, and reads the 0 that is appended.
        duals = np.append(model.row_duals()[self._first_risk_row :], 0)
        has_row = [constraint.bound < math.inf for constraint in self._risk_rows.risk_constraints]
        duals = duals[np.where(has_row, self._bound_rows[1:], -1)]
        duals *= self.objective_unit * self._risk_rows.bound_factor
        return tuple(np.maximum(duals / [costs.unit for costs in self._part_costs[1:]], 0).tolist())

    def dive(self, columns: Indices, deadline: float) -> tuple[Array | None, float]:
        """From a solved LP, a point whose `columns` are whole, and its value. Or None and inf."""
        point = dive(self._model, columns, deadline)
        if point is None:
            return None, math.inf
        return point, self.objective_unit * self._model.objective_value()

    def has_ray(self, fixed: Indices) -> bool:
        """Whether the objective falls for ever in a direction that moves none of these columns."""
        program = self._model.program()
        held = sparse.eye_array(len(program.cost), format="csr")[fixed]
        return self._solver.finds_ray(program, held)
