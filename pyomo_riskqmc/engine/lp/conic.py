"""Linear programs with convex squares, in the interior-point solver Clarabel.

It has the part of `LPModel` that an extensive form and a subproblem use. Every solve is a cold one.
Clarabel's tolerances are relative to the largest numbers in the problem. So we measure the error
ourselves, take it off the bound, and solve again around the solution if it is large.

References: Goulart and Chen, "Clarabel: An interior-point solver for conic programs with quadratic
objectives".
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any, Unpack

import clarabel
import numpy as np
from scipy import sparse

from ... import tolerances
from ..._checks import Array, Indices
from ..._progress import logger
from ...backend import OutOfTime, check_deadline
from .epigraphs import Epigraphs
from .model import LinearProgram, LPStatus, Settings
from .scaling import coarse_units, cost_unit
from .solver import Solver

_LARGEST_COST = 1e3  # Clarabel takes much larger ones for a sign of an unbounded problem.
_FAR_FROM_OPTIMAL = 1e-6  # A larger error raises the question whether there is an optimum.
_HIDDEN_COST = 1e-8  # Of the largest cost. Clarabel takes a smaller one for 0.
_SHARE_OF_GAP = 0.02  # The error may be this share of the gap. Scoring the plan adds its own.


@dataclass(frozen=True)
class _Answer:
    """A point, its value, and a lower bound.

    Attributes:
        multipliers: The duals of the rows, and then of the bounds.
        least_size: The gap is relative to the value, but to no less than this.
    """

    point: Array
    value: float
    bound: float
    multipliers: Array
    is_feasible: bool
    least_size: float

    @property
    def gap(self) -> float:
        return abs(self.value - self.bound) / max(self.least_size, abs(self.value))

    @property
    def error(self) -> float:
        return self.gap if self.is_feasible and math.isfinite(self.gap) else math.inf

    def or_better(self, other: "_Answer") -> "_Answer":
        """The point of either answer with the bound of either, whichever has the least error."""
        mixed = [
            replace(primal, bound=dual.bound, multipliers=dual.multipliers)
            for primal in (self, other)
            for dual in (self, other)
        ]
        return min(mixed, key=lambda answer: answer.error)


class ConicModel:
    """A continuous program with `epigraphs`. An epigraph that is in no row goes into the Hessian.

    Args:
        solver: It confirms that a program is infeasible or unbounded.
        caps_squares: Whether the rows may cap an epigraph, which that solver cannot check.

    Attributes:
        curvature: The cost of each variable's own square.
    """

    supports_integers = supports_basis = False

    def __init__(
        self,
        program: LinearProgram,
        solver: Solver,
        epigraphs: Epigraphs | None = None,
        caps_squares: bool = False,
    ) -> None:
        width = len(program.cost)
        self._solver = solver
        self._caps_squares = caps_squares
        self._cost = program.cost.copy()
        self._offset = program.offset
        self._matrix = sparse.csr_array(program.matrix)
        self._bounds = np.array(program.bounds)
        self._row_bounds = np.array(program.row_bounds)
        none = Epigraphs(sparse.csr_array((0, width)), np.empty(0), np.empty(0, int))
        self._epigraphs = epigraphs or none
        self.curvature = np.zeros(width)
        self._allowed_error = tolerances.CONIC_ERROR
        self._answer: _Answer | None = None

    def configure(self, **settings: Unpack[Settings]) -> None:
        """A loose `relative_gap` may save a second attempt. No other setting applies."""
        relative_gap = settings.get("relative_gap", 0)
        self._allowed_error = max(self._allowed_error, _SHARE_OF_GAP * relative_gap)

    def reset(self) -> None:
        """It keeps nothing to start from."""

    def set_column_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        self._bounds[:, columns] = lower, upper

    def set_row_bounds(self, rows: Indices, lower: Array, upper: Array) -> None:
        self._row_bounds[:, rows] = lower, upper

    def set_costs(self, columns: Indices, costs: Array) -> None:
        self._cost[columns] = costs

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        matrix = self._matrix.tolil()
        matrix[rows, columns] = values
        self._matrix = matrix.tocsr()

    def add_rows(self, matrix: Any, lower: Array, upper: Array) -> None:
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self._row_bounds = np.hstack([self._row_bounds, [lower, upper]])

    def solve(self, deadline: float = math.inf) -> LPStatus:
        """`STOPPED` is a numerical failure. At the deadline it raises `OutOfTime`."""
        self._answer = None
        point = np.zeros(len(self._cost))
        for attempt, room in enumerate(tolerances.CONIC_ROOMS):
            check_deadline(deadline)
            status, answer = self._solve_around(point, room, deadline)
            if answer.error < math.inf:
                self._answer = answer.or_better(self._answer or answer)
            is_in_doubt = attempt == 0 and (
                answer.error > _FAR_FROM_OPTIMAL or self._may_hide_ray()
            )
            if is_in_doubt and (verdict := self._why_no_optimum(status, deadline)):
                return verdict
            if self._answer and self._answer.error <= self._allowed_error:
                break
            if answer.gap < 1:  # Otherwise it may have diverged.
                point = answer.point
        return LPStatus.OPTIMAL if self._answer else LPStatus.STOPPED

    solve_decisively = solve

    def _solve_around(self, centre: Array, room: float, deadline: float) -> tuple[str, _Answer]:
        """Solve for the step from a point, with the rows widened. Gives Clarabel's status too."""
        epigraphs = self._epigraphs
        height, width = self._matrix.shape
        is_in_rows = np.bincount(self._matrix.indices, minlength=width) > 0
        in_cones = epigraphs.part(is_in_rows[epigraphs.owners])
        in_hessian = epigraphs.part(~is_in_rows[epigraphs.owners])
        centre = centre.copy()
        centre[in_hessian.owners] = 0
        hessian, slopes, level = self._objective_around(centre, in_hessian)

        # The rows and then the bounds. An epigraph in the Hessian is held at 0.
        rows = sparse.vstack([self._matrix, sparse.eye_array(width)], format="csr")
        units = self._units()
        lower, upper = np.hstack([self._row_bounds, self._bounds])
        lower[height + epigraphs.owners] = -np.inf
        lower[height + in_hessian.owners] = upper[height + in_hessian.owners] = 0

        # Clarabel wants ``constants - matrix @ step`` in a product of cones.
        rooms = np.repeat([room, 0], [height, width])
        is_equal = (lower == upper) & (rooms == 0)
        equal = np.flatnonzero(is_equal)
        above = np.flatnonzero(~is_equal & (upper < np.inf))
        below = np.flatnonzero(~is_equal & (lower > -np.inf))
        chosen = np.concatenate([equal, above, below])
        factors = np.repeat([1, -1], [len(equal) + len(above), len(below)]) / units[chosen]
        matrix = sparse.diags_array(factors) @ rows[chosen]
        sides = np.concatenate([upper[equal], upper[above], lower[below]])
        constants = factors * sides - matrix @ centre
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
        if len(in_cones.owners):
            cone_matrix, cone_constants, lengths = in_cones.cones(centre)
            matrix = sparse.vstack([matrix, cone_matrix])
            constants = np.append(constants, cone_constants)
            cones += map(clarabel.SecondOrderConeT, lengths)
        sizes = np.abs(factors * sides)
        size = float(np.median(np.append(sizes[sizes > tolerances.EQUAL_BOUNDS], 1)))
        widened = constants + np.pad(rooms[chosen], (0, len(constants) - len(chosen)))
        status, step, duals = _clarabel(
            hessian, slopes, matrix / size, widened / size, cones, size * units[height:], deadline
        )

        # The bound is the Lagrangian of the rows, less what its slope could gain near the point.
        with np.errstate(all="ignore"):
            duals /= size
            duals[np.flatnonzero(chosen >= height)] = 0
            bend = hessian @ step
            lagrangian = level + (slopes + bend / 2) @ step + duals @ (matrix @ step - constants)
            reduced_costs = bend + slopes + matrix.T @ duals
            point = centre + step
            to_bound = np.where(reduced_costs > 0, point - lower[height:], upper[height:] - point)
            reach = units[height:] + np.abs(point)
            bound = lagrangian - np.abs(reduced_costs) @ np.minimum(to_bound, reach)
            multipliers = np.bincount(chosen, -factors * duals[: len(chosen)], len(lower)) + 0.0
            multipliers[height:] = np.where(to_bound <= reach, reduced_costs, 0)
            point = np.clip(point, lower[height:], upper[height:])
            activities = self._matrix @ (centre + step)
            return status, self._judged(point, activities, bound, multipliers, room, units, size)

    def _judged(
        self,
        point: Array,
        activities: Array,
        bound: float,
        multipliers: Any,
        room: float,
        units: Array,
        size: float,
    ) -> _Answer:
        """The answer at a point. A typical number in the problem is `size` times its unit."""
        epigraphs = self._epigraphs
        row_units, column_units = np.split(units, [len(activities)])
        point[epigraphs.owners] = epigraphs.sums(point)[epigraphs.owners]
        excess = np.maximum(self._row_bounds[0] - activities, activities - self._row_bounds[1])
        allowed = (tolerances.SOLVER_FEASIBILITY + room) * row_units
        allowed += tolerances.CONIC_ROUND_OFF * (abs(self._matrix) @ abs(point) + size * row_units)

        # What the point gains by missing a row is added back.
        value = self._offset + float((self._cost + self.curvature * point) @ point)
        value += float(np.abs(multipliers[: len(excess)]) @ np.maximum(excess, 0))
        typical = size * column_units
        terms = np.abs(np.append(self._cost * typical, self.curvature * typical**2))
        least_size = max(1.0, terms[terms > 0].min()) if terms.any() else 1.0
        is_feasible = bool((excess <= allowed).all())
        return _Answer(point, value, bound, multipliers, is_feasible, least_size)

    def _objective_around(self, centre: Array, in_hessian: Epigraphs) -> tuple[Any, Array, float]:
        """The objective's Hessian, and its gradient and value at the centre."""
        prices = self._cost[in_hessian.owners]
        roots = in_hessian.roots @ centre + in_hessian.shifts
        hessian = in_hessian.roots.T @ sparse.diags_array(2 * prices) @ in_hessian.roots
        slopes = self._cost + 2 * (self.curvature * centre + in_hessian.roots.T @ (prices * roots))
        slopes[in_hessian.owners] = 0
        level = self._offset + (self._cost + self.curvature * centre) @ centre + prices @ roots**2
        return hessian + sparse.diags_array(2 * self.curvature), slopes, level

    def _units(self) -> Array:
        """Units for the rows and then the variables. Clarabel itself scales by at most 1e4."""
        height, width = self._matrix.shape
        costs = sparse.csr_array(self._cost[None])
        cells = sparse.vstack([self._matrix, self._epigraphs.roots, costs], format="coo")
        units = coarse_units(cells.row, cells.col, cells.data, cells.shape)
        return np.append(units[width : width + height], units[:width])

    def _may_hide_ray(self) -> bool:
        """Whether a cost that could fall for ever is so small that Clarabel takes it for 0."""
        lower, upper = self._bounds
        is_open = np.isinf(np.where(self._cost > 0, lower, upper)) & (self._cost != 0)
        is_open[self._epigraphs.owners] = False
        squares = self._epigraphs.roots.power(2).sum(axis=1) * self._cost[self._epigraphs.owners]
        largest = np.abs(np.concatenate([self._cost, self.curvature, squares])).max()
        return bool((np.abs(self._cost[is_open]) < _HIDDEN_COST * largest).any())

    def _why_no_optimum(self, status: str, deadline: float) -> LPStatus | None:
        """Infeasible or unbounded, as far as LPs can confirm it."""
        if self._caps_squares and status == "PrimalInfeasible":
            return LPStatus.INFEASIBLE
        bounds, row_bounds = (tuple(box) for box in (self._bounds, self._row_bounds))
        program = LinearProgram.continuous(self._cost, bounds, self._matrix, row_bounds)
        free_of_cost = self._solver.load(replace(program, cost=np.zeros(len(self._cost))))
        if free_of_cost.solve_decisively(deadline) is LPStatus.INFEASIBLE:
            return LPStatus.INFEASIBLE
        curved = sparse.eye_array(len(self._cost), format="csr")[self.curvature > 0]
        flat = sparse.vstack([self._epigraphs.roots, curved])
        return LPStatus.UNBOUNDED if self._solver.finds_ray(program, flat) else None

    @property
    def _solution(self) -> _Answer:
        assert self._answer is not None
        return self._answer

    @property
    def error(self) -> float:
        """How far apart the value and the bound are, relative to their size."""
        return self._solution.error

    def objective_value(self) -> float:
        """The lower bound."""
        return float(self._solution.bound)

    def has_feasible_point(self) -> bool:
        return False

    def values(self) -> Array:
        return self._solution.point

    def row_duals(self) -> Array:
        return self._solution.multipliers[: self._matrix.shape[0]]

    def reduced_costs(self) -> Array:
        return self._solution.multipliers[self._matrix.shape[0] :]


