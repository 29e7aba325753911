"""The master problem: the lowest risk that the cuts so far allow.

    minimise    constant + cost @ x + weights @ theta
    subject to  the first-stage constraints and the feasibility cuts, on x
                the optimality cuts, each of which bounds one theta by an affine function of (x, u)

`optimality_cuts` explains theta, the thresholds u, and the means m that some cuts go through.

A solver's tolerances are absolute, and would mean nothing on costs of 1e8 or of 1e-4. So `Scaling`
centres and scales the LP at a plan.
"""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import tolerances
from ..._checks import Array, Indices, Mask
from ...backend import OutOfTime
from ...errors import SolveError
from ..form.first_stage import FeasibleRegion, rounded_and_clipped
from ..lp.mip import solve_mip
from ..lp.model import Box, LinearProgram, LPStatus
from .optimality_cuts import CutAggregator, OptimalityCuts

_MAX_IDLE_SOLVES = 8  # A cut that is slack for longer is dropped. `StoredCuts` can restore it.
_PERMANENT = -math.inf  # The idle count of a row that is never dropped.
_MAX_DESCENT = 1e6  # The longest scaled step assumed along a slope that the solver took for 0.
_MAX_NODES = 100_000  # Branching need not end if an integer variable lacks a bound.

_UNIT_SHARE = 1e-2  # Of the risk. The differences that matter near an optimum are about this size.
_MIN_SLOPE = 1e-5  # Scaled slopes are kept this large, far above the solver's dual tolerance.
_MIN_SHRINK = 1e-4  # To keep them so the unit shrinks, but no further: costs would be too large.
_MIN_RATIO = 1e-2  # A risk that has fallen to this share needs finer units.
_MAX_RATIO = 1e9  # Larger scaled numbers leave no digits for the solver's tolerance.


@dataclass(frozen=True)
class Scaling:
    """The solver sees ``(plan - origin) / sizes`` and ``(cost - level) / unit``.

    `ranges` are how far each variable may plausibly move. They equal `sizes`, except that integer
    variables stay unscaled. `risk` and `typical_slope`, which is in scaled units, are those at the
    plan around which the scaling was made.
    """

    origin: Array
    sizes: Array
    ranges: Array
    level: float
    unit: float
    risk: float
    typical_slope: float

    @classmethod
    def around(
        cls, plan: Array, risk: float, level: float, slopes: Array, region: FeasibleRegion
    ) -> "Scaling":
        """The scaling for a plan with this risk, near which costs have slopes of these sizes."""
        unit = _UNIT_SHARE * max(1.0, abs(risk))
        nonzero = np.abs(plan[np.abs(plan) > tolerances.SOLVER_ZERO])
        ranges = np.maximum(np.abs(plan), nonzero.mean() if nonzero.size else 1.0)
        sloped = slopes > tolerances.SLOPE_ZERO * slopes.max(initial=0)
        ranges[sloped] = np.maximum(ranges[sloped], _MIN_SLOPE * unit / slopes[sloped])
        widths = region.bounds[1] - region.bounds[0]
        ranges = np.where(widths > 0, np.minimum(ranges, widths), 1.0)
        # Integer variables cannot be stretched to keep their slopes large, so the unit shrinks.
        unscaled = region.integer & sloped & (ranges > 1)
        if unscaled.any():
            unit = float(np.clip(slopes[unscaled].min() / _MIN_SLOPE, _MIN_SHRINK * unit, unit))
        origin = np.where(region.integer, np.round(plan), plan)
        typical_slope = float((slopes * ranges).sum()) / unit / max(sloped.sum(), 1) or 1.0
        sizes = np.where(region.integer, 1.0, ranges)
        return cls(origin, sizes, ranges, level, unit, risk, typical_slope)

    def scaled(self, box: Box) -> Box:
        return (box[0] - self.origin) / self.sizes, (box[1] - self.origin) / self.sizes

    def unscaled(self, point: Array) -> Array:
        return self.origin + self.sizes * point

    def suits(self, plan: Array, risk: float) -> bool:
        """Whether the neighbourhood of this plan is resolved well enough."""
        distance = (np.abs(plan - self.origin) / self.ranges).max(initial=0)
        change = max(1, abs(risk)) / max(1, abs(self.risk))
        return bool(distance < _MAX_RATIO and _MIN_RATIO < change < _MAX_RATIO)


