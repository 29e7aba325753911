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
    policy: Policy | None = None

    @classmethod
    def scored(
        cls,
        plan: Array,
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
            return cls(plan, math.inf, is_exact=False)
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
        return cls(plan, risk_of(risk, outcomes.costs, weights), is_exact)

    def or_better(self, solved: SolveResult, options: SolveOptions) -> SolveResult:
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
        found = SolveResult.between(lower, self.risk, self.plan, solved.method, options)
        prices = solved.prices if found.status is Status.OPTIMAL else ()
        return replace(found, policy=self.policy, prices=prices)
