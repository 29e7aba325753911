"""The matrix engine behind the back-end contract: the choice of method, and the final status."""

import math
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from .._checks import Array
from ..errors import warn
from ..risk.measure import RiskMeasure, risk_of
from ..sampling.scenarios import Scenarios
from . import highs
from .contract import Effort, Outcomes, Solved, Status
from .decomposition import GRACE_SECONDS, decompose
from .diagnosis import checked_plan, explain_infeasible
from .extensive import linear_terms, solve_extensive
from .form import MatrixForm
from .layout import Layout
from .recourse import Recourse
from .sample import Sample, merge_repeats

# The extensive forms up to these sizes are solved faster whole.
_SMALL_FIXED, _SMALL_RANDOM, _SMALL_INTEGER = 8_000, 100_000, 100_000
_FEW_SCENARIOS = 16


@dataclass(frozen=True)
class MatrixBackend:
    """A compiled linear program, solved with HiGHS."""

    form: MatrixForm

    @property
    def plan_names(self) -> tuple[str, ...]:
        return self.form.plan.names

    @property
    def certain_constraints(self) -> bool:
        return self.form.certain_constraints

    def fixed_values(self) -> dict[str, float]:
        plan = self.form.plan
        fixed = np.flatnonzero(plan.lower.base == plan.upper.base)
        return {plan.names[at]: float(plan.lower.base[at]) for at in fixed}

    def checked_plan(self, plan: Array) -> Array:
        return checked_plan(self.form, plan)

    def sampled(self, scenarios: Scenarios) -> "MatrixProblem":
        return MatrixProblem(self._layout, scenarios)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.form)


class MatrixProblem:
    """A form on fixed scenarios. Repeated scenarios are solved once."""

    def __init__(self, layout: Layout, scenarios: Scenarios) -> None:
        self._layout, form, values = layout, layout.form, scenarios.values
        distinct, self._place, weights = merge_repeats(values, scenarios.weights)
        self._all = Sample.of(
            form, values if len(distinct) == len(values) else values[distinct], weights
        )
        self._possible = self._all if weights.all() else self._all.part(np.flatnonzero(weights))

    @cached_property
    def _recourse(self) -> Recourse:
        return Recourse(self._all, self._layout)

    def evaluate(self, plan: Array) -> Outcomes:
        with _one_thread():
            found = self._recourse.costs(self._all, plan)
        faults = (f"In {self._all.describe(cut.scenario)}, {cut.blame()}." for cut in found.cuts)
        return Outcomes((found.costs + self._all.certain_cost(plan))[self._place], next(faults, ""))

    def solve(self, risk: RiskMeasure, effort: Effort, start: Array | None = None) -> Solved:
        with _one_thread():
            if self._method(risk, effort.method) == "extensive":
                solved = self._extensive(risk, effort)
            else:
                solved = decompose(self._possible, risk, effort, self._recourse, start)
            if solved.status is Status.INFEASIBLE:
                return replace(solved, message=explain_infeasible(self._possible, effort.deadline))
        return solved

    def _method(self, risk: RiskMeasure, asked: str) -> str:
        form, count = self._possible.form, len(self._possible)
        if form.recourse.integer.any():
            if asked == "decomposition":
                name = form.recourse.names[form.recourse.integer.argmax()]
                warn(f"The recourse variable {name} is integer, so the extensive form is used.")
            return "extensive"
        if asked != "auto":
            return asked
        if linear_terms(risk) is None:
            return "decomposition"
        small = _SMALL_FIXED if form.fixed_recourse else _SMALL_RANDOM
        small = _SMALL_INTEGER if form.plan.integer.any() else small
        whole = count <= _FEW_SCENARIOS or count * form.scenario_size <= small
        return "extensive" if whole else "decomposition"

    def _extensive(self, risk: RiskMeasure, effort: Effort) -> Solved:
        """HiGHS's answer, checked by scoring its plan, and finished by decomposition if need be."""
        sample = self._possible
        solved = solve_extensive(sample, risk, effort)
        if solved.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return solved
        plan, upper, lower = solved.plan, solved.upper, solved.lower
        if plan is not None:
            with suppress(highs.OutOfTime):
                costs = self._recourse.costs(sample, plan, effort.deadline + GRACE_SECONDS).costs
                upper = risk_of(risk, costs + sample.certain_cost(plan), sample.weights)
        if lower > upper + max(effort.slack(upper), 1e-9 * abs(upper)):
            lower = -math.inf  # HiGHS's tolerances hid a better solution, so its bound is false.
        if not effort.closed(lower, upper) and not sample.form.recourse.integer.any():
            other = decompose(sample, risk, effort, self._recourse, plan)
            if other.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return other
            plan, upper = (other.plan, other.upper) if other.upper < upper else (plan, upper)
            lower = max(lower, other.lower)
        return Solved.between(lower, upper, plan, solved.method, effort)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """BLAS on one thread: its sums, and so our results, would otherwise depend on the cores."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