@dataclass(frozen=True)
class Candidate:
    """A master's plan, and its bound on the risk of all plans in the box it was given."""

    plan: Array
    bound: float


class Master:
    """A linear program over (x, u, m, theta), kept warm between solves."""

    def __init__(self, region: FeasibleRegion, aggregator: CutAggregator, scaling: Scaling) -> None:
        self._region = region
        self.scaling = scaling
        self.aggregator = aggregator
        cost = aggregator.total_weight * region.form.plan.cost.base
        constant = aggregator.total_weight * float(region.form.constant.base[0])
        self._width = len(cost)
        weights = aggregator.weights
        self._offset = constant + float(cost @ scaling.origin) + scaling.level * weights.sum()
        no_cost = np.zeros(aggregator.threshold_count + aggregator.mean_count)
        self._objective = np.concatenate([cost * scaling.sizes / scaling.unit, no_cost, weights])
        self._columns = len(self._objective)
        free = np.full(self._columns, np.inf)
        no_rows = np.empty((0, len(free))), (np.empty(0), np.empty(0))
        program = LinearProgram.continuous(self._objective, (-free, free), *no_rows)
        self._model = region.form.solver.load(program, presolve=False, simplex=True)
        self._model.configure(feasibility_tolerance=tolerances.STRICT_FEASIBILITY)
        # With few cuts a round, it takes many rounds to describe the risk in all directions.
        cuts_per_round = len(weights) + aggregator.mean_count
        self._max_idle_solves = max(_MAX_IDLE_SOLVES, self._width / cuts_per_round)
        self._idle_solves = np.empty(0)  # For each row, since it was last binding.
        self._region_rows = 0
        self._solution: Array | None = None
        self.add_feasibility_cuts()

    def add_feasibility_cuts(self) -> None:
        """Add the region's rows that are new. The first call adds the first-stage constraints."""
        matrix, lower, upper = self._region.rows(self._region_rows)
        self._region_rows += len(lower)
        shift = matrix @ self.scaling.origin
        self._add_rows(matrix * self.scaling.sizes, lower - shift, upper - shift, _PERMANENT)

    def add_optimality_cuts(self, cuts: OptimalityCuts) -> int:
        """Add the cuts that the last solution violates, and return their number."""
        scaling = self.scaling
        width = self._width
        origin = np.append(scaling.origin, np.full(len(cuts.point) - width, scaling.level))
        lower = (cuts.values + cuts.slopes @ (origin - cuts.point) - scaling.level) / scaling.unit
        rows = np.eye(len(lower), self._columns, k=self._columns - len(lower))
        rows[:, : len(origin)] -= cuts.slopes
        rows[:, :width] *= scaling.sizes / scaling.unit
        if self._solution is not None:
            violated = rows @ self._solution < lower - 2 * tolerances.STRICT_FEASIBILITY
            rows = rows[violated]
            lower = lower[violated]
        self._add_rows(rows, lower, np.full(len(lower), np.inf), 0)
        return len(lower)

    def _add_rows(self, rows: Any, lower: Array, upper: Array, idle_solves: float) -> None:
        if len(lower):
            self._model.add_rows(rows, lower, upper)
            self._idle_solves = np.append(self._idle_solves, np.full(len(lower), idle_solves))

    def solve(self, box: Box, deadline: float = math.inf) -> Candidate | None:
        """The best plan in the box, or None. Its bound is -inf if the LP has no optimum."""
        model = self._model
        lower, upper = self.scaling.scaled(box)
        model.set_column_bounds(np.arange(self._width, dtype=np.int32), lower, upper)
        self._solution = None
        status = model.solve(deadline)
        if status is LPStatus.STOPPED:
            raise OutOfTime
        if status is not LPStatus.OPTIMAL and np.isfinite(upper - lower).all():
            model.reset()  # A warm start may fail where a cold one does not.
            status = model.solve(deadline)
        if status is LPStatus.INFEASIBLE:
            return None
        if status is not LPStatus.OPTIMAL:
            return Candidate(self.scaling.origin, -math.inf)
        point = model.values()
        self._note_solution(point, binding=model.row_duals() != 0)
        plan = rounded_and_clipped(self.scaling.unscaled(point[: self._width]), box)
        # The solver takes tiny slopes for 0, so the true optimum may be lower by this much.
        descent = min(float((upper - lower).max(initial=0)), _MAX_DESCENT)
        error = descent * model.dual_infeasibility()
        return Candidate(plan, self._offset + self.scaling.unit * (model.objective_value() - error))

    def forget_basis(self) -> None:
        self._model.reset()

    def _note_solution(self, point: Array, binding: Mask) -> None:
        self._solution = point
        idle = self._idle_solves
        self._idle_solves = np.where(binding, np.minimum(idle, 0), idle + 1)

    def peek_bound(self, deadline: float = math.inf) -> float:
        """Its bound on all plans. A copy finds it, so that the course of the solve is unchanged."""
        twin = copy.copy(self)
        twin._model = self._region.form.solver.load(self._model.program())
        twin._model.configure(feasibility_tolerance=tolerances.STRICT_FEASIBILITY)
        with suppress(SolveError, OutOfTime):
            if candidate := twin.solve(self._region.bounds, deadline):
                return candidate.bound
        return -math.inf

    def drop_idle_cuts(self) -> None:
        """Drop the optimality cuts that have long been slack."""
        idle = np.flatnonzero(self._idle_solves > self._max_idle_solves)
        if len(idle):
            self._delete_rows(self._droppable(idle))

    def _droppable(self, idle: Indices) -> Indices:
        """The idle rows whose slack is basic. Dropping another would lose the warm start."""
        if not self._model.supports_basis:
            return idle
        basic = np.zeros(self._columns + len(self._idle_solves), bool)
        with suppress(SolveError):  # If the basis cannot be factorised, no cut is dropped.
            basic[self._model.basic_variables()] = True
        return idle[basic[self._columns + idle]]

    def _delete_rows(self, rows: Indices) -> None:
        self._model.delete_rows(rows)
        self._idle_solves = np.delete(self._idle_solves, rows)

    def keep_binding_cuts(self) -> None:
        """Make the cuts that proved the last bound permanent, so that it stays proved."""
        self._idle_solves[self._idle_solves == 0] = _PERMANENT

    def solve_integer(self, allowed_gap: float, deadline: float) -> Candidate | None:
        """The best integer plan, to within `allowed_gap`. At the deadline only its bound holds."""
        region = self._region
        relaxation = self._model.program()
        lower, upper = relaxation.bounds
        lower[: self._width], upper[: self._width] = self.scaling.scaled(region.bounds)
        integer = np.pad(region.integer, (0, self._columns - self._width))
        model = region.form.solver.load(
            replace(relaxation, bounds=(lower, upper), integer=integer),
            relative_gap=0.0,
            absolute_gap=allowed_gap / self.scaling.unit,
        )
        if np.isinf((upper - lower)[integer]).any():
            model.configure(node_limit=_MAX_NODES)
        result = solve_mip(model, integer, deadline)
        self._solution = None
        if result.bound == math.inf:
            return None
        point = np.zeros(self._width) if result.point is None else result.point[: self._width]
        plan = region.without_round_off(self.scaling.unscaled(point))
        return Candidate(plan, self._offset + self.scaling.unit * result.bound)