def _clarabel(
    hessian: Any,
    slopes: Array,
    matrix: Any,
    constants: Array,
    cones: list[Any],
    units: Array,
    deadline: float,
) -> tuple[str, Array, Array]:
    """Clarabel's status, its point and its duals. It sees the variables in these units."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # Results must not depend on the number of cores.
    settings.time_limit = max(deadline - time.monotonic(), 0)
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerances.CONIC_AIM
    settings.tol_infeas_abs = settings.tol_infeas_rel = tolerances.CONIC_AIM
    scale = sparse.diags_array(units)
    hessian = scale @ hessian @ scale
    costs = np.abs(np.append(slopes * units, hessian.diagonal()))
    unit = max(cost_unit(costs), costs.max(initial=0) / _LARGEST_COST)
    objective = sparse.triu(hessian / unit, format="csc"), slopes * units / unit
    constraints = sparse.csc_array(matrix @ scale), constants, cones
    solution = clarabel.DefaultSolver(*objective, *constraints, settings).solve()
    logger.debug("Clarabel: %s after %d iterations", solution.status, solution.iterations)
    if str(solution.status) == "MaxTime":
        raise OutOfTime
    with np.errstate(over="ignore"):  # A failed solve may have diverged.
        return str(solution.status), units * solution.x, unit * np.array(solution.z)
