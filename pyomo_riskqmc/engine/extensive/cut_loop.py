"""Solving an extensive form, with cutting planes for a measure that has no exact linear form.

This is Kelley's method ("The cutting-plane method for solving convex programs"), except that we cut
at the plan's optimal recourse and not at the solver's. So the number of cuts grows with the size of
the plan, and not with that of the sample. Both back ends use this loop.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ... import tolerances
from ..._checks import Array
from ..._progress import Progress
from ...backend import Outcomes, SolveOptions, SolveResult
from ..lp.mip import SolverResult
from .risk_rows import RiskRows

_METHOD = "extensive"
MAX_ROUNDS = 5000  # A safeguard. The test for idle rounds normally ends a stalled loop far sooner.
_IDLE_ROUNDS = 20  # Allowed without progress, plus four for each variable: each needs its cuts.
_LEAST_PROGRESS = 100  # A round that moves no bound by the allowed gap over this is idle.
_FIRST_REACH = 1e2  # While too few cuts leave the problem unbounded, the plan is kept in a box.
_REACH_GROWTH = 100  # The box grows by this whenever the best plan in it has been found.
_LAST_REACH = 1e12  # Beyond this, the solver's tolerances mean nothing.


class Relaxation(Protocol):
    """An extensive form in a solver. Each solve first takes in the new cuts of its `RiskRows`."""

    def solve(self, options: SolveOptions, reach: float = math.inf) -> SolverResult:
        """Solve, with the plan kept to ``box_within(bounds, reach)``. The point is the plan."""

    def outcomes(self) -> Outcomes:
        """The outcomes at the last solution. Recourse that the measure ignores may be poor."""


# From a solver's plan, its outcomes and a deadline, to the rounded plan and its best outcomes.
# At the deadline it returns the solver's outcomes, which the plan can also achieve.
Scorer = Callable[[Array, Outcomes, float], tuple[Array, Outcomes]]


def refine(
    risk_rows: RiskRows,
    relaxation: Relaxation,
    score: Scorer,
    options: SolveOptions,
    max_rounds: int = MAX_ROUNDS,
) -> SolveResult:
    """Solve, score the plan, and cut at its outcomes, until the bounds meet or stop moving."""
    lower, upper = -math.inf, math.inf
    incumbent = best_outcomes = None
    incumbent_is_exact = True  # Whether it meets the risk constraints without any tolerance.
    last_values = np.empty(0)
    reach = _FIRST_REACH
    idle_rounds = 0
    for done in range(1, max_rounds + 1):
        last_lower, last_upper = lower, upper

        # 1. Solve the relaxation, within a box if it is still unbounded.
        result = relaxation.solve(options)
        if result.bound == math.inf and incumbent is None:
            return SolveResult.infeasible(_METHOD)
        boxed = result.value == -math.inf and not risk_rows.complete
        if boxed:
            result = relaxation.solve(options, reach)
        elif result.bound < math.inf:
            lower = max(lower, result.bound)
        if result.value == -math.inf:
            return SolveResult.unbounded(_METHOD)

        # 2. Score its plan, and cut at the plan's outcomes.
        converged = True
        if result.point is not None:
            deadline = options.with_grace().deadline
            plan, outcomes = score(result.point, relaxation.outcomes(), deadline)
            values = np.concatenate([outcomes.costs, *outcomes.constrained_values])
            repeated = np.array_equal(values, last_values)
            stalled = repeated or idle_rounds > _IDLE_ROUNDS + 4 * len(plan)
            last_values = values
            round_off = tolerances.RISK_CONSTRAINT_ROUND_OFF
            if risk_rows.complete or stalled:  # Any violation that is left is the solver's doing.
                round_off = tolerances.SOLVER_FEASIBILITY
            risk = risk_rows.objective(outcomes)
            if risk < upper and risk_rows.met(outcomes, options.tolerance, round_off):
                incumbent = plan
                best_outcomes = outcomes
                incumbent_is_exact = risk_rows.met(outcomes, 0, 0)
                upper = risk
            least_step = options.allowed_gap(result.bound) / _LEAST_PROGRESS
            progressed = lower > last_lower + least_step or upper < last_upper - least_step
            idle_rounds = 0 if progressed else idle_rounds + 1
            converged = stalled or options.gap_closed(result.bound, upper)
            risk_rows.refine(outcomes)
        options.progress(Progress("solve", done, note=f"{len(risk_rows.weights):,} scenarios"))
        options.log_bounds(f"extensive form, round {done}", lower, upper)

        # 3. Stop, or enlarge a box that has nothing more to teach.
        if upper == -math.inf:
            return SolveResult.unbounded(_METHOD)
        if risk_rows.complete or options.expired() or (converged and not boxed):
            break
        if converged:
            reach *= _REACH_GROWTH
            idle_rounds = 0
        if reach > _LAST_REACH:
            if incumbent is None or np.abs(incumbent).max(initial=0) < _LAST_REACH / 2:
                break
            reason = f"It still improves at plans of size {_LAST_REACH:g}."
            return SolveResult.unbounded(_METHOD, reason)
    if not incumbent_is_exact:  # A plan that uses the tolerance on a constraint may beat the bound.
        lower = min(lower, upper)
    solved = SolveResult.between(lower, upper, incumbent, _METHOD, options)
    if best_outcomes is None or not risk_rows.risk_constraints:
        return solved
    return replace(solved, risks=risk_rows.risks(best_outcomes), outcomes=best_outcomes)
