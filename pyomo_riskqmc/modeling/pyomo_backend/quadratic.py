"""Linear and convex quadratic extensive forms in HiGHS, by outer approximation of the squares.

Each square gets a variable that tangents bound from below, as in Kelley's cutting-plane method.
HiGHS's own QP solver takes neither integers nor quadratic constraints, which every measure but
the mean needs. Tangents keep the problem an LP or a MIP, whose bound is proved at every step.

References: Kelley, "The cutting-plane method for solving convex programs".
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array, Indices
from ...backend import Outcomes, SolveOptions
from ...engine.extensive.model import ExtensiveModel, ScenarioCosts
from ...engine.extensive.risk_rows import RiskRows
from ...engine.form.matrix_form import LARGEST_ENTRY
from ...engine.lp.mip import SolverResult
from ...engine.lp.model import LinearProgram
from ...engine.lp.scaling import cost_unit
from ...engine.lp.solver import Solver
from ...errors import InputError, SolveError
from .extensive_form import ExtensiveForm, bounds_of, integrality_of
from .squares import Linear, SquareReader, stacked

_MAX_ROUNDS = 300  # Each round about halves the distance between tangents, so this is a safeguard.
_EARLY_ROUNDS = 3  # A square that first matters after these suggests that idle ones will follow.
_SMALLEST_SCALE = 1e-2  # Below this size, errors count as absolute and not as relative.
# While an LP is unbounded, every square gets tangents on both sides at these distances in turn.
_FAR = (1e1, 1e3, 1e5, 1e7, 1e9)
# The tangents may err by the tolerance over these. The plan is accurate only to the square root of
# that error, so we ask for much more where rounds are cheap.
_LP_ACCURACY_DIVISOR = 1000
_MIP_ACCURACY_DIVISOR = 4


class QuadraticForm:
    """An extensive form as matrices over its variables and squares. Refuses a nonconvex one.

    Square i has the column ``first_square + i``, and stands for ``(roots @ z + shifts)[i] ** 2``.
    """

    def __init__(self, extensive: ExtensiveForm) -> None:
        self.variables = list(extensive.variables())
        reader = SquareReader(self.variables)
        rows = [reader.row(constraint, name) for name, constraint in extensive.constraints()]
        functions = [[reader.cost(cost, "the objective") for cost in extensive.costs]]
        for copies in extensive.constrained_expressions:
            functions.append([reader.cost(copy, "the expression of a limit") for copy in copies])
        self.first_square = len(self.variables)
        self.roots, self.shifts = stacked(reader.squares, reader.width)
        matrix, constants = stacked([body for body, *_ in rows], reader.width)
        row_lower, row_upper, self.row_factors = np.reshape([row[1:] for row in rows], (-1, 3)).T
        lower, upper = bounds_of(self.variables)
        squares = (0, len(reader.squares))  # For `np.pad`, to append the squares' columns.
        self.constraints = LinearProgram(
            np.zeros(reader.width),
            (np.pad(lower, squares), np.pad(upper, squares, constant_values=np.inf)),
            matrix,
            (row_lower - constants, row_upper - constants),
            np.pad(integrality_of(self.variables), squares),
        )
        self.costs = [_scenario_costs(by_scenario, reader.width) for by_scenario in functions]
        numbers = [matrix.data, constants, *(costs.matrix.data for costs in self.costs)]
        if not all((np.abs(array) < LARGEST_ENTRY).all() for array in numbers):
            limit = f"{LARGEST_ENTRY:g}"
            raise InputError(f"Numbers in the model must be finite and below {limit} in size.")


def _scenario_costs(by_scenario: list[Linear], width: int) -> ScenarioCosts:
    """The costs as a matrix. Its last row, for a cost common to all scenarios, is empty."""
    matrix, constants = stacked([*by_scenario, Linear({}, 0.0)], width)
    return ScenarioCosts(matrix, constants, cost_unit(matrix.data))


class QuadraticRelaxation:
    """The `Relaxation` of a quadratic form."""

    def __init__(self, extensive: ExtensiveForm, risk_rows: RiskRows, solver: Solver) -> None:
        form = QuadraticForm(extensive)
        self._form = form
        self._risk_rows = risk_rows
        self._width = len(extensive.plan)
        self._linear = ExtensiveModel(form.constraints, self._width, risk_rows, form.costs, solver)
        self._squares = np.arange(len(form.shifts))
        self._far = list(_FAR) if len(self._squares) else []
        self._idle = np.ones(len(self._squares), bool)  # The squares that have never mattered.
        self._rounds = 0

    def solve(self, options: SolveOptions, reach: float = math.inf) -> SolverResult:
        """Add tangents until the point's true costs and constraints are the LP's, or nearly."""
        is_mip = self._form.constraints.integer.any()
        accuracy = options.tolerance / (_MIP_ACCURACY_DIVISOR if is_mip else _LP_ACCURACY_DIVISOR)
        options = replace(options, tolerance=options.tolerance / 2)  # Leaves room for that error.
        if options.warm_start:
            self._linear.start = np.array([var.value for var in self._form.variables], float)
        bound = -math.inf
        least_risk = math.inf
        best_point = None
        for _ in range(_MAX_ROUNDS):
            result = self._linear.solve(options, reach)
            if result.value == -math.inf and self._far:
                distance = self._far.pop(0)
                points = np.repeat([-distance, distance], len(self._squares))
                self._add_tangents(np.tile(self._squares, 2), points)
                continue
            if result.value == -math.inf and len(self._squares):
                self._require_ray()
            bound = max(bound, result.bound)
            if result.point is None:
                break
            has_new_tangents = self._tighten(accuracy)
            if (risk := self._risk_if_feasible()) < least_risk:
                least_risk = risk
                best_point = self._linear.point
            if not has_new_tangents or options.expired():
                break
        if options.expired() and best_point is not None:  # The last round may be far from the best.
            self._linear.point = best_point
            return SolverResult(best_point[: self._width], least_risk, bound)
        if result.point is not None and self._violation() > tolerances.TANGENT_FEASIBILITY:
            return SolverResult(None, math.inf, bound)
        return replace(result, bound=bound)

    def _risk_if_feasible(self) -> float:
        """The true risk at the latest point, or inf if that breaks a constraint or a limit."""
        outcomes = self._linear.outcomes()
        meets_limits = self._risk_rows.met(outcomes, 0, tolerances.RISK_CONSTRAINT_ROUND_OFF)
        if not meets_limits or self._violation() > tolerances.TANGENT_FEASIBILITY:
            return math.inf
        return self._risk_rows.objective(outcomes)

    def _require_ray(self) -> None:
        """A convex problem is unbounded only in a direction that leaves all squares as they are."""
        if not self._linear.has_ray(self._form.first_square + self._squares):
            raise SolveError(
                "HiGHS reports an unbounded problem but finds no ray: the quadratic terms are "
                "badly scaled. Choose units that keep them below 1e9, and bound the variables."
            )

    def _tighten(self, accuracy: float) -> bool:
        """Set the point's squares to their true values. If they were too far off, add tangents.

        Returns whether it added any.
        """
        form = self._form
        point = self._linear.point
        columns = form.first_square + self._squares
        roots = form.roots @ point[: form.roots.shape[1]] + form.shifts
        shortfalls = roots**2 - point[columns]
        estimates = [costs.totals(point) for costs in form.costs]
        point[columns] = roots**2
        accurate = all(
            (costs.totals(point) - estimate).max()
            <= accuracy * max(float(np.abs(estimate).mean()), _SMALLEST_SCALE)
            for costs, estimate in zip(form.costs, estimates, strict=True)
        )
        violated = np.flatnonzero(shortfalls * _row_scale(roots) > tolerances.SOLVER_VIOLATION)
        if not len(violated) or (accurate and self._violation() <= tolerances.STRICT_FEASIBILITY):
            return False
        self._add_tangents(violated, roots[violated])
        self._add_tangents_to_idle_squares(violated, roots)
        return True

    def _add_tangents_to_idle_squares(self, violated: Indices, roots: Array) -> None:
        """Give the squares that have not mattered yet the tangent of one that has just begun to.

        A square without tangents is free. So an LP that spreads a total over many variables would
        try them one by one, and take a round for each. This way their number doubles.
        """
        newcomers = roots[violated[self._idle[violated]]]
        self._idle[violated] = False
        self._rounds += 1
        idle = np.flatnonzero(self._idle)
        if self._rounds > _EARLY_ROUNDS and 0 < len(newcomers) < len(idle):
            self._add_tangents(idle, np.full(len(idle), newcomers[np.abs(newcomers).argmax()]))

    def _violation(self) -> float:
        """How far the point breaks a quadratic constraint, relative to the size of its squares."""
        program = self._form.constraints
        point = self._linear.point[: len(program.cost)]
        on_squares = program.matrix[:, self._form.first_square :]
        sizes = 1 + on_squares @ point[self._form.first_square :]
        violations = (program.matrix @ point - program.row_bounds[1]) / sizes
        return float(violations[np.diff(on_squares.indptr) > 0].max(initial=0))

    def _add_tangents(self, squares: Indices, at: Array) -> None:
        """Add each square's tangent where its root equals `at`: ``square >= 2 at root - at^2``."""
        form = self._form
        scale = _row_scale(at)
        cells = np.arange(len(at)), form.first_square + squares
        rows = sparse.csr_array((scale, cells), shape=(len(at), form.roots.shape[1]))
        rows -= sparse.diags_array(2 * at * scale) @ form.roots[squares]
        self._linear.add_rows(rows, scale * at * (2 * form.shifts[squares] - at))

    def outcomes(self) -> Outcomes:
        """The outcomes at the latest point, which is also loaded into the form's variables."""
        values = self._linear.point.tolist()
        for variable, value in zip(self._form.variables, values, strict=False):
            variable.set_value(value, skip_validation=True)
        return self._linear.outcomes()

    def duals(self) -> list[float]:
        """The rate at which the risk rises with the bounds of each of the form's `constraints`."""
        factors = self._form.row_factors
        return list(factors * self._linear.row_duals()[: len(factors)])


def _row_scale(at: Array) -> Array:
    """A tangent's row is scaled so that HiGHS's absolute tolerance on it is a relative one."""
    return np.asarray(100 / np.maximum(np.abs(at), _SMALLEST_SCALE))
