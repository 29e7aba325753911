"""A plan that the user gives a solve to start from. The result is never worse on the sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .. import tolerances
from .._checks import Array
from ..backend import (
    Backend,
    OutOfTime,
    RiskConstraint,
    SampledProblem,
    SolveOptions,
    SolveResult,
    Status,
)
from ..errors import InputError, warn
from ..parallel.tasks import infeasible_message
from ..policy import Policy
from ..risk.measure import RiskMeasure, risk_of

_UNUSED = "The start is not used."


def first_stage_feasible(backend: Backend, plan: Array) -> Array | None:
    """The plan without its round-off, or None and a warning if it breaks the first stage."""
    try:
        return backend.checked_plan(plan)
    except InputError as error:
        warn(f"{_UNUSED} {error}")
        return None


@dataclass(frozen=True)
class Start:
    """A plan that is feasible on the sample, and its risk there.

    Attributes:
        risk: It is inf if time ran out before the plan was scored. It may then be infeasible.
        is_exact: Whether it meets the risk constraints without any tolerance.
    """

    plan: Array
    risk: float
    is_exact: bool
    policy: Policy | None

    @classmethod
    def scored(
        cls,
        plan: Array,
        policy: Policy | None,
        problem: SampledProblem,
        weights: Array,
        risk: RiskMeasure,
        constraints: Sequence[RiskConstraint],
        options: SolveOptions,
    ) -> "Start | None":
        """The start, or None and a warning if it is infeasible or breaks a risk constraint."""
        try:
            outcomes = problem.evaluate(plan, options.with_grace().deadline)
        except OutOfTime:
            return cls(plan, math.inf, is_exact=False, policy=policy)
        if share := outcomes.infeasible_share(weights):
            warn(f"{_UNUSED} {infeasible_message(share, outcomes.fault)}")
            return None
        tolerance = min(options.tolerance, tolerances.DEFAULT_GAP)
        is_exact = True
        for number, constraint in enumerate(constraints, start=1):
            values = outcomes.of(constraint.expression)
            if not constraint.met(values, weights, tolerance, tolerances.SOLVER_VIOLATION):
                warn(f"{_UNUSED} It breaks limit {number} in this sample.")
                return None
            is_exact &= constraint.met(values, weights, 0, 0)
        return cls(plan, risk_of(risk, outcomes.costs, weights), is_exact, policy)

    def improved(
        self,
        problem: SampledProblem,
        risk: RiskMeasure,
        constraints: Sequence[RiskConstraint],
        options: SolveOptions,
    ) -> SolveResult:
        """The result of a solve from this start, or the start as it came if time has run out."""
        if self.risk == math.inf:
            method, _ = problem.route(risk, constraints)
            return SolveResult(
                Status.TIME_LIMIT, self.plan, math.inf, -math.inf, method, policy=self.policy
            )
        options.log_bounds("start", -math.inf, self.risk)
        solved = problem.solve(risk, replace(options, warm_start=True), self.plan, constraints)
        return self._or_better(solved, options)

    def _or_better(self, solved: SolveResult, options: SolveOptions) -> SolveResult:
        """The solve's result, with this plan in place of a worse one."""
        if solved.upper <= self.risk:
            return solved
        if self.risk == -math.inf:
            return SolveResult.unbounded(solved.method, "The start's recourse alone is unbounded.")
        if solved.status is Status.LOCALLY_OPTIMAL:
            message = f"{solved.message} It did not improve on the start, which is returned."
            return replace(solved, plan=self.plan, upper=self.risk, message=message)
        # A plan that uses the tolerance on a constraint may beat a true bound.
        lower = solved.lower if self.is_exact else min(solved.lower, self.risk)
        result = SolveResult.between(lower, self.risk, self.plan, solved.method, options)
        prices = solved.prices if result.status is Status.OPTIMAL else ()
        return replace(result, policy=self.policy, prices=prices)
