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
from .solver import Solver

_ATTEMPTS = 4  # Each starts from the last one's point. Later ones hardly ever do better.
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

    def cones(self, point: Array, sizes: Array) -> tuple[Any, Array, list[Any]]:
        """Second-order cones on the step from a point, for sums of squares of about these sizes.

        With c the size, ``r @ r <= t`` is the same as ``|(t/c - 1, 2 r/sqrt(c))| <= t/c + 1``.
        """
        columns, counts = np.unique(self.owners, return_counts=True)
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
        for _ in range(_ATTEMPTS):
            check_deadline(deadline)
            status, answer = self._solve_around(point, deadline)
            if answer.error < (self._answer.error if self._answer else math.inf):
                self._answer = answer
            if answer.error <= tolerances.CONIC_ERROR:
                break
            if not self._answer and (verdict := self._why_no_optimum(status, deadline)):
                return verdict
            if np.isfinite(answer.point).all():
                point = answer.point
        return LPStatus.OPTIMAL if self._answer else LPStatus.STOPPED

    solve_decisively = solve

    def _solve_around(self, centre: Array, deadline: float) -> tuple[str, _Answer]:
        """Solve for the step from a point. Returns Clarabel's status too."""
        epigraphs = self._epigraphs
        width = len(centre)
        is_in_rows = np.bincount(self._matrix.indices, minlength=width) > 0
        in_cones = epigraphs.part(is_in_rows[epigraphs.owners])
        in_hessian = epigraphs.part(~is_in_rows[epigraphs.owners])

        # The objective. An epigraph in the Hessian is held at 0.
        centre = centre.copy()
        centre[in_hessian.owners] = 0
        prices = self._cost[in_hessian.owners]
        roots = in_hessian.roots @ centre + in_hessian.shifts
        hessian = in_hessian.roots.T @ sparse.diags_array(2 * prices) @ in_hessian.roots
        hessian = hessian + sparse.diags_array(2 * self.curvature)
        slopes = self._cost + 2 * (self.curvature * centre + in_hessian.roots.T @ (prices * roots))
        slopes[in_hessian.owners] = 0
        level = self._offset + (self._cost + self.curvature * centre) @ centre + prices @ roots**2

        # The constraints, as ``constants - matrix @ step`` in a product of cones.
        rows = sparse.vstack([self._matrix, sparse.eye_array(width)], format="csr")
        lower, upper = np.hstack([self._row_bounds, self._bounds])
        lower[rows.shape[0] - width + epigraphs.owners] = -np.inf
        held = rows.shape[0] - width + in_hessian.owners
        lower[held] = upper[held] = 0
        equal = np.flatnonzero(lower == upper)
        above = np.flatnonzero((lower != upper) & (upper < np.inf))
        below = np.flatnonzero((lower != upper) & (lower > -np.inf))
        chosen = np.concatenate([equal, above, below])
        signs = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
        matrix = sparse.diags_array(signs) @ rows[chosen]
        sides = np.concatenate([upper[equal], upper[above], -lower[below]])
        constants = sides - matrix @ centre
        cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(signs) - len(equal))]
        if len(in_cones.owners):
            sums = in_cones.sums(centre)
            typical = sums[in_cones.owners].mean() or 1.0
            sizes = np.maximum(sums, _SMALLEST_CONE * typical) if sums.any() else np.ones(width)
            cone_matrix, cone_constants, more_cones = in_cones.cones(centre, sizes)
            matrix = sparse.vstack([matrix, cone_matrix])
            constants = np.append(constants, cone_constants)
            cones += more_cones

        problem = sparse.triu(hessian, format="csc"), slopes, sparse.csc_array(matrix), constants
        solution = clarabel.DefaultSolver(*problem, cones, _settings(deadline)).solve()
        logger.debug("Clarabel: %s after %d iterations", solution.status, solution.iterations)
        if str(solution.status) == "MaxTime":
            raise OutOfTime

        # The bound is the dual's value, less what its residual could hide near the point.
        with np.errstate(all="ignore"):
            step, duals = np.array(solution.x), np.array(solution.z)
            point = centre + step
            bend = hessian @ step
            residual = np.abs(bend + slopes + matrix.T @ duals)
            reach = np.minimum(1 + np.abs(point), self._bounds[1] - self._bounds[0])
            bound = level - step @ bend / 2 - constants @ duals - residual @ reach
            activities = rows @ point
            allowed = tolerances.CONIC_ROUND_OFF * (abs(rows) @ np.abs(point))
            excess = np.maximum(lower - activities, activities - upper) - allowed
            value = level + (slopes + bend / 2) @ step
            point[epigraphs.owners] = epigraphs.sums(point)[epigraphs.owners]
        multipliers = np.bincount(chosen, -signs * duals[: len(signs)], len(lower)).astype(float)
        is_feasible = bool((excess <= tolerances.SOLVER_FEASIBILITY).all())
        return str(solution.status), _Answer(point, value, bound, multipliers, is_feasible)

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


def _settings(deadline: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # Results must not depend on the number of cores.
    settings.time_limit = max(deadline - time.monotonic(), 0)
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerances.CONIC_AIM
    return settings
