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
from ..._checks import Array, Indices, Mask
from ..._progress import logger
from ...backend import OutOfTime, check_deadline
from .model import LinearProgram, LPStatus, Settings
from .scaling import coarse_units, cost_unit
from .solver import Solver

_LARGEST_COST = 1e3  # Clarabel takes much larger ones for a sign of an unbounded problem.
_FAR_FROM_OPTIMAL = 1e-6  # A larger error raises the question whether there is an optimum.
_SMALLEST_CONE = 1e-6  # Of the mean one. A cone whose squares are 0 needs a scale too.


@dataclass(frozen=True)
class Epigraphs:
    """Each ``z[j]`` is at least the sum of ``(roots @ z + shifts)**2`` where `owners` is j."""

    roots: Any
    shifts: Array
    owners: Indices

    def part(self, chosen: Mask) -> "Epigraphs":
        return Epigraphs(self.roots[chosen], self.shifts[chosen], self.owners[chosen])

    def sums(self, point: Array) -> Array:
        """Each variable's sum of squares, which is 0 if it owns none."""
        squares = (self.roots @ point + self.shifts) ** 2
        return np.bincount(self.owners, squares, len(point)).astype(float)

    def cones(self, point: Array) -> tuple[Any, Array, list[Any]]:
        """Second-order cones on the step from a point, scaled by the sums of squares there.

        For any size c, ``r @ r <= t`` is the same as ``|(t/c - 1, 2 r/sqrt(c))| <= t/c + 1``.
        """
        columns, counts = np.unique(self.owners, return_counts=True)
        sums = self.sums(point)
        sizes = np.maximum(sums, _SMALLEST_CONE * sums[columns].mean()) if sums.any() else sums + 1
        cells = np.arange(len(columns)), columns
        on_sum = sparse.csr_array((1 / sizes[columns], cells), shape=(len(columns), len(point)))
        factors = 2 / np.sqrt(sizes[self.owners])
        matrix = sparse.vstack([on_sum, on_sum, sparse.diags_array(factors) @ self.roots], "csr")
        ones = np.ones(len(columns))
        constants = matrix @ point + np.concatenate([ones, -ones, factors * self.shifts])
        order = np.argsort(np.concatenate([columns, columns, self.owners]), kind="stable")
        cones = [clarabel.SecondOrderConeT(count + 2) for count in counts.tolist()]
        return -matrix[order], constants[order], cones


@dataclass(frozen=True)
class _Answer:
    """A point, its value, a lower bound, and the multipliers of the rows and then the bounds."""

    point: Array
    value: float
    bound: float
    multipliers: Array
    is_feasible: bool

    @property
    def error(self) -> float:
        gap = abs(self.value - self.bound) / max(1, abs(self.value))
        return gap if self.is_feasible and math.isfinite(gap) else math.inf


class ConicModel:
    """A continuous program, with `epigraphs`. One that is in no row goes into the Hessian.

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
        self._answer: _Answer | None = None

    def configure(self, **settings: Unpack[Settings]) -> None:
        """It always solves as accurately as it can."""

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
            if answer.error < (self._answer.error if self._answer else math.inf):
                self._answer = answer
            if answer.error <= tolerances.CONIC_ERROR:
                break
            is_lost = attempt == 0 and answer.error > _FAR_FROM_OPTIMAL
            if is_lost and (verdict := self._why_no_optimum(status, deadline)):
                return verdict
            if self._answer and self._answer.error < 1:
                point = self._answer.point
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
        lower[:height] -= room * units[:height]
        upper[:height] += room * units[:height]
        lower[height + epigraphs.owners] = -np.inf
        lower[height + in_hessian.owners] = upper[height + in_hessian.owners] = 0

        # Clarabel wants ``constants - matrix @ step`` in a product of cones.
        equal = np.flatnonzero(lower == upper)
        above = np.flatnonzero((lower != upper) & (upper < np.inf))
        below = np.flatnonzero((lower != upper) & (lower > -np.inf))
        chosen = np.concatenate([equal, above, below])
        factors = np.repeat([1, -1], [len(equal) + len(above), len(below)]) / units[chosen]
        matrix = sparse.diags_array(factors) @ rows[chosen]
        sides = np.concatenate([upper[equal], upper[above], lower[below]])
        constants = factors * sides - matrix @ centre
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
        if len(in_cones.owners):
            cone_matrix, cone_constants, more_cones = in_cones.cones(centre)
            matrix = sparse.vstack([matrix, cone_matrix])
            constants = np.append(constants, cone_constants)
            cones += more_cones
        sizes = np.abs(factors * sides)
        size = float(np.median(np.append(sizes[sizes > tolerances.EQUAL_BOUNDS], 1)))
        status, step, duals = _clarabel(
            hessian, slopes, matrix / size, constants / size, cones, size * units[height:], deadline
        )

        # The bound is the dual's value, less what its residual could hide near the point.
        with np.errstate(all="ignore"):
            duals /= size
            bend = hessian @ step
            residual = np.abs(bend + slopes + matrix.T @ duals)
            point = np.clip(centre + step, lower[height:], upper[height:])
            reach = np.minimum(units[height:] + np.abs(point), (upper - lower)[height:])
            bound = level - step @ bend / 2 - constants @ duals - residual @ reach
            point[epigraphs.owners] = epigraphs.sums(point)[epigraphs.owners]
            value = self._offset + float((self._cost + self.curvature * point) @ point)
            activities = self._matrix @ (centre + step)
            excess = np.maximum(self._row_bounds[0] - activities, activities - self._row_bounds[1])
            excess -= tolerances.CONIC_ROUND_OFF * (abs(self._matrix) @ np.abs(point))
            multipliers = np.bincount(chosen, -factors * duals[: len(chosen)], len(lower))
        is_feasible = bool(
            (excess <= (tolerances.SOLVER_FEASIBILITY + room) * units[:height]).all()
        )
        return status, _Answer(point, value, bound, multipliers.astype(float), is_feasible)

    def _objective_around(self, centre: Array, in_hessian: Epigraphs) -> tuple[Any, Array, float]:
        """Its Hessian, its gradient and its value."""
        prices = self._cost[in_hessian.owners]
        roots = in_hessian.roots @ centre + in_hessian.shifts
        hessian = in_hessian.roots.T @ sparse.diags_array(2 * prices) @ in_hessian.roots
        slopes = self._cost + 2 * (self.curvature * centre + in_hessian.roots.T @ (prices * roots))
        slopes[in_hessian.owners] = 0
        level = self._offset + (self._cost + self.curvature * centre) @ centre + prices @ roots**2
        return hessian + sparse.diags_array(2 * self.curvature), slopes, level

    def _units(self) -> Array:
        """Of the rows and then the variables. Clarabel's own scaling stops at a factor of 1e4."""
        height, width = self._matrix.shape
        cells = sparse.vstack([self._matrix, self._epigraphs.roots], format="coo")
        units = coarse_units(cells.row, cells.col, cells.data, cells.shape)
        return np.append(units[width : width + height], units[:width])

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
