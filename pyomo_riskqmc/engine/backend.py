"""The matrix engine behind the back-end contract: the choice of method, and the final status."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import Array
from .._threads import one_thread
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
_SMALL_FIXED, _SMALL_RANDOM, _SMALL_INTEGER = 8_000, 100_000, 15_000
_FEW_SCENARIOS = 16
_WIDE_COSTS = 1e7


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
        with one_thread():
            found = self._recourse.costs(self._all, plan)
        faults = (f"In {self._all.describe(cut.scenario)}, {cut.blame()}." for cut in found.cuts)
        return Outcomes((found.costs + self._all.certain_cost(plan))[self._place], next(faults, ""))

    def solve(self, risk: RiskMeasure, effort: Effort, start: Array | None = None) -> Solved:
        with one_thread():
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
        """HiGHS's answer, checked by scoring its plan, and by decomposition where in doubt."""
        sample = self._possible
        solved = solve_extensive(sample, risk, effort)
        continuous = not sample.form.recourse.integer.any()
        if solved.status is Status.INFEASIBLE:
            return solved
        if solved.status is Status.UNBOUNDED and not continuous:
            relaxed = sample.under(sample.form.relaxed())
            check = decompose(relaxed, risk, effort, Recourse(relaxed), None)
            if check.status is Status.UNBOUNDED:
                return solved
            return Solved.between(check.lower, math.inf, None, solved.method, effort)
        plan, upper = solved.plan, math.inf if solved.plan is None else solved.upper
        if plan is not None:
            with suppress(highs.OutOfTime):
                costs = self._recourse.costs(sample, plan, effort.deadline + GRACE_SECONDS).costs
                upper = risk_of(risk, costs + sample.certain_cost(plan), sample.weights)
        # Tolerances blur small costs beside very large ones, so HiGHS's bound may then be false.
        lower = -math.inf if continuous and _has_wide_costs(sample) else solved.lower
        if continuous and not effort.closed(effort.credible(lower, upper), upper):
            other = decompose(sample, risk, effort, self._recourse, plan)
            if other.status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return replace(other, method=solved.method)
            plan, upper = (other.plan, other.upper) if other.upper < upper else (plan, upper)
            lower = max(effort.credible(bound, upper) for bound in (lower, other.lower))
        return Solved.between(lower, upper, plan, solved.method, effort)


def _has_wide_costs(sample: Sample) -> bool:
    sizes = sample.cost_sizes()
    return bool(sizes.max(initial=0) > _WIDE_COSTS * sizes[sizes > 0].min(initial=math.inf))
